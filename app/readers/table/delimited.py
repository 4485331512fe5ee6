"""Tables as text: separated by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from app.readers.bytes.text import Text
from app.readers.limits import MAX_FIELDS, MAX_LINE_LENGTH
from app.readers.parsed import TooLarge
from app.readers.table.rows import HEAD_ROWS, Row, Table

SPACES = " "
ALIGNED = "  "
"""Columns lined up with two spaces or more, whose cells may hold single ones."""

_SEPARATORS = (",", ";", "\t", "|", SPACES, ALIGNED)
_MAX_LINES_IN_CELL = 50
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)', re.ASCII)
_NO_BREAK_GAP = re.compile(r"(?<!\d)\xa0|\xa0(?!\d{3}(?!\d))")
"""A no-break space, as pasting leaves them, that does not set off thousands."""
_CLOCK = re.compile(r"\d\d?:\d\d.*|[AaPp][Mm]")
_DECLARED = re.compile(r'\s*"?sep=(.)"?\n', re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Dialect:
    separator: str

    def rows(self, text: str, first: int, width: int | None = None) -> Iterator[Row]:
        """The rows that are not empty, numbered by the line on which each begins."""
        lines = text.split("\n")
        taken = 0
        for index, line in enumerate(lines):
            if index < taken or not line or line.isspace():
                continue
            if len(line) > MAX_LINE_LENGTH:
                raise TooLarge(f"row {first + index} is over {MAX_LINE_LENGTH:,} characters long")
            cells: list[object]
            if self.separator in (SPACES, ALIGNED):
                cells = [*self._spaced(line, width)]
            elif '"' in line:
                line, cells = self._quoted(lines[index : index + _MAX_LINES_IN_CELL], width)
                taken = index + line.count("\n") + 1
            else:
                cells = [*line.split(self.separator)]
            yield Row(first + index, cells, line)

    def _quoted(self, lines: list[str], width: int | None) -> tuple[str, list[object]]:
        """A quoted cell may hold line ends, but a stray quote must not swallow the next rows."""
        try:
            reader = csv.reader(
                (line + "\n" for line in lines), delimiter=self.separator, skipinitialspace=True
            )
            cells = next(reader)
            if reader.line_num == 1 and not cells[-1].endswith("\n"):
                return lines[0], [*cells]
            taken = lines[: reader.line_num]
            rows_inside = width and all(line.count(self.separator) >= width - 1 for line in taken)
            closed = "".join(taken).count('"') % 2 == 0
            if len(taken) > 1 and closed and width in (None, len(cells)) and not rows_inside:
                return "\n".join(taken), [*cells]
        except csv.Error:
            pass
        return lines[0], [*lines[0].split(self.separator)]

    def _spaced(self, line: str, width: int | None) -> list[str]:
        line = _NO_BREAK_GAP.sub(" ", line)
        if self.separator == ALIGNED:
            return re.split(r"[ \t]{2,}|\t", line.strip())
        cells = [bare or inner.replace('""', '"') for inner, bare in _WORD.findall(line)]
        for index in range(len(cells) - 1, 0, -1):
            if width is None or len(cells) <= width:
                break
            if _CLOCK.fullmatch(cells[index]):
                cells[index - 1 : index + 1] = [f"{cells[index - 1]} {cells[index]}"]
        return cells


class Delimited(Table):
    """A text, split in one way."""

    def __init__(self, text: Text, head: str, separator: str) -> None:
        self._text = text
        self.dialect = Dialect(separator)
        self.separator = separator
        self.head = list(islice(self.dialect.rows(head, 1), HEAD_ROWS))

    @property
    def commas(self) -> bool:
        head = self._text.head
        if self.separator != ",":
            return bool(re.search(r"\d,\d", head))
        return '"' in head and bool(re.search(r'\d,\d+(?:[eE][-+]?\d+)?[^\d,"\n]{0,12}"', head))

    def rows(self, after: int = 0, width: int | None = None) -> Iterator[Row]:
        for row, piece, _ in self.blocks(after):
            yield from self.dialect.rows(piece, row, width)

    def blocks(self, after: int) -> Iterator[tuple[int, str, int]]:
        """Whole rows as text, each time with the number of the first and the count of line ends."""
        row, held = 1, ""
        for piece in self._text.pieces():
            piece, held = held + piece, ""
            if row <= after:
                *above, piece = piece.split("\n", after + 1 - row)
                row += len(above)
                if row <= after:
                    continue
            if '"' in piece and piece.count('"') % 2:
                # The piece may end inside a quoted cell: its row waits for the next piece.
                start = _start_of_open_row(piece)
                piece, held = piece[:start], piece[start:]
            line_ends = piece.count("\n")
            yield row, piece, line_ends
            row += line_ends
        if held:
            yield row, held, held.count("\n")


def splittings(text: Text) -> Iterator[Table]:
    """The text split by each separator that it may have, the likeliest first."""
    head = text.head
    separators = [separator for separator in _SEPARATORS if separator in head]
    if declared := _DECLARED.match(head):
        separators = [declared[1]] if declared[1] in _SEPARATORS else separators
        head = "\n" * declared[0].count("\n") + head[declared.end() :]
    elif ";" not in separators:
        separators.append(";")  # leaves a single column whole, decimal commas and all
    for separator in separators:
        table = Delimited(text, head, separator)
        if all(len(row.cells) <= MAX_FIELDS for row in table.head):
            yield table
        elif not table.spaced:
            raise TooLarge(f"a table may have {MAX_FIELDS:,} columns")


def _start_of_open_row(piece: str) -> int:
    start, quotes = len(piece), 0
    for line in reversed(piece.rsplit("\n", _MAX_LINES_IN_CELL)[1:]):
        start -= len(line) + 1
        quotes += line.count('"')
        if quotes % 2:
            return start + 1
    return len(piece)
