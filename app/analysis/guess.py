"""Guesses what each column of a sample is."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, time
from itertools import pairwise

from app.analysis.sample import Column, Sample
from app.monitoring.definition import MAX_MEASUREMENTS, LineDefinition
from app.readers.fields import TIME_WORDS, loose
from app.readers.parsed import BadCell, Unreadable
from app.readers.values.labels import printable
from app.readers.values.numbers import Numbers, split_number
from app.readers.values.readings import verdict
from app.readers.values.times import Times

_SERIAL_WORDS = {"serial", "serialnumber", "sn", "barcode", "dmc", "vin", "uid", "seriennummer"}
_THING_WORDS = {"part", "product", "piece", "workpiece", "unit", "item", "wafer", "board", "teil"}
_NUMBER_WORDS = {"id", "no", "nr", "number", "num"}
_VARIANT_WORDS = {"variant", "type", "model", "recipe", "sku", "article", "variante", "typ"}
_GROUP_WORDS = {"sample", "subgroup", "group", "batch", "lot"}
_LABEL_WORDS = {"anomaly", "label", "changepoint", "trial", "shift", "index", "position", "row"}
_LIMIT_WORDS = {"lsl", "usl", "nominal", "target", "tolerance"}
_SIZE_NAMES = {"size", "samplesize", "n", "inspected"}
_CLOCK = re.compile(r"\s*\d\d?:\d\d[\d:.,]*\s*([AaPp][Mm])?\s*")
_WITH_UNIT = re.compile(
    r"(\S.*?) ?[(\[]([kmµμun]?(?:m|g|s|N|Nm|V|A|W|Hz|bar|l)|[kMh]?Pa|cm|in|psi|rpm|°[CF]?|K|%)[)\]]"
)
_MOST = 0.8

_ANY_LINE = LineDefinition.model_validate(
    {"stages": [{"name": "any", "measurements": ["any"]}], "date_order": "dmy"}
)
_NUMBERS = Numbers(None, lambda: (), commas=False, semicolons=True)


@dataclass(slots=True)
class Guessed:
    column: Column
    type: str = "continuous"
    sample_size: int | None = None
    stage: str | None = None
    """As the file states it."""

    @property
    def source(self) -> str:
        """A name that several stages use is a measurement in each, such as saw.pass."""
        name = self.column.name
        return f"{self.stage}.{name}" if len(self.column.stages) > 1 else name

    @property
    def short_name(self) -> str:
        """Weight, of the tag Line1.Saw.Weight and of the column Weight (kg)."""
        name = self.column.name
        if self.column.is_path:
            return re.split(r"[./]", name)[-1].strip() or name
        return match[1] if (match := _WITH_UNIT.fullmatch(name)) else name

    @property
    def unit(self) -> str | None:
        return match[2] if (match := _WITH_UNIT.fullmatch(self.column.name)) else None


@dataclass(slots=True)
class Guess:
    products: list[Column] = field(default_factory=list)
    """The likeliest first. A stream of tags may have one for each station."""
    time: list[Column] = field(default_factory=list)
    variant: Column | None = None
    subgroup: Column | None = None
    measurements: list[Guessed] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """Why each other column is not taken as a measurement."""


def guess_columns(sample: Sample) -> Guess:
    guess = Guess(time=_time_columns(sample.columns))
    rest = [column for column in sample.columns if not any(column is c for c in guess.time)]
    ranked = sorted(rest, key=_product_rank, reverse=True)
    guess.products = [column for column in ranked if _product_rank(column) >= 2]
    guess.products = guess.products or [column for column in ranked[:1] if _product_rank(column)]
    size = next((c for c in rest if loose(c.name) in _SIZE_NAMES and _is_size(c)), None)
    for column in rest:
        if guess.products and column is guess.products[0]:
            continue
        if guess.variant is None and _is_variant(column):
            guess.variant = column
            continue
        if set(_words(column.name)) <= _GROUP_WORDS | _NUMBER_WORDS and _repeats(column):
            guess.subgroup = guess.subgroup or column
        outcome = "the sample size" if column is size else _as_measurement(column, size)
        if len(guess.measurements) + max(len(column.stages), 1) > MAX_MEASUREMENTS:
            outcome = f"a line may have {MAX_MEASUREMENTS} measurements"
        if isinstance(outcome, str):
            guess.left_out[column.name] = outcome
        else:
            guess.measurements += [replace(outcome, stage=s) for s in column.stages] or [outcome]
    return guess


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _as_measurement(column: Column, size: Column | None) -> Guessed | str:
    if not column.cells:
        return "no values"
    if printable(column.name) != column.name:
        return "the name has control characters"
    named = _words(column.name)
    if _mostly(column, _is_time):
        return "a time"
    numbers = _numbers(column)
    whole = all(value.is_integer() for value in numbers)  # an ID of 12.03 is an inner diameter
    if _product_rank(column) >= 2 or (whole and named and named[-1] in _NUMBER_WORDS):
        return "an identifier"
    if whole and len(named) == 1 and named[0] in _LABEL_WORDS | _GROUP_WORDS:
        return "a label or a counter"
    if len(named) == 1 and named[0] in _LIMIT_WORDS:
        return "a specification"
    if _mostly(column, lambda cell: verdict(cell) is not None) or set(numbers) == {0, 1}:
        results = [v for v in map(verdict, column.cells) if v is not None] or numbers
        if 2 * sum(results) >= len(results) or {"ok", "pass"} & set(named):
            return Guessed(column, "pass_fail")
        if size is None or not numbers:
            return "mostly no, false or 0, which pass_fail counts as failing"
    if not _mostly(column, _is_number):
        return "text"
    if len(numbers) > 5 and all(later - value == 1 for value, later in pairwise(numbers)):
        return "a label or a counter"
    if size is not None:
        inspected = _numbers(size)[0]
        if all(value.is_integer() and 0 <= value <= inspected for value in numbers):
            return Guessed(column, "defectives", int(inspected))
    return Guessed(column)


def _time_columns(columns: list[Column]) -> list[Column]:
    columns = [column for column in columns if not column.is_tag]
    clocks = [column for column in columns if _mostly(column, _is_clock)]
    dated = [column for column in columns if _mostly(column, _is_time) or _is_epoch(column)]
    dated.sort(key=lambda column: loose(column.name) not in TIME_WORDS)
    days = [column for column in dated if _mostly(column, _is_day)]
    if clocks and days:
        return [days[0], clocks[0]]
    return dated[:1] or [column for column in columns if loose(column.name) == "time"][:1]


def _product_rank(column: Column) -> int:
    """0 if it names no products, 1 if only its values suggest it, and more if its name does."""
    named = set(_words(column.name))
    if not column.cells or named & _VARIANT_WORDS:
        return 0
    if any(not value.is_integer() for value in _numbers(column)):
        return 0
    distinct = len(set(map(str, column.cells)))
    if distinct == 1 and len(column.cells) > MAX_MEASUREMENTS:
        return 0
    if named & _SERIAL_WORDS or loose(column.name) in _SERIAL_WORDS:
        return 4
    if named & _THING_WORDS and (named & _NUMBER_WORDS or len(named) == 1):
        return 0 if named == {"unit"} and 2 * distinct < len(column.cells) else 3
    if any(loose(column.name) == a + b for a in _THING_WORDS for b in _NUMBER_WORDS):
        return 3
    text = not _mostly(column, _is_number) and not _mostly(column, _is_time)
    return int((text or named == {"id"}) and distinct > max(2, _MOST * len(column.cells)))


def _is_variant(column: Column) -> bool:
    distinct = len(set(map(str, column.cells)))
    few = 1 < distinct <= min(20, len(column.cells) / 2)
    return few and bool(set(_words(column.name)[-1:]) & _VARIANT_WORDS)


def _is_size(column: Column) -> bool:
    sizes = set(_numbers(column))
    return len(sizes) == 1 and all(n.is_integer() and 1 < n <= 1_000_000 for n in sizes)


def _repeats(column: Column) -> bool:
    return 3 <= len(set(map(str, column.cells))) <= len(column.cells) / 2


def _mostly(column: Column, test: Callable[[object], bool]) -> bool:
    """One odd cell, such as a unit below the header, is always forgiven."""
    cells = column.cells[:200]
    passed = sum(map(test, cells))
    return passed > 0 and passed >= min(_MOST * len(cells), len(cells) - 1)


def _is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return split_number(cell) is not None
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _numbers(column: Column) -> list[float]:
    numbers = []
    for cell in column.cells[:1000]:
        with suppress(BadCell, Unreadable):
            numbers.append(_NUMBERS.read(str(cell), 0))
    return numbers


def _is_clock(cell: object) -> bool:
    return isinstance(cell, time) or (isinstance(cell, str) and bool(_CLOCK.fullmatch(cell)))


def _is_day(cell: object) -> bool:
    return ":" not in str(cell).removesuffix(" 00:00:00")


def _is_time(cell: object) -> bool:
    if not isinstance(cell, str) or _is_number(cell):
        return isinstance(cell, date)
    for order in ("dmy", "mdy"):
        line = _ANY_LINE.model_copy(update={"date_order": order})
        with suppress(BadCell):
            Times(line, lambda: (), lambda _: None).read(cell)
            return True
    return False


def _is_epoch(column: Column) -> bool:
    named = set(_words(column.name)) & {*TIME_WORDS, "epoch", "t"}
    return bool(named) and _mostly(column, _is_number) and min(_numbers(column), default=0) > 1e7
