"""Learns offsets, how lots differ and how tools wear, by running their tracks on history."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.special import stdtrit

from charts.chart import Batch, Floats, Ints
from charts.structure import faults
from charts.structure.faults import Scanned
from charts.structure.roles import NO_LABEL, StageRoles
from charts.structure.run_scan import MOST_RUNS, SPREAD, RunRules, finish_runs
from charts.structure.runs import Runs
from charts.structure.stream_scan import StreamRules
from charts.structure.streams import Streams, label_keys, number_streams
from charts.structure.track import CLIP_LIMIT

Part = TypeVar("Part", Streams, Runs)

_WANDERS = (0.0, 0.001, 0.004, 0.015, 0.06, 0.25, 1.0)
_SMOOTHINGS = (0.02, 0.06, 0.2, 0.5)
_CLEARLY_BETTER = 8.0  # in deviance
_NEVER = 1e9
_STREAM_SLACK, _STEP_SLACK = 2.7, 1.6
"""From simulation: a limit of log(readings between false signals) less this gives that rate."""
_RARE_RUN = 0.01
"""At most this share of healthy runs is named: a false finding lasts as long as its run."""
_MIN_STREAM_READINGS = 5
_BLOCK = 6


def learn_streams(
    columns: tuple[int, ...], label: int, readings: Floats, history: Batch, arl0: float
) -> tuple[Streams, Floats] | None:
    """Also gives what it passes on of the history. None if the readings never vary."""
    if label == NO_LABEL:
        keys, numbers = np.arange(1, len(columns) + 1), None
        samples = [each[~np.isnan(each)] for each in readings.T]
    else:
        given = label_keys(history, label)
        values, seen = np.unique(given, return_counts=True)
        given = np.where(np.isin(given, values[seen >= _MIN_STREAM_READINGS]), given, 0)
        numbers, keys = number_streams(np.zeros(0, dtype=np.int64), given)
        samples = [readings[numbers == at, 0] for at in range(len(keys))]
    sd = _noise(samples, readings)
    if not sd or not samples or min(map(len, samples)) < _MIN_STREAM_READINGS:
        return None
    means, counts = np.array([_winsorised(each).mean() for each in samples]), [*map(len, samples)]
    centre = float(means.mean())
    offsets, ones = (means - centre) / sd, np.ones(len(keys))
    unknown_sd = float(np.sqrt(1 + offsets.var()))
    rules = StreamRules(_NEVER, 0.0, _SMOOTHINGS[0], unknown_sd, _NEVER)
    part = Streams(columns, label, centre, sd, keys, offsets, ones / counts, ones, rules)

    def scan(part: Streams) -> Scanned:
        return part.scan(part.start(), readings, np.ones(len(readings)), history)

    def deviance(part: Streams) -> float:
        errors = scan(part).errors
        return np.count_nonzero(~np.isnan(errors)) * float(np.log(_mean_square(errors)))

    part = _best(part, "smoothing", _SMOOTHINGS if label != NO_LABEL else (), deviance)
    part = _best(part, "wander", _WANDERS, deviance)
    errors = scan(part).errors
    by_stream = (
        errors.T if numbers is None else [errors[numbers == at, 0] for at in range(len(keys))]
    )
    noises = _noises([each[~np.isnan(each)] for each in by_stream])
    tests = arl0 * len(columns)
    wildest = float(np.nanmax(np.abs(errors), initial=0) / np.sqrt(noises.min()))
    rules = part.rules._replace(
        limit=float(np.log(tests)) - (_STREAM_SLACK if label != NO_LABEL else _STEP_SLACK),
        wander=part.rules.wander * float(noises.mean()),
        outlier_limit=float(np.clip(1.1 * wildest, np.sqrt(2 * np.log(tests)), 12)),
    )
    part = replace(part, noises=noises, offset_variances=noises / counts, rules=rules)
    part = _earn_limit(part, scan, len(readings) / arl0)
    return part, scan(part).passed


def learn_runs(
    column: int,
    stage: StageRoles,
    stream: int,
    readings: Floats,
    history: Batch,
    unseen: Ints,
    arl0: float,
) -> Runs | None:
    """`stream` is the label of streams with their own tools. None if the readings never vary."""
    has_lots, has_tools = stage.lot != NO_LABEL, stage.tool != NO_LABEL
    keys = np.column_stack([label_keys(history, at) for at in (stream, stage.tool, stage.lot)])
    samples = _samples(readings, keys)
    once = not has_tools and _is_lot_property(readings, keys[:, 2])
    sd = float(_winsorised(readings).std()) / 2 if once else _noise(samples, readings)
    if not sd:
        return None
    sizes = np.array([len(each) for each in _samples(readings, keys[:, :2] if has_tools else keys)])
    life = max(
        float(sizes @ sizes / sizes.sum()), 2.0
    )  # as a product sees it: part runs count less
    chance = min(_RARE_RUN, life / arl0) / (has_lots + has_tools)
    critical = np.r_[np.inf, -stdtrit(np.arange(1, MOST_RUNS + 1), chance / 2)]
    slots = 8 if stream == NO_LABEL else 3
    rules = RunRules(_NEVER, 0.0, 1.0, has_lots, has_tools, life, slots, critical)
    streams = number_streams(np.zeros(0, dtype=np.int64), keys[:, 0])[1]
    centre, usual = float(np.median(readings)), np.zeros(3, SPREAD)
    part = Runs(column, stage.lot, stage.tool, stream, streams, centre, sd, once, usual, rules)
    widths = np.ones(len(readings))

    def scan(part: Runs, gathered: np.ndarray | None = None) -> Scanned:
        state = part.start() | {"gathered": np.zeros(3, SPREAD) if gathered is None else gathered}
        found = part.scan(state, readings, widths, history, unseen)
        finish_runs(part.rules, part.view(state), faults.scratch(state)[0])
        return found

    def with_spread(part: Runs) -> Runs:
        """Each pass judges by the spread that the last one found, as in the EM algorithm."""
        for _ in range(6 if has_lots and has_tools else 3):
            gathered = np.zeros(3, SPREAD)
            scan(part, gathered)
            part = replace(part, usual=gathered)
        return part

    def deviance(part: Runs) -> float:
        scores, variances = scan(part).errors.T
        count = np.count_nonzero(~np.isnan(scores))
        return float(count * np.log(_mean_square(scores)) + np.nansum(np.log(variances)))

    part = with_spread(part)
    if not once:
        part = _best(part, "wander", _WANDERS, deviance)
        scores = scan(part).errors[:, 0]
        noise = float(_noises([scores[~np.isnan(scores)]])[0])
        part = replace(
            part, rules=part.rules._replace(noise=noise, wander=noise * part.rules.wander)
        )
    part = replace(part, rules=part.rules._replace(limit=float(np.log(arl0)) - _STEP_SLACK))
    return with_spread(_earn_limit(part, scan, len(readings) / arl0))


def _samples(readings: Floats, keys: Ints) -> list[Floats]:
    groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(groups, kind="stable")
    return np.split(readings[order], np.flatnonzero(np.diff(groups[order])) + 1)


def _is_lot_property(readings: Floats, lots: Ints) -> bool:
    """Whether readings seldom change but with the lot, or hardly a lot has two."""
    same, within = readings[1:] == readings[:-1], lots[1:] == lots[:-1]
    if np.count_nonzero(lots) and len(np.unique(lots)) > 0.8 * len(lots):
        return True
    if within.all() or not within.any():
        return False
    return bool(same[within].mean() > max(0.5, same[~within].mean() + 0.3))


def _winsorised(values: Floats) -> Floats:
    middle = np.median(values)
    reach = 3 * np.quantile(np.abs(values - middle), 0.85)
    return np.clip(values, middle - reach, middle + reach) if reach else values


def _noise(samples: list[Floats], readings: Floats) -> float:
    """The sd from one reading to the next, and at least about half of a coarse gauge's step."""
    changes = np.concatenate([np.zeros(0), *(np.diff(each) for each in samples)])
    steps = np.diff(np.unique(readings[~np.isnan(readings)]))
    if len(changes) < 10 or not changes.any():
        return 0.0
    return float(max(np.sqrt(np.mean(_winsorised(changes) ** 2) / 2), 0.45 * steps.min()))


def _mean_square(errors: Floats) -> float:
    read = errors[~np.isnan(errors)]
    return max(float(np.mean(_winsorised(read) ** 2)), 1e-6) if len(read) else 1.0


def _noises(errors: list[Floats]) -> Floats:
    """Each track's variance: the pooled one, unless its own or that of long sums differs."""
    pooled = _mean_square(np.concatenate(errors))
    noises = np.full(len(errors), pooled)
    sums = []
    for at, each in enumerate(errors):
        own = _mean_square(each)
        if abs(np.log(own / pooled)) > 3 * np.sqrt(2 / max(len(each), 1)):
            noises[at] = own
        scores = np.clip(each / np.sqrt(noises[at]), -CLIP_LIMIT, CLIP_LIMIT)
        sums.append(scores[: len(each) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).sum(axis=1))
    blocks = np.concatenate(sums)
    ratio = float(blocks @ blocks) / max(len(blocks), 1) / _BLOCK
    is_clear = ratio > 1 + 2 * np.sqrt(2 / max(len(blocks), 1))
    return np.asarray(np.maximum(noises * (ratio if is_clear else 1), 0.2))


def _best(
    part: Part, rule: str, values: tuple[float, ...], deviance: Callable[[Part], float]
) -> Part:
    """With the first of the values, unless another is clearly better."""
    trials = [
        replace(part, rules=part.rules._replace(**dict[str, Any]({rule: value})))
        for value in values
    ]
    costs = [deviance(trial) + _CLEARLY_BETTER * (at > 0) for at, trial in enumerate(trials)]
    return trials[int(np.argmin(costs))] if trials else part


def _earn_limit(part: Part, scan: Callable[[Part], Scanned], expected: float) -> Part:
    """Raise the limit until the history has hardly more steps than chance would give."""
    for _ in range(6):
        found = [each for change in scan(part).changes for each in change.findings]
        steps = {(each.column, each.label, each.onset) for each in found if each.kind == "mean"}
        if len(steps) <= 1 + expected + 2 * np.sqrt(expected):
            break
        part = replace(part, rules=part.rules._replace(limit=1.4 * part.rules.limit))
    return part
