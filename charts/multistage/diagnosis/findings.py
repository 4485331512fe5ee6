"""What an episode says of each measurement: shifts, extra scatter and wild readings."""

from collections.abc import Mapping
from math import hypot, sqrt

import numpy as np
from numpy.typing import NDArray

from charts.chart import Finding, Floats, Ints
from charts.compiled import inner
from charts.multistage.detection.recursions import NEVER, SHEWHART, Limits, restart, step_up
from charts.multistage.diagnosis.history import DEPTH, History, Window, entry_at, forget_scores
from charts.multistage.diagnosis.least_squares import (
    ACTIVE,
    SOURCE,
    Candidates,
    Fit,
    keep_terms,
    oldest_first,
)
from charts.multistage.diagnosis.sizes import read_shift, variance_rise
from charts.multistage.diagnosis.state import Episode, Layout, is_reporting
from charts.multistage.model.tables import GAUGE, PROCESS, Tables

# What holds a name. `SHIFT` and `SCATTER` last while the fit supports them, `SHEWHART_SIGNAL` and
# `ENDED` until they expire. An ended fault is then `PAST`: kept only for the final diagnosis.
FREE, PAST, ENDED, SHEWHART_SIGNAL, SHIFT, SCATTER = range(6)
OUTLIER, MEAN, VARIANCE = range(1, 4)

NAMED = np.dtype(
    [
        ("held_by", "i8"),
        ("kind", "i8"),
        ("family", "i8"),  # of the chart that found it
        ("since", "i8"),  # by the clock, as is `expires`
        ("expires", "i8"),
        ("onset", "i8"),
        ("size", "f8"),
        ("se", "f8"),
        ("cause", "i8"),  # this and the rivals are as in `Shift`
        ("rival", "i8"),
        ("second_rival", "i8"),
        # The strongest evidence so far, and the estimates then: later ones take in the recovery.
        ("peak", "f8"),
        ("peak_kind", "i8"),
        ("peak_onset", "i8"),
        ("peak_size", "f8"),
        ("peak_se", "f8"),
        # How many readings there were at the last search, and what that expects of the next.
        ("readings", "i8"),
        ("expected_score", "f8"),
        ("score_per_unit", "f8"),
    ]
)

_KINDS = {OUTLIER: "outlier", MEAN: "mean", VARIANCE: "variance"}
_CAUSES = {PROCESS: "process", GAUGE: "gauge"}
_Z95 = 1.96


@inner
def is_shown(each: np.void) -> bool:
    """Whether `each`, a `NAMED` record, is among the findings."""
    return bool(each["held_by"] > PAST)


@inner
def any_lasting(named: NDArray[np.void]) -> bool:
    """Whether any of the `named` records has a shift or extra scatter."""
    lasting = False
    for each in named:
        lasting |= each["held_by"] >= SHIFT
    return lasting


@inner
def name(each: np.void, held_by: int, kind: int, family: int, clock: int, onset: int) -> None:
    """Fill in the record `each`: a fault of this `kind` since `onset`, found at `clock` by
    `family`.

    A lasting fault that is named again keeps its peak, in case this is only its recovery.
    """
    if held_by == SHEWHART_SIGNAL or each["held_by"] == FREE or each["held_by"] == SHEWHART_SIGNAL:
        each["family"], each["peak_kind"], each["peak_onset"] = family, kind, onset
        each["size"] = each["se"] = each["peak"] = each["peak_size"] = each["peak_se"] = 0.0
    each["held_by"], each["kind"], each["since"], each["onset"] = held_by, kind, clock, onset
    each["expires"], each["cause"], each["rival"], each["second_rival"] = NEVER, -1, -1, -1


@inner
def note_strength(each: np.void, strength: float) -> None:
    """Keep the estimates of `each` as its peak, if their χ², `strength`, is the highest so far."""
    if strength >= each["peak"]:
        each["peak"], each["peak_kind"], each["peak_onset"] = strength, each["kind"], each["onset"]
        each["peak_size"], each["peak_se"] = each["size"], each["se"]


@inner
def end(each: np.void, expires: int) -> None:
    """Put `each` back to its peak estimates, and show it until the clock reaches `expires`."""
    each["kind"], each["onset"] = each["peak_kind"], each["peak_onset"]
    each["size"], each["se"] = each["peak_size"], each["peak_se"]
    each["held_by"], each["expires"] = ENDED, expires


def findings_of(
    episode: Episode, charts: Mapping[int, str], checkable: NDArray[np.bool_]
) -> tuple[Finding, ...]:
    """With the latest readings in their sizes.

    `charts` names each family. A gauge is blamed only for the measurements that are `checkable`.
    """
    named, history = episode.named, episode.history
    findings = []
    for column in (named["held_by"] > PAST).nonzero()[0].tolist():
        each = dict(zip(NAMED.names or (), named[column].item(), strict=True))
        size, se = each["size"], each["se"]
        if each["held_by"] == SHIFT:
            scores = history.recent(column, each["readings"])["score"].tolist()
            size, se = _updated(each, scores)
        cause = _CAUSES.get(each["cause"])
        findings.append(
            Finding(
                column,
                charts[each["family"]],
                _KINDS[each["kind"]],
                each["onset"],
                size,
                (size - _Z95 * se, size + _Z95 * se),
                None if cause == "gauge" and not checkable[column] else cause,
                tuple(rival for rival in (each["rival"], each["second_rival"]) if rival >= 0),
                int(history.latest["position"][column]) if each["held_by"] == ENDED else None,
            )
        )
    return tuple(findings)


def _updated(each: Mapping[str, float], scores: list[float]) -> tuple[float, float]:
    """The size and its error after these further scores, by recursive least squares."""
    size, se, unit = each["size"], each["se"], each["score_per_unit"]
    firmer = 1 + len(scores) * min(se * unit, 1e6) ** 2
    surplus = sum(scores) - len(scores) * each["expected_score"]
    return size + se * unit * surplus / firmer * se, se / sqrt(firmer)


# All in products.
_OUTLIER_STAYS = 3
_RUN_STAYS = 10  # wild readings that repeat, or a jump that holds
_GRACE = 40  # a repaired fault stays named this long while others last, as they may end with it
_SETTLED = 48  # from then on an onset stands

_KEEP_SCATTER = 10.0
_FEW_READINGS, _ONE_SIDED = 6, 0.5  # the share of their squares that their mean explains
_ADD_RATIO, _KEEP_RATIO = 2.2, 1.6  # of variances; finer changes are for the wavelet chart
_ESTABLISHED = 25.0  # the χ² from which a fault that fades away counts as repaired, not mistaken


@inner
def name_shifts(
    tables: Tables,
    limits: Limits,
    episode: Episode,
    window: Window,
    candidates: Candidates,
    fit: Fit,
    family: int,
) -> None:
    """Name the measurements with terms in `fit`, crediting `family`; end those that have none."""
    named, clock, is_source = episode.named, episode.statistics.clock[0], fit.marks
    is_source.fill(0)
    terms = oldest_first(fit.terms, -1, fit.order)
    for leading in fit.order[:terms]:
        source = fit.terms[leading, SOURCE]
        if is_source[source]:
            continue
        is_source[source], each = 1, named[source]
        slots = fit.slots[: oldest_first(fit.terms, source, fit.slots)]
        shift = read_shift(tables, episode.history, window, candidates, fit, source, slots)
        if each["held_by"] < SHIFT and not shift.ended:
            name(each, SHIFT, MEAN, family, clock, shift.onset)
        if each["held_by"] == SHIFT:
            if (
                clock - each["since"] < _SETTLED
                and shift.onset > window.position[source, DEPTH - 1]
            ):
                each["onset"] = shift.onset
            each["size"], each["se"] = shift.size, shift.se
            if shift.ended:
                end(each, clock + _GRACE)
                restart(limits, episode.statistics, candidates.rivals[source])
            else:
                _expect(each, episode, window, fit.residual, source)
                each["cause"], each["rival"] = shift.cause, shift.rival
                each["second_rival"] = shift.second_rival
                before = tables.support[source, 0]
                passes_on = before >= 0 and shift.cause != GAUGE and tables.effects[source, before]
                if passes_on and _hardly_read(episode.history, window, before, source, shift.onset):
                    each["rival"], each["second_rival"] = before, shift.rival
                note_strength(each, shift.strength)
        if shift.ended:
            _take_out(episode.history, window, candidates, fit, slots)
    keep_terms(window, fit, episode.terms)

    for column in range(len(named)):
        each, taken_over = named[column], False
        for rival in candidates.rivals[column]:
            taken_over |= rival >= 0 and is_source[rival] != 0
        if each["held_by"] == SHIFT and not is_source[column]:
            if terms and (taken_over or each["peak"] < _ESTABLISHED):
                each["held_by"] = FREE
            else:
                end(each, clock + _GRACE)
                restart(limits, episode.statistics, candidates.rivals[column])
        elif (
            each["held_by"] == SHEWHART_SIGNAL and terms and (each["kind"] == OUTLIER or taken_over)
        ):
            # Shifts now explain the line; a wild reading that they do not explain was alone.
            each["held_by"] = FREE


@inner
def _expect(each: np.void, episode: Episode, window: Window, residual: Floats, source: int) -> None:
    """Note in `each` what the fit, with its `residual`, expects of the next scores of `source`."""
    each["readings"] = episode.history.latest[source]["count"]
    each["expected_score"] = window.score[source, 0] - residual[source, 0] / episode.weight[source]
    each["score_per_unit"] = window.shifts[
        window.row[0, source] if len(window.row) else source, 0, PROCESS
    ]


@inner
def _hardly_read(history: History, window: Window, before: int, source: int, onset: int) -> bool:
    """Whether measurement `before` has missed most of the products of `source` since `onset`."""
    age, readings = -1, 0
    for b in range(DEPTH):
        age += window.position[source, b] >= onset
    for b in range(DEPTH):
        readings += window.born[before, b] >= window.born[source, age]
    return bool(entry_at(history, source, 0)["missing"] & 1 and readings <= age // 4)


@inner
def _take_out(
    history: History, window: Window, candidates: Candidates, fit: Fit, slots: Ints
) -> None:
    """Remove the terms in `slots`, of a fault that has ended, from the scores and the fit."""
    for slot in slots:
        readers = candidates.readers[fit.terms[slot, SOURCE]]
        for r in range(len(readers)):
            j = readers[r, 0]
            for age in range(fit.touched[slot, r] if j >= 0 else 0):
                window.score[j, age] -= (
                    fit.size[slot] * fit.columns[slot, r, age] / candidates.weight[j]
                )
                entry_at(history, j, age)["score"] = window.score[j, age]
        fit.terms[slot, ACTIVE] = 0


@inner
def name_scatter(
    tables: Tables,
    limits: Limits,
    layout: Layout,
    episode: Episode,
    window: Window,
    slack: Floats,
    residual: Floats,
    family: int,
) -> None:
    """Name the measurements whose `residual` scatters too much, crediting `family`.

    `slack` is the mean score that each one's learned model may be off by.
    """
    weight, clock = episode.weight, episode.statistics.clock[0]
    for column in range(len(weight)):
        healthy, each = (
            hypot(tables.trust[column], slack[column]) * weight[column],
            episode.named[column],
        )
        recent = residual[column, : window.depth[column]]
        least = _KEEP_RATIO if weight[column] < 1 else _ADD_RATIO
        gain, age, ratio = variance_rise(recent, healthy, layout.volatility[column], least)
        needed = _KEEP_SCATTER if weight[column] < 1 else layout.penalty
        if gain > needed and is_reporting(episode.statistics, column):
            weight[column] = 1 / sqrt(ratio)
            if each["held_by"] < SHIFT and not _inherits(
                tables.sources, window.shifts, weight, column
            ):
                name(each, SCATTER, VARIANCE, family, clock, window.position[column, age])
            if each["held_by"] == SCATTER:
                sd = tables.sd[column] * sqrt(ratio)
                each["size"], each["se"] = sd - tables.sd[column], sd / sqrt(2 * (age + 1))
                note_strength(each, gain)
        elif weight[column] < 1:
            weight[column] = 1.0
            forget_scores(episode.history, column)
            if each["held_by"] == SCATTER:
                end(each, clock + _GRACE)
                restart(limits, episode.statistics, layout.rivals[column])


@inner
def doubt_scatter(episode: Episode, window: Window) -> None:
    """Withdraw extra scatter that lies to one side in the `window`: it is the start of a shift."""
    for column in range(len(episode.named)):
        each, count, total, squares = episode.named[column], 0, 0.0, 0.0
        while each["held_by"] == SCATTER and count < window.depth[column]:
            if window.position[column, count] < each["onset"]:
                break
            score = window.score[column, count]
            count, total, squares = count + 1, total + score, squares + score**2
        if count >= _FEW_READINGS and total**2 > _ONE_SIDED * count * squares:
            each["held_by"], episode.weight[column] = FREE, 1.0


@inner
def _inherits(sources: Ints, shifts: Floats, weight: Floats, column: int) -> bool:
    """Whether much of the extra scatter of `column` leaks in from its `sources`.

    `shifts` are their signatures, and `weight` is one over each measurement's scatter.
    """
    leaked = 0.0
    for link in range(1, sources.shape[1]):
        source = sources[column, link]
        if source >= 0 and weight[source] != 1:
            share = max(abs(shifts[column, link, PROCESS]), abs(shifts[column, link, GAUGE]))
            leaked += (1 / weight[source] ** 2 - 1) * (share / shifts[source, 0, PROCESS]) ** 2
    return bool(leaked > 0.25 * (1 / weight[column] ** 2 - 1))


@inner
def name_wild(tables: Tables, limits: Limits, episode: Episode, signals: int) -> None:
    """Name the wild readings behind `signals`, unless they come during a lasting fault."""
    normal_score, clock, bound = episode.statistics.shewhart, episode.statistics.clock[0], np.inf
    if signals & SHEWHART and not any_lasting(episode.named):
        bound = step_up(normal_score, limits.shewhart, np.inf)
    for column in range(len(episode.named)):
        each, latest = episode.named[column], episode.history.latest[column]
        position, size = latest["position"], latest["residual"]
        if normal_score[column] >= bound and each["held_by"] <= PAST:
            name(each, SHEWHART_SIGNAL, OUTLIER, SHEWHART, clock, position)
            each["size"], each["se"], each["expires"] = (
                size,
                tables.sd[column],
                clock + _OUTLIER_STAYS,
            )
        if each["held_by"] != SHEWHART_SIGNAL:
            continue
        if normal_score[column] >= bound and position > each["peak_onset"]:
            each["peak_onset"] = position
            if size * each["size"] > 0:
                each["kind"] = MEAN if each["kind"] == OUTLIER else each["kind"]
                each["expires"] = clock + _RUN_STAYS
            elif each["kind"] != MEAN:  # or else this is the way back
                each["kind"], each["size"] = VARIANCE, abs(size)
                each["expires"] = clock + _RUN_STAYS
        if each["kind"] == OUTLIER and latest["held"]:
            each["kind"], each["expires"] = MEAN, clock + _RUN_STAYS
        distance = entry_at(episode.history, column, 0)["extra"] * np.sign(each["size"])
        away = distance > 2 * tables.marginal_sd[column] and is_reporting(
            episode.statistics, column
        )
        if (
            each["kind"] == MEAN
            and away
            and tables.warm_up[column]
            and not tables.smoothing[column]
        ):
            each["expires"] = clock + _RUN_STAYS
