"""Guesses what each column of a sample is."""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

from app.analysis.columns import Column
from app.analysis.roles import is_clock_reading, label_kind, product_columns, time_columns
from app.analysis.sample import Sample
from app.monitoring.definition import MAX_LABELS, MAX_MEASUREMENTS
from app.readers.fields import loose
from app.readers.layout.long_rows import DERIVED
from app.readers.layout.specification import part_of_specification
from app.readers.layout.words import NUMBER_WORDS
from app.readers.values.labels import printable
from app.readers.values.looks import mostly
from app.readers.values.readings import OPC_DA_GOOD, is_limit_status, is_state, verdict
from app.readers.values.units import name_and_unit

UNHEEDED_QUALITY = "it marks some values as bad, which are read all the same; empty those cells"
_DESCRIBES = "it describes the measurement in its row"

_MARK_WORDS = {"anomaly", "label", "changepoint", "trial", "shift", "index", "position", "row"}
_MARK_WORDS |= {"sample", "subgroup", "group", "batch", "lot"}
_COUNTER_WORDS = {"age", "life", "counter", "count", "cycles", "shots", "hours", "usage"}
_SIZE_NAMES = {"size", "samplesize", "n", "inspected", "checked", "tested"}
_AREA_NAMES = {"units", "area", "inspectionunits"}
_DEFECTS = {"defects", "flaws", "nonconformities", "scratches", "blemishes"}
_DEFECTIVES = {"d", "defective", "defectives", "defect", "reject", "rejects", "rejected", "scrap"}
_DEFECTIVES |= {"nonconforming", "bad", "fail", "failed", "failures", "nok", "ng"}
_SETPOINT_WORDS = {"sp", "setpoint", "set", "setting", "sv", "soll", "sollwert", "target"}
_ACTUAL_WORDS = {"pv", "actual", "act", "ist", "istwert", "value", "point"}


@dataclass(slots=True)
class Guessed:
    column: Column
    type: str = "continuous"
    sample_size: int | None = None
    sample_size_field: str | None = None
    setpoint_field: str | None = None
    specification: dict[str, Column] = field(default_factory=dict)
    """The columns that state its limits or its unit, by `part_of_specification`."""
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
        return name_and_unit(name)[0]

    @property
    def unit(self) -> str | None:
        column = self.column
        return column.unit_in_cells or name_and_unit(column.name)[1] or column.stated.unit


@dataclass(slots=True)
class Guess:
    time: list[Column]
    products: list[Column]
    variant: Column | None = None
    labels: dict[Column, str] = field(default_factory=dict)
    """Each with its kind: subgroup, lot, tool, stream, or merely label."""
    measurements: list[Guessed] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """Why each other column is not taken as a measurement."""

    def labelled(self, *kinds: str) -> list[Column]:
        return [column for column, kind in self.labels.items() if kind in kinds]


def guess_columns(sample: Sample) -> Guess:
    time = time_columns(sample.columns)
    rest = [column for column in sample.columns if column not in time]
    beside = _beside_long_rows(sample) | _beside_readings(sample)
    card = sample.source.subgroup
    guess = Guess(time, product_columns([c for c in rest if c.name != card], sample))
    rest = [column for column in rest if column not in guess.products[:1]]
    sizes = [c for c in rest if loose(c.name) in _SIZE_NAMES | _AREA_NAMES and c.is_numeric]
    for column in rest:
        if not column.stated.type and _took_as_label(column, guess, sample, beside.get(column)):
            continue
        outcome = beside.get(column) or _as_measurement(column, guess, sizes)
        if len(guess.measurements) + max(len(column.stages), 1) > MAX_MEASUREMENTS:
            outcome = f"a line may have {MAX_MEASUREMENTS} measurements"
        if isinstance(outcome, str):
            guess.left_out[column.name] = outcome
        else:
            guess.measurements += [replace(outcome, stage=s) for s in column.stages] or [outcome]
    _attach_companions(guess, rest, sample)
    return guess


def _beside_long_rows(sample: Sample) -> dict[Column, str]:
    """Such a column is of every measurement in turn, and charting it would blend them."""
    readings = [column for column in sample.columns if column.is_named_in_rows]
    name_of = {row: column for column in readings for row in column.rows}
    reasons = {}
    for column in sample.columns:
        named = [
            pair
            for pair in zip(map(name_of.get, column.rows), column.texts, strict=True)
            if pair[0]
        ]
        if named and not column.is_named_in_rows:
            fixed = column.distinct > 1 and len(set(named)) == len({name for name, _ in named})
            reasons[column] = _DESCRIBES if fixed else "it stands beside the value of long rows"
    return reasons


def _beside_readings(sample: Sample) -> dict[Column, str]:
    """A report's deviation from its nominal value, and a historian's quality for each tag."""
    reasons = {}
    nominal = any(part_of_specification(column.name) == "nominal" for column in sample.columns)
    for column in (each for each in sample.columns if not each.is_named_in_rows):
        if nominal and loose(column.name) in DERIVED:
            reasons[column] = "it follows from the value and its specification"
        elif column.words[-1:] == ["quality"] and column.is_whole and column.numbers:
            not_good = sum(int(number) not in OPC_DA_GOOD for number in column.numbers)
            if 2 * not_good < len(column.numbers):
                reasons[column] = UNHEEDED_QUALITY if not_good else "a code of quality"
    return reasons


def _took_as_label(column: Column, guess: Guess, sample: Sample, beside: str | None) -> bool:
    if beside == _DESCRIBES or printable(column.name) != column.name:
        return False
    kind = "subgroup" if column.name == sample.source.subgroup else label_kind(column, sample)
    if kind == "variant" and guess.variant is None and not column.is_named_in_rows:
        guess.variant = column
    elif kind and len(guess.labels) < MAX_LABELS:
        guess.labels[column] = "label" if kind == "variant" else kind
    else:
        return False
    return True


def _as_measurement(column: Column, guess: Guess, sizes: list[Column]) -> Guessed | str:
    if not column.cells:
        return "no values"
    if printable(column.name) != column.name:
        return "the name has control characters"
    if (stated := column.stated).type:
        return Guessed(column, stated.type, stated.sample_size, stated.sample_size_field)
    if reason := _why_not_measured(column, guess):
        return reason
    numbers, named = column.numbers, set(column.words)
    if is_limit_status(column.name) and numbers and set(numbers) <= {0, 1, 2}:
        return Guessed(column, "pass_fail")
    if count := _as_count(column, sizes):
        return count
    said = [cell for cell in column.cells if verdict(cell) is not None or not is_state(cell)]
    if mostly(said, lambda cell: verdict(cell) is not None) or set(numbers) == {0, 1}:
        results = [v for v in map(verdict, column.cells) if v is not None] or numbers
        passes = {"ok", "pass"} & {*named, *map(str.lower, column.texts)}
        if numbers and named & _DEFECTIVES and not passes:
            return Guessed(column, "defectives", 1)
        if 2 * sum(results) >= len(results) or passes:
            return Guessed(column, "pass_fail")
        return "mostly no, false or 0, which pass_fail counts as failing"
    if set(numbers) == {1} and {"ok", "pass"} & named:
        return Guessed(column, "pass_fail")
    return Guessed(column) if column.is_numeric else "text"


def _why_not_measured(column: Column, guess: Guess) -> str | None:
    named, numbers = column.words, column.numbers
    if column.is_clock:
        return "a time of day, with no date" if not guess.time else "a time"
    if is_clock_reading(column):
        return "a time"
    if column in guess.products or (column.is_whole and NUMBER_WORDS & {*named[-1:]}):
        return "an identifier"
    if (
        not column.is_named_in_rows
        and part_of_specification(column.name)
        and column.runs <= max(1, len(column.cells) / 2)
    ):
        return "a specification"
    steps = [later - number for number, later in pairwise(numbers)]
    counts = len(steps) >= 5 and steps.count(1) >= 0.9 * len(steps)
    rises = len(steps) >= 20 and sum(step < 0 for step in steps) <= 0.1 * sum(
        step > 0 for step in steps
    )
    if counts or (rises and any(steps) and _COUNTER_WORDS & {*named[-1:]}):
        return "a counter"
    if column.is_whole and len(named) == 1 and named[0] in _MARK_WORDS:
        return "a label or a counter"
    return None


def _as_count(column: Column, sizes: list[Column]) -> Guessed | None:
    """Of defective parts among those inspected, or of defects on an area."""
    numbers, named = column.numbers, set(column.words)
    if (
        column in sizes
        or not (column.is_numeric and column.is_whole)
        or min(numbers, default=-1) < 0
    ):
        return None
    for size in (each for each in sizes if min(each.numbers, default=0) > 0):
        fixed = size.is_whole and size.distinct == 1 and 1 < size.numbers[0] <= 1_000_000
        fits = size.is_whole and all(
            n <= most for n, most in zip(numbers, size.numbers, strict=False)
        )
        if loose(size.name) in _SIZE_NAMES and fits and (fixed or named & (_DEFECTIVES | _DEFECTS)):
            kind = "defectives"
        elif named & _DEFECTS:
            kind = "defects"
        else:
            continue
        if fixed:
            return Guessed(column, kind, int(size.numbers[0]))
        return Guessed(column, kind, sample_size_field=size.name)
    return Guessed(column, "defects") if named & _DEFECTS else None


def _attach_companions(guess: Guess, columns: list[Column], sample: Sample) -> None:
    """Sample sizes, set-points and limits belong to a measurement, and are not charted."""
    reasons = {name: "" for guessed in guess.measurements if (name := guessed.sample_size_field)}
    if any(guessed.sample_size for guessed in guess.measurements):
        fixed = (
            c for c in columns if loose(c.name) in _SIZE_NAMES | _AREA_NAMES and c.distinct == 1
        )
        reasons |= {column.name: "the sample size" for column in fixed}
    measured = [guessed for guessed in guess.measurements if guessed.type == "continuous"]
    by_words = {_without(g.column.words, _ACTUAL_WORDS): g for g in measured}
    for column in (each for each in columns if each.cells and not each.stated.type):
        part = None if column.is_named_in_rows else part_of_specification(column.name)
        if part and column.name in guess.left_out:
            for guessed in measured if sample.long or len(measured) == 1 else ():
                guessed.specification[part] = column
                guess.left_out[column.name] = "a specification"
        elif column.is_numeric and (found := _limit_of(column, by_words)):
            found[0].specification[found[1]] = column
            reasons[column.name] = "a specification"
        elif column.is_numeric and _SETPOINT_WORDS & {*column.words}:
            owner = by_words.get(_without(column.words, _SETPOINT_WORDS | _ACTUAL_WORDS))
            if owner and owner.column is not column and len(column.stages) < 2:
                owner.setpoint_field, reasons[column.name] = column.name, ""
    guess.measurements = [each for each in guess.measurements if each.column.name not in reasons]
    guess.left_out = {name: why for name, why in (guess.left_out | reasons).items() if why}


def _limit_of(
    column: Column, measured: dict[tuple[str, ...], Guessed]
) -> tuple[Guessed, str] | None:
    """Such as bore_usl or torqueMinLimit. It hardly ever changes, unlike a pressure_max."""
    named = column.words
    if column.distinct > min(3, len(column.cells) / 5):
        return None
    for cut in range(1, len(named)):
        for own, rest in ((named[:cut], named[cut:]), (named[cut:], named[:cut])):
            part = part_of_specification(" ".join(rest))
            if part and tuple(own) in measured and (column.distinct == 1 or part != "nominal"):
                return measured[tuple(own)], part
    return None


def _without(named: list[str], dropped: set[str]) -> tuple[str, ...]:
    return tuple(word for word in named if word not in dropped)
