"""Matches the names in the data to a line's measurements, product, time, variant and labels."""

import re
import unicodedata
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal, NamedTuple

from app.monitoring.definition import LineDefinition
from app.monitoring.schema import MAX_NAME_LENGTH, LongRows
from app.readers.limits import MAX_UNKNOWN_FIELDS
from app.readers.values.labels import PADDING, printable
from app.readers.values.looks import text_of
from app.readers.values.readings import quality_code

LONG_NAMES = (
    *("measurement", "measurementname", "characteristic", "parameter", "variable", "feature"),
    *("tag", "tagname", "tagpath", "metric", "sensor", "characteristicname", "featurename"),
    *("dimension", "parametername", "variablename", "varname", "signal", "merkmal", "element"),
    *("analyte", "testname", "name"),
)
LONG_VALUES = (
    *(
        "value",
        "measuredvalue",
        "actual",
        "actualvalue",
        "measured",
        "meas",
        "varvalue",
        "tagvalue",
    ),
    *("val", "messwert", "istwert", "ist", "wert", "reading", "result"),
)
LONG_STAGES = ("stage", "station", "operation", "step", "machine")
LONG_QUALITIES = (
    *("opcquality", "quality", "qualitycode", "dataquality", "statuscode", "qualität"),
    *("dataintegrity", "validity", "valid", "isvalid", "isgood"),
)
TIME_WORDS = ("time", "timestamp", "datetime", "date", "tstamp", "ts")

_MAX_CACHED_NAMES = 20_000
_SEPARATORS = re.compile(r"(?<=\d)([\s_.\-]+)(?=\d)|[\s_.\-()\[\]]+")


class Role(NamedTuple):
    kind: Literal["measurement", "product", "time", "variant", "label"]
    number: int
    """The column of a measurement, or the index in `product_fields`, `time_fields` or `labels`. -1
    is the standard name (product, time, variant), which serves where the line's own is absent."""


class Long(NamedTuple):
    """Where things are in rows that hold one reading each."""

    name: tuple[int, ...]
    value: int
    stage: int | None
    quality: int | None

    @property
    def cells(self) -> set[int | None]:
        return {*self.name, self.value, self.stage, self.quality}

    def name_in(self, cells: Sequence[object]) -> str:
        if len(self.name) == 1 and type(name := cells[self.name[0]]) is str:
            return name
        parts = (cells[index] for index in self.name)
        whole = (int(p) if isinstance(p, float) and p.is_integer() else p for p in parts)
        return " ".join(filter(None, map(text_of, whole)))


class LongColumns(NamedTuple):
    """The names of those columns. Where one is not given or not found, the usual words serve."""

    name: tuple[str, ...] = ()
    value: str | None = None
    quality: str | None = None
    stage: str | None = None

    def among(self, words: dict[str, int]) -> Long | None:
        """`words` has the index of each cell under its `loose` name."""

        def first(given: str | None, usual: tuple[str, ...]) -> int | None:
            wanted = (loose(given), *usual) if given else usual
            return next((words[word] for word in wanted if word in words), None)

        value = first(self.value, LONG_VALUES)
        words = {word: index for word, index in words.items() if index != value}
        name = [words[word] for word in map(loose, self.name) if word in words]
        name = name or [index for index in [first(None, LONG_NAMES)] if index is not None]
        words = {word: index for word, index in words.items() if index not in name}
        if value is None or not name:
            return None
        stage, quality = first(self.stage, LONG_STAGES), first(self.quality, LONG_QUALITIES)
        return Long(tuple(name), value, stage, quality)


@dataclass(frozen=True, slots=True)
class Layout:
    """Where things are in rows that have one set of names. Entries are indices of cells."""

    readings: list[tuple[int, int]]
    """Each cell that holds a measurement, and that measurement's column."""
    products: list[int | None]
    """For each of the line's product fields."""
    product_cells: list[int | None]
    """The distinct entries of `products` that the readings need."""
    time: list[int]
    date: int | None
    """A column called date, which completes times that are only a time of day."""
    variant: int | None
    labels: list[tuple[int, str]]
    """Each cell that holds a label, and that label. It may have another role as well."""
    long: Long | None
    unknown: list[str]
    clash: str | None
    """Says so if two names mean the same thing."""
    known: int


def loose(name: str) -> str:
    """A name without its letter case and separators: Part ID is part_id, but 1.1 is not 11."""
    folded = unicodedata.normalize("NFKC", name[: 2 * MAX_NAME_LENGTH]).strip(PADDING).casefold()
    return _SEPARATORS.sub(lambda match: "." if match[1] else "", folded)


class Fields:
    """What the readers need of a line definition, prepared once."""

    def __init__(self, definition: LineDefinition) -> None:
        self.measurements = definition.measurements
        self.width = len(self.measurements)
        self.stages = [definition.stages[index] for index in definition.stage_of]
        named_by = [stage.product_field or definition.product_field for stage in self.stages]
        self.product_fields = list(dict.fromkeys([definition.product_field, *named_by]))
        self.product_of = [self.product_fields.index(name) for name in named_by]
        time = definition.time_field
        self.time_fields = [time] if isinstance(time, str) else time
        self.variant_field = definition.variant_field
        self.labels = definition.labels
        self._labels = {loose(f"{at}{name}"): name for at in ("labels", "") for name in self.labels}
        self.in_subgroups = definition.subgroup is not None
        given = definition.long_rows or LongRows()
        naming = (given.name,) if isinstance(given.name, str) else tuple(given.name or ())
        self.long_rows = LongColumns(naming, given.value, given.quality)
        self.good_qualities = None if given.good is None else set(map(quality_code, given.good))
        self.sampled = [
            (column, definition.column_of[measurement.sample_size_field])
            for column, measurement in enumerate(self.measurements)
            if measurement.sample_size_field
        ]
        """The column of each count whose sample size varies, and the column of that size."""

        self._exact: dict[str, Role] = {}
        self._loose: dict[str, Role | None] = {}
        for name, role in self._own_names():
            self._exact.setdefault(name, role)
        for name, role in self._exact.items():
            key = loose(name)
            self._loose[key] = role if self._loose.get(key, role) == role else None
        self.own_names = list(self._exact)
        for name, role in self._other_names():
            if self._loose.setdefault(loose(name), role) == role:
                self._exact.setdefault(name, role)
        self._layouts: dict[tuple[tuple[str, ...], LongColumns | None], Layout] = {}
        self._roles: dict[str, Role | None] = {}
        self._suggestions: dict[str, str | None] = {}
        self._cached_names = 0

    def _own_names(self) -> Iterator[tuple[str, Role]]:
        for column, measurement in enumerate(self.measurements):
            yield measurement.name, Role("measurement", column)
        for column, measurement in enumerate(self.measurements):
            if measurement.source:
                yield measurement.source, Role("measurement", column)
        for index, name in enumerate(self.product_fields):
            yield name, Role("product", index)
        for index, name in enumerate(self.time_fields):
            yield name, Role("time", index)
        if self.variant_field:
            yield self.variant_field, Role("variant", 0)
        for index, name in enumerate(self.labels):
            yield name, Role("label", index)

    def _other_names(self) -> Iterator[tuple[str, Role]]:
        yield "product", Role("product", -1)
        yield "time", Role("time", -1)
        if self.variant_field:
            yield "variant", Role("variant", -1)
        for column, measurement in enumerate(self.measurements):
            yield f"{self.stages[column].name}.{measurement.name}", Role("measurement", column)
            if measurement.renamed_from:
                yield measurement.renamed_from, Role("measurement", column)
            if measurement.unit:
                yield f"{measurement.name} ({measurement.unit})", Role("measurement", column)

    def role(self, name: str) -> Role | None:
        if name in self._exact:
            return self._exact[name]
        if len(name) > 2 * MAX_NAME_LENGTH:
            return None
        try:
            return self._roles[name]
        except KeyError:
            self._make_room(1)
            role = self._exact.get(name.strip(PADDING)) or self._loose.get(loose(name))
            self._roles[name] = role
            return role

    def label(self, name: str) -> str | None:
        """The label that a field holds. A component's serial, for one, is a product as well."""
        return name if name in self.labels else self._labels.get(loose(name))

    def suggestion(self, name: str) -> str | None:
        """The known name that an unknown one is near."""
        try:
            return self._suggestions[name]
        except KeyError:
            self._make_room(1)
            known = {loose(own): own for own in self.own_names}
            near = get_close_matches(loose(name), known, n=1, cutoff=0.75)
            found = known[near[0]] if near else None
            if found is None and loose(name) in TIME_WORDS:
                found = self.time_fields[0]
            self._suggestions[name] = found
            return found

    def layout(self, names: tuple[str, ...], shape: LongColumns | None = None) -> Layout:
        """`shape` is that of long rows, where the data has shown it."""
        layout = self._layouts.get((names, shape))
        if layout is None:
            layout = self._lay_out(names, shape or self.long_rows)
            self._make_room(len(names) + sum(map(len, names)) // 50)
            self._layouts[names, shape] = layout
        return layout

    def _make_room(self, names: int) -> None:
        self._cached_names += names
        if self._cached_names > _MAX_CACHED_NAMES:
            self._layouts, self._roles, self._suggestions = {}, {}, {}
            self._cached_names = names

    def _lay_out(self, names: tuple[str, ...], shape: LongColumns) -> Layout:
        at: dict[Role, int] = {}
        words: dict[str, int] = {}
        clash = None
        for index in sorted(range(len(names)), key=lambda i: names[i] not in self._exact):
            role = self.role(names[index])
            if role is None or role.kind == "label":
                words.setdefault(loose(names[index]), index)
            elif role not in at:
                at[role] = index
            elif (names[index] in self._exact) == (names[at[role]] in self._exact):
                first, second = printable(names[at[role]]), printable(names[index])
                clash = f'"{first}" and "{second}" name the same {role.kind}; rename or remove one'

        readings = sorted((i, role.number) for role, i in at.items() if role.kind == "measurement")
        long = shape.among(words) if len(readings) < self.width else None

        product = at.get(Role("product", 0), at.get(Role("product", -1)))
        products = [at.get(Role("product", i), product) for i in range(len(self.product_fields))]
        parts = [Role("time", index) for index in range(len(self.time_fields))]
        time = [at[part] for part in parts if part in at]
        if not time and Role("time", -1) in at:
            time = [at[Role("time", -1)]]
        date = words.get("date") if len(time) == 1 else None
        variant = at.get(Role("variant", 0), at.get(Role("variant", -1)))

        held = (
            (index, self.label(name)) for index, name in enumerate(names if self.labels else ())
        )
        labels = [(index, label) for index, label in held if label is not None]

        used = {*(i for i, _ in readings + labels), *products, *time, date, variant}
        used |= long.cells if long else set()
        unknown = [name.strip(PADDING) for i, name in enumerate(names) if i not in used]
        return Layout(
            readings=readings,
            products=products,
            product_cells=list(dict.fromkeys(products[self.product_of[c]] for _, c in readings)),
            time=time,
            date=date,
            variant=variant,
            labels=labels,
            long=long,
            unknown=[printable(name) for name in unknown if name][:MAX_UNKNOWN_FIELDS],
            clash=clash,
            known=len(used - {None}),
        )


_prepared: dict[int, Fields] = {}


def fields_of(definition: LineDefinition) -> Fields:
    """Kept for as long as the definition lives. Definitions are not hashable, hence the id."""
    fields = _prepared.get(id(definition))
    if fields is None:
        fields = _prepared[id(definition)] = Fields(definition)
        weakref.finalize(definition, _prepared.pop, id(definition), None)
    return fields
