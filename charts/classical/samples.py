"""Readings gathered into the samples that a chart plots, one point each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from charts.chart import Floats, Ints
from charts.classical.constants import spread_moments

LARGEST_SUBGROUP = 1000
"""A label that stays for longer than this starts another subgroup."""


@dataclass(frozen=True)
class Samples:
    """An entry per sample in each array."""

    first: Ints
    last: Ints
    """The indices of its first and last reading."""
    sizes: Floats
    means: Floats
    """For counts, the count per part or unit."""
    ranges: Floats
    sds: Floats
    """Both are 0 for a sample of one reading."""

    @classmethod
    def of_counts(cls, counts: ArrayLike, sizes: ArrayLike = 1) -> "Samples":
        """A sample for each count. Single readings are counts of size 1."""
        totals = np.asarray(counts, np.float64)
        rows, none = np.arange(len(totals)), np.zeros(len(totals))
        inspected = none + np.asarray(sizes, np.float64)
        return cls(rows, rows, inspected, totals / inspected, none, none)

    @classmethod
    def of_subgroups(
        cls, readings: ArrayLike, keys: ArrayLike | None = None, size: int = LARGEST_SUBGROUP
    ) -> "Samples":
        """A subgroup ends after `size` readings, or where `keys` changes. Key 0 stands alone.

        >>> Samples.of_subgroups([1, 3, 2, 4, 9], keys=[7, 7, 8, 8, 8]).ranges.tolist()
        [2.0, 7.0]
        """
        values = np.asarray(readings, np.float64)
        if not len(values):
            return cls.of_counts(values)
        rows = np.arange(len(values))
        begins = rows == 0
        if keys is not None:
            labels = np.asarray(keys)
            begins[1:] = (labels[1:] != labels[:-1]) | (labels[1:] == 0)
        first = np.flatnonzero((rows - np.maximum.accumulate(rows * begins)) % size == 0)
        sizes = np.diff(first, append=len(values))
        lowest = np.minimum.reduceat(values, first)
        above = values - np.repeat(lowest, sizes)  # so that equal readings have no spread at all
        means = np.add.reduceat(above, first) / sizes
        squares = np.add.reduceat((above - np.repeat(means, sizes)) ** 2, first)
        ranges, sds = np.maximum.reduceat(above, first), np.sqrt(squares / np.maximum(sizes - 1, 1))
        return cls(first, first + sizes - 1, sizes * 1.0, lowest + means, ranges, sds)

    @classmethod
    def joined(cls, *parts: "Samples") -> "Samples":
        arrays = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, arrays))

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, which: slice | NDArray[np.bool_]) -> "Samples":
        return Samples(*(array[which] for array in vars(self).values()))

    def sigma_sums(self, of_ranges: bool) -> tuple[float, float]:
        """A weighted sum of each subgroup's estimate of sigma, and the sum of the weights.

        The weights are inverse variances (Burr 1969). With equal sizes the quotient of the two
        sums is R-bar/d2, or S-bar/c4.
        """
        several = self[self.sizes > 1]
        mean, sd = spread_moments(several.sizes, of_ranges)
        weights = (mean / sd) ** 2
        spreads = several.ranges if of_ranges else several.sds
        return float(weights @ (spreads / mean)), float(weights.sum())


@dataclass(frozen=True)
class Sampling:
    """How one measurement's readings become samples."""

    subgroup: int = 0
    """The most readings in a subgroup, or 0 if each reading is a sample by itself."""
    sample_size: float = 1
    """Of a count that comes without its own."""
    passes: bool = False
    """The readings are 1 for a pass and 0 for a fail, and the fails are charted."""

    def samples(
        self, readings: Floats, sizes: Floats | None = None, keys: Ints | None = None
    ) -> Samples:
        if self.subgroup:
            values = 1 - readings if self.passes else readings
            return Samples.of_subgroups(values, keys, self.subgroup)
        return Samples.of_counts(readings, self.sample_size if sizes is None else sizes)
