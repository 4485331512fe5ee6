"""The Shewhart, CUSUM and EWMA recursions, with a step-up decision after every reading.

Live charts, their calibration and the studies all run this one `detect`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats, Ints, State
from charts.compiled import inner, kernel
from charts.multistage.detection.rule import Rule
from charts.multistage.model.line_model import TAIL_SCORES
from charts.multistage.model.signatures import SignatureRows, Signatures
from charts.multistage.simd import (
    Vector,
    lane,
    larger,
    load,
    reaches,
    smaller,
    splat,
    store,
    vector,
)

SHEWHART, CUSUM, EWMA = 1, 2, 4
"""Bits of the signals that `detect` returns."""
FAMILIES = {"shewhart": SHEWHART, "cusum": CUSUM, "ewma": EWMA}
SILENCE = 100
"""A measurement drops out of the decision once the others have gone on for this many products."""
NEVER = np.iinfo(np.int64).max

_GAUGE_RATE = 0.85
"""Gauge CUSUMs rise at this rate, which leaves most of the false alarms to the process ones."""


class Limits(NamedTuple):
    """Each family's `Rule.bounds`, empty if it is not charted, and the recursions' constants."""

    shewhart: Floats
    cusum: Floats
    ewma: Floats
    sources: Ints
    k: float
    cap: float
    log_decay: float
    per_product: bool


class Statistics(NamedTuple):
    """A view of the chart's state: by measurement, then signature, then direction (up, down)."""

    shewhart: Floats
    cusum: Floats
    ewma: Floats
    last_read: Ints
    clock: Ints
    """Counts products, however they arrive."""

    @classmethod
    def of(cls, state: State) -> "Statistics":
        return cls._make(map(state.__getitem__, cls._fields))


def start_statistics(count: int) -> State:
    read, clock = np.zeros(count, np.int64), np.ones(1, np.int64)
    zeros = np.zeros(count), np.zeros(4 * count), np.zeros(2 * count)
    return Statistics(*zeros, read, clock)._asdict()


@inner
def detect(
    limits: Limits,
    statistics: Statistics,
    score: Floats,
    normal_score: Floats,
    rows: SignatureRows,
    first: int,
    until: int,
    armed: bool,
    named: NDArray[np.bool_],
    levels: Floats,
) -> tuple[int, int]:
    """Advance `statistics` from row `first`, until a row signals or the clock reaches `until`.

    `score` feeds the CUSUMs and EWMAs through the signatures in `rows`, and `normal_score` the
    Shewhart chart (Li and Tsung 2009, sections 5 and 6). Unless `armed`, a fault is being followed,
    and only a wild reading outside the `named` columns is a signal. `levels`, unless empty, takes
    each statistic over its limit. Returns the row, or the number of rows, and its signals.
    """
    shewhart_bounds, cusum_bounds, ewma_bounds, sources, k, cap, log_decay, whole = limits
    shewhart, cusum, ewma, last_read, clock = statistics
    index, parts, spans = rows.of_reading, rows.parts, rows.spans
    has_cusum, has_ewma = len(cusum_bounds) > 0, len(ewma_bounds) > 0
    shewhart_floor = cusum_floor = ewma_floor = np.inf
    if len(shewhart_bounds):
        shewhart_floor = shewhart_bounds[-1] if armed else shewhart_bounds[0]
    if has_cusum and armed:
        cusum_floor = cusum_bounds[-1]
    if has_ewma and armed:
        ewma_floor = ewma_bounds[-1]
    count, links = score.shape[1], parts.shape[1]
    rate, zero = vector(1.0, 1.0, _GAUGE_RATE, _GAUGE_RATE), splat(0.0)
    slack, ceiling, floor = rate * splat(k), splat(cap), splat(cusum_floor)

    for row in range(max(first, 0), len(score)):
        signals = 0
        top_shewhart, top_cusum, top_ewma = 0.0, zero, 0.0  # since the last decision
        for j in range(count):
            size, e = normal_score[row, j], score[row, j]
            if not np.isnan(size):
                if last_read[j] == clock[0]:
                    clock[0] += 1
                    for silent in range(count):
                        if clock[0] - last_read[silent] > SILENCE:
                            shewhart[silent] = ewma[2 * silent] = ewma[2 * silent + 1] = 0.0
                            store(cusum, silent, zero)
                last_read[j], shewhart[j] = clock[0], size
                if size >= shewhart_floor and not named[j]:
                    top_shewhart = max(top_shewhart, size)
            if not np.isnan(e):
                own = index[row, j] if len(index) else j
                for link in range(spans[own] if has_cusum else 0):
                    source, part = sources[j, link], load(parts, own * links + link)
                    rise = part * (rate * splat(e) - slack * part)
                    sums = smaller(larger(load(cusum, source) + rise, zero), ceiling)
                    store(cusum, source, sums)
                    top_cusum = larger(top_cusum, sums)
                for link in range(spans[own] if has_ewma else 0):
                    for kind in range(2):
                        stream, weight = 2 * sources[j, link] + kind, parts[own, link, 2 * kind]
                        if weight != 0:
                            ewma[stream] = _smoothed(ewma[stream], weight, e, log_decay)
                            top_ewma = max(top_ewma, abs(ewma[stream]))
            if whole and j < count - 1:
                continue
            if top_shewhart and step_up(shewhart, shewhart_bounds, top_shewhart) < np.inf:
                signals |= SHEWHART
            if reaches(top_cusum, floor) and step_up(cusum, cusum_bounds, _top(top_cusum)) < np.inf:
                signals |= CUSUM
            if top_ewma >= ewma_floor and step_up(ewma, ewma_bounds, top_ewma) < np.inf:
                signals |= EWMA
            top_shewhart, top_cusum, top_ewma = 0.0, zero, 0.0
        if len(levels):
            fill_levels(limits, statistics, levels[row])
        if signals or clock[0] >= until:
            return row, signals
    return len(score), 0


@inner
def step_up(statistics: Floats, bounds: Floats, size: float) -> float:
    """The one of the falling `bounds` from which `statistics` are rejected.

    Infinite if a statistic of this `size` is not rejected.
    """
    rank = len(bounds)
    while rank > 0 and bounds[rank - 1] <= size:
        bound: float = bounds[rank - 1]
        reached = 0
        for i in range(len(statistics)):
            reached += abs(statistics[i]) >= bound
        if reached >= rank:
            return bound
        rank = reached
    return np.inf


@inner
def fill_levels(limits: Limits, statistics: Statistics, levels: Floats) -> None:
    """Put each measurement's largest statistic over its limit into `levels`."""
    shewhart, cusum, ewma, _, _ = statistics
    for j in range(len(levels)):
        level = shewhart[j] / limits.shewhart[0] if len(limits.shewhart) else 0.0
        if len(limits.cusum):
            level = max(level, largest_sum(cusum, j) / limits.cusum[0])
        if len(limits.ewma):
            level = max(level, max(abs(ewma[2 * j]), abs(ewma[2 * j + 1])) / limits.ewma[0])
        levels[j] = level


@inner
def largest_sum(cusum: Floats, j: int) -> float:
    """Of the four CUSUMs of measurement `j`."""
    return _top(load(cusum, j))


@inner
def _top(sums: Vector) -> float:
    """The largest of four `sums`."""
    return max(max(lane(sums, 0), lane(sums, 1)), max(lane(sums, 2), lane(sums, 3)))


@inner
def restart(limits: Limits, statistics: Statistics, columns: Ints) -> None:
    """Zero the statistics of these measurements, -1 aside, and all that are near a signal."""
    count = len(statistics.last_read)
    _restart(statistics.shewhart, limits.shewhart, columns, count)
    _restart(statistics.cusum, limits.cusum, columns, count)
    _restart(statistics.ewma, limits.ewma, columns, count)


@inner
def _restart(family: Floats, bounds: Floats, columns: Ints, count: int) -> None:
    """`restart` for one `family` of statistics, with its `bounds`, on a line of `count`
    measurements.
    """
    if len(bounds):
        for i in range(len(family)):
            family[i] = 0.0 if abs(family[i]) >= bounds[-1] else family[i]
        width = len(family) // count
        for column in columns:
            for i in range(width if column >= 0 else 0):
                family[column * width + i] = 0.0


@inner
def _smoothed(ewma: float, part: float, e: float, log_decay: float) -> float:
    """The `ewma` after a score `e` that holds `part` of a unit signature.

    `log_decay` is per whole signature: forgetting in step with information keeps the variance at 1.
    """
    decay = np.exp(log_decay * part * part)
    return float(decay * ewma + np.sqrt(1 - decay * decay) * (e if part > 0 else -e))


NO_LEVELS = np.zeros((0, 0))

_CAP = 1.5
"""Matched CUSUMs stop at this multiple of their limit, so that they fall soon after a repair."""
_NO_COLUMNS = np.zeros(0, np.int64)


class Detector:
    """With `per_product`, decides once a product is complete, as the paper does."""

    def __init__(
        self, signatures: Signatures, rules: Sequence[Rule], per_product: bool = False
    ) -> None:
        self.rules = {rule.family: rule for rule in rules}
        if len(self.rules) < len(rules):
            raise ValueError("a line can have one Shewhart, one CUSUM and one EWMA chart")
        self.signatures = signatures
        self.bounds = {family: np.zeros(0) for family in FAMILIES}
        for rule in rules:
            self.bounds[rule.family] = rule.bounds(count_statistics(signatures, rule))
        cusum, ewma = self.rules.get("cusum"), self.rules.get("ewma")
        capped = cusum is not None and signatures.matched
        self.limits = Limits(
            self.bounds["shewhart"],
            self.bounds["cusum"],
            self.bounds["ewma"],
            signatures.tables.sources,
            k=float(cusum.k) if cusum else 0.0,
            cap=_CAP * float(self.bounds["cusum"][0]) if capped else np.inf,
            log_decay=float(np.log1p(-ewma.weight)) if ewma else 0.0,
            per_product=per_product,
        )

    @cached_property
    def reach(self) -> Floats:
        """By measurement: the standardised innovation that signals alone, on its longer side."""
        limit, tails = self.bounds["shewhart"][0], self.signatures.tables.tails
        return np.array([np.interp(limit, TAIL_SCORES, sides.max(axis=0)) for sides in tails])

    def start(self) -> State:
        return start_statistics(len(self.signatures.gains))

    def run(
        self,
        state: State,
        score: Floats,
        normal_score: Floats,
        rows: SignatureRows,
        first: int = 0,
        until: int = NEVER,
        levels: Floats = NO_LEVELS,
    ) -> tuple[int, int]:
        """`detect`, with every signal counting."""
        return _detect(
            self.limits, Statistics.of(state), score, normal_score, rows, first, until, levels
        )

    def statistics(self, state: State, family: str) -> Floats:
        """A row per measurement."""
        return np.abs(state[family]).reshape(len(state["last_read"]), -1)

    def levels(self, state: State) -> Floats:
        levels = np.zeros(len(state["last_read"]))
        _fill_levels(self.limits, Statistics.of(state), levels)
        return levels

    def reset(self, state: State, columns: Ints = _NO_COLUMNS) -> None:
        """Restart the statistics that are near a signal, and those of `columns`."""
        _restart_now(self.limits, Statistics.of(state), columns)


def count_statistics(signatures: Signatures, rule: Rule) -> int:
    """How many statistics the rule decides on."""
    if rule.family == "shewhart":
        return max(1, int(np.count_nonzero(signatures.tables.sd)))
    return max(1, int(np.count_nonzero(signatures.gains))) * (2 if rule.family == "cusum" else 1)


@kernel
def _detect(
    limits: Limits,
    statistics: Statistics,
    score: Floats,
    normal_score: Floats,
    rows: SignatureRows,
    first: int,
    until: int,
    levels: Floats,
) -> tuple[int, int]:
    """`detect`, armed and with nothing named."""
    named = np.zeros(score.shape[1], np.bool_)
    return detect(limits, statistics, score, normal_score, rows, first, until, True, named, levels)


_fill_levels, _restart_now = kernel(fill_levels), kernel(restart)
