"""Excel workbooks: a table for each sheet."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from typing import Any

from app.readers.bytes.opening import Opener
from app.readers.limits import MAX_FIELDS
from app.readers.parsed import TooLarge, Unreadable
from app.readers.table.rows import HEAD_ROWS, Row, Table, padded
from app.readers.values.labels import printable

_MAX_SHEETS = 50
_MAX_SHEET_ROWS = 1_048_576
_ZERO_PADDED = re.compile("00+")


class Sheet(Table):
    def __init__(self, opener: Opener, max_unzipped: int, sheet: Any) -> None:
        self._book = partial(_opened, opener, max_unzipped)
        self.sheet = sheet.title
        head = list(islice(_rows(sheet), HEAD_ROWS))
        width = max((len(row.cells) for row in head), default=0)
        self.head = [row._replace(cells=padded(row.cells, width)) for row in head]

    def rows(self, after: int = 0, width: int | None = None) -> Iterator[Row]:
        with self._book() as book:
            for row in _rows(book[self.sheet]):
                if row.number > after:
                    yield row if width is None else row._replace(cells=padded(row.cells, width))


def sheets(opener: Opener, max_unzipped: int) -> list[Table]:
    with _opened(opener, max_unzipped) as book:
        return [Sheet(opener, max_unzipped, sheet) for sheet in book.worksheets[:_MAX_SHEETS]]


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
