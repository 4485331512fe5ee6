"""An inspection sheet: a row for each characteristic, and a column for each part."""

from collections import Counter
from collections.abc import Iterator

from app.readers.fields import LONG_NAMES, LONG_VALUES, Fields, loose
from app.readers.layout import asides
from app.readers.layout.header import Header, names_of
from app.readers.layout.levels import separation
from app.readers.layout.source import Record, Source
from app.readers.layout.specification import Stated, is_signed, part_of_specification, stated
from app.readers.layout.words import numbered, suggested
from app.readers.limits import MAX_HELD_CELLS
from app.readers.parsed import TooLarge
from app.readers.table.rows import Row, column, padded
from app.readers.values.looks import (
    has_digit,
    is_blank,
    is_datum,
    is_moment,
    is_reading,
    mostly,
    text_of,
)

_NAME_WORDS = {*LONG_NAMES, "description", "bezeichnung", "check", "test"}
_APART = 10


def parts_in_columns(header: Header, fields: Fields | None) -> Source | None:
    at = _name_column(header, fields)
    parts = [] if at is None else _part_columns(header, at)
    if at is None or not parts or not (fields or _is_evident(header, at, parts)):
        return None
    sheet = _Sheet(header, at, parts)
    return Source(
        sheet.records,
        header.table.commas,
        header.table.separator == ";",
        stated=sheet.stated,
        layout="a column for each part",
    )


def _name_column(header: Header, fields: Fields | None) -> int | None:
    """A sheet may name a characteristic by its balloon number, or by its nominal value."""
    found = []
    for at, name in enumerate(header.names):
        if 12 <= at < header.width - 12:
            continue
        cells = column(header.below, at)
        texts = {text_of(cell) for cell in cells}
        if fields:
            roles = filter(None, map(fields.role, texts))
            if known := sum(role.kind == "measurement" for role in roles):
                found.append((known, loose(name) in _NAME_WORDS, -at))
        elif 2 * len(cells) > len(header.below) and not part_of_specification(name):
            worded = 2 * sum(map(is_datum, cells)) < len(cells) < 2 * len(texts)
            called = loose(name) in _NAME_WORDS
            if worded or called or (at == 0 and _has_tolerances(header)):
                found.append((2 * worded + called, len(texts) > 1, -at))
    return -max(found)[2] if found else None


def _has_tolerances(header: Header) -> bool:
    """Several, which differ from row to row. Those of a row per product would be all the same."""
    stating = [at for at, name in enumerate(header.names) if part_of_specification(name)]
    rows = {str([row.cells[at : at + 1] for at in stating]) for row in header.below}
    return bool(stating) and 2 * len(rows) > len(header.below)


def _part_columns(header: Header, at: int) -> list[int]:
    """Those whose heading is a serial, a count or a date. One beside a plain value is no part."""
    if any(loose(name) in LONG_VALUES and loose(name) != "result" for name in header.names):
        return []
    parts = [
        index
        for index, name in enumerate(header.names)
        if index != at
        and (has_digit(name) or (len(name) == 1 and name in "ABCDEFGHIJ"))
        and not part_of_specification(name)
        and 2 * sum(map(is_reading, cells := column(header.below, index))) >= max(len(cells), 1)
    ]
    return parts if len(parts) > 1 else []


def _is_evident(header: Header, at: int, parts: list[int]) -> bool:
    """With no line to go by, a table is turned only if its rows are plainly not products."""
    rows = [row for row in header.below if len(row.cells) > at]
    names = [text_of(row.cells[at]) for row in rows]
    stems = {(numbered(header.names[index]) or ("", 0))[0] for index in parts}
    if len(stems) > max(2, len(parts) / 2) or 2 * len(set(names)) < len(names) > 2 * len(parts):
        return False
    counts = len(rows) > len(parts) and 2 * sum(map(str.isdecimal, names)) > len(names)
    if loose(header.names[at]) in _NAME_WORDS - {"name"} and len(stems) == 1 and not counts:
        return True
    if _has_tolerances(header):
        return True
    if len(parts) <= len(rows):
        return False
    if suggested(header.names[at]) in ("serial", "product") and not any(map(has_digit, names)):
        return True
    series = [[row.cells[index] for index in parts if index < len(row.cells)] for row in rows]
    return separation(series) > _APART


class _Sheet:
    """Held whole. The header may come again further down, with the next parts."""

    def __init__(self, header: Header, at: int, parts: list[int]) -> None:
        self._header, self._at, self._parts = header, at, parts
        self._specification: dict[str, dict[str, object]] = {}
        self._pages: list[tuple[tuple[str, ...], dict[str, Row]]] = [(header.names, {})]
        seen: Counter[str] = Counter()
        for count, row in enumerate(header.table.rows(header.row, header.width)):
            if count * header.width > MAX_HELD_CELLS:
                raise TooLarge(f"a sheet with parts in columns may have {MAX_HELD_CELLS:,} cells")
            row = row._replace(cells=padded(row.cells, header.width))
            name = text_of(row.cells[at])
            if name == header.names[at] and not self._is_nameless(row):
                self._pages.append((names_of(row.cells), {}))
                seen.clear()
            elif name and name.strip(" :").lower() not in asides.TOTALS:
                seen[name.casefold()] += 1
                turn = seen[name.casefold()]
                self._add(name if turn == 1 else f"{name} ({turn})", row)

    def _is_nameless(self, row: Row) -> bool:
        headings = (row.cells[index] for index in self._parts)
        return not self._header.names[self._at] and not mostly([*headings], self._is_heading)

    def _is_heading(self, cell: object) -> bool:
        return has_digit(cell) and not is_reading(cell)

    def _add(self, name: str, row: Row) -> None:
        self._pages[-1][1][name] = row
        headed = zip(map(part_of_specification, self._header.names), row.cells, strict=True)
        parts = {"nominal": name} | {part: cell for part, cell in headed if part}
        self._specification.setdefault(name, parts if len(parts) > 1 or "±" in name else {})

    def stated(self) -> dict[str, Stated]:
        signed = is_signed(list(self._specification.values()))
        return {name: stated(parts, signed) for name, parts in self._specification.items()}

    def records(self) -> Iterator[Record]:
        """A record's row is the number of its column."""
        for headings, rows in self._pages:
            key = "time" if is_moment(headings[self._parts[0]]) else "product"
            keyed = not self._header.implied and key not in map(loose, rows)
            names = (key, *rows) if keyed else tuple(rows)
            for index in self._parts:
                cells = [row.cells[index] for row in rows.values()]
                if not all(map(is_blank, cells)):
                    cells = [headings[index], *cells] if keyed else cells
                    yield Record(index + 1, names, cells, cells)
