"""What the level tracker knows and remembers, laid out for its kernels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats, Ints, State
from charts.compiled import inner

RING = 256
"""Readings kept of each measurement: a power of two."""
LEVEL_MEMORY = 30
"""Readings that make up a measurement's present level."""
FOLLOW_CLIP = 3.0
"""In spreads: the most that one reading counts for towards a centre."""
RESOLUTION_SHARE = 0.7
"""Of a gauge's step: the least spread, so that one step up or down is never a fault."""
FAR = 1e30
"""Readings are kept within this, so that single precision holds them."""
SILENCE = 100
"""Products that a measurement may miss before its fault is taken to be idle."""

VISITS = 16
"""Levels that are remembered of each measurement: those that it stepped from and to."""

NONE, STEP, DRIFT = range(3)
"""What a measurement's level is held for."""

ENTRY = np.dtype(
    [
        ("reading", "f8"),
        ("position", "i8"),  # 0 for a reading of the baseline's history
        ("usual", "f4"),  # less the centre, and the steps that are not to be learned
        ("residual", "f4"),  # what upstream readings do not explain, standing faults included
        ("upstream", "f4"),  # a large shift that its product brought along, or 0
    ]
)

WATCH = np.dtype(
    [
        ("count", "i8"),
        ("last_read", "i8"),  # by the clock
        ("restless", "?"),  # only a large move is a fault
        ("followed", "f8"),  # how far the baseline has followed the readings
        ("followed_own", "f8"),  # the part of that which does not come from upstream
        ("passed_on", "f8"),  # the latest reading, as the other charts saw it
        ("accepted", "f8"),  # the part of `followed` that is no drift
        # Steps, drift and gross readings. Pairs are for down and up.
        ("level", "f8"),
        ("long_level", "f8"),
        ("stepped", "f8"),  # the sum of its steps that are kept out of what is usual
        ("stepped_at_home", "f8"),  # that sum before the fault
        ("normal", "f8"),  # the level that drift is measured from
        ("spread", "f8"),
        ("resolution", "f8"),
        ("reach", "f8", 2),  # how far its usual readings go
        ("sums", "f8", 2),
        ("runs", "i8", 2),  # readings since each sum was 0
        ("inherited_runs", "i8", 2),  # those of them that upstream explains
        ("excursions", "f8"),  # a fading count
        ("visited", "f8", VISITS),  # newest first, padded with NaN
        ("held", "i8"),
        ("told", "?"),  # what is held is this measurement's own fault, and for this chart to tell
        ("onset", "i8"),
        ("age", "i8"),  # readings since the onset
        ("home", "f8"),  # the level before the fault
        ("before", "f8"),  # the level before its latest step
        ("fault_level", "f8"),
        ("ended", "i8"),
        ("gross_onset", "i8"),
        ("gross_size", "f8"),
        ("gross_until", "i8"),  # by the clock; 0 if there is none
        # A standing fault that is taken off.
        ("offset", "f8"),  # of the readings, from all such faults
        ("residual_offset", "f8"),
        ("scale", "f8"),  # of the residuals
        ("normal_scale", "f8"),
        ("residual_shift", "f8"),  # the part of `residual_offset` that is this one's own fault
        ("stands", "?"),
        ("recovery", "f8"),  # a CUSUM of the evidence that it is over
        ("last_faulty", "i8"),
    ]
)


class Layout(NamedTuple):
    """What is fixed for a baseline, by measurement. The first three are the `LevelModel`'s."""

    centre: Floats
    spread: Floats
    wander: Floats
    unit: Floats
    """What steps are measured in, unless the measurement is restless."""
    serial: NDArray[np.bool_]
    """The other charts forecast it from its own past, and so lose sight of a step in it."""
    gross: Floats
    """How far a reading of a steady line must be from its level to signal here."""
    support: Ints
    """Upstream columns, padded with -1."""
    weights: Floats
    effects: Floats
    """By measurement and entry of its support: how much of a shift there it takes on."""
    repeats: NDArray[np.bool_]
    """A slow instrument's last result is sent again, and the other charts must see it to be so."""
    residual_centre: Floats
    residual_sd: Floats
    residual_clip: Floats
    """The most that one residual counts for when the baseline follows."""
    information: Floats
    """What a residual tells of its level, as a share of what an independent one would."""


class Memory(NamedTuple):
    """A view of the tracker's state."""

    watches: NDArray[np.void]
    ring: NDArray[np.void]
    clock: Ints
    """Products seen, however they arrive."""

    @classmethod
    def of(cls, state: State) -> "Memory":
        return cls(state["watches"], state["ring"], state["clock"])


@inner
def entry_at(memory: Memory, j: int, age: int) -> np.void:
    """Measurement `j`'s entry from `age` readings before its newest."""
    entry: np.void = memory.ring[j, (memory.watches[j]["count"] - 1 - age) & (RING - 1)]
    return entry


@inner
def order_statistic(values: Floats, rank: int) -> float:
    """The value at index `rank` once `values` are sorted, by Hoare's selection. Reorders them."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < rank else low, right if rank < left else high
    return float(values[rank])


@inner
def median_of(memory: Memory, j: int, newest: int, count: int, scratch: Floats) -> float:
    """Of `count` readings of measurement `j`, from age `newest` back."""
    for age in range(count):
        scratch[age] = entry_at(memory, j, newest + age)["reading"]
    return order_statistic(scratch[:count], count // 2)
