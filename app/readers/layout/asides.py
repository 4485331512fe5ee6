"""Rows of a table that are no products: limits, units, totals and end marks."""

from collections.abc import Sequence

from app.readers.layout.specification import part_of_specification
from app.readers.table.rows import filled
from app.readers.values.looks import has_digit, is_blank, is_datum, is_moment, is_number, text_of
from app.readers.values.units import is_unit

TOTALS = frozenset(
    {"total", "totals", "grand total", "subtotal", "sum", "average", "avg", "mean", "median"}
    | {"min", "max", "minimum", "maximum", "stdev", "std dev", "summe", "gesamt", "mittelwert"}
)
_STATISTICS = frozenset(
    {"range", "std", "stddev", "std. dev.", "st dev", "sd", "sigma", "standard deviation", "count"}
    | {"cp", "cpk", "pp", "ppk", "cm", "cmk", "ucl", "lcl", "xbar", "x-bar", "x bar", "spannweite"}
)
UNMISTAKABLE = ("nominal", "usl", "lsl", "upper limit", "lower limit")
"""These mark a row from any column. Max, further right, is more likely an operator."""


def first_word(cells: Sequence[object]) -> str:
    """The first cell that is filled, if it is text, in the form that the lists here have."""
    first = next((cell for cell in cells if not is_blank(cell)), None)
    return text_of(first).strip(" :").lower() if isinstance(first, str) else ""


def is_summary(word: str) -> bool:
    return word in TOTALS or word in _STATISTICS


def is_end_mark(word: str) -> bool:
    """Calypso ends a table with END, and WinCC notes its own doings in rows such as $RT_OFF$."""
    return word in ("end", "eof") or word.startswith("$rt_")


def may_be_aside(word: str) -> bool:
    """Such a word has no digit."""
    if len(word) > 40 or has_digit(word):
        return False
    return is_summary(word) or is_end_mark(word) or part_of_specification(word) is not None


def specification_row(cells: Sequence[object]) -> str | None:
    """The part of a specification that a row gives for each column, such as the nominal value."""
    given = [cell for cell in cells if not is_blank(cell)]
    at = next((index for index, cell in enumerate(given) if not is_number(cell)), 0)
    word = first_word(given[at:])
    part = part_of_specification(word) if 0 < len(word) <= 40 else None
    if part is None or (at and word not in UNMISTAKABLE and "tol" not in word):
        return None
    rest = given[:at] + given[at + 1 :]
    if part == "unit":
        return part if is_units_row(rest) else None
    if any(map(is_moment, rest)) or 2 * sum(map(has_digit, rest)) < max(len(rest), 1):
        return None
    return part


def is_units_row(cells: Sequence[object]) -> bool:
    texts = [text_of(cell) for cell in cells if not is_blank(cell)]
    units = sum(
        is_unit(text) or text == "-" or text[0] + text[-1] in ("()", "[]") for text in texts
    )
    return 0 < filled(cells) <= 2 * units and not any(map(is_datum, cells))
