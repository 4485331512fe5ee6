"""The in-control tail of a one-sided CUSUM, three ways (Li and Tsung 2009, sections 6.1, 6.2)."""

from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from charts.chart import Floats

Approximation = Literal["markov", "brownian", "corrected"]

_OVERSHOOT = 0.583  # Siegmund's correction for discrete steps, equation 21
_STATES = 500


def cusum_p_values(statistic: ArrayLike, k: float, approximation: Approximation) -> Floats:
    """P(CUSUM ≥ statistic) for standard normal readings and reference value `k`."""
    values = np.asarray(statistic, dtype=float)
    grid, log_tail = _log_tail(k, approximation)
    beyond = np.maximum(values - grid[-1], 0)
    return np.where(values > 0, np.exp(np.interp(values, grid, log_tail) - 2 * k * beyond), 1.0)


def cusum_quantiles(p_values: Floats, k: float, approximation: Approximation) -> Floats:
    """The inverse of `cusum_p_values`."""
    grid, log_tail = _log_tail(k, approximation)
    beyond = np.maximum(log_tail[-1] - np.log(p_values), 0)
    quantiles: Floats = np.interp(-np.log(p_values), -log_tail, grid) + beyond / (2 * k)
    return quantiles


@lru_cache(maxsize=16)
def _log_tail(k: float, approximation: Approximation) -> tuple[Floats, Floats]:
    """The log tail on a grid, past whose end it falls with slope 2k."""
    if approximation != "markov":
        return np.zeros(1), np.full(1, -2 * k * _OVERSHOOT if approximation == "corrected" else 0.0)
    width = 11 / k / _STATES
    centres = np.arange(_STATES) * width
    below = ndtr(centres[None, :-1] + width / 2 + k - centres[:, None])
    moves = np.diff(below, prepend=0, append=1, axis=1)
    # Appendix A: π = πP, with one redundant equation replaced by sum(π) = 1.
    system = moves.T - np.eye(_STATES)
    system[0] = 1
    stationary = np.linalg.solve(system, np.eye(_STATES)[0])
    tail = np.cumsum(stationary[::-1])[::-1]
    kept = slice(1, _STATES * 2 // 3)  # the chain's ceiling bends the rest
    return centres[kept] - width / 2, np.log(tail[kept])
