"""A control chart's card: each row is a subgroup, with its readings side by side."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from app.readers.fields import LONG_NAMES, Fields, loose
from app.readers.layout import asides
from app.readers.layout.header import Header
from app.readers.layout.levels import separation
from app.readers.layout.source import Item, Record, Source
from app.readers.layout.specification import Stated, part_of_specification, stated
from app.readers.layout.wide import Body
from app.readers.layout.words import numbered, suggested
from app.readers.table.rows import Grid, Row, column, padded
from app.readers.values.looks import is_blank, is_number, likely_number, mostly, text_of

_REPEATS = {"obs", "observation", "reading", "sample", "trial", "replicate", "rep", "piece", "part"}
_REPEATS |= {"measurement", "meas", "messung", "specimen", "unit", "item", "n"}
_UNNAMED = {"", "x", "value", "wert"}
"""Such a series may as well be of different quantities."""
_DERIVED = {"r", "s", "x", "x̄", "xmean", "meanx", "averagex", "ranger", "mw"}
_LARGEST = 50
_ALIKE = 2.5


def subgroup_rows(header: Header, fields: Fields | None) -> Source | None:
    header = _turned(header) or header
    stem, series = _series(header.names)
    if header.implied or not 2 <= len(series) <= _LARGEST:
        return None
    card = _Card(header, fields, stem, series)
    if not (card.is_of(fields) if fields else card.is_evident()):
        return None
    return Source(
        card.items,
        header.table.commas,
        header.table.separator == ";",
        stated=card.stated,
        layout="a card of subgroups",
        subgroup=card.subgroup,
    )


def _turned(header: Header) -> Header | None:
    """A paper card has a column for each subgroup, and x1 to x5 down its side."""
    rows = header.below
    stem, series = _series(tuple(text_of(row.cells[0]) for row in rows))
    across = numbered(header.names[-1]) or ("", 0)
    grouped = "subgroup" in (suggested(header.names[0]), suggested(across[0]))
    if not grouped or loose(stem) not in _REPEATS - {"sample", "part", "piece"} | {"x"}:
        return None
    if len(series) >= header.width or loose(across[0]) in _REPEATS - {"sample"}:
        return None
    names = ("subgroup", *(text_of(row.cells[0]) for row in rows))
    grid = [header.names, *(padded(row.cells, header.width) for row in rows)]
    columns = enumerate(map(list, zip(*grid, strict=True)), 1)
    table = Grid([Row(number, cells, cells) for number, cells in columns][1:], header.table)
    return Header(table, names, 1, header.fit)


def _series(names: tuple[str, ...]) -> tuple[str, list[int]]:
    """The one run of names that counts from 1, such as x1 to x5."""
    runs: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for index, found in enumerate(map(numbered, names)):
        if found:
            runs[found[0]].append((found[1], index))
    long = [
        (stem, [index for _, index in sorted(run)])
        for stem, run in runs.items()
        if len(run) > 1 and sorted(number for number, _ in run) == [*range(1, len(run) + 1)]
    ]
    return long[0] if len(long) == 1 else ("", [])


class _Card:
    def __init__(self, header: Header, fields: Fields | None, stem: str, series: list[int]) -> None:
        self._header, self._stem, self._series = header, stem, series
        self._body = Body(header, fields)
        self._rows = [row for row in header.below if row.number > self._body.start]
        self._name = stem if loose(stem) not in {*_REPEATS, ""} else "value"
        others = {index: name for index, name in enumerate(header.names) if index not in series}
        self._derived = [i for i, name in others.items() if i > max(series) and _is_derived(name)]
        self._limits = {i: part for i, n in others.items() if (part := part_of_specification(n))}
        self._limits = {i: part for i, part in self._limits.items() if i not in self._derived}
        self._named = next((i for i, name in others.items() if loose(name) in LONG_NAMES), None)
        self._kept = [i for i in others if i not in (*self._derived, *self._limits, self._named)]
        groups = (i for i in self._kept if suggested(others[i]) in ("subgroup", "lot"))
        self._group = next(filter(self._changes_every_row, groups), None)
        self.subgroup = "subgroup" if self._group is None else others[self._group]
        if self._group is None:
            self._kept = [i for i in self._kept if loose(others[i]) != "subgroup"]

    def _changes_every_row(self, index: int) -> bool:
        cells = column(self._rows, index)
        return 2 * len(cells) > len(self._rows) and all(a != b for a, b in pairwise(cells))

    def _name_in(self, cells: list[object]) -> str:
        return self._name if self._named is None else text_of(cells[self._named])

    def is_of(self, fields: Fields) -> bool:
        """A line with one measurement and subgroups may call that measurement anything."""
        if self._named is not None:
            names = map(text_of, column(self._rows, self._named))
            return self._repeats_names() and any(map(fields.role, names))
        if fields.role(self._name) is None and fields.width == 1 and fields.in_subgroups:
            self._name = fields.measurements[0].name
        return fields.role(self._name) is not None

    def _repeats_names(self) -> bool:
        """Characteristics that come once each are those of an inspection sheet."""
        names = [text_of(cell) for cell in column(self._rows, self._named or 0)]
        heading = self._header.names[self._named or 0]
        repeats = 2 * len(set(names)) <= len(names) > 2 and heading not in names
        return repeats and loose(self._stem) in _REPEATS | _UNNAMED

    def is_evident(self) -> bool:
        """With no line to go by, columns are pooled only if they are plainly of one quantity."""
        names, stem = self._header.names, loose(self._stem)
        columns = [column(self._rows, index) for index in self._series]
        if not all(mostly(cells, is_number) for cells in columns[:2]):
            return False
        if self._named is not None:
            return self._repeats_names()
        if suggested(self._stem) == "stream" or any(map(self._is_other_quantity, self._kept)):
            return False
        if separation(columns) > _ALIKE * max(1, (20 / len(self._rows)) ** 0.5):
            return False
        firsts = [[cell for cell in row.cells if is_number(cell)][-2:] for row in self._rows]
        if len(self._series) > len(self._rows) and separation(firsts) > 10:
            return False
        kinds = {suggested(names[index]) for index in self._kept}
        if self._derived or "subgroup" in kinds:
            return True
        if kinds & {"serial", "product"}:
            return False
        return stem in _REPEATS or (stem in _UNNAMED and _lies_off_zero(columns[0]))

    def _is_other_quantity(self, index: int) -> bool:
        numbers = filter(None, map(likely_number, column(self._rows, index)))
        return (
            any(number % 1 for number in numbers)
            and "time" not in self._header.names[index].lower()
        )

    def stated(self) -> dict[str, Stated]:
        found = {}
        if above := self._body.stated().get(self._header.names[self._series[0]]):
            found[self._name] = above
        for row in self._rows if self._limits else ():
            if len(row.cells) == self._header.width:
                parts = {part: row.cells[index] for index, part in self._limits.items()}
                found.setdefault(self._name_in(row.cells), stated(parts))
        return found

    def items(self) -> Iterator[Item]:
        header = self._header
        shared = [header.names[index] for index in self._kept]
        shared += [self.subgroup] if self._group is None else []
        for record in self._body.records(header.table.rows(self._body.start, header.width)):
            if not isinstance(record, Record):
                yield record
                continue
            cells = [record.cells[index] for index in self._kept]
            cells += [record.row] if self._group is None else []
            names = (*shared, self._name_in([*record.cells]))
            for index in self._series:
                if not is_blank(record.cells[index]):
                    yield record._replace(names=names, cells=[*cells, record.cells[index]])


def _is_derived(name: str) -> bool:
    return asides.is_summary(name.lower()) or loose(name) in _DERIVED or "bar" in loose(name)


def _lies_off_zero(cells: list[object]) -> bool:
    """Different quantities agree by chance only around zero, as when they were standardised."""
    numbers = [number for number in map(likely_number, cells) if number is not None]
    return bool(numbers) and min(numbers) > max(numbers) - min(numbers)
