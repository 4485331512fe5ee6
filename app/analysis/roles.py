"""Guesses the columns that are not measured: the time, the product, the variant and the labels."""

from app.analysis.columns import Column
from app.analysis.sample import Sample
from app.monitoring.definition import MAX_MEASUREMENTS
from app.readers.fields import TIME_WORDS, loose
from app.readers.layout.levels import separation
from app.readers.layout.specification import part_of_specification
from app.readers.layout.words import LABEL_KINDS, NUMBER_WORDS, is_about_time
from app.readers.values.looks import mostly
from app.readers.values.readings import verdict
from app.readers.values.times import in_milliseconds

_MOST_VARIANTS = 20
_MOST_STREAMS = 64
_LARGEST_SUBGROUP = 50
_REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks", "bemerkung", "description"}


def time_columns(columns: list[Column]) -> list[Column]:
    """A date and a time of day may stand apart, and so may the milliseconds."""
    columns = [column for column in columns if not (column.is_tag or column.is_named_in_rows)]
    dated = [column for column in columns if column.is_dated or _is_epoch(column)]
    dated.sort(key=lambda column: (loose(column.name) not in TIME_WORDS, not column.is_dated))
    clocks = [column for column in columns if column.is_clock]
    days = [column for column in dated if mostly(column.cells, _is_day)]
    if not dated:
        return [c for c in columns if loose(c.name) == "time" and not c.is_clock][:1]
    found = [days[0], clocks[0]] if clocks and days else dated[:1]
    to_the_second = all(text.count(":") == 2 and "." not in text[-7:] for text in found[-1].texts)
    return found + [column for column in columns if to_the_second and _is_fraction(column)][:1]


def is_clock_reading(column: Column) -> bool:
    """Another spelling of the time, or the time since a start."""
    named = is_about_time(column.name) or column.words in (["t"], ["t", "ms"], ["t", "s"])
    return column.is_dated or _is_epoch(column) or (named and column.never_falls)


def _is_day(cell: object) -> bool:
    return ":" not in str(cell).removesuffix(" 00:00:00")


def _is_epoch(column: Column) -> bool:
    named = {*column.words} & {*TIME_WORDS, "epoch", "t"} or is_about_time(column.name)
    return bool(named) and column.is_numeric and min(column.numbers, default=0) > 1e7


def _is_fraction(column: Column) -> bool:
    named = is_about_time(column.name) and in_milliseconds(f" {column.name}")
    whole = column.is_numeric and column.is_whole and all(0 <= n < 1000 for n in column.numbers)
    return whole and (named or loose(column.name) == "millitm")


def product_columns(columns: list[Column], sample: Sample) -> list[Column]:
    """The likeliest first. A stream of tags may have one for each station."""
    readings = [len(column.cells) for column in sample.columns if column.is_named_in_rows]
    rows_each = sum(readings) / max([*readings, 1]) or 1
    ranks = {column: _product_rank(column, rows_each) for column in columns}
    ranked = sorted(columns, key=ranks.__getitem__, reverse=True)
    return [c for c in ranked if ranks[c] >= 2] or [c for c in ranked[:1] if ranks[c]]


def _product_rank(column: Column, rows_each: float) -> int:
    """0 if it names no products, 1 if only its values suggest it, and more if its name does."""
    cells = len(column.cells) / rows_each
    if not column.cells or not column.is_whole or column.is_named_in_rows:
        return 0
    if column.distinct == 1 and cells > MAX_MEASUREMENTS:
        return 0
    if column.suggests == "serial":
        return 4
    if column.suggests == "product":
        is_unit = (
            part_of_specification(column.name)
            and not column.is_numeric
            and not any(map(str.isdigit, "".join(column.texts)))
        )
        return 0 if is_unit or _is_part_number(column, cells) else 3
    if column.suggests not in (None, "lot", "subgroup") or column.is_dated or column.is_clock:
        return 0
    named = not column.is_numeric or column.words == ["id"] or column.suggests
    return int(bool(named) and column.distinct > max(2, 0.8 * cells))


def _is_part_number(column: Column, products: float) -> bool:
    """A few values for very many rows name kinds of part."""
    return not column.is_tag and column.distinct <= min(_MOST_VARIANTS, products / 20)


def label_kind(column: Column, sample: Sample) -> str | None:
    """One of `LABEL_KINDS`, if the column tells products apart by something that they share."""
    kind, cells = column.suggests, len(column.cells)
    if kind == "product":
        kind = "variant" if column.distinct > 1 and _is_part_number(column, cells) else None
    few = 1 < column.distinct <= min(_MOST_VARIANTS, cells / 2)
    if kind not in LABEL_KINDS:
        plain = column.is_numeric or column.is_dated or column.is_clock or sample.long
        judges = mostly(column.cells, lambda cell: verdict(cell) is not None)
        if not few or plain or judges or _REMARKS & {*column.words}:
            return None
        return "variant" if _changes_the_levels(column, sample) else "label"
    in_runs = 2 * column.runs <= cells
    come_back = column.runs > 1.5 * column.distinct
    scatters = column.distinct > min(_MOST_STREAMS, cells / 2) or min(column.numbers, default=0) < 0
    if column.is_numeric and scatters and not in_runs and not NUMBER_WORDS & {*column.words}:
        return None
    plausible = {
        "variant": few,
        "stream": 1 < column.distinct <= min(_MOST_STREAMS, cells / 2) and come_back,
        "subgroup": in_runs and 3 <= column.runs >= cells / _LARGEST_SUBGROUP,
        "lot": in_runs and column.distinct > 2 and column.runs <= 3 * column.distinct,
        "tool": in_runs and column.distinct > 1 and not come_back,
    }
    return kind if plausible.get(kind) else "label"


def _changes_the_levels(column: Column, sample: Sample) -> bool:
    for other in [each for each in sample.columns if each.is_numeric and not each.is_whole][:10]:
        groups: dict[object, list[object]] = {}
        for row, cell in zip(other.rows, other.cells, strict=True):
            if row in column.by_row:
                groups.setdefault(str(column.by_row[row]), []).append(cell)
        if separation(group for group in groups.values() if len(group) >= 20) > 20:
            return True
    return False
