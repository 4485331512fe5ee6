"""The hot path of ingest: JSON arrivals in which every name is exact and every value plain.

The result is exactly that of the general reader. At the first doubt there is none.
"""

import re
from collections.abc import Callable
from itertools import chain
from math import nan
from typing import Annotated, Any
from weakref import WeakKeyDictionary

import msgspec
import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from app.monitoring.arrivals import Arrivals
from app.monitoring.definition import LineDefinition
from app.monitoring.schema import Measurement
from app.readers.fields import Fields, fields_of
from app.readers.limits import max_rows
from app.readers.parsed import Parsed
from app.readers.values.labels import read_label, read_product, read_products
from app.readers.values.readings import LARGEST, NUMERIC, most_counted
from app.readers.values.times import Times

_Field = tuple[str, Any, Any]
_ENVELOPE = ("product", "time", "variant")
_IN_UTC = re.compile(r"(?:20\d\d-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,6})?Z)++", re.ASCII)
_GATEWAY_KEYS = {"values", "fields", "v", "labels"}


class _Doubt(ValueError):
    pass


def _doubt(*_: object) -> Any:
    raise _Doubt


class _Shape:
    """Decodes arrivals that use one set of names, nested or flat."""

    def __init__(self, fields: Fields, envelope: tuple[str, ...], keys: list[str], nested: bool):
        self.nested = nested
        names = {f"m{column}": key for column, key in enumerate(keys)}
        readings = [(f"m{c}", _type(m), nan) for c, m in enumerate(fields.measurements)]
        labels: list[_Field] = [(part, str | int | None, None) for part in _ENVELOPE]
        if fields.variant_field is None:
            labels.pop()
        renamed = dict(zip(_ENVELOPE, envelope, strict=True))
        if own := {f"l{index}": name for index, name in enumerate(fields.labels)}:
            flat: list[_Field] = [(member, str | int | None, None) for member in own]
            labels += [*flat, ("labels", _struct(flat, own), None)]
            renamed |= own
        if nested:
            values = _struct(readings, names)
            arrival = _struct([("values", values, msgspec.NODEFAULT), *labels], renamed)
        else:
            arrival = _struct([*readings, *labels], names | renamed)
        self.decode: Callable[[bytes], Any] = msgspec.json.Decoder(arrival | list[arrival]).decode  # type: ignore[valid-type]
        self.decode_lines: Callable[[bytes], Any] = msgspec.json.Decoder(arrival).decode_lines


def _struct(members: list[_Field], names: dict[str, str]) -> Any:
    return msgspec.defstruct("Arrival", members, rename=names, forbid_unknown_fields=True, gc=False)


def _type(measurement: Measurement) -> Any:
    if measurement.type in NUMERIC:
        return Annotated[float, msgspec.Meta(ge=-LARGEST, le=LARGEST)] | None
    if measurement.is_count:
        return (
            Annotated[int, msgspec.Meta(ge=0, le=int(min(most_counted(measurement), 1e15)))] | None
        )
    return Annotated[int, msgspec.Meta(ge=0, le=1)] | bool | None


class _Shapes:
    """A line's shapes, made when first needed. The one that worked last is tried first."""

    def __init__(self, fields: Fields) -> None:
        self.rows = max_rows(fields.width)
        variant = fields.variant_field or "variant"
        own = (fields.product_fields[0], fields.time_fields[0], variant)
        names = [measurement.name for measurement in fields.measurements]
        sources = [measurement.source or measurement.name for measurement in fields.measurements]
        envelopes = dict.fromkeys([own, _ENVELOPE, ("product", "time", variant)])
        self.candidates = [
            (envelope, keys)
            for keys in ([names] if names == sources else [names, sources])
            for envelope in envelopes
            if _means_the_same(fields, envelope, keys)
        ]
        self.made: dict[bool, list[_Shape]] = {}

    def of(self, fields: Fields, nested: bool) -> list[_Shape]:
        if nested not in self.made:
            self.made[nested] = [_Shape(fields, *names, nested) for names in self.candidates]
        return self.made[nested]


def _means_the_same(fields: Fields, envelope: tuple[str, ...], keys: list[str]) -> bool:
    """Whether the general reader gives these names the roles that a shape would."""
    names = (*keys, *envelope[: 3 if fields.variant_field else 2], *fields.labels)
    layout, width = fields.layout(names), fields.width
    return (
        layout.readings == [(column, column) for column in range(width)]
        and (layout.product_cells, layout.time) == ([width], [width + 1])
        and layout.variant == (width + 2 if fields.variant_field else None)
        and [label for _, label in layout.labels] == list(fields.labels)
        and len(set(names)) == len(names)
        and not fields.sampled
        and _GATEWAY_KEYS.isdisjoint(names)
        and not any(letter in name for name in names for letter in '"\\')
    )


_shapes: WeakKeyDictionary[Fields, _Shapes] = WeakKeyDictionary()


def read_clean_json(definition: LineDefinition, body: bytes) -> Parsed | None:
    fields = fields_of(definition)
    known = _shapes.get(fields)
    if known is None:
        known = _shapes[fields] = _Shapes(fields)
    nested = body.find(b'"values"', 0, 1000) >= 0
    if len(body) > 3 * known.rows and body.count(b"{") > known.rows * (1 + nested):
        return None
    shapes = known.of(fields, nested)
    for shape in shapes:
        try:
            records = _decoded(shape, body)
        except msgspec.ValidationError:
            continue
        except (ValueError, RecursionError):
            return None
        if shape is not shapes[0]:
            known.made[nested] = [shape, *(other for other in shapes if other is not shape)]
        try:
            return _parsed(definition, fields, records, nested)
        except ValueError:
            return None
    return None


def _decoded(shape: _Shape, body: bytes) -> list[Any]:
    try:
        document = shape.decode(body)
    except msgspec.ValidationError:
        raise
    except msgspec.DecodeError:
        records: list[Any] = shape.decode_lines(body)
        if len(records) != body.count(b"\n") + (not body.endswith(b"\n")):
            raise
        return records
    return document if type(document) is list else [document]


def _parsed(definition: LineDefinition, fields: Fields, records: list[Any], nested: bool) -> Parsed:
    count, width = len(records), fields.width
    if nested:
        rows = [astuple(record.values) for record in records]
    else:
        rows = [astuple(record)[:width] for record in records]
    values = np.fromiter(chain.from_iterable(rows), np.float64, count * width).reshape(-1, width)
    if count == 1:
        if not any(value == value and value is not None for value in rows[0]):
            raise _Doubt
    elif np.isnan(values).all(axis=1).any():
        raise _Doubt
    arrivals = Arrivals(
        _products([record.product for record in records]),
        _times(definition, [record.time for record in records]),
        [read_label(r.variant) for r in records] if fields.variant_field else [None] * count,
        values,
    )
    for index, name in enumerate(fields.labels):
        if any(texts := _products([_label(record, f"l{index}") for record in records])):
            arrivals.labels[name] = texts
    return Parsed(arrivals, range(1, count + 1))


def _times(definition: LineDefinition, cells: list[Any]) -> NDArray[np.int64]:
    if len(cells) > 1 and set(map(type, cells)) == {str}:
        text = "".join(cells)
        if _IN_UTC.fullmatch(text) and all(cell[-1:] == "Z" for cell in cells):
            stamps = text.split("Z")[:-1]
            if len(stamps) == len(cells):
                return np.array(stamps, "datetime64[us]").view(np.int64)
    return np.array([*map(Times(definition, _doubt, _doubt).read, cells)], np.int64)


def _label(record: Any, member: str) -> Any:
    flat = getattr(record, member)
    if record.labels is None or (nested := getattr(record.labels, member)) is None:
        return flat
    return nested if flat is None else _doubt()


def _products(cells: list[Any]) -> list[str | None]:
    if len(cells) > 1 and set(map(type, cells)) == {str}:
        return read_products(cells)
    return [read_product(cell) for cell in cells]
