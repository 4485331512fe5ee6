"""Cp, Cpk, Pp and Ppk, with 95% intervals."""

from dataclasses import dataclass, field
from math import hypot, isfinite, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from charts.capability.distributions import Cdf, Shape, looks_normal, skewed_shape
from charts.capability.summary import Summary, Within

FEWEST_READINGS = 10
_Z = 1.959964


class Index(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Capability:
    within: Within
    distribution: str
    fits: bool
    """Whether the readings look like that distribution."""
    percentiles: tuple[float, ...]
    """At 0.135%, 50% and 99.865%."""
    cdf: Cdf | None
    indices: dict[str, Index] = field(default_factory=dict)
    """Those of cp, cpk, pp and ppk that the limits allow."""


def capability(summary: Summary, lower: float, upper: float) -> Capability | None:
    """A limit that does not exist is infinite. None if the readings are few, or all equal."""
    if summary.count < FEWEST_READINGS or not summary.sd:
        return None
    lower, upper = float(lower), float(upper)
    readings, within = summary.subsample.rows(), summary.within()
    if shape := skewed_shape(readings):
        overall = _by_percentiles(shape, lower, upper)
        indices = {f"p{name}": index for name, index in overall.items()}
        if within.rms:  # the same shape, narrowed to the short-term spread
            ratio = summary.sd / within.rms
            doubt = _Z * sqrt(max(1 / within.freedom - 1 / summary.count, 0) / 2)
            indices |= {f"c{name}": _scaled(each, ratio, doubt) for name, each in overall.items()}
        percentiles = tuple(shape.percentiles.tolist())
        return Capability(within, shape.name, shape.fits, percentiles, shape.cdf, _finite(indices))
    mean, sd = summary.mean, summary.sd
    spreads = {"c": (within.sd, within.freedom), "p": (sd, summary.count - 1)}
    indices = {
        letter + name: index
        for letter, (sigma, freedom) in spreads.items()
        if sigma
        for name, index in _by_sigma(mean, sigma, summary.count, freedom, lower, upper).items()
    }
    return Capability(
        within,
        "normal",
        looks_normal(readings),
        (mean - 3 * sd, mean, mean + 3 * sd),
        lambda x: ndtr((x - mean) / sd),
        _finite(indices),
    )


def _by_sigma(
    mean: float, sd: float, count: int, freedom: float, lower: float, upper: float
) -> dict[str, Index]:
    """The intervals are the chi-squared one, and that of Bissell (1990)."""
    width, nearest = (upper - lower) / (6 * sd), min(upper - mean, mean - lower) / (3 * sd)
    low, high = np.sqrt(chdtri(freedom, [0.975, 0.025]) / freedom).tolist()
    margin = _Z * hypot(1 / sqrt(9 * count), nearest / sqrt(2 * freedom))
    return {
        "p": Index(width, width * low, width * high),
        "pk": Index(nearest, nearest - margin, nearest + margin),
    }


def _by_percentiles(shape: Shape, lower: float, upper: float) -> dict[str, Index]:
    """The intervals come from the percentiles' own, by the delta method."""
    low, median, high = shape.percentiles.tolist()

    def index(room: float, span: float, of_room: list[int], of_span: list[int]) -> Index:
        if not isfinite(room):
            return Index(room, room, room)
        value = room / span
        slopes = (np.array(of_room) - value * np.array(of_span)) / span
        margin = _Z * sqrt(max(slopes @ shape.covariance @ slopes, 0))
        return Index(value, value - margin, value + margin)

    return {
        "p": index(upper - lower, high - low, [0, 0, 0], [-1, 0, 1]),
        "pk": min(
            index(upper - median, high - median, [0, -1, 0], [0, -1, 1]),
            index(median - lower, median - low, [0, 1, 0], [-1, 1, 0]),
        ),
    }


def _scaled(index: Index, ratio: float, doubt: float) -> Index:
    value = index.value * ratio
    margin = hypot((index.high - index.value) * ratio, value * doubt)
    return Index(value, value - margin, value + margin)


def _finite(indices: dict[str, Index]) -> dict[str, Index]:
    return {name: index for name, index in indices.items() if all(map(isfinite, index))}
