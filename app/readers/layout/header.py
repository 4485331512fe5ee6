"""Finds the header among a table's first rows, and makes records of the rows below it."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time
from typing import NamedTuple

from app.readers.fields import LONG_NAMES, Fields, loose
from app.readers.layout.source import Record
from app.readers.limits import MAX_FIELDS
from app.readers.parsed import Rejected, TooLarge, Unreadable
from app.readers.values.labels import PADDING, is_missing, quoted, raw_text
from app.readers.values.numbers import split_number
from app.readers.values.readings import verdict

HEAD_ROWS = 60
"""The header is looked for among this many rows that are not empty."""

SUMMARY_WORDS = (
    *("total", "totals", "grand total", "subtotal", "sum", "average", "avg", "mean", "median"),
    *("min", "max", "minimum", "maximum", "stdev", "std dev", "summe", "gesamt", "mittelwert"),
)
_DATE_OR_CLOCK = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d+:\d\d")


class Row(NamedTuple):
    number: int
    cells: list[object]
    raw: object


@dataclass(frozen=True, slots=True)
class Header:
    names: tuple[str, ...]
    row: int
    """The last row above the data."""
    fit: tuple[float, ...]
    """Larger is better, among the ways to split one file."""
    implied: bool = False
    """The table has no header, and the names were supplied."""

    @property
    def width(self) -> int:
        return len(self.names)

    def records(self, rows: Iterable[Row]) -> Iterator[Record | Rejected]:
        names, width = self.names, self.width
        needed = len(_trimmed(names))
        words = {name.casefold() for name in names if name and not is_datum(name)}
        for number, cells, raw in rows:
            first = next((cell for cell in cells if not _blank(cell)), None)
            if first is None or self._repeated(number, cells, words):
                continue
            if len(cells) != width:
                if len(cells) < needed or len(_trimmed(cells)) > width:
                    yield Rejected(number, _miscounted(len(cells), width), raw_text(raw))
                    continue
                cells = [*cells, *[None] * width][:width]
            if isinstance(first, str) and self._sums_up(cells, first):
                yield Rejected(number, f"{quoted(first)} marks a summary row", raw_text(raw))
            else:
                yield Record(number, names, cells, raw)

    def _sums_up(self, cells: list[object], first: str) -> bool:
        """In long rows, such a word may be the name of a measurement."""
        summary = first.strip(" :").lower() in SUMMARY_WORDS
        return summary and loose(self.names[cells.index(first)]) not in LONG_NAMES

    def _repeated(self, number: int, cells: list[object], words: set[str]) -> bool:
        """Files that were joined end to end have the header again, and it must be the same."""
        if not any(str(cell).strip(PADDING).casefold() in words for cell in cells[:2]):
            return False
        again = [name.casefold() for name in _names(_trimmed(cells))]
        if again == [name.casefold() for name in _names(_trimmed(self.names))]:
            return True
        if len(cells) == self.width and 2 * len(words.intersection(again)) > max(len(words), 2):
            raise Unreadable(
                f"row {number} is a second header, with other columns than the first; give each"
                " table a file of its own"
            )
        return False


HeaderFinder = Callable[[Sequence[Row]], Header | None]


def known_header(fields: Fields, rows: Sequence[Row]) -> Header | None:
    """The row that names most of the line's fields."""
    found: list[Header] = []
    for index, row in enumerate(rows):
        if all(map(is_datum, row.cells)) and not any(fields.role(n) for n in _names(row.cells)):
            continue
        layout = fields.layout(names := _names(row.cells))
        if layout.readings or layout.long:
            fit = layout.known, _agreement(rows, index), layout.known / len(names)
            found.append(Header(names, row.number, fit))
            if len(layout.readings) == fields.width and fit[1] == 1 and len(names) > 2:
                break
    if found:
        return max(found, key=lambda header: header.fit)
    if rows and len(rows[0].cells) == fields.width and all(map(_is_reading, rows[0].cells)):
        names = tuple(measurement.name for measurement in fields.measurements)
        return Header(names, rows[0].number - 1, (0, _agreement(rows, 0), 0), implied=True)
    return None


def likely_header(rows: Sequence[Row]) -> Header | None:
    """With no line to go by: the fullest row of names above the first full row of data."""
    widest = max((_filled(row) for row in rows if any(map(is_datum, row.cells))), default=0)
    for start, row in enumerate(rows):
        if 2 * _filled(row) > widest and _is_data(rows, start):
            break
    else:
        return None
    above = [index for index in range(start) if 2 * _filled(rows[index]) > widest]
    values = sum(map(_is_reading, rows[start].cells)) / len(rows[start].cells)
    if not above:
        width = len(row.cells)
        names = ("value",) if width == 1 else tuple(f"column_{i + 1}" for i in range(width))
        fit = _agreement(rows, start - 1, width), values > 0, False, width
        return Header(names, row.number - 1, fit, implied=True)
    index = max(
        above[-3:], key=lambda i: (_agreement(rows, i), _distinct(rows[i]), _letters(rows[i]))
    )
    names = _names(rows[index].cells)
    return Header(
        names, rows[index].number, (_agreement(rows, index), values > 0, True, len(names))
    )


def is_datum(cell: object) -> bool:
    """Whether a cell looks like data rather than a name."""
    if isinstance(cell, str):
        return split_number(cell) is not None or bool(_DATE_OR_CLOCK.match(cell.strip()))
    return isinstance(cell, int | float | date | time)


def _is_data(rows: Sequence[Row], index: int) -> bool:
    """A detail of the export, such as a date, may hold a number too, but the header follows it."""
    if not any(is_datum(cell) or verdict(cell) is not None for cell in rows[index].cells):
        return False
    later = rows[index + 1 : index + 12]
    return not any(
        _filled(row) > _filled(rows[index]) and not any(map(_is_reading, row.cells))
        for row in later
    ) and (index > 0 or not later or _kinds(rows[0]) >= _kinds(later[-1]) / 2)


def _kinds(row: Row) -> int:
    return sum(map(_is_reading, row.cells))


def _is_reading(cell: object) -> bool:
    if isinstance(cell, str):
        return (
            split_number(cell) is not None
            or verdict(cell) is not None
            or (not _blank(cell) and is_missing(cell))
        )
    return isinstance(cell, int | float)


def _agreement(rows: Sequence[Row], index: int, width: int | None = None) -> float:
    """The share of the rows below that have as many cells."""
    cells = rows[index].cells
    least, most = (width, width) if width else (len(_trimmed(cells)), len(cells))
    below = rows[index + 1 : index + 21]
    agreeing = sum(len(row.cells) >= least and len(_trimmed(row.cells)) <= most for row in below)
    return round(agreeing / len(below) * 4) / 4 if below else 0.5


def _names(cells: Sequence[object]) -> tuple[str, ...]:
    if len(cells) > MAX_FIELDS:
        raise TooLarge(f"a table may have {MAX_FIELDS:,} columns")
    return tuple("" if cell is None else str(cell).strip(PADDING) for cell in cells)


def _blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip(PADDING))


def _filled(row: Row) -> int:
    return sum(not _blank(cell) for cell in row.cells)


def _distinct(row: Row) -> int:
    return len(set(_names(row.cells)) - {""})


def _letters(row: Row) -> int:
    """Names are longer than the units below them."""
    return sum(map(len, _names(row.cells)))


def _trimmed(cells: Sequence[object]) -> Sequence[object]:
    end = len(cells)
    while end and _blank(cells[end - 1]):
        end -= 1
    return cells[:end]


def _miscounted(cells: int, width: int) -> str:
    reason = f"the row has {cells} cell{'s' * (cells != 1)} where the header has {width}"
    return reason + ("; a value that holds the separator needs quotes" if cells > width else "")
