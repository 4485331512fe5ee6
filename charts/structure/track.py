"""The Kalman filter that follows one stream, lot or tool, and its test for a step.

    reading = lot + level + wander + slope · age + step + noise

Readings are in units of their own standard deviation. Beside the filter in use run three rivals:
the step has risen, has fallen, or has gone. Each sums its log-likelihood ratio like a CUSUM, and
starts again from the filter in use whenever that sum reaches zero. So a step's signature, which
fades as a filter absorbs it, needs no table. A rival that reaches the limit takes over.
"""

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats
from charts.compiled import inner, kernel

LOT, LEVEL, SLOPE, WANDER, STEP = range(5)
"""The filter's states. The first three and `STEP` also index a track's faults."""
OUTLIER = WANDER
"""The place among a track's faults of a lone wild reading."""
STATES = 5
IN_USE, UP, DOWN, BACK = range(4)
NONE, NAMED, DORMANT, ACCEPTED = range(4)
"""A fault's status. It is dormant while its stream, lot or tool is not running."""

CLIP_LIMIT = 4.0
DIFFUSE = 1e4
"""The variance of a state of which nothing is known."""
SUSPECT = 1.5
"""The evidence from which other charts are spared a step that this one may be about to name."""
IDLE_READINGS = 20
"""A track is idle once others have had so many readings, and many times more than is usual."""

_USUAL_STEP = 1.5
_LEAST_STEP = 0.6
_ONE_READING = 0.6  # of the limit: the most evidence, so that no lone reading makes a step
_TOLL = 0.08  # per reading, so that a rival with a negligible step does not linger
_IDLE_GAPS = 12

TRACK = np.dtype(
    [
        ("key", "i8"),
        ("readings", "i8"),
        ("first", "i8"),  # positions
        ("last", "i8"),
        ("turn", "i8"),  # how many readings all the tracks had had at its last one
        ("gap", "f8"),  # the usual number of those from one of its own to the next
        ("idle", "i8"),
        ("noise", "f8"),  # variance
        ("age", "f8"),
        ("home", "f8"),  # `wander` before the present step
        ("stepped", "i8"),  # readings since that step was named
        ("mean", "f8", (4, STATES)),
        ("covariance", "f8", (4, STATES, STATES)),
        ("evidence", "f8", (4,)),
        ("since", "i8", (4,)),  # the position of each rival's first reading
        ("after", "i8", (4,)),  # of the reading before that
        ("before", "i8", (4,)),  # and the number of readings until then
    ]
)
FAULT = np.dtype(
    [
        ("status", "i8"),
        ("track", "i8"),
        ("kind", "i8"),
        ("stream", "i8"),  # the key of the stream whose own tool it is
        ("key", "i8"),
        ("onset", "i8"),
        ("ended", "i8"),
        ("shift", "f8"),
        ("error", "f8"),  # the shift's standard error
    ]
)
NEWS = np.dtype([("changed", "i8"), ("over", "i8"), ("turn", "i8")])
"""Whether a fault began or ended in the row in hand, how many ended, and the readings so far."""

Records = NDArray[np.void]


@inner
def open_track(track: np.void, key: int, position: int, noise: float) -> None:
    track["key"], track["first"], track["noise"] = key, position, noise
    track["readings"] = track["idle"] = track["stepped"] = 0
    track["age"] = track["home"] = 0.0
    track["gap"] = 1.0
    for rival in range(4):
        track["evidence"][rival] = 0.0
    for state in range(STATES):
        redraw(track, state, 0.0, 0.0)


@inner
def redraw(track: np.void, state: int, mean: float, variance: float) -> None:
    """Forget one state in every filter, and give it this prior."""
    for rival in range(4):
        _set(track["mean"][rival], track["covariance"][rival], state, mean, variance)


@inner
def _set(means: Floats, covariance: Floats, state: int, mean: float, variance: float) -> None:
    for other in range(STATES):
        covariance[state, other] = covariance[other, state] = 0.0
    means[state], covariance[state, state] = mean, variance


@inner
def widen(track: np.void, state: int, variance: float) -> None:
    for rival in range(4):
        track["covariance"][rival, state, state] += variance


@inner
def _weighted(entries: Floats, age: float) -> float:
    level = entries[LOT] + entries[LEVEL] + entries[WANDER] + entries[STEP]
    return float(level + age * entries[SLOPE])


@inner
def forecast(track: np.void, rival: int) -> float:
    return _weighted(track["mean"][rival], track["age"])


@inner
def forecast_variance(track: np.void, rival: int) -> float:
    """Of the next reading about its forecast."""
    variance: float = track["noise"]
    for state in range(STATES):
        shared = _weighted(track["covariance"][rival, state], track["age"])
        variance += shared * (track["age"] if state == SLOPE else 1.0)
    return variance


@inner
def observe(track: np.void, reading: float, position: int, limit: float, gain: Floats) -> None:
    """Take a reading into every filter. `gain` is scratch."""
    evidence = track["evidence"]
    last = BACK if track["stepped"] else DOWN
    for rival in range(UP, last + 1):
        if evidence[rival] <= 0 or (rival != BACK and _is_stale(track, rival, reading)):
            _start_rival(track, rival, reading - forecast(track, IN_USE), position)
    in_use = _filter(track, IN_USE, reading, gain)
    for rival in range(UP, last + 1):
        ratio = min(_filter(track, rival, reading, gain) - in_use, _ONE_READING * limit)
        evidence[rival] = min(max(evidence[rival] + ratio - _TOLL, 0.0), 2 * limit)
    track["readings"] += 1
    track["stepped"] += track["stepped"] > 0
    track["last"] = position


@inner
def _is_stale(track: np.void, rival: int, reading: float) -> bool:
    """Whether a step that began with this reading would have more evidence than the rival."""
    step = (1.0 if rival == UP else -1.0) * _USUAL_STEP * np.sqrt(track["noise"])
    variance = forecast_variance(track, IN_USE) + track["noise"]
    fresh = _log_density(reading - forecast(track, IN_USE) - step, variance)
    kept = _log_density(reading - forecast(track, rival), forecast_variance(track, rival))
    is_its_way = step * (reading - forecast(track, IN_USE)) > 0
    return bool(is_its_way and fresh > kept + track["evidence"][rival])


@inner
def _log_density(error: float, variance: float) -> float:
    return float(-0.5 * (error * error / variance + np.log(variance)))


@inner
def _start_rival(track: np.void, rival: int, error: float, position: int) -> None:
    _copy(track, IN_USE, rival)
    track["evidence"][rival] = 0.0
    track["since"][rival], track["before"][rival] = position, track["readings"]
    track["after"][rival] = track["last"]
    if rival == BACK:
        _set(track["mean"][rival], track["covariance"][rival], STEP, 0.0, 0.0)
        return
    sign, sd = (1.0 if rival == UP else -1.0), np.sqrt(track["noise"])
    is_gross = sign * error > CLIP_LIMIT * np.sqrt(forecast_variance(track, IN_USE))
    track["mean"][rival, STEP] += error if is_gross else sign * _USUAL_STEP * sd
    track["covariance"][rival, STEP, STEP] += track["noise"]


@inner
def _copy(track: np.void, source: int, target: int) -> None:
    mean, covariance = track["mean"], track["covariance"]
    for state in range(STATES):
        mean[target, state] = mean[source, state]
        for other in range(STATES):
            covariance[target, state, other] = covariance[source, state, other]


@inner
def _filter(track: np.void, rival: int, reading: float, gain: Floats) -> float:
    """One update, with the error clipped. Returns the reading's log-likelihood."""
    mean, covariance = track["mean"][rival], track["covariance"][rival]
    variance = forecast_variance(track, rival)
    error, reach = reading - forecast(track, rival), CLIP_LIMIT * np.sqrt(variance)
    for state in range(STATES):
        gain[state] = _weighted(covariance[state], track["age"]) / variance
    for state in range(STATES):
        mean[state] += gain[state] * min(max(error, -reach), reach)
        for other in range(STATES):
            covariance[state, other] -= gain[state] * gain[other] * variance
    return _log_density(error, variance)


@inner
def leading_rival(track: np.void) -> int:
    return UP if track["evidence"][UP] >= track["evidence"][DOWN] else DOWN


@inner
def spared_error(track: np.void, reading: float, is_suspected: bool) -> float:
    """The forecast's error, with the benefit of the doubt where a step may have come or gone."""
    expected = other = forecast(track, IN_USE)
    is_far = (reading - expected) ** 2 > 6 * track["noise"]
    if is_suspected:
        other = forecast(track, leading_rival(track))
    elif track["stepped"] and (is_far or track["evidence"][BACK] > SUSPECT):
        other = expected - track["mean"][IN_USE, STEP]
    return reading - min(max(reading, min(expected, other)), max(expected, other))


@inner
def adopt(track: np.void, rival: int) -> None:
    _copy(track, rival, IN_USE)
    for each in range(4):
        track["evidence"][each] = 0.0


@inner
def absorb_step(track: np.void, state: int) -> None:
    """Make the step a part of `state`, which leaves the forecast as it is."""
    mean, covariance = track["mean"][IN_USE], track["covariance"][IN_USE]
    mean[state] += mean[STEP]
    for other in range(STATES):
        covariance[state, other] += covariance[STEP, other]
    for other in range(STATES):
        covariance[other, state] += covariance[other, STEP]
    _set(mean, covariance, STEP, 0.0, 0.0)
    track["stepped"] = 0
    adopt(track, IN_USE)


@inner
def take_step(
    track: np.void, rival: int, fault: np.void, key: int, over: Records, news: np.void
) -> None:
    """Adopt a rival. That names a new step, unless it is the way back from the last one."""
    since, before = track["since"][rival], track["mean"][IN_USE, STEP]
    adopt(track, rival)
    end(fault, track["after"][rival], NONE, over, news)
    size, error = track["mean"][IN_USE, STEP], np.sqrt(track["covariance"][IN_USE, STEP, STEP])
    if track["stepped"] and abs(size) < min(max(3 * error, 0.3 * abs(before)), abs(before)):
        absorb_step(track, LEVEL)
    else:
        track["stepped"], track["home"] = 1, track["mean"][IN_USE, WANDER]
        name(fault, key, since, size, error, news)


@inner
def follow_step(track: np.void, fault: np.void, limit: float, over: Records, news: np.void) -> None:
    """Keep a named step's size up to date, and end it when it has gone or faded away."""
    evidence, mean = track["evidence"], track["mean"][IN_USE]
    left = mean[STEP] + mean[WANDER] - track["home"]
    if evidence[BACK] > min(4 + np.log(track["stepped"]), 1.5 * limit):
        end(fault, track["after"][BACK], NONE, over, news)
        adopt(track, BACK)
        track["stepped"] = 0
    elif left * np.sign(mean[STEP]) < max(
        _LEAST_STEP * np.sqrt(track["noise"]), abs(mean[STEP]) / 4
    ):
        end(fault, track["last"], NONE, over, news)
        absorb_step(track, WANDER)
    elif max(evidence[UP], evidence[DOWN], evidence[BACK]) < 1:
        fault["shift"] = mean[STEP]
        fault["error"] = np.sqrt(track["covariance"][IN_USE, STEP, STEP])


@inner
def name(fault: np.void, key: int, onset: int, shift: float, error: float, news: np.void) -> None:
    if fault["status"] != NAMED:
        fault["status"], fault["key"], fault["onset"] = NAMED, key, onset
        news["changed"] = 1
    fault["shift"], fault["error"] = shift, error


@inner
def end(fault: np.void, ended: int, status: int, over: Records, news: np.void) -> None:
    """Give the fault this status. If it was named, add it to `over`."""
    was_named = fault["status"] == NAMED
    fault["status"], fault["ended"] = status, max(ended, fault["onset"])
    if was_named:
        over[news["over"]] = fault
        news["over"] += 1
        news["changed"] = 1


@inner
def take_turn(track: np.void, faults: Records, position: int, news: np.void) -> None:
    """Note that the track is running. A fault that it had when it stopped is named again."""
    if track["readings"]:
        track["gap"] += 0.1 * (min(news["turn"] - track["turn"], _patience(track)) - track["gap"])
    for kind in range(STATES if track["idle"] else 0):
        fault = faults[kind]
        if fault["status"] == DORMANT:
            name(fault, fault["key"], position, fault["shift"], fault["error"], news)
    track["turn"], track["idle"] = news["turn"], 0


@inner
def has_stopped(track: np.void, news: np.void) -> bool:
    """Whether a running track has now missed so many turns that it is idle."""
    is_running = track["readings"] > 0 and not track["idle"]
    return bool(is_running and news["turn"] - track["turn"] > _patience(track))


@inner
def _patience(track: np.void) -> float:
    return float(max(IDLE_READINGS, _IDLE_GAPS * track["gap"]))


@inner
def stop(track: np.void, faults: Records, over: Records, news: np.void) -> None:
    track["idle"] = 1
    for kind in range(STATES):
        if faults[kind]["status"] == NAMED:
            status = NONE if kind == OUTLIER else DORMANT
            end(faults[kind], track["last"], status, over, news)


@kernel
def drop_step(tracks: Records, at: int) -> None:
    """Go on as if a track's step had been put right."""
    redraw(tracks[at], STEP, 0.0, 0.0)
    absorb_step(tracks[at], WANDER)


@kernel
def accept_step(tracks: Records, at: int) -> float:
    """Make a track's step a part of its level. Returns its size."""
    size: float = tracks[at]["mean"][IN_USE, STEP]
    absorb_step(tracks[at], WANDER)
    return size
