"""LabVIEW's measurement files (LVM): blocks of header rows, each followed by its samples."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from app.readers.layout.header import names_of
from app.readers.layout.source import Item, Record, Source
from app.readers.layout.specification import Stated
from app.readers.parsed import Rejected, Unreadable
from app.readers.table.rows import Row, Table, filled, padded
from app.readers.values.labels import raw_text
from app.readers.values.looks import is_blank, is_reading, likely_number, text_of
from app.readers.values.numbers import split_number

_END = "***end_of_header***"
_KEYS = {"channels", "samples", "date", "time", "x_dimension", "x0", "delta_x", "y_unit_label"}
_START = re.compile(r"(\d{4})\D(\d\d?)\D(\d\d?)\D.*?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
_NO_CLOCK_BEFORE = 1971
"""Samples with no time stamp are dated 1904, where LabVIEW's clock begins."""


def is_labview(head: str) -> bool:
    return _END in head[:20_000].lower()


def labview_source(tables: list[Table]) -> Source:
    """The file's separator is the one that parts its keys from their values."""
    table = max(tables, key=lambda each: sum(_key(row) in _KEYS for row in each.head))
    file = _File(table)
    return Source(file.items, commas=False, stated=lambda: file.units, layout="LabVIEW")


def _key(row: Row) -> str:
    return text_of(row.cells[0]).lower()


@dataclass(slots=True)
class _Segment:
    start: datetime | None
    """Of its first sample."""
    step: float
    first_x: float | None = None
    samples: int = 0

    def time(self, x: float | None) -> datetime | None:
        self.samples += 1
        if self.first_x is None:
            self.first_x = x
        seconds = (self.samples - 1) * self.step if x is None else x - (self.first_x or 0)
        if self.start is None or abs(seconds) > 1e9:
            return None
        return self.start + timedelta(seconds=seconds)


class _File:
    def __init__(self, table: Table) -> None:
        self._table = table
        self.units: dict[str, Stated] = {}

    def items(self) -> Iterator[Item]:
        block: dict[str, list[object]] = {}
        segment: _Segment | None = None
        channels: dict[int, str] = {}
        names: tuple[str, ...] = ()
        in_header = True
        for row in self._table.rows():
            key = _key(row)
            if key in (_END, "***end_special***"):
                in_header = in_header and key != _END and segment is None
                segment = _segment(block) if key == _END else segment
            elif key == "x_value":
                channels = self._channels(names_of(row.cells), block.get("y_unit_label", []))
                names = ("time", *channels.values())
            elif in_header or key in ("channels", "notes", "***start_special***"):
                in_header = True
                block[key] = row.cells
            elif not filled(row.cells):
                continue
            elif segment is None or not channels:
                raise Unreadable(
                    f'row {row.number} comes before the row "X_Value", which names the channels'
                )
            elif key and not is_reading(key):
                yield Rejected(row.number, "the row is no row of samples", raw_text(row.raw))
            else:
                cells = padded(row.cells, max(channels) + 1)
                values = [_sample(cells[index]) for index in channels]
                time = segment.time(likely_number(cells[0]))
                yield Record(row.number, names, [time, *values], row.raw)

    def _channels(self, headings: tuple[str, ...], units: list[object]) -> dict[int, str]:
        """By column. A second channel of one name is told apart by its column."""
        channels: dict[int, str] = {}
        taken = {"time"}
        for index, name in enumerate(headings):
            if name and name.lower() not in ("x_value", "comment"):
                name = f"{name} ({index + 1})" if name.lower() in taken else name
                taken.add(name.lower())
                channels[index] = name
                if index < len(units) and not is_blank(units[index]):
                    self.units[name] = Stated(unit=text_of(units[index]))
        return channels


def _segment(block: dict[str, list[object]]) -> _Segment:
    first = {key: text_of(padded(block.get(key, []), 2)[1]) for key in _KEYS}
    step = likely_number(first["delta_x"]) or 0.0
    match = _START.match(f"{first['date'][:10]} {first['time']}")
    if match is None or first["x_dimension"].lower() not in ("time", ""):
        return _Segment(None, step)
    year, month, day, hour, minute = map(int, match.groups()[:5])
    try:
        start = datetime(year, month, day, hour, minute)
    except ValueError:
        return _Segment(None, step)
    if not _NO_CLOCK_BEFORE <= year < 2200:
        return _Segment(None, step)
    return _Segment(start + timedelta(seconds=float(match[6].replace(",", "."))), step)


def _sample(cell: object) -> object:
    """LabVIEW never sets off thousands, so a comma is the decimal mark."""
    number = likely_number(cell) if isinstance(cell, str) and split_number(cell) else None
    return cell if number is None else number
