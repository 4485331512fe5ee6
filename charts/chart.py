"""The interface that every chart has.

A chart is a frozen dataclass of numbers, text, arrays, tuples and other such dataclasses, so it
can be stored as data. All that changes as readings come is in its `State`. How the readings are
split into batches, and whether the state was saved and restored in between, changes no result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
State: TypeAlias = dict[str, NDArray[Any]]


class CannotFit(ValueError):
    """The data or the given model cannot support a chart.

    `column` is the measurement at fault, where there is one, so that callers can name it.
    """

    def __init__(self, reason: str, column: int | None = None) -> None:
        super().__init__(reason)
        self.column = column


@dataclass(frozen=True, slots=True)
class Batch:
    """Arrivals in charting order: a row each, and a column per measurement in flow order.

    All arrays are C-contiguous.
    """

    values: Floats
    """The readings to chart. NaN is missing. All others are finite."""
    positions: Ints
    """Each row's position on its line: rising, not always by one. Onsets are given in these."""
    products: Ints
    """A key that is equal for the rows of one product, and 0 where the product is unknown."""
    earlier: Floats | None = None
    """Upstream readings of each row's product that came in earlier rows: context only."""
    labels: Ints | None = None
    """A column per label, such as a machine or a lot: a key for its value, or 0 for none."""
    times: Ints | None = None
    """Microseconds since 1970, where a chart needs them."""

    @classmethod
    def of(cls, values: ArrayLike, first_position: int = 1) -> "Batch":
        """Whole products, one per row; a flat array is a single measurement."""
        readings = np.ascontiguousarray(values, dtype=np.float64)
        if readings.ndim == 1:
            readings = readings[:, None]
        if np.isinf(readings).any():
            raise ValueError("readings must be finite; use NaN for a missing one")
        positions = np.arange(first_position, first_position + len(readings), dtype=np.int64)
        return cls(readings, positions, np.zeros(len(readings), dtype=np.int64))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Ints | NDArray[np.bool_]) -> "Batch":
        earlier = None if self.earlier is None else self.earlier[rows]
        labels = None if self.labels is None else self.labels[rows]
        times = None if self.times is None else self.times[rows]
        values, positions = self.values[rows], self.positions[rows]
        return Batch(values, positions, self.products[rows], earlier, labels, times)

    def select(self, columns: Sequence[int]) -> "Batch":
        """The same rows with only these columns."""
        earlier = None if self.earlier is None else self.earlier.take(columns, axis=1)
        values = self.values.take(columns, axis=1)
        return Batch(values, self.positions, self.products, earlier, self.labels, self.times)


@dataclass(frozen=True, slots=True)
class Finding:
    """What is wrong with one measurement. Its numbers are finite Python numbers."""

    column: int
    chart: str
    kind: str
    """`mean`, `outlier`, `variance`, `defect_rate`, `drift`, `wear`, `lot` or `rule`."""
    onset: int
    """The position of the first reading that the fault touched."""
    shift: float | None = None
    """The signed change, in the measurement's units: of its mean, of the lone reading, of its
    standard deviation (`variance`), or of the fraction defective (`defect_rate`)."""
    interval: tuple[float, float] | None = None
    """A 95% interval for `shift`."""
    cause: str | None = None
    """`process` or `gauge`, only where the evidence tells them apart."""
    alternatives: tuple[int, ...] = ()
    """Other columns that would explain the data about as well."""
    ended: int | None = None
    """Once the chart knows that the fault is over: the last position that it can have touched."""
    idle: bool = False
    """It ended because its stream, lot or tool has stopped running, and was not put right."""
    label: tuple[int, int] | None = None
    """Where only some products are touched: a column of `Batch.labels`, and their key in it."""
    rule: int | None = None
    """For the kind `rule`: the number of the Nelson rule that was broken."""


@dataclass(frozen=True, slots=True)
class Verdict:
    """A chart's whole opinion as of one row of a batch. It always has a finding."""

    row: int
    active: bool
    """False on the row where the evidence has gone. `findings` then describe the fault that was."""
    findings: tuple[Finding, ...]


@dataclass(frozen=True, slots=True)
class Trace:
    """Per-reading detail for pictures, shaped like `Batch.values`; NaN where a chart has none."""

    level: Floats
    """The statistic over its limit, after the row: 1 or more signals."""
    expected: Floats
    """What the model expected the reading to be."""
    margin: Floats
    """How far from `expected` a single reading must be to signal by itself."""

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Trace":
        return cls(np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape, np.nan))

    def __getitem__(self, rows: slice) -> "Trace":
        """A view of these rows."""
        return Trace(self.level[rows], self.expected[rows], self.margin[rows])


class Chart(Protocol):
    def start(self) -> State:
        """The state of a chart that has seen nothing."""
        ...

    def update(self, state: State, batch: Batch, trace: Trace | None = None) -> list[Verdict]:
        """Chart the batch, changing `state` in place and filling `trace` if given.

        Returns, in row order, a verdict for each row on which the chart starts to signal, changes
        which columns or kinds it names, or clears; and one for the last row if it is still active
        there, with the newest estimates. A chart clears by itself soon after the fault ends.
        """
        ...

    def levels(self, state: State) -> Floats:
        """Each column's latest statistic over its limit; 0 before any reading."""
        ...


@runtime_checkable
class Rebasing(Protocol):
    """A chart of levels, which can be given readings with a known shift taken off."""

    def rebase(self, state: State, columns: Sequence[int], moved: Floats, levels: Floats) -> None:
        """Forget the findings on `columns`, and the evidence for them.

        From the next row on, `moved` more is taken off each column, which then stands at `levels`.
        """
        ...


@runtime_checkable
class Accepting(Protocol):
    """A chart that holds its own faults, and can take one as normal."""

    def accept(self, state: State, findings: Sequence[Finding]) -> None:
        """Make the present level normal for what these findings name, which ends them."""
        ...

    def dismiss(self, state: State, findings: Sequence[Finding]) -> None:
        """End these findings as after a repair: what was normal before is expected again."""
        ...
