"""Long rows: one reading each, with its name in one column and its value in another.

Historians and measuring machines each have their own words for those columns, so the rows are
recognised by their shape: a few names keep coming back, and each has values of its own size.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import chain, islice, pairwise

from app.readers.fields import (
    LONG_NAMES,
    LONG_QUALITIES,
    LONG_STAGES,
    LONG_VALUES,
    Fields,
    Layout,
    LongColumns,
    loose,
)
from app.readers.layout.levels import separation
from app.readers.layout.source import Record, Source
from app.readers.layout.specification import part_of_specification
from app.readers.layout.words import LABEL_KINDS, NUMBER_WORDS, is_about_time, suggested, words
from app.readers.parsed import Unreadable
from app.readers.values.labels import quoted
from app.readers.values.looks import (
    has_digit,
    is_blank,
    is_moment,
    is_number,
    is_reading,
    likely_number,
    mostly,
    text_of,
)
from app.readers.values.readings import plain_quality, verdict

_SURVEYED_CELLS = 30_000
_APART = 6
_AXES = ("axis", "ax", "achse", "property", "control")
DERIVED = {"deviation", "dev", "abweichung", "exceed", "outtol", "error", "bonus"}
"""What a report works out from the value and its specification."""


class Layouts:
    """Where things are in the records of one input, in the light of a line."""

    def __init__(self, fields: Fields, source: Source) -> None:
        self._fields, self._source = fields, source

    def of(self, names: tuple[str, ...]) -> Layout:
        layout = self._fields.layout(names)
        if layout.long is None and layout.readings:
            return layout
        return self._fields.layout(names, self._shape) if self._shape else layout

    @cached_property
    def _shape(self) -> LongColumns | None:
        """None if the usual words will do, which the first record shows at little cost."""
        records = self._source.records()
        if (first := next(records, None)) is None:
            return None
        long, headings = self._fields.layout(first.names).long, [*map(loose, first.names)]
        plain = long and headings[long.value] == "value" and "status" not in headings
        if long and plain and self._fields.role(long.name_in(first.cells)):
            return None
        return long_columns(chain([first], records), self._fields)


def long_columns(records: Iterable[Record], fields: Fields | None) -> LongColumns | None:
    """By the commonest kind of record at the start. A line's `long_rows` has the last word."""
    kinds: dict[tuple[str, ...], list[Sequence[object]]] = defaultdict(list)
    cells = 0
    for record in islice(records, _SURVEYED_CELLS):
        layout = fields.layout(record.names) if fields else None
        if record.metric is None and (layout is None or layout.long or not layout.readings):
            kinds[record.names].append(record.cells)
        if (cells := cells + len(record.names)) > _SURVEYED_CELLS:
            break
    if not kinds:
        return None
    names = max(kinds, key=lambda each: len(kinds[each]))
    shape = _Shape(names, kinds[names])
    return shape.for_line(fields) if fields else shape.by_itself()


class _Shape:
    def __init__(self, names: tuple[str, ...], rows: list[Sequence[object]]) -> None:
        columns = zip(names, zip(*rows, strict=True), strict=True)
        self._cells = {name: cells for name, cells in columns if name}
        self._named = {loose(name): name for name in reversed(self._cells)}
        self._size = len(rows)

    def for_line(self, fields: Fields) -> LongColumns | None:
        given = fields.long_rows
        name = tuple(filter(None, (self._named.get(loose(each)) for each in given.name)))
        if not name:
            free = [each for each in self._cells if not fields.role(each)]
            best = max(free, key=lambda each: self._measurements_in(each, fields), default=None)
            if best is None or not self._measurements_in(best, fields):
                return None
            name = (best,)
        value = self._named.get(loose(given.value)) if given.value else None
        values = [value] if value else self._values(lambda n: n not in name and not fields.role(n))
        if len(values) > 1:
            raise Unreadable(
                f"each row names a measurement under {quoted(name[0])}, but its value may be"
                f" under {' or '.join(map(quoted, values[:4]))}; say which, as in long_rows:"
                f" {{value: {quoted(values[0])}}} in the line definition"
            )
        quality = given.quality or self._quality(lambda each: not fields.role(each))
        return LongColumns(name, values[0], quality) if values else None

    def _measurements_in(self, name: str, fields: Fields) -> int:
        roles = (fields.role(text_of(cell)) for cell in set(map(str, self._cells[name])))
        return sum(role is not None and role.kind == "measurement" for role in roles)

    def by_itself(self) -> LongColumns | None:
        values = self._values(lambda _: True)
        candidates = [name for name in self._cells if self._may_name(name)]
        for value in values[:3]:
            ranks = {n: self._rank(n, value, len(values)) for n in candidates[:20] if n != value}
            if any(ranks.values()):
                name = max(ranks, key=ranks.__getitem__)
                more = [n for n in ranks if n != name and self._qualifies(n, name, value)]
                quality = self._quality(lambda _: True)
                return LongColumns((name, *more[:1]), value, quality, self._stage(name))
        return None

    def _filled(self, name: str) -> list[object]:
        return [cell for cell in self._cells[name] if not is_blank(cell)]

    def _distinct(self, *names: str) -> int:
        return len(set(zip(*(map(str, self._cells[name]) for name in names), strict=True)))

    def _values(self, is_free: Callable[[str], bool]) -> list[str]:
        """The column that is called the value, or else each that might hold it."""
        called = [self._named[word] for word in LONG_VALUES if word in self._named]
        called += [n for n in self._cells if {"actual", "measured", "value"} & {*words(n)[:1]}]
        called = [name for name in called if is_free(name)]
        for name in called:
            if any(map(is_number, self._cells[name])) and not part_of_specification(name):
                return [name]
        return [name for name in self._cells if is_free(name) and self._varies(name)] or called[:1]

    def _varies(self, name: str) -> bool:
        named = words(name)
        if suggested(name) or part_of_specification(name) or is_about_time(name):
            return False
        if loose(name) in (*LONG_QUALITIES, *DERIVED, "status") or NUMBER_WORDS & {*named[-1:]}:
            return False
        cells = self._filled(name)[:300]
        numbers = [number for number in map(likely_number, cells) if number is not None]
        counts = len(numbers) > 2 and all(b - a == 1 for a, b in pairwise(numbers))
        return 2 * len(numbers) > len(cells) and not counts

    def _may_name(self, name: str) -> bool:
        cells = self._filled(name)
        if 2 * len(cells) <= self._size or name in self._keys or part_of_specification(name):
            return False
        if loose(name) in LONG_QUALITIES or mostly(cells, lambda c: verdict(c) is not None):
            return loose(name) in (*LONG_NAMES, *_AXES) and not mostly(cells, is_number)
        if not mostly(cells, is_reading):
            return not any(isinstance(cell, list | dict) for cell in cells)
        named = {*words(name), loose(name)} & {*LONG_NAMES, "channel", "char", "tagid", "tagindex"}
        whole = all((likely_number(cell) or 0.0).is_integer() for cell in cells[:200])
        repeats = 2 * self._distinct(name) <= self._size
        return bool(named) and whole and (repeats or self._has_own_nominal(name))

    @cached_property
    def _products(self) -> list[str]:
        named = (name for name in self._cells if suggested(name) in ("serial", "product"))
        return [name for name in named if mostly(self._filled(name), has_digit)]

    @cached_property
    def _keys(self) -> list[str]:
        """The columns that tell which rows belong together: the product's and the time's."""
        timed = [n for n in self._cells if is_about_time(n) or mostly(self._filled(n), is_moment)]
        return self._products + timed

    def _takes_turns(self, name: str, *within: str) -> bool:
        """Whether the rows of one product, or of one moment, differ in this column."""
        return any(
            self._distinct(*key, *within, name) > 1.3 * self._distinct(*key, *within)
            and self._distinct(*key) > 1
            for key in (self._products, self._keys)
            if key
        )

    def _lie_apart(self, name: str, value: str, within: str | None = None) -> bool:
        groups: dict[str, dict[str, list[object]]] = defaultdict(lambda: defaultdict(list))
        outer = self._cells[within] if within else [""] * self._size
        for first, second, cell in zip(outer, self._cells[name], self._cells[value], strict=True):
            groups[str(first)][str(second)].append(cell)
        return any(separation(inner.values()) > _APART for inner in groups.values())

    def _has_own_nominal(self, *names: str) -> bool:
        nominal = next((n for n in self._cells if part_of_specification(n) == "nominal"), None)
        if nominal is None or self._distinct(nominal) == 1:
            return False
        return self._distinct(*names, nominal) == self._distinct(*names)

    def _rank(self, name: str, value: str, rivals: int) -> tuple[int, ...]:
        """Empty if the column does not name what is measured. Otherwise larger is likelier."""
        distinct = self._distinct(name)
        repeats = 2 * distinct <= self._size
        in_turns = repeats and self._takes_turns(name)
        apart = repeats and self._lie_apart(name, value)
        called = loose(name) in LONG_NAMES and (loose(name) != "name" or repeats)
        plain = loose(value) in LONG_VALUES or loose(value).startswith(("value", "actual"))
        if suggested(name) in ("serial", "product"):
            found = plain and apart
        elif suggested(name) in LABEL_KINDS:
            alone = not self._products and suggested(name) in ("stream", "variant")
            passes = loose(name) in LONG_STAGES and in_turns and bool(self._products)
            found = plain and (passes or (apart and (in_turns or alone)))
        elif plain:
            found = called or in_turns or apart or self._has_own_nominal(name)
        elif called:
            found = (apart and (in_turns or rivals == 1)) or (in_turns and rivals == 1)
        else:
            changes = sum(a != b for a, b in pairwise(self._cells[name])) > 0.8 * self._size
            found = rivals == 1 and (in_turns or (apart and changes and not self._products))
            found = found or (apart and in_turns)
        if not found:
            return ()
        other_role = suggested(name) in LABEL_KINDS or loose(name) in (*LONG_STAGES, *_AXES)
        return not other_role, called and distinct > 1, apart or in_turns, distinct

    def _qualifies(self, other: str, name: str, value: str) -> bool:
        """Whether a second column completes the name, as the axis does that of a position."""
        if self._distinct(name, other) == self._distinct(name) or other == self._stage(name):
            return False
        if loose(other) in _AXES:
            return True
        if 2 * self._distinct(name, other) > self._size or suggested(other) in ("lot", "subgroup"):
            return False
        if self._keys and not self._takes_turns(other, name):
            return False
        if self._has_own_nominal(name, other) and not self._has_own_nominal(name):
            return True
        return bool(self._keys) and self._lie_apart(other, value, within=name)

    def _stage(self, name: str) -> str | None:
        """Machines are stages if a product passes several, and not if it passes one of them."""
        stage = next((self._named[word] for word in LONG_STAGES if word in self._named), None)
        if stage and suggested(stage) == "stream" and self._products:
            return (
                stage
                if self._distinct(*self._products, stage) > self._distinct(*self._products)
                else None
            )
        return None if stage == name else stage

    def _quality(self, is_free: Callable[[str], bool]) -> str | None:
        """A status of Good or Bad is a quality too, unless there are products that it may judge."""
        called = [self._named[word] for word in LONG_QUALITIES if word in self._named]
        judged = any(suggested(name) in ("serial", "product") for name in self._cells)
        if "status" in self._named and not judged:
            said = Counter(text_of(cell).lower() for cell in self._filled(self._named["status"]))
            if any(word.startswith("good") for word in said) and None not in map(
                plain_quality, said
            ):
                called.append(self._named["status"])
        return next(filter(is_free, called), None)
