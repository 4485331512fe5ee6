"""What JSON documents mean: arrivals, Telegraf metrics or tag updates."""

from collections.abc import Callable, Iterator
from typing import Any

from app.readers.bytes.text import Text
from app.readers.fields import Fields
from app.readers.layout.source import Item, Record, TagUpdate
from app.readers.layout.sparkplug import is_sparkplug, sparkplug_updates
from app.readers.layout.telegraf import Metric, metric_items
from app.readers.limits import MAX_FIELDS, MAX_NESTING
from app.readers.parsed import Rejected, TooLarge
from app.readers.table.json_text import TOO_DEEP, documents
from app.readers.values.labels import quoted, raw_text
from app.readers.values.readings import good_quality

_NESTED = frozenset({dict, list})


def json_items(text: Text, fields: Fields | None) -> Iterator[Item]:
    """Rows are numbered like their documents, except that a batch counts each of its entries."""
    shift = 0
    for entry in documents(text):
        if isinstance(entry, Rejected):
            yield Rejected(entry.row + shift, entry.reason, entry.raw)
            continue
        number, document = entry
        if is_sparkplug(document, fields):
            _check_nesting(document)
            yield from sparkplug_updates(number + shift, document)
            shift += max(len(document["metrics"]) - 1, 0)
            continue
        batch = _batch(document, fields)
        for index, member in enumerate(batch, number + shift):
            yield from _items(index, member, fields)
        shift += max(len(batch) - 1, 0)


def _batch(document: Any, fields: Fields | None) -> list[Any]:
    """The entries of {"metrics": [...]}, {"values": [...]} and the like, or the document itself."""
    if not isinstance(document, dict) or list not in map(type, document.values()):
        return [document]
    _check_nesting(document)
    lists = [
        name
        for name, value in document.items()
        if isinstance(value, list)
        and (dict in map(type, value) or (not value and name in ("values", "metrics")))
    ]
    roles = {name: fields.role(name) for name in document} if fields else {}
    measured = any(role and role.kind == "measurement" for role in roles.values())
    if len(lists) != 1 or measured or isinstance(document.get("values"), dict):
        return [document]
    shared = {name: document[name] for name, role in roles.items() if role or name == "labels"}
    if fields is None:
        shared = {name: value for name, value in document.items() if type(value) not in _NESTED}
    sent = document.get("timestamp")
    return [
        ({"t": sent} if _is_tag(member) else shared) | member
        if isinstance(member, dict)
        else member
        for member in document[lists[0]]
    ]


def _is_tag(document: dict[str, Any]) -> bool:
    return "v" in document and "id" in document and document.keys() <= {"id", "v", "q", "t"}


def _items(row: int, document: Any, fields: Fields | None) -> Iterator[Item]:
    if not isinstance(document, dict):
        _check_nesting(document)
        reason = f"an arrival is a JSON object, and {quoted(document)} is not"
        yield Rejected(row, reason, raw_text(document))
        return
    flat = document
    if not _NESTED.isdisjoint(map(type, document.values())):
        _check_nesting(document)
        if isinstance(document.get("fields"), dict):
            tags = document.get("tags")
            tags = tags if isinstance(tags, dict) else {}
            name, time = str(document.get("name", "")), document.get("timestamp")
            metric = Metric(name, tags, document["fields"], time)
            yield from metric_items(row, metric, document, fields)
            return
        flat = dict(_flattened(document, "", fields.role if fields else lambda _: None))
    if len(flat) > MAX_FIELDS:
        raise TooLarge(f"a record may have {MAX_FIELDS:,} fields")
    if _is_tag(document) and "t" in document and not (fields and fields.role("v")):
        good = good_quality(document.get("q"))
        yield TagUpdate(row, (str(document["id"]),), document["v"], good, document["t"])
    else:
        yield Record(row, tuple(flat), list(flat.values()), document)


def _flattened(
    document: dict[str, Any], prefix: str, role: Callable[[str], object]
) -> Iterator[tuple[str, Any]]:
    """{"saw": {"weight": 1}} has the field saw.weight. The key "values" adds nothing to names."""
    for name, value in document.items():
        if type(value) is not dict:
            yield prefix + name, value
        elif not prefix and name.strip().lower() == "values":
            yield from _flattened(value, "", role)
        elif role(prefix + name) and ("value" in value or "v" in value or len(value) < 1):
            yield prefix + name, value
        else:
            yield from _flattened(value, f"{prefix}{name[:200]}.", role)


def _check_nesting(value: Any, depth: int = 1) -> None:
    if type(value) not in _NESTED:
        return
    if depth > MAX_NESTING:
        raise TooLarge(TOO_DEEP)
    members = value.values() if isinstance(value, dict) else value
    if not _NESTED.isdisjoint(map(type, members)):
        for member in members:
            _check_nesting(member, depth + 1)
