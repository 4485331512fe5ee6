"""Step-up procedures that bound the false discovery rate. Each returns which tests it rejects."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def benjamini_hochberg(p_values: ArrayLike, alpha: float) -> NDArray[np.bool_]:
    """For independent tests (Benjamini and Hochberg 1995).

    >>> benjamini_hochberg([0.01, 0.03, 0.5], 0.05).tolist()
    [True, True, False]
    """
    p = np.asarray(p_values, dtype=float)
    ranked = np.sort(p)
    passing = ranked[ranked <= alpha * np.arange(1, len(p) + 1) / len(p)]
    return p <= passing[-1] if len(passing) else np.zeros(len(p), dtype=bool)


def two_stage(p_values: ArrayLike, alpha: float) -> NDArray[np.bool_]:
    """A first pass estimates how many tests are null (Benjamini, Krieger and Yekutieli 2006)."""
    reduced = alpha / (1 + alpha)
    first = benjamini_hochberg(p_values, reduced)
    null = len(first) - int(first.sum())
    if null in (0, len(first)):
        return first
    return benjamini_hochberg(p_values, reduced * len(first) / null)


def benjamini_yekutieli(p_values: ArrayLike, alpha: float) -> NDArray[np.bool_]:
    """For tests with any dependence (Benjamini and Yekutieli 2001)."""
    return benjamini_hochberg(p_values, alpha / harmonic(np.size(p_values)))


def harmonic(count: int) -> float:
    return float((1 / np.arange(1, count + 1)).sum())
