"""Tells "one stream moved" from "all moved" (Mortell and Runger 1995), reading by reading.

Each stream's track follows its contrast with the others, so what they do together is no concern
of it. That common part is passed on to the line's other charts.
"""

from typing import NamedTuple

import numpy as np

from charts.chart import Floats, Ints
from charts.compiled import inner, kernel
from charts.structure.track import (
    BACK,
    CLIP_LIMIT,
    DIFFUSE,
    DOWN,
    IDLE_READINGS,
    IN_USE,
    LEVEL,
    NONE,
    OUTLIER,
    STEP,
    SUSPECT,
    UP,
    WANDER,
    Records,
    end,
    follow_step,
    forecast,
    forecast_variance,
    has_stopped,
    leading_rival,
    name,
    observe,
    spared_error,
    stop,
    take_step,
    take_turn,
    widen,
)

PEERS = np.dtype(
    [
        ("common", "f8"),  # the other streams' recent level
        ("origin", "f8"),  # the stream's offset in the baseline; NaN for a new one
        ("noise", "f8"),
        # For each rival of the track, since its start:
        ("reference", "f8", (4,)),  # `common` then
        ("own", "f8", (4, 2)),  # the count and the sum of its own residuals
        ("others", "f8", (4, 2)),
        ("apart", "f8", (4,)),  # the evidence that those differ, before its own latest reading
    ]
)
_EXACT = 1e6  # the count given to readings whose noise the contrast's variance already holds
_PEER_READINGS = 30  # the most that count, as their reference is no surer than that
_NEW_READINGS = 100  # until it has had so many, a new stream's offset is learned even alone
_PULL = 2.5  # how far one column can pull the others' reference from their median


class StreamRules(NamedTuple):
    limit: float
    wander: float
    """The variance that an offset gains with each of its readings."""
    smoothing: float
    """The weight of the newest reading in `common`."""
    unknown_sd: float
    """Of a reading whose stream is not known."""
    outlier_limit: float


class StreamState(NamedTuple):
    tracks: Records
    faults: Records
    peers: Records
    news: Records


@kernel
def scan_labelled(
    rules: StreamRules,
    state: StreamState,
    readings: Floats,
    widths: Floats,
    streams: Ints,
    positions: Ints,
    first: int,
    out: Floats,
    over: Records,
    gain: Floats,
) -> int:
    """Streams that take turns. Returns after the first row on which a fault begins or ends.

    `widths` multiply the noise's variance. `streams` are indices of tracks, or -1. `out` takes, by
    row, the common part, the statistic over its limit, and the track's forecast error.
    """
    tracks, faults, peers, news = state.tracks, state.faults, state.peers, state.news[0]
    for row in range(first, len(readings)):
        s = streams[row]
        if s < 0:
            out[row, 0] = readings[row] / rules.unknown_sd
            continue
        track, peer = tracks[s], peers[s]
        news["turn"] += 1
        latest = _latest_other(tracks, s)
        if latest >= 0 and not track["readings"]:
            peer["common"] = peers[latest]["common"]
        take_turn(track, faults[s], positions[row], news)
        track["noise"] = peer["noise"] * widths[row]
        widen(track, WANDER, rules.wander)
        common, variance = peer["common"], forecast_variance(track, IN_USE)
        contrast = readings[row] - common
        error = contrast - forecast(track, IN_USE)
        passed = _without_suspected_step(track, peer, contrast)
        if variance < DIFFUSE:
            out[row, 0] = common + passed * np.sqrt(track["noise"] / variance) + _creep(state)
            out[row, 2] = error
            for other in range(len(tracks)):
                if other != s and tracks[other]["readings"]:
                    _note_other(tracks[other], peers[other], common + error, passed - error, rules)
        # With no other stream running, a change is the stage's, and no part of the offset.
        has_peers = latest >= 0 and news["turn"] - tracks[latest]["turn"] <= IDLE_READINGS
        learning = track["readings"] < (_NEW_READINGS if np.isnan(peer["origin"]) else 1)
        if has_peers or learning or track["stepped"]:
            observe(track, contrast, positions[row], rules.limit, gain)
            _note_own(track, peer, common + error, positions[row])
            out[row, 1] = _judge(rules, state, s, over)
        else:
            track["evidence"][UP] = track["evidence"][DOWN] = 0.0
        for other in range(len(tracks)):
            if has_stopped(tracks[other], news):
                stop(tracks[other], faults[other], over, news)
        if news["changed"]:
            return row + 1
    return len(readings)


@kernel
def scan_side_by_side(
    rules: StreamRules,
    state: StreamState,
    readings: Floats,
    positions: Ints,
    first: int,
    out: Floats,
    over: Records,
    gain: Floats,
) -> int:
    """The same for streams in columns. `out` is by row and stream, with the common part first."""
    tracks, faults, peers, news = state.tracks, state.faults, state.peers, state.news[0]
    count = len(tracks)
    left, ordered = np.empty(count), np.empty(count)
    for row in range(first, len(readings)):
        news["turn"] += 1
        present, common = 0, 0.0
        for s in range(count):
            left[s] = readings[row, s] - forecast(tracks[s], IN_USE)
            if not np.isnan(left[s]):
                common += peers[s]["common"]
                present = _insert(ordered, present, left[s])
        common /= present
        middle = (ordered[present // 2] + ordered[(present - 1) // 2]) / 2
        total = 0.0
        for a in range(present):
            total += _pulled(ordered[a], middle, present)
        passed, strongest, most = 0.0, -1, 0.0
        for s in range(count):
            track, peer = tracks[s], peers[s]
            if np.isnan(left[s]):
                if has_stopped(track, news):
                    stop(track, faults[s], over, news)
                continue
            take_turn(track, faults[s], positions[row], news)
            end(faults[s, OUTLIER], track["last"], NONE, over, news)
            if present == 1:
                passed = common + (left[s] - common) / np.sqrt(1.0 * count)
                continue
            widen(track, WANDER, rules.wander)
            others = (total - _pulled(left[s], middle, present)) / (present - 1)
            contrast, error = readings[row, s] - others, left[s] - others
            out[row, s, 2], score = error, error / np.sqrt(forecast_variance(track, IN_USE))
            kept = others + _without_suspected_step(track, peer, contrast)
            moved_most = present > 2 or abs(left[s] - common) > abs(others - common)
            if abs(score) > rules.outlier_limit and moved_most:
                kept = others
                if not track["stepped"]:
                    name(faults[s, OUTLIER], track["key"], positions[row], error, 0.0, news)
            passed += kept / present
            observe(track, contrast, positions[row], rules.limit, gain)
            _note_own(track, peer, left[s], positions[row])
            for rival in range(UP, BACK):
                peer["others"][rival, 0] += _EXACT
                peer["others"][rival, 1] += _EXACT * others
            out[row, s, 1] = strength = _strength(track, peer, leading_rival(track)) / rules.limit
            if strength > most:
                strongest, most = s, strength
        for s in range(count):
            peers[s]["common"] += rules.smoothing * (passed - peers[s]["common"])
            # One stream's step leaks into the others' contrasts, so only the strongest is named.
            if most >= 1 and s != strongest:
                tracks[s]["evidence"][UP] = tracks[s]["evidence"][DOWN] = 0.0
            if present > 1 and not np.isnan(left[s]):
                _judge(rules, state, s, over)
        out[row, 0, 0] = passed + _creep(state)
        if news["changed"]:
            return row + 1
    return len(readings)


@inner
def _latest_other(tracks: Records, s: int) -> int:
    latest = -1
    for other in range(len(tracks)):
        if other != s and tracks[other]["turn"] > (tracks[latest]["turn"] if latest >= 0 else 0):
            latest = other
    return latest


@inner
def _insert(ordered: Floats, count: int, value: float) -> int:
    at = count
    while at and ordered[at - 1] > value:
        ordered[at] = ordered[at - 1]
        at -= 1
    ordered[at] = value
    return count + 1


@inner
def _pulled(value: float, middle: float, count: int) -> float:
    return value if count < 3 else min(max(value, middle - _PULL), middle + _PULL)


@inner
def _creep(state: StreamState) -> float:
    """How far the offsets have moved together. That is common to all, so it is passed on."""
    total, count = 0.0, 0
    for s in range(len(state.tracks)):
        if not np.isnan(state.peers[s]["origin"]):
            mean = state.tracks[s]["mean"][IN_USE]
            total += mean[LEVEL] + mean[WANDER] - state.peers[s]["origin"]
            count += 1
    return total / max(count, 1)


@inner
def _note_own(track: np.void, peer: np.void, residual: float, position: int) -> None:
    for rival in range(UP, BACK):
        if track["since"][rival] == position:
            peer["reference"][rival] = peer["common"]
            for entry in range(2):
                peer["own"][rival, entry] = peer["others"][rival, entry] = 0.0
        peer["apart"][rival] = _apart(track, peer, rival)
        peer["own"][rival, 0] += 1
        peer["own"][rival, 1] += residual


@inner
def _note_other(
    track: np.void, peer: np.void, residual: float, spared: float, rules: StreamRules
) -> None:
    """`spared` takes the other stream's own suspected step off its residual."""
    reach = 2 * CLIP_LIMIT
    peer["common"] += rules.smoothing * min(max(residual + spared - peer["common"], -reach), reach)
    for rival in range(UP, BACK):
        others, own = peer["others"][rival], peer["own"][rival]
        others[0] += 1
        others[1] += residual
        if track["evidence"][rival] > 0 and others[0] >= 6:
            reference = peer["reference"][rival]
            theirs, its = others[1] / others[0] - reference, own[1] / own[0] - reference
            if theirs / its > 0.7 and abs(theirs) > 4 * np.sqrt(track["noise"] / others[0]):
                # They have all moved, and this stream is judged against their new level.
                peer["common"], track["evidence"][rival] = reference + theirs, 0.0


@inner
def _apart(track: np.void, peer: np.void, rival: int) -> float:
    """The log-likelihood ratio of "it has moved" to "all have", since the rival's start."""
    own, others, reference = peer["own"][rival], peer["others"][rival], peer["reference"][rival]
    if not (own[0] and others[0]):
        return 0.0
    its, theirs = own[1] / own[0] - reference, others[1] / others[0] - reference
    have_moved = abs(theirs) > 3 * np.sqrt(track["noise"] / min(others[0], _PEER_READINGS))
    if abs(its) < abs(theirs) or (have_moved and theirs / its > 0.45):
        return 0.0
    return float((its - theirs) ** 2 / (2 * track["noise"] * (1 / own[0] + 1 / others[0])))


@inner
def _strength(track: np.void, peer: np.void, rival: int) -> float:
    """The evidence for a step that is this stream's alone.

    Its latest reading may be the first of a step in all, so half must stand without that one.
    """
    apart = min(_apart(track, peer, rival) - 1, 2 * peer["apart"][rival])
    return float(max(min(track["evidence"][rival], apart), 0.0))


@inner
def _without_suspected_step(track: np.void, peer: np.void, contrast: float) -> float:
    rival = leading_rival(track)
    evidence = min(track["evidence"][rival], _apart(track, peer, rival))
    return spared_error(track, contrast, evidence > SUSPECT)


@inner
def _judge(rules: StreamRules, state: StreamState, s: int, over: Records) -> float:
    track, fault, news = state.tracks[s], state.faults[s, STEP], state.news[0]
    rival = leading_rival(track)
    level = _strength(track, state.peers[s], rival) / rules.limit
    if track["stepped"]:
        follow_step(track, fault, rules.limit, over, news)
    if level >= 1 and track["evidence"][rival] > 0:
        state.faults[s, OUTLIER]["status"] = NONE  # it was the step's first reading
        take_step(track, rival, fault, track["key"], over, news)
    return max(level, 1.0 if track["stepped"] else 0.0)
