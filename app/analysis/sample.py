"""The first rows of a file as named columns, read without a line definition."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice

from app.monitoring.schema import MAX_NAME_LENGTH
from app.readers.fields import Long, long_layout, loose
from app.readers.layout.formats import open_source
from app.readers.layout.source import Block, Opener, Record, Source, TagUpdate
from app.readers.limits import MAX_FIELDS
from app.readers.parsed import Unreadable
from app.readers.values.labels import PADDING, is_missing
from app.readers.values.numbers import split_number

_MAX_ROWS = 20_000
_MAX_CELLS = 300_000


@dataclass(slots=True)
class Column:
    name: str
    cells: list[object] = field(default_factory=list)
    """Those that are not missing."""
    rows: list[int] = field(default_factory=list)
    stages: dict[str, int] = field(default_factory=dict)
    """Those that long rows or Telegraf's metrics state, each with the first row that does."""
    is_tag: bool = False

    @property
    def is_path(self) -> bool:
        """Historians' exports have the names of tags too."""
        return self.is_tag or re.fullmatch(r"([^./]+[./]){2,}[^\W\d][^./]*", self.name) is not None


@dataclass(slots=True)
class Sample:
    columns: list[Column]
    whole: bool
    """Whether the file ended within the sample."""
    wide: bool
    """Whether a row holds several readings, so that gaps show which come together."""


def read_sample(opener: Opener, encoding: str | None, max_unzipped: int) -> Sample:
    items, whole = _first_items(open_source(opener, None, encoding, max_unzipped))
    records = [item for item in items if isinstance(item, Record)]
    is_long = _is_long(records)
    metrics_differ = len({record.metric for record in records}) > 1
    columns: dict[str, Column] = {}

    def add(name: str, cell: object, row: int, stage: object = None) -> Column:
        name = _on_one_line(name)
        column = columns.get(name.casefold()) or Column(name)
        if 0 < len(name) <= MAX_NAME_LENGTH and len(columns) < MAX_FIELDS:
            columns[name.casefold()] = column
        if not is_missing(cell):
            column.cells.append(cell)
            column.rows.append(row)
        if not is_missing(stage):
            column.stages.setdefault(_on_one_line(stage), row)
        return column

    for item in items:
        if isinstance(item, TagUpdate):
            add(item.names[-1], item.value if item.good else None, item.row).is_tag = True
            continue
        cells = dict(zip(item.names, item.cells, strict=True))
        if is_long and (long := _long_in(item.names)):
            stage = None if long.stage is None else item.cells[long.stage]
            add(str(item.cells[long.name] or ""), item.cells[long.value], item.row, stage)
            cells = {name: cells[name] for i, name in enumerate(item.names) if i not in long}
        for name, cell in cells.items():
            add(name, cell, item.row, item.metric if metrics_differ else None)
    if not any(column.cells for column in columns.values()):
        raise Unreadable("the file has no rows of data")
    wide = not is_long and not any(column.is_tag for column in columns.values())
    return Sample(list(columns.values()), whole, wide)


def _on_one_line(name: object) -> str:
    """Headers in spreadsheets are often broken over lines. The readers ignore the difference."""
    return re.sub(r" *[\t\n\r]+ *", " ", str(name).strip(PADDING))


def _first_items(source: Source) -> tuple[list[Record | TagUpdate], bool]:
    parts = (p for i in source.items() for p in (i.records() if isinstance(i, Block) else [i]))
    items: list[Record | TagUpdate] = []
    cells = 0
    for item in islice(parts, _MAX_ROWS):
        if isinstance(item, Record | TagUpdate):
            items.append(item)
            cells += len(item.names)
        if cells > _MAX_CELLS:
            break
    return items, next(parts, None) is None


def _is_long(records: list[Record]) -> bool:
    """A column that is merely called name must hold a few names that keep coming back."""
    long = _long_in(records[0].names) if records else None
    if long is None:
        return False
    header = records[0].names
    names = {str(record.cells[long.name]) for record in records if record.names == header}
    if all(map(split_number, names)):
        return False
    return loose(header[long.name]) != "name" or 2 * len(names) <= len(records)


@lru_cache(maxsize=16)
def _long_in(names: tuple[str, ...]) -> Long | None:
    """Kept, since the rows of a table all ask the same."""
    return long_layout({loose(name): index for index, name in reversed([*enumerate(names)])})
