"""Q-DAS files: a DFQ, or a DFD that describes the characteristics and a DFX with their values."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from app.readers.bytes.text import Text
from app.readers.fields import Fields, loose
from app.readers.layout import qdas_keys as keys
from app.readers.layout.source import Item, Record, Source
from app.readers.layout.specification import Stated, stated
from app.readers.parsed import Unreadable
from app.readers.values.labels import quoted
from app.readers.values.looks import likely_number
from app.readers.values.numbers import split_number

_SHARED = {keys.SERIAL: "product", keys.TIME: "time", **keys.LABELS, keys.SUBGROUP: "subgroup"}
_SPECIFICATION = {"nominal": 2101, "lsl": 2110, "usl": 2111, "below": 2112, "above": 2113}
_NATURAL = "2"
"""A limit of this kind (K2120, K2121) is one that cannot be crossed, such as a roundness of 0."""
_EMPTY, _INVALID = ("255", "256"), ("129", "290")
"""Attributes of a value. 0 is valid."""


def qdas_source(text: Text, fields: Fields | None) -> Source:
    warnings: list[str] = []
    file = _File(keys.parse(text), fields, warnings)
    return Source(file.items, False, warnings=warnings, stated=file.stated, layout="Q-DAS")


class _File:
    def __init__(self, transfer: keys.Transfer, fields: Fields | None, warnings: list[str]) -> None:
        self._transfer, self._fields, self._warnings = transfer, fields, warnings
        self._series: dict[int, list[keys.Value]] = defaultdict(list)
        for together in transfer.sets:
            for number, value in together.items():
                self._series[number].append(value)
        if not self._series and not transfer.rejected:
            raise Unreadable(
                "this Q-DAS file describes characteristics but has no values; a DFD file needs its"
                " DFX file beside it, or after it in the same request"
            )
        self._names = self._described() if transfer.characteristics else self._by_position()
        self._kinds = {number: self._kind(number) for number in self._names}
        used = {key for values in self._series.values() for value in values for key in value.keys}
        self._shared = {key: name for key, name in _SHARED.items() if key in used}
        marks = {value.keys.get(keys.ATTRIBUTE) for each in self._series.values() for value in each}
        for mark in sorted(filter(None, marks - {"0", *_EMPTY, *_INVALID}))[:5]:
            warnings.append(f"Q-DAS values with the unknown attribute {quoted(mark)} were kept")

    def _described(self) -> dict[int, str]:
        """Characteristics of one name are told apart by their part, or else by their number."""
        described = self._transfer.described
        numbers = sorted({*self._transfer.characteristics, *self._series} - {0})
        names = {
            n: described(n, 2002) or described(n, 2001) or f"characteristic {n}" for n in numbers
        }
        parts = self._transfer.part_of if len(set(self._transfer.part_of.values())) > 1 else {}
        for mark in (
            parts,
            {n: described(n, 2001) for n in numbers},
            {n: f"#{n}" for n in numbers},
        ):
            uses = Counter(map(loose, [*names.values(), *_SHARED.values()]))
            for number, name in names.items():
                if uses[loose(name)] > 1 and mark.get(number, name) not in ("", name):
                    names[number] = f"{name} ({mark[number]})"
        return names

    def _by_position(self) -> dict[int, str]:
        """A DFX file names nothing."""
        measurements = self._fields.measurements if self._fields else ()
        if max(self._series, default=0) != len(measurements) or any(
            m.type != "continuous" for m in measurements
        ):
            raise Unreadable(
                "these are Q-DAS values with no description; a DFX file needs its DFD file beside"
                " it, or before it in the same request"
            )
        self._warnings.append(
            "the Q-DAS values came with no description; they were taken as the line's"
            " measurements, in order"
        )
        return {number: each.name for number, each in enumerate(measurements, 1)}

    def _kind(self, number: int) -> Stated:
        """How a count of defects is to be read: the line decides, or else the sample sizes."""
        if not self._transfer.is_counted(number):
            return Stated()
        name = self._names[number]
        counts = [_count(value) for value in self._series[number]]
        sizes = {size for size, _ in counts if size}
        kind = "defects" if any((bad or 0) > (size or 0) for size, bad in counts) else "defectives"
        if self._fields and (role := self._fields.role(name)) and role.kind == "measurement":
            own = self._fields.measurements[role.number]
            return Stated(type=own.type, sample_size_field=own.sample_size_field)
        if sizes == {1} and kind == "defectives":
            return Stated(type="pass_fail")
        if len(sizes) == 1 and (size := min(sizes)).is_integer() and 1 <= size <= 1_000_000:
            return Stated(type=kind, sample_size=int(size))
        return Stated(type=kind, sample_size_field=f"{name} inspected")

    def stated(self) -> dict[str, Stated]:
        found = {}
        for number, name in self._names.items():
            described = {p: self._transfer.described(number, k) for p, k in _SPECIFICATION.items()}
            lower, upper = (likely_number(described.pop(part)) for part in ("lsl", "usl"))
            given = stated(
                described | {"unit": self._transfer.described(number, 2142)}, signed=True
            )
            lower = given.lsl if lower is None else lower
            upper = given.usl if upper is None else upper
            natural = [self._transfer.described(number, key) == _NATURAL for key in (2120, 2121)]
            given = replace(
                given, lsl=None if natural[0] else lower, usl=None if natural[1] else upper
            )
            kind = self._kinds[number]
            found[name] = kind if kind.type else replace(given, type="continuous")
        return found

    def items(self) -> Iterator[Item]:
        yield from self._transfer.rejected
        for together in self._transfer.sets:
            products: dict[tuple[str, str], list[keys.Value]] = defaultdict(list)
            serials = {value.keys.get(keys.SERIAL) for value in together.values()} - {None, ""}
            for number, value in together.items():
                serial = value.keys.get(keys.SERIAL, "") if len(serials) > 1 else ""
                products[self._transfer.part_of.get(number, ""), serial].append(value)
            yield from filter(None, map(self._record, products.values()))

    def _record(self, values: list[keys.Value]) -> Record | None:
        readings = dict(pair for value in values for pair in self._readings(value))
        if not readings:
            return None
        cells: dict[str, object] = {}
        for key, name in self._shared.items():
            texts = (value.keys.get(key, "").removeprefix("#") for value in values)
            nothing = ("", "0") if key in keys.LABELS and key != keys.BATCH else ("",)
            if text := next((text for text in texts if text not in nothing), None):
                cells[name] = text
        cells |= readings
        return Record(values[0].row, tuple(cells), list(cells.values()), cells)

    def _readings(self, value: keys.Value) -> Iterator[tuple[str, object]]:
        name, kind = self._names[value.characteristic], self._kinds[value.characteristic]
        attribute = value.keys.get(keys.ATTRIBUTE) or "0"
        if attribute in _EMPTY:
            return
        if attribute in _INVALID:
            yield name, "invalid"
            return
        if kind.type is None:
            text = value.keys.get(keys.VALUE, "")
            number = likely_number(text) if split_number(text) else None
            yield name, text if number is None else number
            return
        size, defects = _count(value)
        if kind.sample_size_field:
            yield kind.sample_size_field, size
        passed = kind.type == "pass_fail" and defects is not None
        yield name, not defects if passed else defects


def _count(value: keys.Value) -> tuple[float | None, float | None]:
    """The sample size, which is written in thousandths, and the defects."""
    size = likely_number(value.keys.get(keys.SIZE))
    return size and size / 1000, likely_number(value.keys.get(keys.DEFECTS))
