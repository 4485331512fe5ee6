"""Leaves the warm-up after a stop off the charts."""

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.definition import LineDefinition, WarmUp
from charts.chart import Floats, Ints


class Warming(Struct):
    latest: int = NO_TIME
    """The latest time that the line has seen."""
    readings: list[int] = field(default_factory=list)
    """By measurement, since the last stop. Empty once the line is warm."""


def warm_values(definition: LineDefinition, warming: Warming, arrivals: Arrivals) -> Floats:
    """The readings, less those of a warm-up. Moves `warming` on."""
    assert definition.warm_up is not None
    charted = np.array([each.type != "companion" for each in definition.measurements])
    read = ~np.isnan(arrivals.values) & charted
    cold = _cold_rows(definition.warm_up, warming, arrivals.times, read)
    return np.where(cold[:, None] & charted, np.nan, arrivals.values)


def _cold_rows(
    warm_up: WarmUp, warming: Warming, times: Ints, read: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The line is warm again once any measurement has been read more often than `products`."""
    latest = np.maximum.accumulate(np.r_[warming.latest, times])
    pauses = latest[1:] - np.where(latest[:-1] == NO_TIME, latest[1:], latest[:-1])
    stops = np.flatnonzero(pauses >= warm_up.after * 1e6).tolist()
    cold = np.zeros(len(times), dtype=bool)
    for index, (first, end) in enumerate(zip([0, *stops], [*stops, len(times)], strict=True)):
        if index or len(warming.readings) not in (0, read.shape[1]):
            warming.readings = [0] * read.shape[1]
        if warming.readings and end > first:
            counts = warming.readings + read[first:end].cumsum(axis=0)
            cold[first:end] = counts.max(axis=1) <= warm_up.products
            warming.readings = counts[-1].tolist() if cold[end - 1] else []
    warming.latest = int(latest[-1])
    return cold
