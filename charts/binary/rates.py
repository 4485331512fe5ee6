"""The healthy rates in force, which a chart may refine and a person may move.

A few hundred pass/fail results hold a handful of defects, so a learned rate is often half or twice
the true one. Against such a rate a healthy line would be under alarm for much of its time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from charts.binary.diagnosis import Diagnoser
from charts.binary.samples import Ring
from charts.chart import Floats, Ints

BLOCK = 16
"""Samples are added this many at a time, and as many late: a fault has that long to show."""
_ENOUGH_SAMPLES = 1_000
"""The error of a rate that rests on these is small beside that of the EWMA."""
_FITTING = 9.0
"""On the χ² scale: a block that is further from the rate than this is not learned from."""


class Rates(NamedTuple):
    """By column."""

    fractions: Floats
    samples: Floats
    """How many are behind each fraction. Infinite for one that was given."""
    refining: NDArray[np.bool_]
    until: Ints
    """One number: the first sample that may still be learned from."""

    @classmethod
    def at_first(cls, fractions: Floats, samples: Floats, refining: bool) -> "Rates":
        still = (samples < _ENOUGH_SAMPLES) & refining
        return cls(fractions.copy(), samples.copy(), still, np.zeros(1, np.int64))

    def refine(self, ring: Ring, diagnoser: Diagnoser) -> None:
        """Add the samples that have gone by without an alarm."""
        end = int(ring.opened[0]) - BLOCK
        first = max(int(self.until[0]), int(ring.opened[0]) - len(ring.products))
        rows = np.arange(first, end) % len(ring.products)
        self.until[0] = max(end, self.until[0])
        y, n = ring.defects[rows].sum(axis=0), ring.sizes[rows].sum(axis=0)
        columns = np.flatnonzero(self.refining & (n > 0))
        y, n, old = y[columns], n[columns], self.fractions[columns]
        parts = self.samples[columns] * diagnoser.sizes[columns]
        pooled = (old * parts + y) / (parts + n)
        variance = pooled * (1 - pooled) * (1 / parts + 1 / n)
        variance *= diagnoser.dispersion(self.fractions)[columns]
        if ((y / n - old) ** 2 < _FITTING * variance).all():
            self.fractions[columns] = pooled
            self.samples[columns] += n / diagnoser.sizes[columns]
            self.refining[:] &= self.samples < _ENOUGH_SAMPLES

    def move(self, column: int, fraction: float, samples: float) -> None:
        self.fractions[column], self.samples[column] = fraction, samples
        self.refining[column] = samples < _ENOUGH_SAMPLES
