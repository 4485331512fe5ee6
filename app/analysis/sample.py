"""The first rows of a file as named columns, read without a line definition."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice

from app.analysis.columns import Column
from app.monitoring.schema import MAX_NAME_LENGTH
from app.readers.bytes.opening import Opener
from app.readers.fields import Long, LongColumns, loose
from app.readers.layout.formats import open_source
from app.readers.layout.long_rows import long_columns
from app.readers.layout.source import Block, Item, Record, Source, TagUpdate
from app.readers.limits import MAX_FIELDS
from app.readers.parsed import Rejected, Unreadable
from app.readers.values.labels import PADDING, is_missing
from app.readers.values.readings import quality_code

_MAX_ROWS = 20_000
_MAX_CELLS = 300_000
_SEARCHED_ROWS = 300_000
"""Long rows may be sorted by name, so further names are looked for this far."""
_FURTHER_CELLS = 200


@dataclass(slots=True)
class Sample:
    source: Source
    long: LongColumns | None
    named: dict[str, Column] = field(default_factory=dict)
    qualities: dict[str, list[object]] = field(default_factory=dict)
    """The values that long rows have under each code of quality."""

    @property
    def columns(self) -> list[Column]:
        return list(self.named.values())

    @property
    def wide(self) -> bool:
        """Whether a row holds several readings, so that gaps show which come together."""
        return self.long is None and not any(column.is_tag for column in self.columns)

    def add(self, name: str, cell: object, row: int, stage: object = None) -> Column:
        name = _on_one_line(name)
        column = self.named.get(_key(name)) or Column(name)
        if 0 < len(name) <= MAX_NAME_LENGTH and len(self.named) < MAX_FIELDS:
            self.named[_key(name)] = column
        if not is_missing(cell):
            column.cells.append(cell)
            column.rows.append(row)
        if not is_missing(stage):
            column.stages.setdefault(_on_one_line(stage), row)
        return column

    def add_record(self, record: Record, row: int, stage: str | None) -> None:
        long = _long_in(record.names, self.long) if self.long else None
        if long is not None:
            value = record.cells[long.value]
            stated = record.cells[long.stage] if long.stage is not None else None
            self.add(long.name_in(record.cells), value, row, stated).is_named_in_rows = True
            if long.quality is not None:
                self.qualities.setdefault(quality_code(record.cells[long.quality]), []).append(
                    value
                )
        used = long.cells if long else ()
        for index, name in enumerate(record.names):
            if index not in used:
                self.add(name, record.cells[index], row, stage)


def read_sample(opener: Opener, encoding: str | None, max_unzipped: int) -> Sample:
    source = open_source(opener, None, encoding, max_unzipped)
    rest = _unblocked(source)
    items = _first_items(rest)
    records = [item for item in items if isinstance(item, Record)]
    sample = Sample(source, None if source.layout else long_columns(records, None))
    metrics_differ = len({record.metric for record in records}) > 1
    for row, item in enumerate(items):
        if isinstance(item, TagUpdate):
            sample.add(item.names[-1], item.value if item.good else None, row).is_tag = True
        elif isinstance(item, Record):
            sample.add_record(item, row, item.metric if metrics_differ else None)
    if sample.long:
        _add_further_names(sample, sample.long, rest, len(items))
    if not any(column.cells for column in sample.columns):
        rejected = next((item for item in items if isinstance(item, Rejected)), None)
        cause = f": in row {rejected.row}, {rejected.reason}" if rejected else ""
        raise Unreadable(f"the file has no rows of data{cause}")
    for name, stated in source.stated().items():
        if column := sample.named.get(_key(_on_one_line(name))):
            column.stated = stated
    return sample


def _unblocked(source: Source) -> Iterator[Item]:
    for item in source.items():
        yield from item.records() if isinstance(item, Block) else [item]


def _first_items(items: Iterator[Item]) -> list[Item]:
    first, cells = [], 0
    for item in islice(items, _MAX_ROWS):
        first.append(item)
        cells += len(item.names) if isinstance(item, Record | TagUpdate) else 0
        if cells > _MAX_CELLS:
            break
    return first


def _add_further_names(sample: Sample, shape: LongColumns, rest: Iterator[Item], row: int) -> None:
    for item in islice(rest, _SEARCHED_ROWS):
        if isinstance(item, Record) and (long := _long_in(item.names, shape)):
            known = sample.named.get(_key(long.name_in(item.cells).strip()))
            if known is None or len(known.cells) < _FURTHER_CELLS:
                sample.add_record(item, row := row + 1, None)


def _key(name: str) -> str:
    """One for the spellings of a name that look alike."""
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".")


def _on_one_line(name: object) -> str:
    """Headers in spreadsheets are often broken over lines. The readers ignore the difference."""
    return re.sub(r" *[\t\n\r]+ *", " ", str(name).strip(PADDING))


@lru_cache(maxsize=16)
def _long_in(names: tuple[str, ...], shape: LongColumns) -> Long | None:
    """Kept, since the rows of a table all ask the same."""
    long = shape.among({loose(name): index for index, name in reversed([*enumerate(names)])})
    return long._replace(stage=None) if long and shape.stage is None else long
