"""Finds the header among a table's first rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from app.readers.fields import Fields, Layout
from app.readers.layout.asides import first_word, is_units_row, specification_row
from app.readers.layout.specification import part_of_specification
from app.readers.layout.words import numbered
from app.readers.limits import MAX_FIELDS
from app.readers.parsed import TooLarge
from app.readers.table.rows import Row, Table, column, filled, trimmed
from app.readers.values.labels import is_missing
from app.readers.values.looks import (
    has_digit,
    is_blank,
    is_datum,
    is_number,
    is_reading,
    likely_number,
    mostly,
    text_of,
)
from app.readers.values.readings import is_state, verdict


@dataclass(frozen=True, slots=True)
class Header:
    table: Table
    names: tuple[str, ...]
    row: int
    """The last row above the data."""
    fit: tuple[float, ...]
    """Larger is better, among the tables of one file."""
    implied: bool = False
    """The table has no header, and the names were supplied."""

    @property
    def width(self) -> int:
        return len(self.names)

    @property
    def below(self) -> list[Row]:
        """The rest of the table's head."""
        return [row for row in self.table.head if row.number > self.row]


def known_header(fields: Fields, table: Table) -> Header | None:
    """The row that names most of the line's fields."""
    rows = table.head
    found: list[Header] = []
    for index, row in enumerate(rows):
        names = names_of(row.cells)
        if all(map(is_datum, row.cells)) and not any(map(fields.role, names)):
            continue
        layout = fields.layout(names)
        if (layout.readings or layout.long) and not _is_a_reading(fields, layout, table, index):
            fit = layout.known, _agreement(table, rows, index), layout.known / len(names)
            found.append(Header(table, names, row.last_line, fit))
            if len(layout.readings) == fields.width and fit[1] == 1 and len(names) > 2:
                break
    return max(found, key=lambda header: header.fit, default=None)


def _is_a_reading(fields: Fields, layout: Layout, table: Table, index: int) -> bool:
    """Bore,12.01 names a measurement too, but has more names below it instead of values."""
    if not layout.readings:
        return False
    rows = table.head
    others = [cell for cell in rows[index].cells if not fields.role(text_of(cell))]
    if not any(is_reading(cell) or (table.spaced and has_digit(cell)) for cell in others):
        return False
    at, own = layout.readings[0]
    for cell in column(rows[index + 1 : index + 2] or rows[index - 1 : index], at):
        role = fields.role(text_of(cell))
        if role and role.kind == "measurement" and role.number != own and len(layout.readings) < 3:
            return True
    below = (cell for at, _ in layout.readings for cell in column(rows[index + 1 :], at))
    return not any(is_reading(cell) and not fields.role(text_of(cell)) for cell in below)


def implied_header(fields: Fields, table: Table) -> Header | None:
    """For a table of nothing but numbers, with a column for each measurement."""
    rows = table.head
    if not rows or len(rows[0].cells) != fields.width or not all(map(is_reading, rows[0].cells)):
        return None
    names = tuple(measurement.name for measurement in fields.measurements)
    return Header(table, names, rows[0].number - 1, (0, _agreement(table, rows, 0), 0), True)


def likely_header(table: Table) -> Header | None:
    """With no line to go by: the row of names that best covers the first full row of data."""
    rows = _without_specification(table.head)
    widest = max((filled(row.cells) for row in rows if any(map(is_datum, row.cells))), default=0)
    above: list[int] = []
    for start, row in enumerate(rows):
        if 2 * filled(row.cells) > widest:
            if _is_data(rows, start, [rows[index] for index in above]):
                break
            above.append(start)
    else:
        return None
    values = any(map(is_reading, row.cells)) or any(map(is_reading, rows[-1].cells))
    if not above:
        width = len(row.cells)
        names = ("value",) if width == 1 else tuple(f"column_{i + 1}" for i in range(width))
        agreement = _agreement(table, rows, start - 1, width)
        fit = agreement > 0.7 and values, agreement, values, False, width
        return Header(table, names, row.number - 1, fit, implied=True)

    index = max(above[-4:], key=lambda i: (_agreement(table, rows, i), *_merit(rows[i], row), i))
    names, agreement = names_of(rows[index].cells), _agreement(table, rows, index)
    fit = agreement > 0.7 and values, agreement, values, True, len(names)
    return Header(table, names, rows[index].last_line, fit)


def _merit(names: Row, data: Row) -> tuple[int, ...]:
    """Titles cover few columns. Units, and a first product with no readings, name nothing."""
    pairs = list(zip(names.cells, data.cells, strict=False))
    covered = sum(
        is_datum(cell) and not (is_missing(name) or is_state(name)) for name, cell in pairs
    )
    stems = ([numbered(text_of(cell)) for cell in pair] for pair in pairs)
    is_product = any(a and b and a[0] == b[0] != "" and abs(a[1] - b[1]) < 5 for a, b in stems)
    distinct = len(set(names_of(names.cells)) - {""})
    return not is_product, not is_units_row(names.cells), covered, distinct


def names_of(cells: Sequence[object]) -> tuple[str, ...]:
    if len(cells) > MAX_FIELDS:
        raise TooLarge(f"a table may have {MAX_FIELDS:,} columns")
    return tuple(map(text_of, cells))


def _without_specification(rows: list[Row]) -> list[Row]:
    """A word such as Upper that begins row after row is data."""
    words = [first_word(row.cells) for row in rows]
    return [
        row
        for row, word in zip(rows, words, strict=True)
        if words.count(word) > 2 or not specification_row(row.cells) or _is_heading(row)
    ]


def _is_heading(row: Row) -> bool:
    """Nominal, Tol, 1, 2, 3 is a header that only begins like a row of limits."""
    return sum(part_of_specification(name[:40]) is not None for name in names_of(row.cells)) > 1


def _is_data(rows: Sequence[Row], index: int, above: list[Row]) -> bool:
    row, later = rows[index], rows[index + 1 : index + 12]
    if not any(is_datum(cell) or verdict(cell) is not None for cell in row.cells):
        return False
    if not later:
        return True
    named = any(filled(each.cells) >= filled(row.cells) - 1 for each in above[-1:])
    named = named and not any(map(is_datum, above[-1].cells))
    if (not named or not any(map(is_datum, row.cells))) and _heads_numbers(row, later, named):
        return False
    if _is_detail(row, later, above):
        return False
    return index > 0 or _readings(row) >= _readings(later[-1]) / 2


def _heads_numbers(row: Row, later: Sequence[Row], named: bool) -> bool:
    """A header may hold a verdict, as in length,pass, or count the parts, as in Feature,1,2,3."""
    numbers = [n for n in map(likely_number, row.cells) if n is not None]
    if not all(number.is_integer() for number in numbers):
        return False
    below = [column(later, at) for at in range(len(row.cells))]
    pairs = [(cell, cells) for cell, cells in zip(row.cells, below, strict=True) if cells]
    words = [cell for cell, cells in pairs if mostly(cells, is_number) and not is_number(cell)]
    if any(not is_blank(word) and not is_reading(word) for word in words):
        return True
    if not named and len(words) > 1 and all(verdict(word) is not None for word in words):
        return True
    fractions = [n for _, cells in pairs for n in map(likely_number, cells) if n and n % 1]
    counting = numbers == list(range(1, len(numbers) + 1))
    rising = numbers == sorted(set(numbers)) and 2 * len(fractions) > len(numbers) * len(later)
    return len(numbers) > 2 and (counting or rising) and not has_digit(row.cells[0] or "")


def _is_detail(row: Row, later: Sequence[Row], above: list[Row]) -> bool:
    """A detail of the export, such as its date, may hold a number too, but the header follows.

    That is wider, or else it is the first row of names, or it comes after an empty line.
    """
    keyed = not has_digit(first_word(row.cells) or "0")
    for at, (before, each) in enumerate(pairwise([row, *later]), 1):
        if any(map(is_datum, each.cells)) or any(each.cells == other.cells for other in above):
            continue
        if any(map(is_reading, each.cells)) and not _heads_numbers(each, later[at:], False):
            continue
        set_off = keyed and at < len(later) and (not above or each.number > before.last_line + 1)
        wider = keyed and len(trimmed(each.cells)) > len(trimmed(row.cells))
        if filled(each.cells) + (set_off or wider) > filled(row.cells):
            return True
    return False


def _readings(row: Row) -> int:
    return sum(map(is_reading, row.cells))


def _agreement(table: Table, rows: Sequence[Row], index: int, width: int | None = None) -> float:
    """The share of the rows below that have as many cells. Fewer will nearly do."""
    cells = rows[index].cells
    least, most = (width, width) if width else (len(trimmed(cells)), len(cells))
    below = rows[index + 1 : index + 21]
    if not below:
        return 0.5
    sizes = [len(row.cells) for row in below if len(trimmed(row.cells)) <= most]
    agreeing = round(sum(size >= least for size in sizes) / len(below) * 4) / 4
    if table.spaced or width or sum(size > 1 for size in sizes) < 0.8 * len(below):
        return agreeing
    return max(agreeing, 0.9)
