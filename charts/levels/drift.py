"""Drift: a level that has crept far beyond where it has ever been, or towards a limit."""

from charts.chart import Floats
from charts.compiled import inner
from charts.levels.state import DRIFT, NONE, RING, STEP, Layout, Memory, entry_at, median_of
from charts.levels.steps import SETTLED, is_home, leave_home, let_go
from charts.levels.usual import keep_out

_DRIFT = 3.0  # spreads
_FIRST_READINGS, _ABRUPT = 9, 0.7  # a move is a step if so much of it was there from the start


@inner
def judge_drift(
    layout: Layout, memory: Memory, j: int, lower: float, upper: float, scratch: Floats
) -> bool:
    """Whether the level of `j` has crept too far from normal, or back. True if that is news.

    A level that is taking readings past the specification limits, `lower` and `upper`, need not
    have gone as far. `scratch` holds `RING` numbers.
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
    if held and is_home(watch, level):
        keep_out(memory, j, watch["stepped_at_home"] - watch["stepped"], 0)
        let_go(watch, position)
        return bool(was_told)

    spread = max(layout.spread[j], watch["spread"])
    start = watch["fault_level"] if held else normal
    moved, limit = level - start, max(_DRIFT * spread, 2 * layout.wander[j])
    limit = max(limit if lively else spread, abs(start - watch["home"]) / 2 if held else 0.0)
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
    leave_home(watch, start)
    first = min(_FIRST_READINGS, since + 1)
    abrupt = (median_of(memory, j, since + 1 - first, first, scratch) - start) / moved > _ABRUPT
    watch["held"] = STEP if abrupt and lively and since < 2 * SETTLED else DRIFT
    watch["fault_level"], watch["age"] = level, since + 1
    if watch["held"] == STEP:
        watch["level"] = watch["fault_level"] = median_of(memory, j, 0, since // 2 + 1, scratch)
    watch["onset"] = entry_at(memory, j, since)["position"]
    watch["told"] |= (
        _upstream_shift(layout, memory, j) * (level - normal) < 0.5 * (level - normal) ** 2
    )
    return bool(watch["told"])


@inner
def _upstream_shift(layout: Layout, memory: Memory, j: int) -> float:
    """The largest shift that measurement `j` takes on from the levels of those before it."""
    upstream = 0.0
    for a in range(layout.support.shape[1]):
        if layout.support[j, a] >= 0:
            other = memory.watches[layout.support[j, a]]
            shift = layout.effects[j, a] * (other["level"] - other["normal"])
            upstream = shift if abs(shift) > abs(upstream) else upstream
    return upstream
