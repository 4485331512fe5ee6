"""One pass over the readings: take the offsets off, follow, and judge each level."""

from typing import NamedTuple

import numpy as np

from charts.chart import Floats, Ints
from charts.compiled import inner, kernel
from charts.levels.state import NONE, RING, SILENCE, Layout, Memory, entry_at
from charts.levels.steps import (
    REFRESH,
    gross_limit,
    judge,
    judge_drift,
    progress,
    refresh,
    usual_level,
)

RECOVERED = 10.0
"""The log-likelihood ratio at which a standing fault is over."""
_MOST_PER_READING = 6.0  # of that ratio, so that one good part does not end a fault
_FOLLOW_MEMORY = 1000  # readings
_DRIFT_EVERY = 5  # readings
_FAR = 1e30  # keeps an absurd reading within single precision


class Conditions(NamedTuple):
    """What holds for the rows in hand."""

    follows: bool
    quiet: bool
    """No fresh fault is being diagnosed, so that a baseline may follow."""
    busy: bool
    """The line calls so often that its faults may be learned as usual."""
    lower: Floats
    upper: Floats
    """Specification limits, infinite where there are none."""


class Outputs(NamedTuple):
    """Shaped like the readings. All but the first may have no rows, and are then left alone."""

    values: Floats
    earlier: Floats
    """These two are what the other charts are to see."""
    level: Floats
    margin: Floats
    progress: Floats
    """The larger CUSUM over its limit."""


@kernel
def track(
    layout: Layout,
    memory: Memory,
    conditions: Conditions,
    values: Floats,
    earlier: Floats,
    positions: Ints,
    out: Outputs,
) -> tuple[int, bool]:
    """Take in the rows of a `Batch` until one changes what is to be told, filling `out`.

    `earlier` has no rows if the batch has none. Returns how many rows were taken, and whether the
    last brought such a change.
    """
    count = values.shape[1]
    scratch, product = np.empty(RING), np.empty((3, count))
    for row in range(len(values)):
        changed = _tick(memory, values[row])
        for j in range(count):
            watch, reading = memory.watches[j], values[row, j]
            taken_off = watch["followed"] + watch["offset"]
            known = earlier[row, j] if np.isnan(reading) and len(earlier) else reading
            product[_AWAY, j] = min(max(known - layout.centre[j] - taken_off, -_FAR), _FAR)
            product[_AWAY, j] = np.nan if np.isnan(known) else product[_AWAY, j]
            product[_SHIFT, j] = (watch["level"] if np.isnan(known) else known) - usual_level(watch)
            product[_SQUEEZED, j] = 0.0
            if layout.spread[j] and not np.isnan(reading):
                if len(out.level):
                    out.level[row, j] = watch["level"]
                    down, up = gross_limit(layout, watch, j, 0), gross_limit(layout, watch, j, 1)
                    out.margin[row, j] = max(down, up)
                changed |= _take(
                    layout, memory, conditions, j, reading, positions[row], product, scratch
                )
                if len(out.level):
                    out.progress[row, j] = progress(watch)
            out.values[row, j] = reading - taken_off - product[_SQUEEZED, j]
            if layout.repeats[j] and not np.isnan(reading):
                if reading != entry_at(memory, j, 1)["reading"] or np.isnan(watch["passed_on"]):
                    watch["passed_on"] = out.values[row, j]
                out.values[row, j] = watch["passed_on"]
            if len(earlier):
                out.earlier[row, j] = earlier[row, j] - taken_off
        if changed:
            return row + 1, True
    return len(values), False


_AWAY, _SHIFT, _SQUEEZED = range(3)
"""The rows of what is known of the product in hand: each reading less its centre and offsets; the
same less its normal level; and what is taken off it for standing extra scatter."""


@inner
def _tick(memory: Memory, readings: Floats) -> bool:
    """Count a product if these `readings` begin one. True if that ends something that was told."""
    watches, again, changed = memory.watches, False, False
    for j in range(len(readings)):
        again |= watches[j]["last_read"] == memory.clock[0] and not np.isnan(readings[j])
    memory.clock[0] += again
    clock = memory.clock[0]
    for j in range(len(readings)):
        watch = watches[j]
        if not np.isnan(readings[j]):
            watch["last_read"] = clock
        elif again and clock - watch["last_read"] == SILENCE + 1:
            changed |= watch["told"] or watch["stands"]
        if 0 < watch["gross_until"] <= clock:
            watch["gross_until"], changed = 0, True
    return changed


@inner
def _take(
    layout: Layout,
    memory: Memory,
    conditions: Conditions,
    j: int,
    reading: float,
    position: int,
    product: Floats,
    scratch: Floats,
) -> bool:
    """One `reading` of measurement `j`, on the `product` in hand. True if there is news to tell."""
    watch, away = memory.watches[j], product[_AWAY, j]
    residual, variance = away - layout.residual_centre[j], layout.residual_sd[j] ** 2
    upstream = followed = 0.0
    for a in range(layout.support.shape[1]):
        k, weight = layout.support[j, a], layout.weights[j, a]
        if k < 0:
            break
        if np.isnan(product[_AWAY, k]):
            variance += (weight * layout.spread[k]) ** 2
        else:
            residual -= weight * product[_AWAY, k]
            product[_SQUEEZED, j] += weight * product[_SQUEEZED, k]
        shift, followed = product[_SHIFT, k], followed + weight * memory.watches[k]["followed"]
        if abs(shift) > 2 * memory.watches[k]["spread"] and abs(layout.effects[j, a] * shift) > abs(
            upstream
        ):
            upstream = layout.effects[j, a] * shift
    if watch["scale"] != 1:
        product[_SQUEEZED, j] += residual * (1 - 1 / watch["scale"])

    entry = memory.ring[j, watch["count"] & (RING - 1)]
    reading = min(max(reading, -1e300), 1e300)
    entry["reading"], entry["position"] = reading, position
    entry["usual"] = min(max(reading - layout.centre[j], -_FAR), _FAR)
    entry["residual"] = residual + watch["residual_offset"]
    watch["count"] += 1

    changed = judge(layout, memory, j, reading, upstream, conditions.busy, scratch)
    if watch["stands"]:
        changed |= _recovers(watch, residual, variance, layout.information[j], position)
    if conditions.follows and conditions.quiet and not watch["recovery"] > 2:
        most = layout.residual_clip[j] if variance < 2 * layout.residual_sd[j] ** 2 else 0.0
        watch["followed_own"] += min(max(residual, -most), most) / _FOLLOW_MEMORY
        watch["followed"] = watch["followed_own"] + followed
    if watch["count"] % _DRIFT_EVERY == 0 and (
        conditions.follows or layout.serial[j] or watch["held"] != NONE
    ):
        lower, upper = conditions.lower[j], conditions.upper[j]
        changed |= judge_drift(layout, memory, j, _upstream_level(layout, memory, j), lower, upper)
    if watch["restless"] and watch["count"] % REFRESH == 0:
        refresh(layout, memory, j, scratch)
    return changed


@inner
def _upstream_level(layout: Layout, memory: Memory, j: int) -> float:
    """The largest shift that measurement `j` takes on from the levels of those before it."""
    upstream = 0.0
    for a in range(layout.support.shape[1]):
        if layout.support[j, a] >= 0:
            other = memory.watches[layout.support[j, a]]
            shift = layout.effects[j, a] * (other["level"] - other["normal"])
            upstream = shift if abs(shift) > abs(upstream) else upstream
    return upstream


@inner
def _recovers(
    watch: np.void, residual: float, variance: float, information: float, position: int
) -> bool:
    """Weigh a `residual`, at `position`, for a standing fault's end. True once it has ended.

    The residual has the fault taken off, and a healthy one has this `variance`.
    """
    faulty = residual**2 / (variance * watch["scale"] ** 2)
    healthy = (residual + watch["residual_shift"]) ** 2 / (variance * watch["normal_scale"] ** 2)
    most = 2 * _MOST_PER_READING
    ratio = (min(faulty, most) - min(healthy, most)) / 2
    ratio += np.log(watch["scale"] / watch["normal_scale"]) if healthy < most else 0.0
    watch["recovery"] = max(watch["recovery"] + information * min(ratio, _MOST_PER_READING), 0.0)
    if not watch["recovery"]:
        watch["last_faulty"] = position
    return bool(watch["recovery"] >= RECOVERED)


@kernel
def read_progress(memory: Memory) -> Floats:
    """Each measurement's `progress`."""
    levels = np.empty(len(memory.watches))
    for j in range(len(levels)):
        levels[j] = progress(memory.watches[j])
    return levels


@kernel
def refresh_one(layout: Layout, memory: Memory, j: int) -> None:
    """`refresh` measurement `j`, out of turn."""
    refresh(layout, memory, j, np.empty(RING))
