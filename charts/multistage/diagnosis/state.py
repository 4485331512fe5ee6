"""What a diagnosis works with, laid out for the kernels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats, Ints, State
from charts.compiled import inner
from charts.multistage.detection.recursions import SILENCE, Statistics
from charts.multistage.diagnosis.history import History
from charts.multistage.model.line_model import LineModel
from charts.multistage.model.signatures import Signatures


class Layout(NamedTuple):
    """What is fixed for a line, from its `Signatures` and `LineModel`."""

    readers: Ints
    rivals: Ints
    gains: Floats
    stage_of: Ints
    exact: NDArray[np.bool_]
    mean_error: Floats
    exposure: Floats
    volatility: Floats
    penalty: float

    @classmethod
    def of(cls, model: LineModel, signatures: Signatures, penalty: float) -> "Layout":
        return cls(
            signatures.readers,
            signatures.rivals,
            signatures.gains,
            model.stage_of,
            model.exact,
            model.mean_error,
            model.exposure,
            model.volatility,
            penalty,
        )


class Episode(NamedTuple):
    """A view of the chart's state."""

    statistics: Statistics
    history: History
    named: NDArray[np.void]
    """By measurement."""
    terms: Ints
    weight: Floats
    schedule: Ints
    """The clock of the next revision, and of the last change."""

    @classmethod
    def of(cls, state: State) -> "Episode":
        own = state["named"], state["terms"], state["weight"], state["schedule"]
        return cls(Statistics.of(state), History.of(state), *own)


@inner
def is_reporting(statistics: Statistics, column: int) -> bool:
    """Whether the measurement in `column` was read lately enough to take part."""
    return bool(statistics.clock[0] - statistics.last_read[column] <= SILENCE)
