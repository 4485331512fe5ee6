"""Recognises a format by its content."""

import re
from collections.abc import Iterator
from functools import partial

from app.readers.bytes.text import Text
from app.readers.fields import Fields
from app.readers.layout.header import Header, HeaderFinder, known_header, likely_header
from app.readers.layout.json_records import json_items
from app.readers.layout.source import Opener, Source
from app.readers.layout.telegraf import is_line_protocol, line_protocol_items
from app.readers.parsed import Unreadable
from app.readers.table.delimited import delimited_source
from app.readers.table.json_text import is_json
from app.readers.table.workbook import workbook_source
from app.readers.values.labels import PADDING, quoted

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as plain xlsx or CSV",
    b"\x1f\x8b": "gzip data; unzip it, or send it with Content-Encoding: gzip",
    b"%PDF": "a PDF document; export the data as CSV or xlsx",
    b"PAR1": "a Parquet file; export the data as CSV",
    b"<?xml": "XML; export the data as CSV, JSON or xlsx",
}


def open_source(
    opener: Opener, fields: Fields | None, encoding: str | None, max_unzipped: int
) -> Source:
    """With no `fields` to look for, the header of a table is guessed."""
    with opener() as stream:
        start = stream.read(8)
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise Unreadable(f"this is {what}")
    if start.startswith(b"PK\x03\x04"):
        table = partial(workbook_source, opener, max_unzipped=max_unzipped)
    else:
        text = Text(opener, encoding, fields.own_names if fields else ())
        if not text.head.strip(PADDING):
            raise Unreadable("there is no data: the input is empty")
        commas = re.search(r'\d,\d+"', text.head) is not None
        if is_json(text.head):
            return Source(partial(json_items, text, fields), commas, warnings=text.warnings)
        if is_line_protocol(text.head):
            items = partial(line_protocol_items, text, fields)
            return Source(items, commas, warnings=text.warnings)
        table = partial(delimited_source, text)

    finder: HeaderFinder = partial(known_header, fields) if fields else likely_header
    found = table(finder)
    if found is None:
        guessed = table(likely_header) if fields else None
        raise Unreadable(_no_header(fields, guessed[1] if guessed else None))
    source, header = found
    if fields:
        source.warnings.extend(_header_warnings(fields, header))
    return source


def _header_warnings(fields: Fields, header: Header) -> Iterator[str]:
    layout = fields.layout(header.names)
    if layout.clash:
        raise Unreadable(f"row {header.row}: the columns {layout.clash}")
    if header.implied and header.width > 1:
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


def _no_header(fields: Fields | None, guessed: Header | None) -> str:
    if fields is None:
        return "found no rows of data with numbers in them; the formats are CSV, JSON and xlsx"
    wanted = _listed(
        [measurement.source or measurement.name for measurement in fields.measurements]
    )
    message = f"no row names a measurement of this line ({wanted})"
    if guessed is None or guessed.implied:
        return f"{message}; a table needs a header, and the other formats are JSON and Telegraf's"
    message += f"; the header seems to be row {guessed.row}: {_listed(list(guessed.names))}"
    for name in guessed.names[:50]:
        near = None if fields.role(name) else fields.suggestion(name[:200])
        if near is not None:
            return f'{message}. Is {quoted(name)} meant to be "{near}"?'
    return message


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:8])) + (", …" if len(names) > 8 else "")
