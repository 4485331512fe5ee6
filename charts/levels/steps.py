"""Large steps and gross readings, judged against what the measurement itself has been doing.

A reading is compared with the level of those before it, in units of the measurement's spread. A
pair of clipped CUSUMs finds a step, which is then held until the level is back.

Here `watch` is the `WATCH` record of measurement `j`, and `scratch` holds `RING` numbers.
"""

import numpy as np

from charts.chart import Floats
from charts.compiled import inner
from charts.levels.state import (
    LEVEL_MEMORY,
    NONE,
    STEP,
    Layout,
    Memory,
    entry_at,
    median_of,
)
from charts.levels.usual import has_visited, is_within_visits, keep_out, note_visit

# In spreads. A step of 3 signals in about 14 readings, and one below 2 never does.
_SLACK, _CLIP, _LIMIT = 1.5, 2.6, 13.0
_MOST_RISE = (_LIMIT - 1) / 2  # so that it takes three readings to make a step
_BEYOND_REACH = 1.3
_LONGEST_RUN = 20  # readings; a sum that has not signalled by then is a new level, and no fault
_GROSS, _ALWAYS_GROSS = 10.0, 40.0
_HOME_SHARE = 0.4  # a fault is over once no more than this share of it is left
SETTLED = 50  # readings, after which a fault's size stands
_GROSS_STAYS = 3  # products
_JUMPY = 2.5  # excursions, from which they are usual for a measurement on a busy line


@inner
def unit_of(layout: Layout, watch: np.void, j: int) -> float:
    """The spread in which steps are measured."""
    if not watch["restless"]:
        return float(layout.unit[j])
    return float(watch["spread"])


@inner
def usual_level(watch: np.void) -> float:
    """The level from which a shift counts, when asking whether upstream explains it."""
    if not watch["restless"]:
        return float(watch["normal"])
    return float(watch["before"] if watch["held"] and watch["age"] <= SETTLED else watch["level"])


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
    return float(
        max(_GROSS * spread, min(3 * reach, _ALWAYS_GROSS * spread), _BEYOND_REACH * reach)
    )


@inner
def is_ordinary(watch: np.void, reading: float, unit: float) -> bool:
    """A short cut for most `reading`s of a steady line, which only move the level. It does so.

    `unit` is `Layout.unit`. If this is False, the reading must go to `judge`.
    """
    away = reading - watch["level"]
    rising = watch["sums"][0] or watch["sums"][1]
    if watch["restless"] or watch["held"] or rising or abs(away) > _SLACK * unit:
        return False
    watch["level"] += away / LEVEL_MEMORY
    return True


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
    homeward = held and sign * (watch["before"] - watch["level"]) > 0
    if watch["restless"] and not homeward and sign * (watch["long_level"] - reference) > 0:
        reference += 0.75 * (watch["long_level"] - reference)
    limit = gross_limit(layout, watch, j, side)
    moved = reading - usual_level(watch)
    inherited = upstream * moved > 0.5 * moved**2
    jumpy = _is_jumpy(watch, busy)
    changed, gross = False, abs(away) > limit
    usual = gross and jumpy and has_visited(watch, reading)
    if gross and not (inherited or usual or _is_way_back(watch, reading, limit)):
        changed = watch["gross_until"] == 0
        if changed:
            watch["gross_onset"], watch["gross_size"] = entry_at(memory, j, 0)["position"], away
        watch["gross_until"] = memory.clock[0] + _GROSS_STAYS

    sums, runs = watch["sums"], watch["runs"]
    rise = min(sign * (reading - reference) / unit, _CLIP) - _SLACK
    if watch["restless"] or gross:
        # Two readings running beyond where they usually reach make a step plain the sooner.
        both = min(abs(away), sign * (entry_at(memory, j, 1)["reading"] - watch["level"]))
        beyond = both - max(_BEYOND_REACH * watch["reach"][side], _CLIP * unit)
        rise += _MOST_RISE if both > limit else max(beyond, 0.0) / unit * watch["restless"]
    rise = min(2 * rise if homeward and rise > 0 else rise, _MOST_RISE)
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

    if sums[side] >= _LIMIT:
        return _step(layout, memory, j, side, busy, scratch) or changed
    if runs[side] > _LONGEST_RUN:
        watch["level"] = median_of(memory, j, 0, runs[side], scratch)
        _restart(watch)
    elif not sums[side]:
        weight = 1 / min(watch["age"], LEVEL_MEMORY) if held else 1 / LEVEL_MEMORY
        move = weight * min(max(away, -_SLACK * unit), _SLACK * unit)
        watch["level"] += move
        if (
            watch["held"] == STEP
            and watch["age"] <= LEVEL_MEMORY
            and not (jumpy and is_within_visits(watch))
        ):
            keep_out(memory, j, move, 0)  # the step's size was a first guess
        if watch["held"] == STEP and watch["age"] <= SETTLED and _is_near(watch, unit):
            watch["fault_level"] = watch["level"]
    return changed


@inner
def _is_jumpy(watch: np.void, busy: bool) -> bool:
    """Whether its steps are so common, on a line so `busy`, that they are learned as usual."""
    return bool(busy and watch["restless"] and watch["excursions"] >= _JUMPY)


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
def _step(layout: Layout, memory: Memory, j: int, side: int, busy: bool, scratch: Floats) -> bool:
    """The sum of one `side` has signalled: a new fault, a further step, or the way back.

    On a `busy` line, a level that a jumpy measurement has visited before is no fault.
    """
    watch = memory.watches[j]
    run = _since_step(memory, j, watch["runs"][side], scratch)
    level, was_told = median_of(memory, j, 0, run, scratch), watch["told"]
    inherited = 2 * watch["inherited_runs"][side] > watch["runs"][side]
    old, held = watch["level"], watch["held"] != NONE
    jumpy = _is_jumpy(watch, busy)
    usual = jumpy and has_visited(watch, level)
    note_visit(watch)
    watch["level"] = level
    returned = held and _has_returned(watch)
    if returned:
        let_go(watch, entry_at(memory, j, run)["position"])
    elif usual:
        let_go(watch, entry_at(memory, j, run)["position"])
        watch["normal"] = level
        watch["excursions"] += 1
    else:
        climbs_on = held and (level - old) * (old - watch["before"]) > 0
        watch["excursions"] += not climbs_on  # a staircase is one excursion
        leave_home(watch, old)
        watch["held"], watch["fault_level"], watch["age"] = STEP, level, run
        watch["onset"] = entry_at(memory, j, run - 1)["position"]
        watch["told"] |= (watch["restless"] or layout.serial[j]) and not inherited
    if returned and is_home(watch, level):
        keep_out(memory, j, watch["stepped_at_home"] - watch["stepped"], run)
    elif returned or not (usual or (jumpy and is_within_visits(watch))):
        keep_out(memory, j, level - old, run)
    was_gross, watch["gross_until"] = watch["gross_until"], 0
    _restart(watch)
    return bool(was_told or watch["told"] or was_gross)


@inner
def leave_home(watch: np.void, before: float) -> None:
    """Note the level `before` a move. Unless a fault is held already, that is home."""
    if watch["held"] == NONE:
        watch["home"], watch["stepped_at_home"] = before, watch["stepped"]
    watch["before"] = before


@inner
def is_home(watch: np.void, level: float) -> bool:
    """Whether little of the fault is left at this `level`."""
    return bool(
        abs(level - watch["home"]) < _HOME_SHARE * abs(watch["fault_level"] - watch["home"])
    )


@inner
def _has_returned(watch: np.void) -> bool:
    """Back home or, for a restless measurement, to the level before its latest step."""
    level, fault = watch["level"], watch["fault_level"]
    if is_home(watch, level):
        return True
    if watch["restless"] and abs(level - watch["before"]) < _HOME_SHARE * abs(
        fault - watch["before"]
    ):
        watch["normal"] = watch["before"]
        return True
    return False


@inner
def let_go(watch: np.void, last: int) -> None:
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
    old, new = memory.watches[j]["level"], median_of(memory, j, 0, (run + 1) // 2, scratch)
    best, most, gain = 1, -np.inf, 0.0
    for age in range(run):
        reading = entry_at(memory, j, age)["reading"]
        gain += abs(reading - old) - abs(reading - new)
        if gain > most:
            best, most = age + 1, gain
    return best
