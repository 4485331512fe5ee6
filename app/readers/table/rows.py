"""A table: rows of cells, of which nothing is known yet."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from app.readers.values.looks import is_blank

HEAD_ROWS = 60
"""A layout is recognised by this many rows that are not empty."""


class Row(NamedTuple):
    number: int
    cells: list[object]
    raw: object

    @property
    def last_line(self) -> int:
        """A quoted cell may hold line ends."""
        return self.number + (self.raw.count("\n") if isinstance(self.raw, str) else 0)


class Table(ABC):
    """One sheet of a workbook, or one way to split a text."""

    head: list[Row]
    sheet: str | None = None
    separator: str | None = None

    @property
    def commas(self) -> bool:
        """False if a look at the start shows that no number has a comma."""
        return True

    @property
    def spaced(self) -> bool:
        """Whether an empty cell would leave no trace, so that the next ones shift."""
        return self.separator is not None and self.separator.startswith(" ")

    @abstractmethod
    def rows(self, after: int = 0, width: int | None = None) -> Iterator[Row]:
        """Those below row `after` that are not empty. `width` settles doubts about splitting."""


class Grid(Table):
    """Rows that were rearranged in memory. Their cells are spelled as in the `original`."""

    def __init__(self, rows: list[Row], original: Table) -> None:
        self._rows, self.head = rows, rows[:HEAD_ROWS]
        self.sheet, self.separator = original.sheet, original.separator

    def rows(self, after: int = 0, width: int | None = None) -> Iterator[Row]:
        return (row for row in self._rows if row.number > after)


def trimmed(cells: Sequence[object]) -> Sequence[object]:
    end = len(cells)
    while end and is_blank(cells[end - 1]):
        end -= 1
    return cells[:end]


def padded(cells: Sequence[object], width: int) -> list[object]:
    """Cut or filled to that width."""
    return [*cells[:width], *[None] * (width - len(cells))]


def filled(cells: Sequence[object]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def column(rows: Sequence[Row], index: int) -> list[object]:
    """The cells that are not blank."""
    cells = (row.cells[index] for row in rows if index < len(row.cells))
    return [cell for cell in cells if not is_blank(cell)]
