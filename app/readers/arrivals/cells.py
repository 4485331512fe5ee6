"""Interprets the cells of one input, in the light of the line and of the input's other cells."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from math import nan

from app.monitoring.arrivals import NO_TIME
from app.monitoring.definition import LineDefinition
from app.readers.arrivals.account import Account
from app.readers.arrivals.qualities import Qualities
from app.readers.fields import Layout, Long, fields_of
from app.readers.layout.long_rows import Layouts
from app.readers.layout.source import Record, Source, TagUpdate
from app.readers.parsed import BadCell, Unreadable
from app.readers.values.labels import printable, read_label, read_own_label, read_product
from app.readers.values.numbers import Numbers
from app.readers.values.readings import (
    LARGEST,
    NUMERIC,
    censored,
    good_quality,
    is_state,
    read_reading,
    without_unit,
)
from app.readers.values.times import Times, joined

_SURVEYED_VALUES = 60_000
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")


class Cells:
    def __init__(self, definition: LineDefinition, source: Source, account: Account) -> None:
        self._fields = fields_of(definition)
        self._source = source
        self._account = account
        self.numbers = Numbers(
            definition.decimal,
            lambda: islice(self._texts(), _SURVEYED_VALUES),
            source.commas,
            source.semicolons,
        )
        self.times = Times(definition, self._times, account.warn)
        self.layouts = Layouts(self._fields, source)
        self.qualities = Qualities(self._fields, self._qualities, account.warn)
        self._continuous = [m.type in NUMERIC for m in self._fields.measurements]
        self._pointed: list[bool | None] = [None] * self._fields.width

    def pointed(self, column: int) -> bool:
        """Whether the column is continuous and reads 1.234 as Python does."""
        pointed = self._pointed[column]
        if pointed is None:
            pointed = self._continuous[column] and self.numbers.mark(".", column) == "."
            self._pointed[column] = pointed
        return pointed

    def reading(self, cell: object, column: int, row: int) -> float:
        """NaN if it is missing. Raises BadCell if it cannot be read."""
        if type(cell) is str:
            if not cell:
                return nan
            if (self._pointed[column] or self.pointed(column)) and "_" not in cell:
                try:
                    value = float(cell)
                except ValueError:
                    pass
                else:
                    if -LARGEST <= value <= LARGEST:
                        return value
        elif type(cell) is float:
            if self._continuous[column] and -LARGEST <= cell <= LARGEST:
                return cell
        elif type(cell) is dict and ("value" in cell or "v" in cell):
            if not good_quality(cell.get("quality", cell.get("q"))):
                self._account.bad_quality += 1
                return nan
            cell = cell.get("value", cell.get("v"))
        measurement = self._fields.measurements[column]
        try:
            return read_reading(cell, measurement, column, self.numbers, self._account.warn)
        except BadCell:
            if not is_state(cell):
                raise
            self._account.bad_quality += 1
            return nan
        except Unreadable as error:
            raise Unreadable(f'row {row}, "{measurement.name}": {error}') from None

    def time(self, record: Record, layout: Layout) -> int:
        if not layout.time:
            return NO_TIME
        try:
            return self.times.read(_time_cell(record, layout))
        except BadCell as error:
            raise BadCell(f'"{printable(record.names[layout.time[0]])}": {error}') from None
        except Unreadable as error:
            raise Unreadable(f"row {record.row}: {error}") from None

    def product(self, record: Record, index: int | None) -> str | None:
        product = _label(read_product, record, index)
        if product and isinstance(record.raw, str) and _ROUNDED.fullmatch(product):
            self._account.warn(
                "serials such as 1.23457E+11 were rounded by a spreadsheet, and no longer tell"
                " products apart; export that column as text"
            )
        return product

    def variant(self, record: Record, layout: Layout) -> str | None:
        return _label(read_label, record, layout.variant)

    def label(self, cell: object, name: str, row: int) -> str | None:
        """One that cannot be read does not cost the row its readings."""
        try:
            return read_own_label(cell)
        except BadCell as error:
            self._account.unread(row, name, str(error))
            return None

    def labels(self, record: Record, layout: Layout) -> dict[str, str]:
        held = ((name, self.label(record.cells[i], name, record.row)) for i, name in layout.labels)
        return {name: text for name, text in held if text is not None}

    def column_named(self, record: Record, long: Long) -> int | None:
        """The column of a long row's reading. Its stage tells measurements of one name apart."""
        name = long.name_in(record.cells)
        role = self._fields.role(name)
        if long.stage is not None:
            role = self._fields.role(f"{record.cells[long.stage]}.{name}") or role
        return role.number if role is not None and role.kind == "measurement" else None

    def _texts(self) -> Iterator[tuple[int, str]]:
        for record in islice(self._source.records(), _SURVEYED_VALUES):
            layout = self.layouts.of(record.names)
            readings = layout.readings
            if layout.long is not None:
                named = self.column_named(record, layout.long)
                readings = readings if named is None else [*readings, (layout.long.value, named)]
            for index, column in readings:
                if isinstance(cell := record.cells[index], str):
                    yield column, without_unit(censored(cell)[1], self._fields.measurements[column])

    def _qualities(self) -> Iterator[object]:
        for record in islice(self._source.records(), _SURVEYED_VALUES):
            long = self.layouts.of(record.names).long
            if long is not None and long.quality is not None:
                yield record.cells[long.quality]

    def _times(self) -> Iterator[object]:
        for record in self._source.records():
            layout = self._fields.layout(record.names)
            if layout.time:
                yield _time_cell(record, layout)
        yield from (item.time for item in self._source.items() if isinstance(item, TagUpdate))


def _label(read: Callable[[object], str | None], record: Record, index: int | None) -> str | None:
    if index is None:
        return None
    try:
        return read(record.cells[index])
    except BadCell as error:
        raise BadCell(f'"{printable(record.names[index])}": {error}') from None


def _time_cell(record: Record, layout: Layout) -> object:
    cells = record.cells
    if layout.date is None and len(layout.time) == 1:
        return cells[layout.time[0]]
    day = None if layout.date is None else cells[layout.date]
    return joined([cells[index] for index in layout.time], day)
