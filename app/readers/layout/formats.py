"""Recognises a format and a layout by the content. This is the one place that shows their order."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from app.readers.bytes.opening import Opener, is_workbook
from app.readers.bytes.text import Text
from app.readers.fields import Fields
from app.readers.layout.header import Header, implied_header, known_header, likely_header
from app.readers.layout.json_records import json_items
from app.readers.layout.labview import is_labview, labview_source
from app.readers.layout.long_rows import long_columns
from app.readers.layout.parts_in_columns import parts_in_columns
from app.readers.layout.qdas import qdas_source
from app.readers.layout.qdas_keys import is_qdas
from app.readers.layout.source import Source
from app.readers.layout.subgroup_rows import subgroup_rows
from app.readers.layout.telegraf import is_line_protocol, line_protocol_items
from app.readers.layout.wide import wide_source
from app.readers.parsed import Unreadable
from app.readers.table.delimited import splittings
from app.readers.table.json_text import is_json
from app.readers.table.rows import HEAD_ROWS, Table
from app.readers.table.workbook import sheets
from app.readers.values.labels import PADDING, quoted

_FORMATS = "CSV, JSON, xlsx, Q-DAS, LabVIEW and Telegraf's"


def open_source(
    opener: Opener, fields: Fields | None, encoding: str | None, max_unzipped: int
) -> Source:
    """With no `fields` to look for, the header and the layout of a table are guessed."""
    if is_workbook(opener):
        book = sheets(opener, max_unzipped)
        if any(is_labview(str([row.cells[0] for row in sheet.head])) for sheet in book):
            return labview_source(book)
        return _table_source(lambda: iter(book), fields)
    text = Text(opener, encoding, fields.own_names if fields else ())
    if not text.head.strip(PADDING):
        raise Unreadable("there is no data: the input is empty")
    if is_json(text.head):
        source = Source(partial(json_items, text, fields), _quotes_commas(text))
    elif is_qdas(text.head):
        source = qdas_source(text, fields)
    elif is_labview(text.head):
        source = labview_source(list(splittings(text)))
    elif is_line_protocol(text.head):
        source = Source(partial(line_protocol_items, text, fields), _quotes_commas(text))
    else:
        source = _table_source(partial(splittings, text), fields)
    text.warnings.extend(source.warnings)
    source.warnings = text.warnings
    return source


def _quotes_commas(text: Text) -> bool:
    return re.search(r'\d,\d+[^\d,"\n]{0,12}"', text.head) is not None


def _table_source(tables: Callable[[], Iterator[Table]], fields: Fields | None) -> Source:
    """A header that names the line's measurements settles it. Otherwise the shape does."""
    known = _headers(tables(), partial(known_header, fields)) if fields else []
    if fields and known and fields.layout(known[0].names).readings:
        return _ordinary(known, fields)
    likely = known or _headers(tables(), likely_header)
    for header in likely if fields else likely[:1]:
        if source := subgroup_rows(header, fields) or parts_in_columns(header, fields):
            source.warnings.extend(_other_sheets(header, likely))
            return source
        if known or not fields or long_columns(wide_source(header, fields).records(), fields):
            return _ordinary([header, *(each for each in likely if each is not header)], fields)
    if fields and (implied := _headers(tables(), partial(implied_header, fields))):
        return _ordinary(implied, fields)
    raise Unreadable(_no_header(fields, likely[0]) if fields and likely else _no_data(tables()))


def _headers(tables: Iterable[Table], find: Callable[[Table], Header | None]) -> list[Header]:
    """The best first. A text is split in no more ways once one names nothing but known fields."""
    found = []
    for header in filter(None, map(find, tables)):
        found.append(header)
        if header.table.sheet is None and header.fit[0] == header.width > 2:
            break
    found.sort(key=lambda header: header.fit, reverse=True)
    return found if found and found[0].table.sheet is not None else found[:1]


def _ordinary(headers: list[Header], fields: Fields | None) -> Source:
    source = wide_source(headers[0], fields)
    source.warnings.extend(_other_sheets(headers[0], headers))
    if fields:
        source.warnings.extend(_header_warnings(fields, headers[0]))
    return source


def _other_sheets(header: Header, headers: list[Header]) -> Iterator[str]:
    if others := [quoted(each.table.sheet) for each in headers if each is not header]:
        read = quoted(header.table.sheet)
        yield f"only the sheet {read} was read; save {', '.join(others)} separately"


def _header_warnings(fields: Fields, header: Header) -> Iterator[str]:
    layout = fields.layout(header.names)
    if layout.clash:
        raise Unreadable(f"row {header.row}: the columns {layout.clash}")
    if header.implied and layout.readings and header.width > 1:
        yield "the table has no header; its columns were taken as the line's measurements, in order"
    wanted = {fields.product_of[column] for _, column in layout.readings}
    for index in sorted(wanted):
        if layout.products[index] is None and fields.product_fields[index] != "product":
            yield (
                f'the table has no column "{fields.product_fields[index]}", so its rows name no'
                " product; if a station calls it something else, give that stage a product_field"
            )
    if not layout.time and fields.time_fields != ["time"]:
        yield f"the table has no column {_listed(fields.time_fields)}, so its rows have no time"


def _no_data(tables: Iterable[Table]) -> str:
    rows = max((table.head for table in tables), key=len, default=[])
    if len(rows) == 1:
        return f"row {rows[0].number} is all that there is, and no row of data follows it"
    where = f"the first {HEAD_ROWS} rows" if len(rows) == HEAD_ROWS else "any row"
    return f"found no row of numbers or results in {where}; the formats are {_FORMATS}"


def _no_header(fields: Fields, guessed: Header) -> str:
    wanted = _listed(
        [measurement.source or measurement.name for measurement in fields.measurements]
    )
    message = f"no row names a measurement of this line ({wanted})"
    if guessed.implied:
        return f"{message}; a table needs a header, and the formats are {_FORMATS}"
    message += f"; the header seems to be row {guessed.row}: {_listed(list(guessed.names))}"
    for name in guessed.names[:50]:
        near = None if fields.role(name) else fields.suggestion(name[:200])
        if near is not None:
            return f'{message}. Is {quoted(name)} meant to be "{near}"?'
    return message


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:8])) + (", …" if len(names) > 8 else "")
