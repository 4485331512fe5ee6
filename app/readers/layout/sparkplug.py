"""Sparkplug B's metrics as tag updates, whichever library decoded them to JSON."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeGuard

from app.readers.fields import Fields
from app.readers.layout.source import TagKind, TagUpdate
from app.readers.parsed import Rejected
from app.readers.values.labels import raw_text
from app.readers.values.readings import good_quality

_VALUES = [f"{kind}value" for kind in ("", "int", "long", "float", "double", "boolean", "string")]
_SIGNED_BITS: dict[object, int] = {1: 8, 2: 16, 3: 32, 4: 64}
_SIGNED_BITS |= {f"int{bits}": bits for bits in _SIGNED_BITS.values()}
_HOUSEKEEPING = ("bdSeq", "Node Control/", "Device Control/")


def is_sparkplug(document: Any, fields: Fields | None) -> TypeGuard[dict[str, Any]]:
    """Long rows may be listed as "metrics" too, but they name their product or their time."""
    metrics = document.get("metrics") if isinstance(document, dict) else None
    if not isinstance(metrics, list) or not all(isinstance(metric, dict) for metric in metrics):
        return False
    names = {*document, *(name for metric in metrics for name in metric)}
    roles = map(fields.role, names) if fields else ()
    if "fields" in names or any(role and role.kind == "product" for role in roles):
        return False
    marks = {"seq", "alias", "datatype", "type"} & set(map(str.lower, names))
    return bool(marks) and "timestamp" in names


def sparkplug_updates(
    row: int, document: dict[str, Any], path: str | None = None, birth: bool = False
) -> Iterator[TagUpdate | Rejected]:
    """A metric is known by its name, alone or after the `path` of its device."""
    metrics, sent = document.get("metrics", []), document.get("timestamp")
    birth = birth or any(metric.get("name") == "bdSeq" for metric in metrics)
    kind: TagKind = "state" if birth else "change"
    for number, metric in enumerate(metrics, row):
        plain, name = _plain(metric), metric.get("name")
        if not name or not isinstance(name, str):
            reason = "a Sparkplug metric needs its name; a source of kind sparkplug reads aliases"
            yield Rejected(number, reason, raw_text(metric))
        elif not name.startswith(_HOUSEKEEPING):
            value = None if plain.get("isnull") else _value(plain)
            # What a birth says is so now, however long ago the value last changed.
            time = (birth and sent) or metric.get("timestamp") or sent
            names = (f"{path}/{name}", name) if path else (name,)
            yield TagUpdate(number, names, value, _is_good(plain), time, kind)


def _plain(document: dict[str, Any]) -> dict[str, Any]:
    """Decoders write is_null or isNull."""
    return {name.replace("_", "").lower(): value for name, value in document.items()}


def _value(metric: dict[str, Any]) -> object:
    """Signed integers travel as unsigned ones.

    >>> _value({"datatype": 2, "intvalue": 4294967209})
    -87
    """
    value = next((metric[name] for name in _VALUES if name in metric), None)
    datatype = str(metric.get("datatype", metric.get("type"))).lower()
    bits = _SIGNED_BITS.get(int(datatype[:2]) if datatype.isdecimal() else datatype)
    if isinstance(value, str) and (bits or "longvalue" in metric):
        with suppress(ValueError):
            value = int(value)
    if bits and type(value) is int:
        half = 1 << (bits - 1)
        return (value + half) % (2 * half) - half
    return value


def _is_good(metric: dict[str, Any]) -> bool:
    """Of the property Quality, 192 is good, 0 bad and 500 stale."""
    properties = metric.get("properties")
    if not isinstance(properties, dict):
        return True
    keys, values = properties.get("keys"), properties.get("values")
    if isinstance(keys, list) and isinstance(values, list):
        properties = dict(zip(map(str, keys), values, strict=False))
    quality = _plain(properties).get("quality")
    return good_quality(_value(_plain(quality)) if isinstance(quality, dict) else quality)
