"""The range of a measurement's axis, chosen so that its ordinary readings can be told apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from charts.chart import Floats

_CORE = (0.02, 0.98)
_REACH = 5
"""A reading further from the core than this many of its widths is left off the scale."""
_WIDEST_BAND = 4
"""Limits that are this many times as far apart as everything else would flatten the readings."""
_PADDING = 0.07
_LARGEST = 1e300


class Scale(NamedTuple):
    low: float
    high: float
    has_band: bool
    """Whether it takes in the limits for a single reading."""


def scale(
    values: Floats,
    expected: Floats,
    margin: Floats,
    limits: Sequence[float] = (),
    possible: tuple[float, float] = (-np.inf, np.inf),
) -> Scale:
    """`limits`, those of the specification, are always on it. The band ends at the `possible`."""
    shown = np.append(_ordinary(np.clip(values, -_LARGEST, _LARGEST)), limits)
    low, high = (float(shown.min()), float(shown.max())) if len(shown) else (0.0, 1.0)
    known = (np.abs(expected) < _LARGEST) & (margin < _LARGEST)
    lower, upper = (np.clip(expected[known] + s * margin[known], *possible) for s in (-1, 1))
    has_band = bool(known.any())
    if has_band and high > low:
        has_band = bool(np.median(upper - lower) <= _WIDEST_BAND * (high - low))
    if has_band:
        low = min(low, float(np.quantile(lower, 0.1)))
        high = max(high, float(np.quantile(upper, 0.9)))
    padding = _PADDING * ((high - low) or abs(high) or 1)
    return Scale(low - padding, high + padding, has_band)


def _ordinary(values: Floats) -> Floats:
    if not len(values):
        return values
    low, high = np.quantile(values, _CORE, method="nearest")
    if low == high:
        return values
    reach = _REACH * (high - low)
    near: Floats = values[(values >= low - reach) & (values <= high + reach)]
    return near
