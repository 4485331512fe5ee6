"""What each measurement remembers of its own past, and of the products still on the line."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats, State
from charts.compiled import inlined, inner
from charts.multistage.model.tables import Tables

_IN_FLIGHT = 128
"""Products remembered per measurement, to pair the readings of stations that report separately."""
_FLIGHT = np.dtype([("product", "i8"), ("born", "i8"), ("error", "f4")])
_OWN = np.dtype(
    [
        ("readings", "i8"),
        ("flights", "i8"),
        ("last", "f8"),
        ("level", "f8"),
        ("doubt", "f8"),  # how much of the last reading was owed to wild ones
        ("was_wild", "f8"),  # the last reading's signed normal score, if it was wild
        ("home", "f8"),  # the forecast before the last jump
        ("away", "i8"),  # the readings have stayed away from it
    ]
)


class Memory(NamedTuple):
    """A view of the chart's state, with a row per measurement."""

    past: Floats
    own: NDArray[np.void]
    flights: NDArray[np.void]

    @classmethod
    def of(cls, state: State) -> "Memory":
        return cls(state["past"], state["memory"], state["flights"])


def start_memory(tables: Tables) -> State:
    count = len(tables.sd)
    own = np.zeros(count, _OWN)
    own["level"], own["last"] = tables.mean, np.nan
    flights = np.zeros((count, _IN_FLIGHT), _FLIGHT)
    return {"past": np.zeros(tables.lags.shape), "memory": own, "flights": flights}


@inlined
def own_forecast(lags: Floats, past: Floats, j: int, level: float) -> float:
    """Measurement `j`'s next reading: `level`, plus `lags` times its `past` distances from it."""
    expected = level
    for lag in range(lags.shape[1]):
        expected += lags[j, lag] * (past[j, lag] - level)
    return expected


@inlined
def advance(past: Floats, own: np.void, j: int, smoothing: float, reading: float) -> None:
    """Push `reading` into the `past` of `j`, and move the level in `own` by `smoothing`."""
    own["readings"] += 1
    if smoothing > 0:
        own["level"] += max(smoothing, 1 / own["readings"]) * (reading - own["level"])
    for lag in range(past.shape[1] - 1, 0, -1):
        past[j, lag] = past[j, lag - 1]
    past[j, 0] = reading


@inlined
def note_flight(
    flights: NDArray[np.void], own: np.void, j: int, product: int, born: int, error: float
) -> None:
    """Remember, in `j`'s ring of `flights`, the own-past `error` of a `product` first seen at
    `born`.
    """
    flight = flights[j, own["flights"] % _IN_FLIGHT]
    flight["product"], flight["born"], flight["error"] = product, born, error
    own["flights"] += 1


@inner
def find_flight(memory: Memory, j: int, product: int) -> tuple[int, float]:
    """Where the product was first seen, and its own-past error of j; 0 and NaN if forgotten."""
    count, flights = memory.own[j]["flights"], memory.flights
    for back in range(1, min(count, _IN_FLIGHT) + 1):
        flight = flights[j, (count - back) % _IN_FLIGHT]
        if flight["product"] == product:
            return flight["born"], np.float64(flight["error"])
    return 0, np.nan
