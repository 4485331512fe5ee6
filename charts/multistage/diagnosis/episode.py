"""An episode, from a signal to its clearing: chart, select terms, name them, and go on or end."""

from collections.abc import Iterator, Sequence
from math import log, sqrt

import numpy as np
from numpy.typing import NDArray

from charts.chart import Finding, Floats, Ints, State, Verdict
from charts.compiled import allocating, inlined, inner, kernel
from charts.multistage.detection.recursions import (
    CUSUM,
    EWMA,
    FAMILIES,
    NEVER,
    SHEWHART,
    Detector,
    Limits,
    count_statistics,
    detect,
    largest_sum,
    restart,
)
from charts.multistage.diagnosis.findings import (
    ENDED,
    FREE,
    NAMED,
    OUTLIER,
    PAST,
    SHEWHART_SIGNAL,
    SHIFT,
    any_lasting,
    doubt_scatter,
    findings_of,
    is_shown,
    name_scatter,
    name_shifts,
    name_wild,
)
from charts.multistage.diagnosis.forgetting import forget
from charts.multistage.diagnosis.history import forget_scores, remember, window_of
from charts.multistage.diagnosis.least_squares import MAX_TERMS, Candidates, empty_fit, restore
from charts.multistage.diagnosis.state import Episode, Layout, is_reporting
from charts.multistage.diagnosis.stepwise import stepwise
from charts.multistage.innovations.batch import Innovations
from charts.multistage.model.line_model import LineModel, checked_downstream
from charts.multistage.model.signatures import SignatureRows
from charts.multistage.model.tables import Tables

_SHORT_OF_A_SIGNAL = 0.95


def start_episode(count: int) -> State:
    return {
        "named": np.zeros(count, NAMED),
        "terms": np.full((MAX_TERMS, 3), -1),
        "weight": np.ones(count),
        "schedule": np.array([NEVER, 0]),
    }


class Diagnosis:
    """Names the faults whose signatures explain the recent scores."""

    def __init__(self, model: LineModel, detector: Detector) -> None:
        self._detector = detector
        self._layout = Layout.of(model, detector.signatures, _penalty(detector))
        self._charts = {FAMILIES[family]: rule.chart for family, rule in detector.rules.items()}
        self._checkable = model.exact | checked_downstream(model)

    def start(self) -> State:
        return start_episode(len(self._layout.gains))

    def verdicts(
        self, state: State, found: Innovations, rows: SignatureRows, positions: Ints, levels: Floats
    ) -> Iterator[Verdict]:
        """Chart the rows, with a verdict for each on which the named set changes."""
        detector, first = self._detector, 0
        line = (
            detector.signatures.tables,
            detector.limits,
            self._layout,
            detector.signatures.regular,
        )
        while first < len(positions):
            row, outcome = _chart_until_change(
                *line, Episode.of(state), found, rows, positions, first, levels
            )
            findings = () if outcome == UNCHANGED else self._findings(state)
            if outcome == CLEARED:
                state.update(self.start())
            if findings:
                yield Verdict(row, outcome != CLEARED, findings)
            first = row + 1

    def findings(self, state: State) -> tuple[Finding, ...]:
        """Those of the active alarm, with every reading so far in their sizes."""
        return () if state["schedule"][0] == NEVER else self._findings(state)

    def forget(self, state: State, columns: Sequence[int]) -> None:
        """Drop these measurements' findings, and the evidence for them."""
        if forget(Episode.of(state), self._detector.signatures, columns):
            state.update(self.start())
        others = np.flatnonzero(state["named"]["held_by"] >= SHIFT)
        self._detector.reset(state, np.setdiff1d(self._layout.rivals[columns], [*others, -1]))

    def levels(self, state: State) -> Floats:
        levels, limits = self._detector.levels(state), self._detector.limits
        _discount_leaks_now(limits, self._layout.rivals, state["named"], levels, state["shewhart"])
        return levels

    def _findings(self, state: State) -> tuple[Finding, ...]:
        return findings_of(Episode.of(state), self._charts, self._checkable)


def _penalty(detector: Detector) -> float:
    """The χ² at which the search names a fault unprompted: a little above the limits."""
    if "cusum" in detector.rules:
        return max(4 * detector.rules["cusum"].k * float(detector.bounds["cusum"][0]) + 4, 20.0)
    rule = next(iter(detector.rules.values()))
    bound = float(detector.bounds[rule.family][0])
    return max(bound**2 + 2 * log(count_statistics(detector.signatures, rule)) + 4, 20.0)


@kernel
def _chart_until_change(
    tables: Tables,
    limits: Limits,
    layout: Layout,
    regular: SignatureRows,
    episode: Episode,
    found: Innovations,
    rows: SignatureRows,
    positions: Ints,
    first: int,
    levels: Floats,
) -> tuple[int, int]:
    """Chart `found` from row `first`, revising the `episode`, until the named set changes.

    `rows` are these readings' signatures and `regular` those without gaps. `levels`, unless empty,
    takes the statistics. Returns the last row charted, and what became of the named set.
    """
    named, score, normal_score = episode.named, found.score, found.normal_score
    followed, outcome = np.empty(len(named), np.bool_), UNCHANGED
    while first < len(score) and outcome == UNCHANGED:
        armed, until = not any_lasting(named), episode.schedule[0]
        for j in range(len(named)):
            followed[j] = not armed and named[j]["held_by"] > ENDED
        row, signals = detect(
            limits,
            episode.statistics,
            score,
            normal_score,
            rows,
            first,
            until,
            armed,
            followed,
            levels,
        )
        remember(episode.history, found, positions, first, min(row + 1, len(score)))
        for earlier in range(first, min(row, len(levels))):
            _discount_leaks(limits, layout.rivals, named, levels[earlier], normal_score[earlier])
        if row < len(score):
            outcome = revise(tables, limits, layout, regular, episode, signals)
            if len(levels):
                _discount_leaks(limits, layout.rivals, named, levels[row], normal_score[row])
        first = row + 1
    return first - 1, outcome


@inner
def _discount_leaks(
    limits: Limits, rivals: Ints, named: NDArray[np.void], levels: Floats, normal_score: Floats
) -> None:
    """Keep a lasting fault in `named` out of the `levels` of its `rivals`, whose sums it leaks
    into.

    Each is left with what its own latest `normal_score` gives.
    """
    if not any_lasting(named):
        return
    for j in range(len(named)):
        for near in rivals[j]:
            if named[j]["held_by"] > ENDED and near >= 0 and named[near]["held_by"] <= ENDED:
                judged = len(limits.shewhart) and not np.isnan(normal_score[near])
                levels[near] = normal_score[near] / limits.shewhart[0] if judged else 0.0
    for j in range(len(named)):
        if named[j]["held_by"] <= ENDED:
            levels[j] = min(levels[j], _SHORT_OF_A_SIGNAL)


_discount_leaks_now = kernel(_discount_leaks)


UNCHANGED, CHANGED, CLEARED = range(3)
"""What became of the named set. Once it has cleared, it holds the final findings."""

_LONGEST_PAUSE = 6  # products between searches, which thin out while the named set stands
_MODEL_ERRORS = 2.5  # standard errors of a learned mean or weight that may pass for a fault
_ELEVATED = 2.5  # a CUSUM below this leaves no room for a fault worth naming


@inlined
def revise(
    tables: Tables,
    limits: Limits,
    layout: Layout,
    rows: SignatureRows,
    episode: Episode,
    signals: int,
) -> int:
    """Bring the `episode` up to the latest readings, which gave `signals`. `rows` are the regular
    ones.
    """
    shown = np.empty(len(episode.named), np.int64)
    for column in range(len(shown)):
        shown[column] = _shown_as(episode.named[column])
    family, suspect = _signalling(
        limits, episode.statistics.cusum, episode.statistics.ewma, signals
    )
    window = window_of(episode.history, tables, layout.gains, rows)
    doubt_scatter(episode, window)
    candidates = _candidates(tables, limits, layout, episode)
    fit = empty_fit(candidates)
    stepwise(window, candidates, fit, restore(window, candidates, fit, episode.terms), suspect)
    name_shifts(tables, limits, episode, window, candidates, fit, family)
    name_scatter(tables, limits, layout, episode, window, candidates.slack, fit.residual, family)
    name_wild(tables, limits, episode, signals)
    return _conclude(limits, layout, episode, shown, suspect)


@inner
def _shown_as(each: np.void) -> int:
    """The kind that the record `each` is shown with: negated once it has ended, and 0 if none."""
    return int(
        0 if not is_shown(each) else -each["kind"] if each["held_by"] == ENDED else each["kind"]
    )


@inner
def _signalling(limits: Limits, cusum: Floats, ewma: Floats, signals: int) -> tuple[int, int]:
    """The family to credit with `signals`, and the measurement with the top `cusum` or `ewma`."""
    if not signals & (CUSUM | EWMA):
        return CUSUM if len(limits.cusum) else EWMA if len(limits.ewma) else SHEWHART, -1
    family, statistics, width = (CUSUM, cusum, 4) if signals & CUSUM else (EWMA, ewma, 2)
    top = 0
    for i in range(len(statistics)):
        top = i if abs(statistics[i]) > abs(statistics[top]) else top
    return family, top // width


@allocating
def _candidates(tables: Tables, limits: Limits, layout: Layout, episode: Episode) -> Candidates:
    """The terms that this revision of the `episode` may consider."""
    count = len(episode.named)
    usable, elevated = np.empty((count, 2), np.bool_), np.empty(count, np.bool_)
    slack, peak = np.empty(count), np.empty(count)
    for j in range(count):
        elevated[j] = reporting = is_reporting(episode.statistics, j)
        if len(limits.cusum):
            elevated[j] = largest_sum(episode.statistics.cusum, j) > _ELEVATED
        for kind in range(2):
            usable[j, kind] = reporting and layout.gains[j, kind] > 0
        slack[j], peak[j] = layout.mean_error[j] * _MODEL_ERRORS, 0.0
    for source in range(count):
        each = episode.named[source]
        if each["held_by"] == SHIFT:
            peak[source], size = each["peak"], abs(each["size"])
            if tables.warm_up[source]:  # its own past has taken up most of the shift
                size = min(size, abs(each["expected_score"]) * tables.sd[source])
            for j in range(count):
                slack[j] += _MODEL_ERRORS * size * layout.exposure[j, source]
    return Candidates(
        layout.readers,
        layout.rivals,
        layout.stage_of,
        usable,
        elevated,
        episode.weight,
        slack,
        peak,
        layout.gains,
        layout.penalty,
        layout.exact,
    )


@inner
def _conclude(limits: Limits, layout: Layout, episode: Episode, shown: Ints, suspect: int) -> int:
    """Schedule the next revision, or clear, and say which.

    `shown` has what each measurement was `_shown_as` before. `suspect` is where a
    chart signalled, or -1.
    """
    named, schedule, clock = episode.named, episode.schedule, episode.statistics.clock[0]
    goes_on = changed = False
    for each in named:
        goes_on |= each["held_by"] >= SHIFT or (
            each["held_by"] == SHEWHART_SIGNAL and each["expires"] > clock
        )
    if not goes_on:
        _clear(limits, layout, episode, shown, suspect)
        return CLEARED
    for column in range(len(named)):
        each = named[column]
        if is_shown(each) and each["expires"] <= clock:
            each["held_by"] = FREE if each["held_by"] == SHEWHART_SIGNAL else PAST
        changed |= shown[column] != _shown_as(each)
    if changed:
        schedule[1] = clock
    schedule[0] = clock + min(1 + int(sqrt(clock - schedule[1])) // 2, _LONGEST_PAUSE)
    return CHANGED if changed else UNCHANGED


@inner
def _clear(limits: Limits, layout: Layout, episode: Episode, shown: Ints, suspect: int) -> None:
    """Leave the final findings, and spend the evidence so that it does not cloud the next alarm."""
    named, strongest, anything, faults = episode.named, 0.0, False, False
    for each in named:
        strongest = max(strongest, each["peak"]) if is_shown(each) else strongest
        anything |= each["held_by"] != FREE
        faults |= each["held_by"] != FREE and each["kind"] != OUTLIER
    restart(limits, episode.statistics, layout.rivals[suspect, : 0 if suspect < 0 else len(named)])
    for column in range(len(named)):
        each = named[column]
        gave_way = shown[column] and not anything  # to a fault that was already over
        if gave_way or (each["held_by"] == PAST and each["peak"] >= strongest):
            each["held_by"] = ENDED
        elif faults and each["kind"] == OUTLIER:
            each["held_by"] = FREE
        if each["held_by"] != FREE:
            restart(limits, episode.statistics, layout.rivals[column])
            for r in range(layout.readers.shape[1]):
                if layout.readers[column, r, 0] >= 0:
                    forget_scores(episode.history, layout.readers[column, r, 0])
