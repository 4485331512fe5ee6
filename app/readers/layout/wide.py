"""The ordinary table: a header, and a record for each row below it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from itertools import islice, takewhile

from app.readers.fields import LONG_NAMES, LONG_VALUES, Fields, loose
from app.readers.layout import asides
from app.readers.layout.header import Header, names_of
from app.readers.layout.source import Block, Item, Record, Source
from app.readers.layout.specification import Stated, is_signed, stated
from app.readers.layout.words import is_about_time, suggested
from app.readers.parsed import Rejected, Unreadable
from app.readers.table.delimited import Delimited
from app.readers.table.rows import Row, column, filled, padded, trimmed
from app.readers.values.labels import quoted, raw_text
from app.readers.values.looks import (
    has_digit,
    is_blank,
    is_datum,
    is_moment,
    is_number,
    mostly,
    text_of,
)
from app.readers.values.readings import verdict

_SURVEYED_ROWS = 2000
_MOST_LEADING = 8


def wide_source(header: Header, fields: Fields | None) -> Source:
    body, table = Body(header, fields), header.table
    semicolons = table.separator == ";" and header.width > 1
    return Source(body.items, table.commas, semicolons, body.warnings, body.stated)


class Body:
    """What lies below a header. Rows of limits and units are noted, and make no records."""

    def __init__(self, header: Header, fields: Fields | None) -> None:
        self._header, self._table, self._fields = header, header.table, fields
        self._words = {name.casefold() for name in header.names if name and not is_datum(name)}
        self._specification: dict[str, list[object]] = {}
        self._names = _with_corner(header)
        self.start = header.row
        """The last row above the first product."""
        self.warnings: list[str] = []
        self._unknown: list[Rejected] = []
        for row in self._table.head:
            if row.number > header.row:
                break
            if row.last_line != header.row:
                self._note(row)
        self._pass_leading_rows()

    def _pass_leading_rows(self) -> None:
        """Among rows of limits, another that is worded while the products are numbered is one."""
        rows = self._header.below
        if not rows or is_moment(rows[0].cells[0]) or _is_serial(rows[0].cells[0]):
            return
        worded = list(
            takewhile(lambda row: not has_digit(asides.first_word(row.cells) or "0"), rows)
        )
        firsts = (
            [next((c for c in row.cells if not is_blank(c)), 0) for row in rows[len(worded) :]]
            if worded
            else []
        )
        stand_out = len(worded) <= _MOST_LEADING < len(firsts) and mostly(firsts, has_digit)
        unknown = []
        for row in rows:
            if self._note(row) or not filled(row.cells):
                self.start = row.last_line
            elif stand_out and row in worded:
                unknown.append(row)
            else:
                break
        if unknown and self._specification.keys() - {"unit"}:
            self.start = max(self.start, unknown[-1].last_line)
            reason = "the row stands among rows of limits, and is of no known kind"
            self._unknown = [Rejected(row.number, reason, raw_text(row.raw)) for row in unknown]
        elif unknown:
            self.start = min(self.start, unknown[0].number - 1)
            if len(unknown) > 1 and self._fields and self._fields.layout(self._names).readings:
                self.warnings.append(
                    f"rows {unknown[0].number} to {unknown[-1].number} were read as products; if"
                    " they hold limits, call them Nominal, USL and LSL"
                )

    def _note(self, row: Row) -> bool:
        part = asides.specification_row(row.cells)
        if part and self._is_data(row.cells):
            return False
        if part is None and row.number > self._header.row and self._has_units(row):
            part = "unit"
        if part and (row.number > self._header.row or filled(row.cells) > 1):
            self._specification.setdefault(part, padded(row.cells, self._header.width))
        return part is not None

    def _has_units(self, row: Row) -> bool:
        """N and A are a verdict and a name as well, so numbers must follow, and no verdicts."""
        if not asides.is_units_row(row.cells):
            return False
        below = [each for each in self._header.below if each.number > row.number]
        columns = [
            (cell, column(below, at)) for at, cell in enumerate(row.cells) if not is_blank(cell)
        ]
        judged = any(
            verdict(cell) is not None and not mostly(cells, is_number) for cell, cells in columns
        )
        return not judged and any(mostly(cells, is_number) for _, cells in columns)

    def stated(self) -> dict[str, Stated]:
        """Limits below the products are known once those rows have been read."""
        columns = [
            {part: cells[index] for part, cells in self._specification.items()}
            for index in range(self._header.width if self._specification else 0)
        ]
        signed = is_signed(columns)
        return {self._header.names[i]: stated(parts, signed) for i, parts in enumerate(columns)}

    def items(self) -> Iterator[Item]:
        table, header = self._table, self._header
        yield from self._unknown
        if not isinstance(table, Delimited):
            yield from self.records(table.rows(self.start, header.width))
            return
        for row, text, line_ends in table.blocks(self.start):
            records = partial(self._block_records, table, text, row)
            yield Block(row, text, line_ends, table.dialect.separator, self._names, records)

    def _block_records(self, table: Delimited, text: str, row: int) -> Iterator[Record | Rejected]:
        return self.records(table.dialect.rows(text, row, self._header.width))

    def records(self, rows: Iterable[Row]) -> Iterator[Record | Rejected]:
        names, width = self._names, self._header.width
        needed = len(trimmed(names))
        for row in rows:
            number, cells, raw = row
            first = next((cell for cell in cells if not is_blank(cell)), None)
            if first is None or self._repeated(number, cells):
                continue
            if isinstance(first, str) and not first[-1].isdigit():
                word = asides.first_word(cells)
                if asides.is_end_mark(word) and (word[0] == "$" or filled(cells) == 1):
                    continue
                if asides.may_be_aside(word) and (reason := self._why_aside(word, row)):
                    yield Rejected(number, f"{quoted(first)} {reason}", raw_text(raw))
                    continue
            if len(cells) != width:
                if len(trimmed(cells)) > width or (len(cells) < needed and self._is_cut(cells)):
                    yield Rejected(number, _miscounted(len(cells), width), raw_text(raw))
                    continue
                cells = padded(cells, width)
            yield Record(number, names, cells, raw)

    def _why_aside(self, word: str, row: Row) -> str | None:
        if asides.is_summary(word):
            return None if self._is_data(row.cells) else "marks a summary row"
        return "marks a row of limits or units" if self._note(row) else None

    def _is_data(self, cells: list[object]) -> bool:
        """A word such as Range or Upper may also name a measurement, or a side of the product."""
        at = next(index for index, cell in enumerate(cells) if not is_blank(cell))
        word = asides.first_word(cells)
        headings = [loose(name) for name in self._header.names]
        if {*headings[at : at + 1]} & {*LONG_NAMES} and {*headings} & {*LONG_VALUES}:
            return True
        if (
            self._fields
            and self._fields.role(word)
            and not self._fields.layout(self._header.names).readings
        ):
            return True
        if word in asides.TOTALS or word in asides.UNMISTAKABLE:
            return word in self._usual_words and word not in asides.TOTALS
        role = self._fields.role(self._names[at]) if self._fields and at < len(headings) else None
        names_a_kind = role is not None and role.kind in ("variant", "label")
        return names_a_kind or word in self._usual_words or any(map(is_moment, cells))

    @cached_property
    def _usual_words(self) -> set[str]:
        words = [asides.first_word(row.cells) or "0" for row in self._header.below]
        if 2 * sum(map(has_digit, words)) > len(words):
            return set()
        return {word for word, count in Counter(words).items() if count > 2}

    def _is_cut(self, cells: list[object]) -> bool:
        """Whether a short row lost a cell, rather than left off empty ones at its end."""
        return self._table.spaced or len(cells) < self._least_cells

    @cached_property
    def _least_cells(self) -> int:
        """Some writers leave off as a habit. In other tables only the remarks may be absent."""
        header = self._header
        rows = list(islice(self._table.rows(self.start, header.width), _SURVEYED_ROWS))
        needed = len(trimmed(header.names))
        short = [
            row for row in rows if 1 < len(row.cells) < needed and any(map(is_datum, row.cells))
        ]
        short = [row for row in short if not asides.may_be_aside(asides.first_word(row.cells))]
        ends_empty = any(len(row.cells) >= needed > len(trimmed(row.cells)) for row in rows)
        if short and (len(short) == len(rows) or (len(short) > 1 and not ends_empty)):
            return 2
        while needed > 2:
            cells = column(rows, needed - 1)
            if 2 * len(cells) > len(rows) or mostly(cells, is_datum):
                break
            needed -= 1
        return needed

    def _repeated(self, number: int, cells: list[object]) -> bool:
        """Files that were joined end to end have the header again, and it must be the same."""
        header, words = self._header, self._words
        if words.isdisjoint([text_of(cell).casefold() for cell in cells[:2]]):
            return False
        again = [name.casefold() for name in names_of(trimmed(cells))]
        if again == [name.casefold() for name in names_of(trimmed(header.names))]:
            return True
        if len(cells) == header.width and 2 * len(words.intersection(again)) > max(len(words), 2):
            raise Unreadable(
                f"row {number} is a second header, with other columns than the first; give each"
                " table a file of its own"
            )
        return False


def _is_serial(cell: object) -> bool:
    return has_digit(cell) and not is_datum(cell)


def _with_corner(header: Header) -> tuple[str, ...]:
    """The column of serials or of times often has no heading."""
    names = list(header.names)
    for at in [index for index, name in enumerate(names) if not name][:10] if any(names) else ():
        cells = column([row for row in header.below if not asides.specification_row(row.cells)], at)
        serials = {str(cell) for cell in cells if _is_serial(cell)}
        if mostly(cells, is_moment) and not any(map(is_about_time, names)):
            names[at] = "time"
        elif len(serials) > 0.8 * len(cells) and not {*map(suggested, names)} & {
            "serial",
            "product",
        }:
            names[at] = "product"
    return tuple(names)


def _miscounted(cells: int, width: int) -> str:
    reason = f"the row has {cells} cell{'s' * (cells != 1)} where the header has {width}"
    return reason + ("; a value that holds the separator needs quotes" if cells > width else "")
