"""What is usual for a restless measurement: its spread, its reach, and the levels that it visits.

Here `watch` is the `WATCH` record of measurement `j`, and `scratch` holds `RING` numbers.
"""

import numpy as np

from charts.chart import Floats
from charts.compiled import inner
from charts.levels.state import FAR, RESOLUTION_SHARE, Layout, Memory, entry_at, order_statistic

REFRESH = 25
"""Readings between two estimates of a restless measurement's spread."""
_SPREAD_READINGS = 200
_MEMORY = 1000  # readings, of `reach` and `excursions`
_SAME_LEVEL = 0.08  # of a step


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
    watch["long_level"] = layout.centre[j] + watch["stepped"] + middle
    kept = 1 - REFRESH / _MEMORY
    watch["excursions"] *= kept
    reach = watch["reach"]
    reach[0] = max(kept * reach[0], middle - order_statistic(usual, 2))
    reach[1] = max(kept * reach[1], order_statistic(usual, count - 3) - middle)


@inner
def keep_out(memory: Memory, j: int, step: float, readings: int) -> None:
    """Take a `step` out of what is usual, from so many `readings` back and from now on."""
    watch = memory.watches[j]
    watch["stepped"], watch["long_level"] = watch["stepped"] + step, watch["long_level"] + step
    for age in range(readings):
        entry = entry_at(memory, j, age)
        entry["usual"] = min(max(entry["usual"] - step, -FAR), FAR)


@inner
def has_visited(watch: np.void, level: float) -> bool:
    """Whether `level` is one that the measurement has stepped from or to before."""
    tolerance, found = max(watch["spread"], _SAME_LEVEL * abs(level - watch["level"])), False
    for earlier in watch["visited"]:
        found |= abs(level - earlier) < tolerance
    return found


@inner
def is_within_visits(watch: np.void) -> bool:
    """Whether it has been both above and below its level before, as on a staircase it has not."""
    above = below = False
    for earlier in watch["visited"]:
        above, below = above or earlier > watch["level"], below or earlier < watch["level"]
    return above and below


@inner
def note_visit(watch: np.void) -> None:
    """Remember the level that it is leaving."""
    if not has_visited(watch, watch["level"]):
        visited = watch["visited"]
        for slot in range(len(visited) - 1, 0, -1):
            visited[slot] = visited[slot - 1]
        visited[0] = watch["level"]
