"""A `LineModel` laid out for the kernels, and what it says of a reading with gaps upstream."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats, Ints
from charts.compiled import inner
from charts.multistage.model.line_model import TAIL_SCORES, LineModel, padded

PROCESS, GAUGE = 0, 1
"""The two signatures of a measurement: downstream follows it, or downstream sees nothing."""


class Tables(NamedTuple):
    mean: Floats
    lags: Floats
    smoothing: Floats
    own_sd: Floats
    marginal_sd: Floats
    warm_up: Ints
    """Readings that the own-past forecast needs; 0 for a measurement without one."""
    repeats: NDArray[np.bool_]
    support: Ints
    support_size: Ints
    weights: Floats
    sd: Floats
    covariance: Floats
    effects: Floats
    centre: Floats
    trust: Floats
    tails: Floats
    persistence: Floats
    """The sum of the lags."""
    sources: Ints
    """The measurements whose faults show in each one's innovation: itself first, padded with -1."""

    @classmethod
    def of(cls, model: LineModel) -> "Tables":
        own, columns = model.own, np.arange(len(model.sd))
        order = ((own.lags != 0) * np.arange(1, own.lags.shape[1] + 1)).max(axis=1)
        settling = np.where(own.smoothing > 0, np.where(own.smoothing < 0.5, 3, 1), 0)
        sources = [
            np.r_[j, support[support >= 0], columns[(columns > j) & (model.effects[j] != 0)]]
            for j, support in enumerate(model.support)
        ]
        return cls(
            mean=own.mean,
            lags=own.lags,
            smoothing=own.smoothing,
            own_sd=own.sd,
            marginal_sd=own.marginal_sd,
            warm_up=np.maximum(order, settling),
            repeats=own.repeats,
            support=model.support,
            support_size=(model.support >= 0).sum(axis=1),
            weights=model.weights,
            sd=model.sd,
            covariance=model.covariance,
            effects=np.ascontiguousarray(model.effects),
            centre=model.centre,
            trust=model.trust,
            tails=model.tails,
            persistence=own.lags.sum(axis=1),
            sources=padded(sources, -1).astype(np.int64),
        )


@inner
def reweight(tables: Tables, j: int, missing: int, weights: Floats, swept: Floats) -> float:
    """Fill in `weights` for measurement `j` on the part of its support that was read.

    `missing` has a bit for each entry of the support, and `swept` is scratch. Returns the
    innovation's sd.
    """
    size = tables.support_size[j]
    for a in range(size):
        weights[a] = tables.weights[j, a]
    if missing == 0:
        return float(tables.sd[j])
    # Sweeping the entries that were read leaves the missing ones' regression on them.
    for a in range(size):
        for b in range(size):
            swept[a, b] = tables.covariance[tables.support[j, a], tables.support[j, b]]
    for p in range(size):
        pivot = swept[p, p]
        if missing >> p & 1:
            continue
        redundant = pivot <= 1e-12 * tables.covariance[tables.support[j, p], tables.support[j, p]]
        for b in range(size):
            swept[p, b] = 0.0 if redundant else swept[p, b] / pivot
        for a in range(size):
            factor = swept[a, p]
            if a != p:
                for b in range(size):
                    swept[a, b] -= factor * swept[p, b]
    unread = 0.0
    for b in range(size):
        if missing >> b & 1:
            weights[b] = 0.0
            for a in range(size):
                if missing >> a & 1:
                    unread += tables.weights[j, a] * swept[a, b] * tables.weights[j, b]
                else:
                    weights[a] += swept[a, b] * tables.weights[j, b]
    return float(np.sqrt(tables.sd[j] ** 2 + max(unread, 0.0)))


@inner
def leak(tables: Tables, j: int, source: int, weights: Floats) -> float:
    """What a unit process shift at `source` leaves in the innovation of `j`, under `weights`."""
    left: float = tables.effects[j, source]
    for a in range(tables.support_size[j]):
        left -= weights[a] * tables.effects[tables.support[j, a], source]
    return left


@inner
def to_normal_score(tails: Floats, j: int, error: float) -> float:
    """The size of a standard normal that is as rare as `error`, a standardised innovation of `j`.

    `tails` is `LineModel.tails`.
    """
    side, size = (1 if error > 0 else 0), abs(error)
    knot = 1
    while knot < len(TAIL_SCORES) - 1 and size > tails[j, side, knot]:
        knot += 1
    low, high = tails[j, side, knot - 1], tails[j, side, knot]
    rise = TAIL_SCORES[knot] - TAIL_SCORES[knot - 1]
    return float(min(TAIL_SCORES[knot - 1] + rise * (size - low) / (high - low), 30.0))
