"""Which arrivals fall in the warm-up after a stop, and are left off the charts."""

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from app.monitoring.arrivals import NO_TIME
from app.monitoring.definition import WarmUp
from charts.chart import Ints


class Warming(Struct):
    latest: int = NO_TIME
    """The latest time that the line has seen."""
    readings: list[int] = field(default_factory=list)
    """By stage, since the last stop. Empty once the line is warm."""


def cold_rows(
    warm_up: WarmUp, warming: Warming, times: Ints, read: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """`read` says by row and stage whether it has readings. Changes `warming` in place.

    The line is warm again once any stage has read `products`, and that stage reads another.
    """
    latest = np.maximum.accumulate(np.r_[warming.latest, times])
    timed = latest[:-1] != NO_TIME
    pauses = latest[1:] - np.where(timed, latest[:-1], latest[1:])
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
