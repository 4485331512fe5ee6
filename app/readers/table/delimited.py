"""Tables as text: separated by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from app.readers.bytes.text import Text
from app.readers.layout.header import HEAD_ROWS, Header, HeaderFinder, Row
from app.readers.layout.source import Block, Item, Source
from app.readers.limits import MAX_FIELDS, MAX_LINE_LENGTH
from app.readers.parsed import TooLarge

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


def delimited_source(text: Text, find_header: HeaderFinder) -> tuple[Source, Header] | None:
    """Splits the first rows in each way, and goes by the one that gives the best header."""
    head = text.head
    separators = [separator for separator in _SEPARATORS if separator in head]
    if declared := _DECLARED.match(head):
        separators = [declared[1]] if declared[1] in _SEPARATORS else separators
        head = "\n" * declared[0].count("\n") + head[declared.end() :]
    elif ";" not in separators:
        separators.append(";")  # leaves a single column whole, decimal commas and all
    found = []
    for separator in separators:
        dialect = Dialect(separator)
        rows = list(islice(dialect.rows(head, 1), HEAD_ROWS))
        if any(len(row.cells) > MAX_FIELDS for row in rows):
            if separator in (SPACES, ALIGNED):
                continue
            raise TooLarge(f"a table may have {MAX_FIELDS:,} columns")
        if (header := find_header(rows)) is not None:
            found.append((header, dialect))
            if header.width > 2 and header.fit[0] == header.width:
                break
    if not found:
        return None
    header, dialect = max(found, key=lambda pair: pair[0].fit)
    commas = r'\d,\d+(?:[eE][-+]?\d+)?[-) ]*"' if dialect.separator == "," else r"\d,\d"
    source = Source(
        lambda: _blocks(text, dialect, header),
        commas=(dialect.separator != "," or '"' in head) and bool(re.search(commas, head)),
        semicolons=dialect.separator == ";" and header.width > 1,
        warnings=text.warnings,
    )
    return source, header


def _blocks(text: Text, dialect: Dialect, header: Header) -> Iterator[Item]:
    row, held = 1, ""
    start_row = header.row + 1 + sum(name.count("\n") for name in header.names)
    for piece in text.pieces():
        piece, held = held + piece, ""
        if row < start_row:
            *above, piece = piece.split("\n", start_row - row)
            row += len(above)
            if row < start_row:
                continue
        if '"' in piece and piece.count('"') % 2:
            # The piece may end inside a quoted cell: its row waits for the next piece.
            start = _start_of_open_row(piece)
            piece, held = piece[:start], piece[start:]
        block = Block(row, piece, piece.count("\n"), dialect, header)
        yield block
        row += block.line_ends
    if held:
        yield Block(row, held, held.count("\n"), dialect, header)


def _start_of_open_row(piece: str) -> int:
    start, quotes = len(piece), 0
    for line in reversed(piece.rsplit("\n", _MAX_LINES_IN_CELL)[1:]):
        start -= len(line) + 1
        quotes += line.count('"')
        if quotes % 2:
            return start + 1
    return len(piece)
