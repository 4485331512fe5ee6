"""Makes arrivals of records, whether they hold a product's readings or one reading each."""

from array import array
from collections import defaultdict
from math import nan

import numpy as np

from app.monitoring.arrivals import NO_TIME, Arrivals, Texts
from app.monitoring.definition import LineDefinition
from app.readers.arrivals.account import Account
from app.readers.arrivals.cells import Cells
from app.readers.fields import Layout, Long, fields_of
from app.readers.layout.source import Record, Source
from app.readers.parsed import BadCell, Parsed
from app.readers.values.labels import PADDING, printable, quoted
from app.readers.values.readings import sample_problem

_Key = tuple[str | None, int, str | None]
"""Product, time and variant."""
_Gathering = tuple[_Key, tuple[tuple[str, str], ...]]
"""What the long rows of one arrival share: its key and its labels."""

_NEARBY = 1_000
"""Long rows of one arrival that lie further apart show a file sorted by measurement."""


class Collector:
    def __init__(self, definition: LineDefinition, source: Source) -> None:
        self.fields = fields_of(definition)
        self.account = Account(self.fields)
        self.cells = Cells(definition, source, self.account)
        self._blank = [nan] * self.fields.width
        self._names: tuple[str, ...] | None = None
        self._layout: Layout
        self._clear()

    def _clear(self) -> None:
        self._keys: list[_Key] = []
        self._rows: list[int] = []
        self._values = array("d")
        self._labels: dict[int, dict[str, str]] = {}
        self._told: dict[_Key, dict[str, str]] = {}
        """Labels that came in long rows of their own."""
        self._gathered: dict[_Gathering, list[int]] = {}
        self._repeats: dict[_Gathering, dict[int, int]] = {}
        self._filled = bytearray()
        self._long_columns: set[int] = set()
        self._scattered = False
        self.by_time = False
        """Whether the arrivals were put together here, so that only their times give an order."""

    def __len__(self) -> int:
        return len(self._keys)

    def layout(self, names: tuple[str, ...]) -> Layout:
        if names is not self._names:
            self._names, self._layout = names, self.cells.layouts.of(names)
            self.account.unknown(self._layout.unknown)
        return self._layout

    def add(self, record: Record) -> None:
        layout = self.layout(record.names)
        try:
            if layout.clash:
                raise BadCell(layout.clash)
            if layout.long is None:
                self._add_wide(record, layout)
            elif (column := self.cells.column_named(record, layout.long)) is not None:
                self._add_long(record, layout, layout.long, column)
            elif layout.readings:
                self._add_wide(record, layout)
            else:
                self._add_label(record, layout, layout.long)
        except BadCell as error:
            self.account.reject(record.row, str(error), record.raw)

    def append(
        self, row: int, key: _Key, values: list[float], labels: dict[str, str] | None = None
    ) -> None:
        if labels:
            self._labels[len(self._keys)] = labels
        self._keys.append(key)
        self._rows.append(row)
        self._values.fromlist(values)

    def _add_wide(self, record: Record, layout: Layout) -> None:
        time = self.cells.time(record, layout)
        variant = self.cells.variant(record, layout)
        products = [self.cells.product(record, index) for index in layout.product_cells]
        if not record.good and layout.readings:
            self.account.bad_quality += len(layout.readings)
            raise BadCell("no usable value: the sender marked the quality as bad")
        row, cells, reading = record.row, record.cells, self.cells.reading
        values = [nan] * self.fields.width
        causes = []
        for index, column in layout.readings:
            try:
                values[column] = reading(cells[index], column, row)
            except BadCell as error:
                causes.append((self.fields.measurements[column].name, str(error)))
        if not _any_reading(values):
            raise BadCell(self._why_empty(layout, causes))
        for name, cause in causes:
            self.account.unread(row, name, cause)
        labels = self.cells.labels(record, layout) if layout.labels else None
        if len(products) == 1:
            self.append(row, (products[0], time, variant), values, labels)
            return
        named = dict(zip(layout.product_cells, products, strict=True))
        owners = [named.get(layout.products[index]) for index in self.fields.product_of]
        for product in dict.fromkeys(products):
            own = [v if owner == product else nan for v, owner in zip(values, owners, strict=True)]
            if _any_reading(own):
                self.append(row, (product, time, variant), own, labels)

    def _why_empty(self, layout: Layout, causes: list[tuple[str, str]]) -> str:
        if causes:
            return "no usable value: " + "; ".join(f'"{n}": {cause}' for n, cause in causes[:3])
        if layout.readings:
            return "no usable value: every measurement is missing"
        found = ", ".join(map(quoted, layout.unknown[:5]))
        return "no field is a measurement of this line" + (f" (found {found})" if found else "")

    def _add_label(self, record: Record, layout: Layout, long: Long) -> None:
        name = long.name_in(record.cells)
        label = self.fields.label(name)
        if label is None:
            self.account.unknown([printable(name.strip(PADDING))])
            raise BadCell(f"{quoted(name)} is not a measurement of this line")
        if text := self.cells.label(record.cells[long.value], label, record.row):
            self._told.setdefault(self._key(record, layout, 0), {})[label] = text

    def _add_long(self, record: Record, layout: Layout, long: Long, column: int) -> None:
        """Rows with one product and time make one arrival. A repeated reading starts another."""
        key = self._key(record, layout, self.fields.product_of[column])
        labels = tuple(self.cells.labels(record, layout).items()) if layout.labels else ()
        start = self._slot((key, labels), column, record.row) - column
        readings = layout.readings
        if record.good and (
            long.quality is None or self.cells.qualities.is_good(record, long.quality)
        ):
            readings = [*readings, (long.value, column)]
        else:
            self.account.bad_quality += 1
        for index, at in readings:
            try:
                value = self.cells.reading(record.cells[index], at, record.row)
            except BadCell as error:
                self.account.unread(record.row, self.fields.measurements[at].name, str(error))
            else:
                if value == value:
                    self._values[start + at] = value

    def _key(self, record: Record, layout: Layout, product_field: int) -> _Key:
        product = self.cells.product(record, layout.products[product_field])
        return product, self.cells.time(record, layout), self.cells.variant(record, layout)

    def _slot(self, key: _Gathering, column: int, row: int) -> int:
        """Where in `_values` this reading goes: the first arrival of its key that lacks it."""
        width = self.fields.width
        arrivals = self._gathered.setdefault(key, [])
        turn = 0
        if arrivals and self._filled[arrivals[0] * width + column]:
            repeats = self._repeats.setdefault(key, {})
            turn = repeats[column] = repeats.get(column, 0) + 1
        if turn == len(arrivals):
            arrivals.append(len(self._keys))
            self.append(row, key[0], self._blank, dict(key[1]))
            self._filled.extend(bytes(len(self._values) - len(self._filled)))
        behind = len(self._keys) - 1 - arrivals[turn]
        self.by_time |= behind > 0
        self._scattered |= behind > _NEARBY
        self._long_columns.add(column)
        slot = arrivals[turn] * width + column
        self._filled[slot] = 1
        return slot

    def may_end_before(self, record: Record) -> bool:
        """Whether a chunk can end here without parting the long rows of an arrival."""
        if not self._gathered:
            return True
        layout = self.layout(record.names)
        if self._scattered or len(self._long_columns) < min(2, self.fields.width):
            return False
        try:
            products = {self.cells.product(record, index) for index in layout.products}
            last_product, last_time, _ = self._keys[-1]
            return last_product not in products or last_time != self.cells.time(record, layout)
        except BadCell:
            return False

    def take(self) -> Parsed:
        """Everything since the last call."""
        arrivals = Arrivals(
            [key[0] for key in self._keys],
            np.array([key[1] for key in self._keys], np.int64),
            [key[2] for key in self._keys],
            np.frombuffer(self._values).reshape(-1, self.fields.width),
            labels=self._label_columns(),
        )
        parsed = Parsed(arrivals, self._rows)
        if self._drop_impossible_counts(arrivals) or self._gathered:
            empty = np.isnan(arrivals.values).all(axis=1)
            for index in np.flatnonzero(empty).tolist():
                reason = "no usable value: every measurement is missing"
                self.account.reject(self._rows[index], reason, arrivals.products[index] or "")
            parsed.reorder(np.flatnonzero(~empty))
        if self.by_time:
            sort_by_time(parsed)
        self.account.hand_over(parsed)
        self._clear()
        return parsed

    def _label_columns(self) -> dict[str, Texts]:
        for index, key in enumerate(self._keys if self._told else ()):
            self._labels[index] = self._told.get(key, {}) | self._labels.get(index, {})
        columns: dict[str, Texts] = defaultdict(lambda: [None] * len(self))
        for index, labels in self._labels.items():
            for name, text in labels.items():
                columns[name][index] = text
        return dict(columns)

    def _drop_impossible_counts(self, arrivals: Arrivals) -> bool:
        """Those that do not fit their row's sample size. None of none is merely missing."""
        dropped = False
        for column, size_column in self.fields.sampled:
            measurement = self.fields.measurements[column]
            pairs = arrivals.values[:, [column, size_column]].tolist()
            for index, (count, size) in enumerate(pairs):
                if count == count and (problem := sample_problem(measurement, count, size)):
                    arrivals.values[index, column], dropped = nan, True
                    if count or size:
                        self.account.unread(self._rows[index], measurement.name, problem)
        return dropped


def sort_by_time(parsed: Parsed) -> None:
    """Ties keep their order, and so does everything if any row has no time."""
    times = parsed.arrivals.times
    if len(times) > 1 and (times[1:] < times[:-1]).any() and times.min() != NO_TIME:
        parsed.reorder(times.argsort(kind="stable"))


def _any_reading(values: list[float]) -> bool:
    return values.count(nan) < len(values) and any(value == value for value in values)
