"""One pass over the readings: take the offsets off, follow, and judge each level."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats, Ints
from charts.compiled import inner, kernel
from charts.levels.drift import judge_drift
from charts.levels.state import FAR, RING, SILENCE, Layout, Memory, entry_at
from charts.levels.steps import gross_limit, is_ordinary, judge, progress, usual_level
from charts.levels.usual import REFRESH, refresh

RECOVERED = 10.0
"""The log-likelihood ratio at which a standing fault is over."""
DOUBT = 2.0
"""From here it may be, so that the baseline does not follow, and what signals near it must wait."""
_MOST_PER_READING = 6.0  # of that ratio, so that one good part does not end a fault
_FOLLOW_MEMORY = 1000  # readings
_DRIFT_EVERY = 8  # readings: a power of two

# What is noted of each measurement of the product in hand: its reading less its centre and offsets;
# its variance if it was not read; its shift if that is large; how far its baseline has followed;
# and what is taken off it for standing extra scatter.
_AWAY, _UNREAD, _SHIFT, _FOLLOWED, _SQUEEZED = range(5)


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
    scratch, product = np.empty(RING), np.empty((values.shape[1], 5))
    return _track(layout, memory, conditions, values, earlier, positions, out, scratch, product)


@inner
def _track(
    layout: Layout,
    memory: Memory,
    conditions: Conditions,
    values: Floats,
    earlier: Floats,
    positions: Ints,
    out: Outputs,
    scratch: Floats,
    product: Floats,
) -> tuple[int, bool]:
    """`track`, given its room to work in. `product` takes what is noted of each measurement."""
    count, watches, ring, clock = values.shape[1], memory.watches, memory.ring, memory.clock
    centre, spread, residual_sd = layout.centre, layout.spread, layout.residual_sd
    support, weights, effects = layout.support, layout.weights, layout.effects
    follows = conditions.follows
    for row in range(len(values)):
        changed = _tick(watches, clock, values[row])
        for j in range(count):
            watch, reading = watches[j], values[row, j]
            taken_off = watch["followed"] + watch["offset"]
            known = earlier[row, j] if np.isnan(reading) and len(earlier) else reading
            _note(product[j], watch, min(max(known, -FAR), FAR), centre[j] + taken_off, spread[j])
            out.values[row, j] = reading - taken_off
            if len(earlier):
                out.earlier[row, j] = earlier[row, j] - taken_off
            if np.isnan(reading) or not spread[j]:
                continue

            residual = product[j, _AWAY] - layout.residual_centre[j]
            unread = squeezed = followed = upstream = 0.0
            for a in range(support.shape[1]):
                k, weight = support[j, a], weights[j, a]
                if k < 0:
                    break
                before = product[np.uint64(k)]
                residual, unread = (
                    residual - weight * before[_AWAY],
                    unread + weight**2 * before[_UNREAD],
                )
                squeezed += weight * before[_SQUEEZED]
                followed += weight * before[_FOLLOWED]
                if before[_SHIFT] and abs(effects[j, a] * before[_SHIFT]) > abs(upstream):
                    upstream = effects[j, a] * before[_SHIFT]
            # It follows by just what the readings upstream did, or a close regression would break.
            lag = watch["followed_own"] + followed - watch["followed"]
            watch["followed"], residual = watch["followed"] + lag, residual - lag
            product[j, _AWAY], product[j, _FOLLOWED] = product[j, _AWAY] - lag, watch["followed"]
            out.values[row, j] -= lag
            if squeezed or watch["scale"] != 1:
                product[j, _SQUEEZED] = squeezed + residual * (1 - 1 / watch["scale"])
                out.values[row, j] -= product[j, _SQUEEZED]

            entry, reading = ring[j, watch["count"] & (RING - 1)], min(max(reading, -FAR), FAR)
            entry["reading"], entry["position"] = reading, positions[row]
            entry["usual"] = reading - centre[j] - watch["stepped"]
            entry["residual"], entry["upstream"] = residual + watch["residual_offset"], upstream
            watch["count"] += 1
            if layout.repeats[j]:
                out.values[row, j] = _as_before(memory, j, out.values[row, j])

            if len(out.level):
                down, up = gross_limit(layout, watch, j, 0), gross_limit(layout, watch, j, 1)
                out.level[row, j], out.margin[row, j] = watch["level"], max(down, up)
            if not is_ordinary(watch, reading, layout.unit[j]):
                changed |= judge(layout, memory, j, reading, upstream, conditions.busy, scratch)
            if watch["stands"]:
                variance = residual_sd[j] ** 2 + unread
                changed |= _recovers(
                    watch, residual, variance, layout.information[j], positions[row]
                )
            if follows and conditions.quiet and watch["recovery"] <= DOUBT:
                most = layout.residual_clip[j] if unread < residual_sd[j] ** 2 else 0.0
                watch["followed_own"] += min(max(residual, -most), most) / _FOLLOW_MEMORY
            if watch["count"] & (_DRIFT_EVERY - 1) == 0 and (
                follows or layout.serial[j] or watch["held"]
            ):
                lower, upper = conditions.lower[j], conditions.upper[j]
                changed |= judge_drift(layout, memory, j, lower, upper, scratch)
            if watch["restless"] and watch["count"] % REFRESH == 0:
                refresh(layout, memory, j, scratch)
            if len(out.level):
                out.progress[row, j] = progress(watch)
        if changed:
            return row + 1, True
    return len(values), False


@inner
def _note(noted: Floats, watch: np.void, reading: float, expected: float, spread: float) -> None:
    """Fill in what is `noted` of one measurement for those downstream, from its `reading` or NaN.

    `expected` is its centre with the offsets, and `spread` the baseline's.
    """
    missing = np.isnan(reading)
    shift = (watch["level"] if missing else reading) - usual_level(watch)
    noted[_AWAY], noted[_UNREAD] = (0.0, spread**2) if missing else (reading - expected, 0.0)
    noted[_SHIFT] = shift if abs(shift) > 2 * watch["spread"] else 0.0
    noted[_FOLLOWED], noted[_SQUEEZED] = watch["followed"], 0.0


@inner
def _tick(watches: NDArray[np.void], clock: Ints, readings: Floats) -> bool:
    """Advance the `clock` if these `readings` begin a product. True if that ends something told."""
    again = changed = False
    for j in range(len(readings)):
        if watches[j]["last_read"] == clock[0] and not np.isnan(readings[j]):
            again = True
            break
    clock[0] += again
    for j in range(len(readings)):
        watch = watches[j]
        if not np.isnan(readings[j]):
            watch["last_read"] = clock[0]
        elif again and clock[0] - watch["last_read"] == SILENCE + 1:
            changed |= watch["told"] or watch["stands"]
        if 0 < watch["gross_until"] <= clock[0]:
            watch["gross_until"], changed = 0, True
    return changed


@inner
def _as_before(memory: Memory, j: int, adjusted: float) -> float:
    """The `adjusted` reading of `j`; or, if that is the last one sent again, the same as then."""
    watch = memory.watches[j]
    repeated = entry_at(memory, j, 0)["reading"] == entry_at(memory, j, 1)["reading"]
    if not repeated or np.isnan(watch["passed_on"]):
        watch["passed_on"] = adjusted
    return float(watch["passed_on"])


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
