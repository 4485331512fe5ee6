"""The control chart constants, computed for any subgroup size."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, ndtr

from charts.chart import Floats


def c4(freedom: ArrayLike) -> Floats:
    """The mean of a standard deviation with these degrees of freedom, over the true one."""
    half = np.asarray(freedom, dtype=np.float64) / 2
    return np.asarray(np.exp(gammaln(half + 0.5) - gammaln(half)) / np.sqrt(half))


@cache
def range_moments(size: int) -> tuple[float, float]:
    """The mean (d2) and variance (d3²) of the range of `size` standard normal readings."""
    x, step = np.linspace(-8, 8, 801, retstep=True)
    below = ndtr(x)
    mean = float((1 - below**size - (1 - below) ** size).sum() * step)
    low, high = below[:, None], below[None, :]
    spanned = 1 - high**size - (1 - low) ** size + np.abs(high - low) ** size
    square = float(2 * np.triu(spanned, 1).sum() + np.trace(spanned)) * float(step) ** 2
    return mean, square - mean**2


def spread_moments(sizes: Floats, of_ranges: bool) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each subgroup's range or standard deviation, in sigmas."""
    sizes = np.maximum(sizes, 2)
    if not of_ranges:
        mean = c4(sizes - 1)
        return mean, np.sqrt(1 - mean**2)
    whole = sizes.astype(np.intp)
    table = np.zeros((2, whole.max(initial=0) + 1))
    for size in np.flatnonzero(np.bincount(whole)).tolist():
        table[:, size] = range_moments(size)
    return table[0][whole], np.sqrt(table[1])[whole]
