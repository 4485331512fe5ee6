"""What capability needs of any number of readings, gathered in bounded memory."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats, Ints
from charts.classical.constants import range_moments
from charts.classical.samples import Samples

LARGEST_BY_RANGE = 10
"""Larger subgroups give their standard deviation instead."""
_MOVING_RANGE_FREEDOM = 0.605
"""Degrees of freedom per moving range: 1 / (2 × 0.8264), from the variance of their mean."""


class Subsample:
    """At most `room` of the rows, all equally likely. The choice depends on positions alone."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._parts: list[tuple[Floats, Floats]] = []
        self._held = 0
        self._share = 1.0

    def add(self, rows: Floats, positions: Ints) -> None:
        lots = _uniform(positions)
        drawn = np.flatnonzero(lots < self._share)
        self._parts.append((rows[drawn], lots[drawn]))
        self._held += len(drawn)
        self.shrink(self._room)

    def admits(self, positions: Ints) -> NDArray[np.bool_]:
        """Which of these rows `add` would keep for now, so that the others need not be made."""
        return _uniform(positions) < self._share

    def shrink(self, room: int) -> None:
        self._room = min(room, self._room)
        if self._held > self._room:
            rows, lots = self.rows(), np.concatenate([lots for _, lots in self._parts])
            self._share = np.partition(lots, self._room)[self._room]
            self._parts = [(rows[lots < self._share], lots[lots < self._share])]
            self._held = self._room

    def rows(self) -> Floats:
        return np.concatenate([rows for rows, _ in self._parts])


@dataclass(frozen=True)
class Within:
    """The short-term spread."""

    method: Literal["subgroups", "moving range"]
    sd: float
    freedom: float
    rms: float
    """The root of the pooled variance, which unlike `sd` assumes no distribution."""


class Summary:
    """Of one measurement's readings, which are added in their order."""

    def __init__(self, room: int = 20_000) -> None:
        self.count = 0
        self.mean = 0.0
        self.lowest, self.highest = np.inf, -np.inf
        self.subsample = Subsample(room)
        self._squares = 0.0
        self._previous: Floats = np.empty(0)
        self._moving = np.zeros(2)
        self._subgroups = np.zeros(4)
        self._open: tuple[Floats, Ints] = np.empty(0), np.empty(0, np.int64)

    def add(self, readings: Floats, positions: Ints, keys: Ints | None = None) -> None:
        """At least one reading, and none missing. `keys` are those of `Samples.of_subgroups`."""
        count, mean = len(readings), float(readings.mean())
        gap, total = mean - self.mean, self.count + count
        self._squares += ((readings - mean) ** 2).sum() + gap**2 * self.count * count / total
        self.count, self.mean = total, self.mean + gap * (count / total)
        self.lowest = min(self.lowest, float(readings.min()))
        self.highest = max(self.highest, float(readings.max()))
        self.subsample.add(readings, positions)
        steps = np.diff(readings, prepend=self._previous)
        self._moving += np.abs(steps).sum(), (steps**2).sum()
        self._previous = readings[-1:].copy()
        if keys is not None:
            readings, keys = np.r_[self._open[0], readings], np.r_[self._open[1], keys]
            samples = Samples.of_subgroups(readings, keys)
            self._subgroups += _sums(samples[:-1])
            self._open = readings[samples.first[-1] :].copy(), keys[samples.first[-1] :].copy()

    @property
    def sd(self) -> float:
        varies = self.highest > self.lowest
        return float(np.sqrt(self._squares / (self.count - 1))) if varies else 0.0

    def within(self) -> Within:
        """By subgroups, unless most readings stand alone. Needs two readings."""
        sums = self._subgroups + _sums(Samples.of_subgroups(*self._open))
        total, weight, squares, freedom = sums.tolist()
        if freedom >= self.count / 4:
            return Within("subgroups", total / weight, weight / 2, (squares / freedom) ** 0.5)
        mean_range, mean_square = (self._moving / (self.count - 1)).tolist()
        freedom = _MOVING_RANGE_FREEDOM * (self.count - 1)
        sd = mean_range / range_moments(2)[0]
        return Within("moving range", sd, freedom, (mean_square / 2) ** 0.5)


def _sums(samples: Samples) -> Floats:
    small = samples.sizes <= LARGEST_BY_RANGE
    sigma = np.add(samples[small].sigma_sums(True), samples[~small].sigma_sums(False))
    return np.array([*sigma, (samples.sizes - 1) @ samples.sds**2, (samples.sizes - 1).sum()])


def _uniform(positions: Ints) -> Floats:
    """SplitMix64. Taking every nth position instead could always hit the same cavity."""
    bits = positions.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits / 2.0**64
