"""Takes a reading's set-point off it, and what it owes to upstream readings that charts do not see.

Those are readings that are passed on without their stream, lot or tool, that are not watched, or
that were taken long before or on another product. Only the readings themselves are used, so
nothing about a product needs to be remembered here, however late its next reading comes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from charts.chart import Batch, Floats, State
from charts.compiled import kernel


class Term(NamedTuple):
    column: int
    weight: float
    centre: float
    delay: int
    """Microseconds; 0 where the reading is the product's own."""
    doubt: float
    """The variance that the term adds when it is missing, over that of what is left."""
    usual: float = 0.0
    """How far from `centre` the baseline's readings went."""
    error: float = 0.0
    """The same as `doubt`, per squared unit beyond that: the weight is only an estimate."""


@dataclass(frozen=True)
class SetPoint:
    column: int
    centre: float
    gain: float
    smoothing: float
    """The share of the way to a new set-point that each reading goes."""
    last: float
    """The baseline's last one, if it is sent only when it changes; else NaN."""

    def start(self) -> State:
        return {"setpoint": np.array([self.last, self.last])}

    def effect(self, state: State, batch: Batch, readings: Floats) -> Floats:
        """For each row with a reading. A set-point holds until the next; NaN before the first."""
        given = batch.values[:, self.column].copy()
        own = given if batch.earlier is None else batch.earlier[:, self.column].copy()
        followed = _follow(given, own, ~np.isnan(readings), self.smoothing, state["setpoint"])
        return self.gain * (followed - self.centre)


@kernel
def _follow(given: Floats, own: Floats, read: np.ndarray, smoothing: float, held: Floats) -> Floats:
    """`own` came with the product's earlier rows. `held` is the last one, and where it has led."""
    followed = np.empty(len(given))
    for row in range(len(given)):
        if not np.isnan(given[row]):
            held[0] = given[row]
        if read[row]:
            aim = own[row] if np.isnan(given[row]) and not np.isnan(own[row]) else held[0]
            held[1] = aim if np.isnan(held[1]) else aim + (1 - smoothing) * (held[1] - aim)
        followed[row] = held[1]
    return followed


@dataclass(frozen=True)
class Regression:
    column: int
    centre: float
    """Of what is left."""
    terms: tuple[Term, ...]
    setpoint: SetPoint | None = None

    def left(self, readings: Floats, sources: list[Floats]) -> tuple[Floats, Floats]:
        """What the terms leave, and by what factor missing or far ones widen its variance."""
        widths = np.ones(len(readings))
        for term, source in zip(self.terms, sources, strict=True):
            missing = np.isnan(source)
            away = np.where(missing, 0.0, source - term.centre)
            readings = readings - term.weight * away
            widths += term.doubt * missing + term.error * np.maximum(away**2 - term.usual**2, 0)
        return readings, widths

    def narrowed(self, left: Floats, widths: Floats) -> Floats:
        """Readings with a doubtful term, drawn in until they vary like the others."""
        return np.where(widths > 1, self.centre + (left - self.centre) / np.sqrt(widths), left)


def known_readings(batch: Batch) -> Floats:
    """Each row's readings, and in their gaps the product's earlier ones."""
    if batch.earlier is None:
        return batch.values
    return np.where(np.isnan(batch.values), batch.earlier, batch.values)
