"""Follows each lot and tool, and compares it with those before it, reading by reading.

A run is the readings of one tool, or of one lot where no tool is named. Each draws its lot's level,
its tool's starting level and its rate of wear afresh. Few runs say little about how much those
vary, so a run is judged by Student's t, and every run that ends is learned from.
"""

from typing import NamedTuple

import numpy as np

from charts.chart import Floats, Ints
from charts.compiled import inner, kernel
from charts.structure.track import (
    ACCEPTED,
    DIFFUSE,
    IN_USE,
    LEVEL,
    LOT,
    NAMED,
    NONE,
    SLOPE,
    STATES,
    STEP,
    SUSPECT,
    WANDER,
    Records,
    absorb_step,
    adopt,
    end,
    follow_step,
    forecast,
    forecast_variance,
    has_stopped,
    leading_rival,
    name,
    observe,
    open_track,
    redraw,
    spared_error,
    stop,
    take_step,
    take_turn,
    widen,
)

RUN = np.dtype(
    [
        ("lot", "i8"),
        ("lot_first", "i8"),
        ("lot_before", "i8"),  # the track's readings before this lot
        ("unseen", "i8"),  # the line's rows that this chart had not been shown, at its last reading
        ("judged", "i8", (3,)),  # by state: whether it can be compared with other runs'
        ("learned", "i8", (3,)),
    ]
)
SPREAD = np.dtype([("count", "f8"), ("mean", "f8"), ("squares", "f8")])
"""Of one state, over the runs that have ended."""
MOST_RUNS = 100
"""Learning stops here, so that a slow drift from run to run is not taken for their spread."""

_WEAR_SPREAD, _WEAR_RUNS = 0.12, 3.0  # of the rate: taken for its sd, as if from so many tools
_SURE_RUNS = 10  # with fewer, a named run may only show that the spread was taken too small
_WINSOR = 3.0
_CLEARS_AT = 0.7  # of the limit


class RunRules(NamedTuple):
    limit: float
    wander: float
    noise: float
    has_lots: bool
    has_tools: bool
    life: float
    """The usual number of readings in a run."""
    slots: int
    """Tracks per stream."""
    critical: Floats
    """Student's t at which a run is named, by degrees of freedom."""


class RunState(NamedTuple):
    tracks: Records
    faults: Records
    runs: Records
    news: Records
    usual: Records
    """What runs are judged by."""
    gathered: Records
    """What ended runs are added to. It is `usual`, except while a baseline is fitted."""


@kernel
def scan_runs(
    rules: RunRules,
    state: RunState,
    readings: Floats,
    widths: Floats,
    keys: Ints,
    first: int,
    out: Floats,
    over: Records,
    gain: Floats,
) -> int:
    """Returns after the first row on which a fault begins or ends.

    `widths` multiply the noise's variance.
    `keys` has, by row: position, unseen rows so far, lot, tool, the index of the stream, and
    whether that stream's offset is known. `out` takes what is left of the reading, the statistic
    over its limit, the standardised innovation, and its variance.
    """
    tracks, news = state.tracks, state.news[0]
    for row in range(first, len(readings)):
        position, reading = keys[row, 0], readings[row]
        news["turn"] += 1
        at = _track_for(rules, state, keys[row], over)
        track, run, faults = tracks[at], state.runs[at], state.faults[at]
        take_turn(track, faults, position, news)
        track["noise"] = rules.noise * widths[row]
        is_first = track["readings"] == run["lot_before"]
        expected, variance = forecast(track, IN_USE), forecast_variance(track, IN_USE)
        error = reading - expected
        scale = np.sqrt(track["noise"] / variance)
        if is_first:
            # A new run is judged below, against other runs, however far out it starts.
            if error**2 > 6 * variance:
                widen(track, LEVEL if rules.has_tools and not run["lot_before"] else LOT, error**2)
        else:
            is_suspected = track["evidence"][leading_rival(track)] > SUSPECT
            out[row, 0] = scale * spared_error(track, reading, is_suspected)
            out[row, 2], out[row, 3] = error / np.sqrt(variance), variance
        observe(track, reading, position, rules.limit, gain)
        out[row, 1] = max(_judge_step(rules, state, at, over), _judge_run(rules, state, at, over))
        track["age"] += 1
        widen(track, WANDER, rules.wander)
        for each in range(len(tracks)):
            if has_stopped(tracks[each], news):
                _finish(rules, state, each, over)
        if news["changed"]:
            return row + 1
    return len(readings)


@kernel
def finish_runs(rules: RunRules, state: RunState, over: Records) -> None:
    for at in range(len(state.tracks)):
        _finish(rules, state, at, over)


@inner
def _track_for(rules: RunRules, state: RunState, keys: Ints, over: Records) -> int:
    """The row's track, opened if need be. A row that names no run continues the latest."""
    position, unseen, lot, tool, stream = keys[0], keys[1], keys[2], keys[3], keys[4]
    tracks, key = state.tracks, tool if rules.has_tools else lot
    found = latest = oldest = -1
    for at in range(stream * rules.slots, (stream + 1) * rules.slots):
        if oldest < 0 or tracks[at]["turn"] < tracks[oldest]["turn"]:
            oldest = at
        if tracks[at]["readings"]:
            found = at if tracks[at]["key"] == key else found
            latest = at if latest < 0 or tracks[at]["turn"] > tracks[latest]["turn"] else latest
    found = found if key else latest
    refitted = rules.has_tools and found >= 0 and found != latest and tracks[found]["idle"]
    if found < 0 or refitted:
        # The age of a tool is known only if the one before it was seen to the end.
        from_new = found < 0 and latest >= 0 and keys[5] != 0
        found = found if refitted else oldest
        missed = unseen - state.runs[latest]["unseen"] if latest >= 0 else 0
        _finish(rules, state, found, over)
        open_track(tracks[found], key, position, rules.noise)
        for kind in range(STATES):
            state.faults[found, kind]["status"] = NONE
        if rules.has_tools:
            _draw(rules, state, found, SLOPE, True)
            _draw(rules, state, found, LEVEL, from_new and missed < 0.05 * rules.life)
        _start_lot(rules, state, found, lot, position)
    else:
        run = state.runs[found]
        # The tool has worn meanwhile, if it was also used for another variant.
        worn = (unseen - run["unseen"]) * tracks[found]["mean"][IN_USE, SLOPE]
        widen(tracks[found], WANDER, worn**2)
        if rules.has_lots and lot and lot != run["lot"]:
            _learn(rules, state, found, LOT)
            end(state.faults[found, LOT], tracks[found]["last"], NONE, over, state.news[0])
            _start_lot(rules, state, found, lot, position)
    state.runs[found]["unseen"] = unseen
    return found


@inner
def _start_lot(rules: RunRules, state: RunState, at: int, lot: int, position: int) -> None:
    run = state.runs[at]
    run["lot"], run["lot_first"], run["lot_before"] = lot, position, state.tracks[at]["readings"]
    if rules.has_lots:
        _draw(rules, state, at, LOT, True)


@inner
def _draw(rules: RunRules, state: RunState, at: int, which: int, judged: bool) -> None:
    """The prior is wider than the spread, or a faulty run would seem to step back and forth."""
    usual, run = state.usual[which], state.runs[at]
    run["judged"][which], run["learned"][which] = judged, 0
    if which == SLOPE:
        variance = (usual["mean"] / 2) ** 2 + (2 / rules.life) ** 2 if usual["count"] else 0.01
        variance += _variance(usual, which)
    elif judged and usual["count"] > 1:
        variance = _variance(usual, which) + rules.noise / 4
    else:
        variance = DIFFUSE if which == LEVEL or not rules.has_tools else 4.0
    redraw(state.tracks[at], which, usual["mean"], variance)


@inner
def _freedom(usual: np.void, which: int) -> float:
    return float(usual["count"] - 1 + (_WEAR_RUNS if which == SLOPE and usual["count"] else 0))


@inner
def _variance(usual: np.void, which: int) -> float:
    """Of a new run's state about the mean of those seen."""
    squares = usual["squares"]
    if which == SLOPE:
        squares += _WEAR_RUNS * (_WEAR_SPREAD * usual["mean"]) ** 2
    return float(squares / max(_freedom(usual, which), 1) * (1 + 1 / max(usual["count"], 1)))


@inner
def _judge_step(rules: RunRules, state: RunState, at: int, over: Records) -> float:
    track, run, news = state.tracks[at], state.runs[at], state.news[0]
    fault, rival = state.faults[at, STEP], leading_rival(track)
    if track["stepped"]:
        follow_step(track, fault, rules.limit, over, news)
    level: float = track["evidence"][rival] / rules.limit
    if level >= 1:
        if not track["stepped"] and 0 <= track["before"][rival] - run["lot_before"] <= 1:
            adopt(track, rival)  # no step: the run has been at this level from its start
            absorb_step(track, LEVEL if rules.has_tools and not run["lot_before"] else LOT)
            return 0.0
        take_step(track, rival, fault, track["key"], over, news)
    return max(level, 1.0 if track["stepped"] else 0.0)


@inner
def _judge_run(rules: RunRules, state: RunState, at: int, over: Records) -> float:
    track, run, news = state.tracks[at], state.runs[at], state.news[0]
    in_doubt, highest = track["evidence"][leading_rival(track)] > rules.limit / 2, 0.0
    for which in range(3):
        usual, fault = state.usual[which], state.faults[at, which]
        freedom = int(min(_freedom(usual, which), len(rules.critical) - 1))
        if not run["judged"][which] or freedom < 1 or fault["status"] == ACCEPTED:
            continue
        excess = track["mean"][IN_USE, which] - usual["mean"]
        doubt = track["covariance"][IN_USE, which, which]
        spread = rules.critical[freedom] ** 2 * _variance(usual, which)
        # The least that counts: a level, or the wear over a tool's life, of one sd.
        least = rules.noise / (rules.life**2 if which == SLOPE else 1.0)
        level = abs(excess) / np.sqrt(max(spread + 1.6 * rules.limit * doubt, least))
        if which == SLOPE and abs(usual["mean"]) * rules.life > 1:
            level = level if abs(excess + usual["mean"]) > abs(usual["mean"]) else 0.0
        highest, size = max(highest, level), track["age"] if which == SLOPE else 1.0
        if fault["status"] == NAMED and level < _CLEARS_AT:
            end(fault, track["last"], NONE, over, news)
        elif fault["status"] == NAMED or (level >= 1 and not in_doubt):
            key = run["lot"] if which == LOT else track["key"]
            onset = run["lot_first"] if which == LOT else track["first"]
            name(fault, key, onset, size * excess, size * np.sqrt(doubt), news)
    return highest


@inner
def _finish(rules: RunRules, state: RunState, at: int, over: Records) -> None:
    track = state.tracks[at]
    if track["readings"] and not track["idle"]:
        for which in range(3):
            _learn(rules, state, at, which)
        stop(track, state.faults[at], over, state.news[0])


@inner
def _learn(rules: RunRules, state: RunState, at: int, which: int) -> None:
    """Add the run's state to the spread, by Welford's recursion. A faulty run counts for less."""
    track, run = state.tracks[at], state.runs[at]
    usual, gathered = state.usual[which], state.gathered[which]
    value, doubt = track["mean"][IN_USE, which], track["covariance"][IN_USE, which, which]
    if not run["judged"][which] or run["learned"][which] or gathered["count"] >= MOST_RUNS:
        return
    if which == SLOPE and track["readings"] < rules.life / 2:
        return
    run["learned"][which] = 1
    if state.faults[at, which]["status"] == NAMED and usual["count"] >= _SURE_RUNS:
        return
    if _freedom(usual, which) >= 3 and state.faults[at, which]["status"] != ACCEPTED:
        reach = _WINSOR * np.sqrt(_variance(usual, which) + doubt)
        value = min(max(value, usual["mean"] - reach), usual["mean"] + reach)
    gathered["count"] += 1
    before = value - gathered["mean"]
    gathered["mean"] += before / gathered["count"]
    gathered["squares"] += before * (value - gathered["mean"])
    if which != SLOPE and gathered["count"] > 1:
        gathered["squares"] += min(doubt, _variance(usual, which))  # the filter shrank it
