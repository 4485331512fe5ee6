"""Excel workbooks: the first sheet that has a header."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

from app.readers.layout.header import HEAD_ROWS, Header, HeaderFinder, Row
from app.readers.layout.source import Item, Opener, Source
from app.readers.limits import MAX_FIELDS
from app.readers.parsed import TooLarge, Unreadable
from app.readers.values.labels import printable, quoted

_MAX_SHEETS = 50
_MAX_SHEET_ROWS = 1_048_576
_ZERO_PADDED = re.compile("00+")


def workbook_source(
    opener: Opener, find_header: HeaderFinder, max_unzipped: int
) -> tuple[Source, Header] | None:
    found = []
    with _opened(opener, max_unzipped) as book:
        for sheet in book.worksheets[:_MAX_SHEETS]:
            rows = list(islice(_rows(sheet), HEAD_ROWS))
            width = max((len(row.cells) for row in rows), default=0)
            if (header := find_header([_padded(row, width) for row in rows])) is not None:
                found.append((sheet.title, header))
    if not found:
        return None
    title, header = max(found, key=lambda pair: pair[1].fit)

    def items() -> Iterator[Item]:
        with _opened(opener, max_unzipped) as book:
            rows = (row for row in _rows(book[title]) if row.number > header.row)
            yield from header.records(_padded(row, header.width, cut=True) for row in rows)

    source = Source(items)
    if others := [quoted(other) for other, _ in found if other != title]:
        source.warnings.append(
            f"only the sheet {quoted(title)} was read; save {', '.join(others)} separately"
        )
    return source, header


@contextmanager
def _opened(opener: Opener, max_unzipped: int) -> Iterator[Any]:
    from openpyxl import load_workbook

    with opener() as stream:
        with _explained():
            with zipfile.ZipFile(stream) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
            if size > max_unzipped:
                raise TooLarge(f"a workbook may have {max_unzipped:,} bytes once unzipped")
            book = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


@contextmanager
def _explained() -> Iterator[None]:
    """A damaged workbook makes openpyxl raise almost anything, and it warns of mere styling."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Unreadable:
        raise
    except Exception as error:
        cause = printable(str(error)) or type(error).__name__
        raise Unreadable(f"cannot read this as an xlsx workbook: {cause}") from None


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # the stated size is often wrong, and may be huge
    rows = enumerate(islice(sheet.iter_rows(), _MAX_SHEET_ROWS), 1)
    while True:
        with _explained():
            batch = [(number, _values(cells)) for number, cells in islice(rows, 100)]
        if not batch:
            return
        yield from (Row(number, cells, cells) for number, cells in batch if cells)


def _values(cells: tuple[Any, ...]) -> list[object]:
    if len(cells) > MAX_FIELDS and any(cell.value is not None for cell in cells[MAX_FIELDS:]):
        raise TooLarge(f"a table may have {MAX_FIELDS:,} columns")
    values = [_value(cell) for cell in cells[:MAX_FIELDS]]
    while values and values[-1] is None:
        values.pop()
    return values


def _value(cell: Any) -> object:
    """A serial shown as 007 is stored as 7, with a format."""
    if type(cell.value) is int and _ZERO_PADDED.fullmatch(cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _padded(row: Row, width: int, cut: bool = False) -> Row:
    cells = row.cells + [None] * (width - len(row.cells))
    return Row(row.number, cells[:width] if cut else cells, row.raw)
