"""Telegraf's metrics, and the line protocol in which it sends them by default."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from app.readers.bytes.text import Text
from app.readers.fields import Fields
from app.readers.layout.source import Item, Record, TagUpdate
from app.readers.limits import MAX_FIELDS, MAX_LINE_LENGTH
from app.readers.parsed import BadCell, Rejected, TooLarge
from app.readers.values.labels import PADDING, quoted, raw_text
from app.readers.values.readings import good_quality

_KEY = r"(?:[^\\,= ]|\\.)++"
_TAG_VALUE = r"(?:[^\\, ]|\\.)*+"
_FIELD_VALUE = r'"(?:[^\\"]|\\.)*+"|[^," ]++'
_TAG = re.compile(rf",({_KEY})=({_TAG_VALUE})")
_FIELD = re.compile(rf"({_KEY})=({_FIELD_VALUE}),?")
_LINE = re.compile(
    rf"((?:[^\\, ]|\\.)++)((?:,{_KEY}={_TAG_VALUE})*+) +"
    rf"((?:{_KEY}=(?:{_FIELD_VALUE}),?)++)(?: +(-?[0-9]{{1,19}}))?"
)
_INTEGER = re.compile(r"-?[0-9]{1,20}[iu]")
_FLOAT = re.compile(r"[-+]?([0-9]++\.?[0-9]*+|\.[0-9]++)([eE][-+]?[0-9]++)?")
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}
_MAX_LINES_IN_TEXT = 10

_HOUSEKEEPING = ("host", "id", "DataType")
"""What Telegraf adds by itself, which is not worth naming as unknown."""


class Metric(NamedTuple):
    name: str
    tags: dict[str, object]
    fields: dict[str, object]
    time: object


def is_line_protocol(head: str) -> bool:
    """A lone line of name=value pairs may be the title of a table."""
    lines = [line for _, line in _metric_lines(head.split("\n", 20)[:20], 1)]
    matching = sum("=" in line and bool(_LINE.fullmatch(line)) for line in lines)
    return matching > 0 and (2 * matching > len(lines) or len(lines) == 2)


def line_protocol_items(text: Text, fields: Fields | None) -> Iterator[Item]:
    first = 1
    for piece in text.pieces():
        for row, line in _metric_lines(piece.split("\n"), first):
            try:
                yield from metric_items(row, _metric(line), line, fields)
            except BadCell as error:
                yield Rejected(row, str(error), raw_text(line))
        first += piece.count("\n")


def _metric_lines(lines: list[str], first: int) -> Iterator[tuple[int, str]]:
    """Each metric with its row. Text in quotes may go on in the next lines."""
    taken = 0
    for index, line in enumerate(lines):
        line = line.strip(PADDING)
        if len(line) > MAX_LINE_LENGTH:
            raise TooLarge(f"row {first + index} is over {MAX_LINE_LENGTH:,} characters long")
        if index < taken or not line or line.startswith("#"):
            continue
        if '="' in line and not _LINE.fullmatch(line):
            for end in range(index + 1, min(index + _MAX_LINES_IN_TEXT, len(lines))):
                if _LINE.fullmatch(lines[end].strip(PADDING)):
                    break  # a stray quote must not swallow the next metric
                whole = "\n".join(lines[index : end + 1]).strip(PADDING)
                if _LINE.fullmatch(whole):
                    line, taken = whole, end + 1
                    break
        yield first + index, line


def metric_items(row: int, metric: Metric, raw: object, fields: Fields | None) -> Iterator[Item]:
    """A record, or tag updates for the one-tag metrics of the OPC UA inputs."""
    if len(metric.tags) + len(metric.fields) > MAX_FIELDS:
        raise TooLarge(f"a metric may have {MAX_FIELDS:,} fields and tags")
    role = fields.role if fields else lambda _: None
    values = dict(metric.fields)
    marks = [name for name in ("Quality", "quality") if name in values]
    marks = [name for name in marks if "id" in metric.tags or not role(name)]
    from_opc = bool(marks) and "id" in metric.tags
    if not from_opc:  # elsewhere a quality may be a number about the product
        marks = [name for name in marks if isinstance(values[name], str | bool)]
    qualities = [values.pop(name) for name in marks]
    good = all(map(good_quality, qualities))
    has_serial = any((found := role(tag)) and found.kind == "product" for tag in metric.tags)
    if from_opc and not has_serial:
        values.pop("DataType", None)
        node = str(metric.tags["id"])
        ids = (node, node.partition(";")[2][2:] or node)
        if not values:  # a node that could not be read has a quality and no value
            yield TagUpdate(row, ids, None, good, metric.time)
        for name, value in values.items():
            names = (*(ids if len(values) == 1 else ()), f"{metric.name}.{name}", name)
            yield TagUpdate(row, names, value, good, metric.time)
        return
    record: dict[str, object] = {}
    for name, value in (metric.tags | values).items():
        qualified = f"{metric.name}.{name}"
        if role(qualified):
            record[qualified] = value
        elif name not in _HOUSEKEEPING or role(name):
            record[name] = value
    if not any((found := role(name)) and found.kind == "time" for name in record):
        record["time"] = metric.time
    yield Record(row, tuple(record), list(record.values()), raw, good, metric.name)


def _metric(line: str) -> Metric:
    match = _LINE.fullmatch(line)
    if match is None:
        raise BadCell(f"{quoted(line)} is not line protocol: name,tag=a field=1 timestamp")
    tags: dict[str, object] = {_plain(k): _plain(v) for k, v in _TAG.findall(match[2])}
    values = {_plain(key): _field_value(value) for key, value in _FIELD.findall(match[3])}
    return Metric(_plain(match[1]), tags, values, int(match[4]) if match[4] else None)


def _plain(text: str) -> str:
    return re.sub(r"\\([,= \\])", r"\1", text) if "\\" in text else text


def _field_value(text: str) -> object:
    """What has none of the protocol's types stays text, to be reported with its measurement."""
    if text.startswith('"'):
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    if _FLOAT.fullmatch(text):
        return float(text)
    if _INTEGER.fullmatch(text):
        return int(text[:-1])
    return _BOOLEANS.get(text.lower(), text)
