"""Reads a block of delimited text in bulk, if nothing in it needs a word of explanation.

The result is exactly that of reading row by row. At the first doubt there is none, and the block
is read that way instead.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute, csv

from app.monitoring.arrivals import NO_TIME, Arrivals
from app.readers.arrivals.collector import Collector
from app.readers.layout.asides import first_word, may_be_aside
from app.readers.layout.source import Block
from app.readers.parsed import BadCell, Parsed, Unreadable
from app.readers.values.labels import read_label, read_products
from app.readers.values.readings import LARGEST, NUMERIC
from app.readers.values.times import joined

_MISSING = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "Missing", "-"]
_FIRST_WORD = re.compile(rb'\n[ \t,;|":]*+([^\d\n,;|\t"]++)(?!\d)')
"""A row's first cell that is filled, if it has no digit."""
_ISO = r"^20\d\d-\d\d-\d\d[T ]([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,6})?"
_OFFSET = r"(Z|[+-][01]\d:[0-5]\d)"


class Split(NamedTuple):
    """What can be made of a block without knowing the rows before it."""

    table: Any
    """Of pyarrow, with a row per line."""
    values: NDArray[np.float64]
    """Only the continuous measurements are filled in."""
    times: NDArray[np.int64] | None
    """If all are plain ISO times."""


class CleanBlocks:
    """For the blocks of one table. `split` may run in another thread, ahead of `read`."""

    def __init__(self, first: Block, collector: Collector) -> None:
        self._cells = cells = collector.cells
        self._width = collector.fields.width
        self._layout = layout = collector.layout(first.names)
        measurements = collector.fields.measurements
        self._numeric = {i: c for i, c in layout.readings if measurements[c].type in NUMERIC}
        mark = "." if all(map(cells.pointed, self._numeric.values())) else ","
        self._possible = (
            not first.separator.startswith(" ")
            and layout.long is None
            and len(layout.product_cells) == 1
            and not collector.fields.sampled
            and len({name for _, name in layout.labels}) == len(layout.labels)
            and self._numeric.keys().isdisjoint(index for index, _ in layout.labels)
            and all(cells.numbers.mark(mark, column) == mark for column in self._numeric.values())
        )
        used = [*layout.product_cells, *layout.time, layout.date, layout.variant]
        used += [index for index, _ in layout.readings + layout.labels]
        types = {
            str(index): pa.float64() if index in self._numeric else pa.string()
            for index in used
            if index is not None
        }
        self._names = [str(index) for index in range(len(first.names))]
        self._conversion = csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=_MISSING,
            decimal_point=mark,
        )

    def split(self, block: Block) -> Split | None:
        if not self._possible:
            return None
        try:
            content = b"\n" + block.text.encode()
            table = csv.read_csv(
                pa.py_buffer(content),
                csv.ReadOptions(
                    column_names=self._names, use_threads=False, block_size=len(content) + 1
                ),
                csv.ParseOptions(delimiter=block.separator),
                self._conversion,
            )
            lines = block.line_ends + (not block.text.endswith("\n"))
            if table.num_rows != lines or _has_asides(content):
                return None
            return Split(table, self._numbers(table), self._iso_times(table))
        except (pa.ArrowInvalid, UnicodeError, BadCell):
            return None

    def read(self, block: Block, split: Split | None) -> Parsed | None:
        if split is None:
            return None
        table, values, times = split
        layout, previous = self._layout, self._cells.times.previous
        try:
            self._fill_in_words(values, table, block.row)
            products = _labels(read_products, table, layout.product_cells[0])
            variants = _labels(lambda texts: [*map(read_label, texts)], table, layout.variant)
            labels = {name: _labels(read_products, table, i) for i, name in layout.labels}
            times = self._other_times(table) if times is None else times
        except (BadCell, Unreadable):
            self._cells.times.previous = previous
            return None
        if times[-1] != NO_TIME:
            self._cells.times.previous = int(times[-1])
        rows = range(block.row, block.row + table.num_rows)
        labels = {name: texts for name, texts in labels.items() if any(texts)}
        return Parsed(Arrivals(products, times, variants, values, labels=labels), rows)

    def _numbers(self, table: Any) -> NDArray[np.float64]:
        by_column = np.full((self._width, table.num_rows), np.nan)
        for index, column in self._numeric.items():
            by_column[column] = _floats(table[str(index)].chunk(0))
        if np.fmax.reduce(np.abs(by_column), axis=None) > LARGEST:
            raise BadCell("an absurd value")
        return np.ascontiguousarray(by_column.T)

    def _fill_in_words(self, values: NDArray[np.float64], table: Any, row: int) -> None:
        """Verdicts and counts have few spellings, and each is read once."""
        for index, column in self._layout.readings:
            if index not in self._numeric:
                words = _texts(table, index)
                meaning = {word: self._cells.reading(word, column, row) for word in set(words)}
                values[:, column] = [meaning[word] for word in words]
        if np.isnan(values[np.isnan(values[:, 0])]).all(axis=1).any():
            raise BadCell("a row with no reading")

    def _iso_times(self, table: Any) -> NDArray[np.int64] | None:
        if len(self._layout.time) != 1 or self._layout.date is not None:
            return None
        column = table[str(self._layout.time[0])].chunk(0)
        forms = [(_OFFSET, "UTC"), ("", None)] if self._cells.times.in_utc else [(_OFFSET, "UTC")]
        for offset, zone in forms:
            if not compute.match_substring_regex(column, f"{_ISO}{offset}$").false_count:
                data = column.cast(pa.timestamp("us", zone)).buffers()[1]
                return np.frombuffer(data, np.int64, len(column)).copy()
        return None

    def _other_times(self, table: Any) -> NDArray[np.int64]:
        layout = self._layout
        if not layout.time:
            return np.full(table.num_rows, NO_TIME)
        parts = zip(*(_texts(table, index) for index in layout.time), strict=True)
        days = [None] * table.num_rows if layout.date is None else _texts(table, layout.date)
        moments = map(self._cells.times.read, map(joined, parts, days))
        return np.fromiter(moments, np.int64, table.num_rows)


def _has_asides(content: bytes) -> bool:
    words = set(_FIRST_WORD.findall(content))
    return any(may_be_aside(first_word([word.decode()])) for word in words)


def _texts(table: Any, index: int) -> list[str]:
    texts: list[str] = table[str(index)].to_pylist()
    together = "".join(texts)
    if '"' in together or "E+" in together:
        raise BadCell("a quote inside a cell, or a serial that a spreadsheet rounded")
    return texts


def _labels(
    read: Callable[[list[str]], list[str | None]], table: Any, index: int | None
) -> list[str | None]:
    return [None] * int(table.num_rows) if index is None else read(_texts(table, index))


def _floats(column: Any) -> NDArray[np.float64]:
    """Straight from the buffers, since pyarrow's own conversion imports pandas if it can."""
    validity, data = column.buffers()
    values = np.frombuffer(data, np.float64, len(column))
    if column.null_count:
        bits = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")
        values = np.where(bits[: len(column)], values, np.nan)
    if np.count_nonzero(np.isnan(values)) != column.null_count:
        raise BadCell("an unusual spelling of NaN")
    return values
