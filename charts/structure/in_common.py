"""Which values of a label a fault's products share, beyond what chance would give."""

import numpy as np
from scipy.special import stdtr

from charts.chart import Floats, Ints

_MIN_PRODUCTS = 5
_MIXED_CHANCE = 0.005
_COINCIDENCE = 0.1
_COVER = 0.9


def shared_keys(readings: Floats, keys: Ints, onset: int, labels: int = 1) -> list[int]:
    """`readings` are healthy before row `onset`, and faulty from it on. `keys` are 0 for no value.

    A value that is mixed with others must be the one that is off. One that comes in runs, as a
    shift does, must have begun with the fault. `labels` is how many are tried, for chance's sake.
    """
    healthy = readings[:onset]
    if len(healthy) < 2 * _MIN_PRODUCTS or len(readings) - onset < 3:
        return []
    centre = np.median(healthy)
    sd = float(np.quantile(np.abs(healthy - centre), 0.68)) or float(readings.std())
    if not sd:
        return []
    scores = np.clip((readings - centre) / sd, -1e6, 1e6)
    return _began_with_it(scores, keys, onset) or _stand_out(scores, keys, onset, labels)


def _began_with_it(scores: Floats, keys: Ints, onset: int) -> list[int]:
    values, counts = np.unique(keys[onset:], return_counts=True)
    key, size = int(values[counts.argmax()]), abs(float(scores[onset:].mean()))
    doubt = int(np.ceil(8 / max(size, 0.5) ** 2))  # about the onset, in products
    if not key or counts.max() < _COVER * (counts.sum() - doubt):
        return []
    changes = np.flatnonzero(keys[1:] != keys[:-1]) + 1
    near = changes[(np.abs(changes - onset) <= doubt) & (keys[changes] == key)]
    chance = (2 * doubt + 1) * len(changes) / len(keys)
    return [key] if len(near) and chance <= _COINCIDENCE else []


def _stand_out(scores: Floats, keys: Ints, onset: int, labels: int) -> list[int]:
    faulty, own = scores[onset:].copy(), keys[onset:]
    values, counts = np.unique(own[own != 0], return_counts=True)
    tried = values[(counts >= _MIN_PRODUCTS) & (counts <= len(own) - _MIN_PRODUCTS)].tolist()
    for key in tried:  # what was different about it all along is no part of the fault
        before = scores[:onset][keys[:onset] == key]
        faulty[own == key] -= np.median(before) if len(before) >= 2 * _MIN_PRODUCTS else 0
    found = []
    for key in tried:
        its, others = faulty[own == key], faulty[own != key]
        spread = (its.var() * len(its) + others.var() * len(others)) / (len(own) - 2)
        error = np.sqrt(spread * (1 / len(its) + 1 / len(others))) + 1e-12
        chance = 2 * stdtr(len(own) - 2, -abs(its.mean() - others.mean()) / error)
        if chance * len(tried) * labels < _MIXED_CHANCE and abs(its.mean()) > 2.5 * abs(
            others.mean()
        ):
            found.append(key)
    return found
