"""Large steps, drift and gross readings, judged against what the measurement itself has been doing.

A reading is compared with the level of those before it, in units of the measurement's spread. A
pair of clipped CUSUMs finds a step, which is then held until the level is back.

Here `watch` is the `WATCH` record of measurement `j`, and `scratch` holds `RING` numbers.
"""

import numpy as np

from charts.chart import Floats
from charts.compiled import inner
from charts.levels.state import (
    DRIFT,
    LEVEL_MEMORY,
    NONE,
    RESOLUTION_SHARE,
    RING,
    STEP,
    Layout,
    Memory,
    entry_at,
    order_statistic,
)

# In spreads. A step of 3 signals in about 14 readings, and one below 2 never does.
_SLACK, _CLIP, _LIMIT = 1.4, 2.5, 13.0
_LONGEST_RUN = 20  # readings; a sum that has not signalled by then is a new level, and no fault
_STEADY_UNIT = 2.6  # contrasts: on a steady line this chart is to add no false alarms
_GROSS, _ALWAYS_GROSS = 10.0, 40.0
_DRIFT = 3.0
_SAME_LEVEL = 0.15  # of a step
_HOME = 0.4  # a fault is over once no more than this share of it is left
_SETTLED = 50  # readings, after which a fault's size stands
_GROSS_STAYS = 3  # products
_SPREAD_READINGS = 200
_MEMORY = 1000  # readings, of `reach` and `excursions`
_JUMPY = 2.5  # excursions, from which they are usual for a measurement on a busy line
REFRESH = 25
"""Readings between two estimates of a restless measurement's spread."""


@inner
def unit_of(layout: Layout, watch: np.void, j: int) -> float:
    """The spread in which steps are measured."""
    return float(watch["spread"] if watch["restless"] else _STEADY_UNIT * layout.contrast[j])


@inner
def usual_level(watch: np.void) -> float:
    """The level from which a shift counts, when asking whether upstream explains it."""
    if not watch["restless"]:
        return float(watch["normal"])
    return float(watch["before"] if watch["held"] and watch["age"] <= _SETTLED else watch["level"])


@inner
def progress(watch: np.void) -> float:
    """How near a measurement is to signalling here: 1 or more if it does."""
    if watch["told"] or watch["gross_until"] or watch["stands"]:
        return 1.0
    return float(max(watch["sums"][0], watch["sums"][1]) / _LIMIT)


@inner
def gross_limit(layout: Layout, watch: np.void, j: int, side: int) -> float:
    """How far from the level a reading signals by itself, downwards (`side` 0) or upwards."""
    if not watch["restless"]:
        return float(layout.gross[j])
    spread, reach = watch["spread"], watch["reach"][side]
    return float(max(_GROSS * spread, min(3 * reach, _ALWAYS_GROSS * spread), 1.3 * reach))


@inner
def judge(
    layout: Layout,
    memory: Memory,
    j: int,
    reading: float,
    upstream: float,
    busy: bool,
    scratch: Floats,
) -> bool:
    """Take in the `reading` that was just put in the ring. True if what is to be told has changed.

    `upstream` is the shift that its product has brought along. On a `busy` line, which calls often,
    a measurement's frequent faults are learned as usual.
    """
    watch = memory.watches[j]
    unit, away = unit_of(layout, watch, j), reading - watch["level"]
    side, sign = (1, 1.0) if away > 0 else (0, -1.0)
    held, reference = watch["held"] != NONE, watch["level"]
    if watch["restless"] and not held and sign * (watch["long_level"] - reference) > 0:
        reference += 0.75 * (watch["long_level"] - reference)
    limit = gross_limit(layout, watch, j, side)
    homeward = held and sign * (watch["before"] - watch["level"]) > 0
    moved = reading - usual_level(watch)
    inherited = upstream * moved > 0.5 * moved**2
    jumpy = busy and watch["restless"] and watch["excursions"] >= _JUMPY
    changed, gross = False, abs(away) > limit
    usual = gross and jumpy and _has_visited(watch, reading)
    if gross and not (inherited or usual or _is_way_back(watch, reading, limit)):
        changed = watch["gross_until"] == 0
        if changed:
            watch["gross_onset"], watch["gross_size"] = entry_at(memory, j, 0)["position"], away
        watch["gross_until"] = memory.clock[0] + _GROSS_STAYS

    sums, runs = watch["sums"], watch["runs"]
    rise = min(sign * (reading - reference) / unit, _CLIP) - _SLACK
    rise = _LIMIT / 2.9 if gross else 2 * rise if homeward and rise > 0 else rise
    sums[side] = max(sums[side] + rise, 0.0)
    sums[1 - side] = max(sums[1 - side] - _SLACK - min(abs(away) / unit, _CLIP), 0.0)
    if abs(away) < unit:  # a sum that a few gross readings have raised does not linger
        sums[side], sums[1 - side] = (
            min(sums[side], _LIMIT * 0.7),
            min(sums[1 - side], _LIMIT * 0.7),
        )
    for each in range(2):
        runs[each] = runs[each] + 1 if sums[each] else 0
        counted = watch["inherited_runs"][each] + (inherited and each == side)
        watch["inherited_runs"][each] = counted if sums[each] else 0
    watch["age"] += 1
    if held and not (jumpy and _is_within_visits(watch)):
        entry_at(memory, j, 0)["usual"] = away + watch["home"] - layout.centre[j]

    if sums[side] >= _LIMIT:
        return _step(layout, memory, j, side, jumpy, scratch) or changed
    if runs[side] > _LONGEST_RUN:
        watch["level"] = _median_of_latest(memory, j, runs[side], scratch)
        _restart(watch)
    elif not sums[side]:
        weight = 1 / min(watch["age"], LEVEL_MEMORY) if held else 1 / LEVEL_MEMORY
        watch["level"] += weight * min(max(away, -_SLACK * unit), _SLACK * unit)
        if watch["held"] == STEP and watch["age"] <= _SETTLED and _is_near(watch, unit):
            watch["fault_level"] = watch["level"]
    return changed


@inner
def _is_near(watch: np.void, unit: float) -> bool:
    """Whether the level is still within a `unit` or so of where the fault took it."""
    size = abs(watch["fault_level"] - watch["before"])
    return bool(abs(watch["level"] - watch["before"]) > size - min(unit, 0.1 * size))


@inner
def _is_way_back(watch: np.void, reading: float, limit: float) -> bool:
    """Whether `reading` lies between a fault and where it came from, give or take the `limit`."""
    near = min(abs(reading - watch["home"]), abs(reading - watch["before"])) < limit
    return bool(watch["held"] != NONE and near)


@inner
def _has_visited(watch: np.void, level: float) -> bool:
    """Whether `level` is one that the measurement has stepped from or to before."""
    tolerance, found = max(watch["spread"], _SAME_LEVEL * abs(level - watch["level"])), False
    for earlier in watch["visited"]:
        found |= abs(level - earlier) < tolerance
    return found


@inner
def _is_within_visits(watch: np.void) -> bool:
    """Whether it has been both above and below its level before, which on a staircase it has not."""
    above = below = False
    for earlier in watch["visited"]:
        above, below = above or earlier > watch["level"], below or earlier < watch["level"]
    return above and below


@inner
def _note_visit(watch: np.void) -> None:
    """Remember the level that it is leaving."""
    if not _has_visited(watch, watch["level"]):
        visited = watch["visited"]
        for slot in range(len(visited) - 1, 0, -1):
            visited[slot] = visited[slot - 1]
        visited[0] = watch["level"]


@inner
def _step(layout: Layout, memory: Memory, j: int, side: int, jumpy: bool, scratch: Floats) -> bool:
    """The sum of one `side` has signalled: a new fault, a further step, or the way back.

    For a `jumpy` measurement, a level that it has visited before is no fault.
    """
    watch = memory.watches[j]
    run = _since_step(memory, j, watch["runs"][side], scratch)
    level, was_told = _median_of_latest(memory, j, run, scratch), watch["told"]
    inherited = 2 * watch["inherited_runs"][side] > watch["runs"][side]
    old, held = watch["level"], watch["held"] != NONE
    usual = jumpy and _has_visited(watch, level)
    _note_visit(watch)
    watch["level"] = level
    if held and _has_returned(watch):
        _end(watch, entry_at(memory, j, run)["position"])
    elif usual:
        _end(watch, entry_at(memory, j, run)["position"])
        watch["normal"] = level
        watch["excursions"] += 1
    else:
        climbs_on = held and (level - old) * (old - watch["before"]) > 0
        watch["excursions"] += not climbs_on  # a staircase is one excursion
        watch["home"], watch["before"] = watch["home"] if held else old, old
        watch["held"], watch["fault_level"], watch["age"] = STEP, level, run
        watch["onset"] = entry_at(memory, j, run - 1)["position"]
        watch["told"] |= (watch["restless"] or layout.serial[j]) and not inherited
    for age in range(0 if usual or (jumpy and _is_within_visits(watch)) else run):
        entry, home = entry_at(memory, j, age), watch["home"] if watch["held"] else level
        entry["usual"] = entry["reading"] - level + home - layout.centre[j]
    was_gross, watch["gross_until"] = watch["gross_until"], 0
    _restart(watch)
    return bool(was_told or watch["told"] or was_gross)


@inner
def _has_returned(watch: np.void) -> bool:
    """Back home or, for a restless measurement, to the level before its latest step."""
    level, fault = watch["level"], watch["fault_level"]
    if abs(level - watch["home"]) < _HOME * abs(fault - watch["home"]):
        return True
    if watch["restless"] and abs(level - watch["before"]) < _HOME * abs(fault - watch["before"]):
        watch["normal"] = watch["long_level"] = watch["before"]
        return True
    return False


@inner
def _end(watch: np.void, last: int) -> None:
    """Let go of the fault, which touched the readings up to position `last`."""
    watch["ended"] = max(last, watch["onset"]) if watch["told"] else 0
    watch["held"], watch["told"] = NONE, False


@inner
def _restart(watch: np.void) -> None:
    """Zero both sums."""
    for side in range(2):
        watch["sums"][side] = watch["runs"][side] = watch["inherited_runs"][side] = 0


@inner
def _since_step(memory: Memory, j: int, run: int, scratch: Floats) -> int:
    """How many of the latest `run` readings came after the step, by least absolute deviations."""
    old, new = memory.watches[j]["level"], _median_of_latest(memory, j, (run + 1) // 2, scratch)
    best, most, gain = 1, -np.inf, 0.0
    for age in range(run):
        reading = entry_at(memory, j, age)["reading"]
        gain += abs(reading - old) - abs(reading - new)
        if gain > most:
            best, most = age + 1, gain
    return best


@inner
def _median_of_latest(memory: Memory, j: int, count: int, scratch: Floats) -> float:
    """Of the latest `count` readings."""
    for age in range(count):
        scratch[age] = entry_at(memory, j, age)["reading"]
    return order_statistic(scratch[:count], count // 2)


@inner
def judge_drift(
    layout: Layout, memory: Memory, j: int, upstream: float, lower: float, upper: float
) -> bool:
    """Whether the level has crept too far from normal, or back. True if that is to be told.

    `upstream` is the shift that it takes on from before. A level that is taking readings past the
    specification limits, `lower` and `upper`, need not have gone as far.
    """
    watch = memory.watches[j]
    position, was_told = entry_at(memory, j, 0)["position"], watch["told"]
    lively, held = watch["restless"] or layout.serial[j], watch["held"] != NONE
    if not lively and watch["held"] != STEP:
        # The other charts have whatever is quicker than the baseline that follows.
        level = layout.centre[j] + watch["followed"]
        normal = layout.centre[j] + watch["accepted"]
    else:
        level, normal = watch["level"], watch["normal"]
    if held and abs(level - watch["home"]) < _HOME * abs(watch["fault_level"] - watch["home"]):
        _end(watch, position)
        return bool(was_told)

    spread = max(layout.spread[j], watch["spread"])
    start = watch["fault_level"] if held else normal
    moved, limit = level - start, max(_DRIFT * spread, 2 * layout.wander[j])
    limit = limit if lively else spread
    room = upper - level if moved > 0 else level - lower
    if not held and room < 3 * watch["spread"] < room + abs(moved):
        limit = min(limit, max(spread, layout.wander[j]) if lively else spread / 2)
    if abs(moved) <= limit or (watch["held"] == STEP and not lively):
        return False
    since = 0
    while since < RING - 1 and entry_at(memory, j, since + 1)["position"] > watch["onset"]:
        since += 1
        if (entry_at(memory, j, since)["reading"] - start) * moved < 0:
            break
    watch["home"], watch["before"] = watch["home"] if held else normal, start
    watch["held"], watch["fault_level"], watch["age"] = DRIFT, level, _SETTLED
    watch["onset"] = entry_at(memory, j, since)["position"]
    watch["told"] |= upstream * (level - normal) < 0.5 * (level - normal) ** 2
    return bool(watch["told"])


@inner
def refresh(layout: Layout, memory: Memory, j: int, scratch: Floats) -> None:
    """Estimate again the spread, long level, gauge step and reach of the usual readings."""
    watch = memory.watches[j]
    count = min(watch["count"], _SPREAD_READINGS)
    if count < 20:
        return
    changes, least, smallest = 0, np.inf, 0
    for age in range(count):
        entry, earlier = entry_at(memory, j, age), entry_at(memory, j, min(age + 1, count - 1))
        scratch[age], change = entry["usual"], abs(entry["reading"] - earlier["reading"])
        if change > 1e-8 * abs(entry["reading"]):
            changes, smallest = changes + 1, 0 if change < 0.9 * least else smallest
            least = min(least, change)
            smallest += change < 1.1 * least
    if smallest >= 6:
        watch["resolution"] = least
    usual, tail = scratch[:count], int(0.16 * count)
    middle = order_statistic(usual, count // 2)
    half_range = (order_statistic(usual, count - 1 - tail) - order_statistic(usual, tail)) / 2
    # A tag that seldom changes says little of how far it goes when it does.
    spread = half_range if 10 * changes > count else max(half_range, layout.spread[j])
    watch["spread"] = max(spread, RESOLUTION_SHARE * watch["resolution"], 1e-4 * layout.spread[j])
    watch["long_level"] = layout.centre[j] + middle
    kept = 1 - REFRESH / _MEMORY
    watch["excursions"] *= kept
    reach = watch["reach"]
    reach[0] = max(kept * reach[0], middle - order_statistic(usual, 2))
    reach[1] = max(kept * reach[1], order_statistic(usual, count - 3) - middle)
