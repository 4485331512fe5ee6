"""Nominal values, tolerances and units, as sheets and gauges state them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from app.readers.values.looks import is_blank, likely_number, text_of
from app.readers.values.units import name_and_unit

_WORDS = {
    "nominal": "nominal nom nominalvalue nominalsize target targetvalue soll sollwert sollmass"
    " nennmass nennwert",
    "usl": "usl utl upperlimit upperspec upperspeclimit upperspecificationlimit highlimit hilimit"
    " maxlimit limitmax specmax maxspec upper max maximum osg ogw otg obergrenze",
    "lsl": "lsl ltl lowerlimit lowerspec lowerspeclimit lowerspecificationlimit lowlimit lolimit"
    " minlimit limitmin specmin minspec lower min minimum usg ugw utg untergrenze",
    "above": "uppertol utol tolupper tol+ +tol plustol tolplus + oberetol otol ot oberesabmass",
    "below": "lowertol ltol tollower unteretol ut unteresabmass",
    "minus": "tol- -tol minustol tolminus -",
    "tolerance": "tol tol± ±tol ±",
    "specification": "spec specs specification requirement limits speclimits",
    "unit": "unit units uom einheit engunits",
}
_KIND_OF = {word: kind for kind, known in _WORDS.items() for word in known.split()}
_NUMBER = r"(\d*[.,]?\d+)"
_PLUS_MINUS = re.compile(rf"(?:(-?{_NUMBER[1:]}[^\d±]{{0,4}})?±{_NUMBER}(%?)")
_PLUS_AND_MINUS = re.compile(rf"{_NUMBER}?\+{_NUMBER}/?-{_NUMBER}")
_FROM_TO = re.compile(rf"(-?{_NUMBER[1:]}(?:-|\.\.+|…|to|bis|~)(-?{_NUMBER[1:]}")
_ONE_SIDE = re.compile(rf"(max|min|[<>≤≥])[.=]?{_NUMBER}|{_NUMBER}(max|min)")


@dataclass(frozen=True, slots=True)
class Stated:
    """What a file says of a measurement, in the keys of a line definition."""

    unit: str | None = None
    lsl: float | None = None
    usl: float | None = None
    target: float | None = None
    type: str | None = None
    sample_size: int | None = None
    sample_size_field: str | None = None


@lru_cache(maxsize=1024)
def part_of_specification(heading: str) -> str | None:
    """Which part a row or column of this name holds: a key of `_WORDS`."""
    text = _signs(name_and_unit(heading.strip(" :"))[0]).replace("ß", "ss")
    text = re.sub(r"toleran(ces?|z)", "tol", text)
    bare = re.sub(r"[\s_.:()\[\]]", "", text)
    unbracketed = re.sub(r"\(.*\)|[\s_.:]|(?<=\w)-(?=\w)", "", text)
    return _KIND_OF.get(bare) or _KIND_OF.get(unbracketed)


def stated(parts: Mapping[str, object], signed: bool = False) -> Stated:
    """`parts` has a cell for each `part_of_specification` that the file gives.

    `signed` says that other lower tolerances in the file are negative, so that a positive one
    lies above the nominal value, as in a press fit.
    """
    number = {part: likely_number(_without_symbol(cell)) for part, cell in parts.items()}
    nominal, lower, upper = number.get("nominal"), number.get("lsl"), number.get("usl")
    if nominal is not None and _are_deviations(nominal, lower, upper):
        lower, upper = _plus(nominal, lower), _plus(nominal, upper)
    above, below = number.get("above"), number.get("below", number.get("minus"))
    if (
        nominal
        and above
        and below
        and abs(above - nominal) + abs(below - nominal) < abs(nominal) / 4
    ):
        lower, upper = below, above  # limits, though they are called tolerances
    elif below is not None and ("below" not in number or not signed):
        below = -abs(below)
    if either := number.get("tolerance"):
        above = abs(either) if above is None else above
        below = -abs(either) if below is None else below
    lower = _plus(nominal, below) if lower is None else lower
    upper = _plus(nominal, above) if upper is None else upper
    for part in ("nominal", "tolerance", "specification"):
        if lower is upper is None and isinstance(text := parts.get(part), str):
            nominal, lower, upper = _written_out(text, nominal)
    unit = None if is_blank(parts.get("unit")) else text_of(parts["unit"]).strip("()[] ")
    return Stated(unit if unit and unit != "-" else None, lower, upper, nominal)


def is_signed(specifications: list[dict[str, object]]) -> bool:
    return any((likely_number(parts.get("below")) or 0) < 0 for parts in specifications)


def _are_deviations(nominal: float, lower: float | None, upper: float | None) -> bool:
    """People write USL 0.05 below Nominal 12, and mean 12.05."""
    given = [limit for limit in (lower, upper) if limit is not None]
    if not given or (lower is not None and upper is not None and lower <= nominal <= upper):
        return False
    middle = sum(given) / len(given)
    return abs(middle) < abs(middle - nominal)


def _plus(nominal: float | None, deviation: float | None) -> float | None:
    """In decimals, so that 12 and 0.05 give just the number that is written 12.05."""
    if nominal is None or deviation is None:
        return None
    return float(Decimal(repr(nominal)) + Decimal(repr(deviation)))


def _without_symbol(cell: object) -> object:
    """That of a diameter or a radius."""
    return cell.lstrip("Øø⌀∅φΦR ") if isinstance(cell, str) else cell


def _signs(text: str) -> str:
    return re.sub(r"\+/?-", "±", re.sub("[−–]", "-", text[:100].lower()))


def _written_out(
    text: str, nominal: float | None
) -> tuple[float | None, float | None, float | None]:
    """The nominal value and the limits of 12 ±0.05, 12 +0.1/-0.05, 11.9-12.1 or max 0.5."""
    text = re.sub(r"[\sø⌀∅φ]", "", _signs(text))
    if match := _PLUS_MINUS.match(text):
        nominal = likely_number(match[1]) if match[1] else nominal
        either = likely_number(match[2]) or 0
        either = round(either * abs(nominal or 0) / 100, 12) if match[3] else either
        return nominal, _plus(nominal, -either), _plus(nominal, either)
    if match := _PLUS_AND_MINUS.match(text):
        nominal = likely_number(match[1]) if match[1] else nominal
        above, below = (likely_number(part) or 0 for part in match.group(2, 3))
        return nominal, _plus(nominal, -below), _plus(nominal, above)
    if match := _FROM_TO.match(text):
        return nominal, likely_number(match[1]), likely_number(match[2])
    if match := _ONE_SIDE.match(text):
        limit = likely_number(match[2] or match[3])
        is_upper = (match[1] or match[4]) in ("max", "<", "≤")
        return (nominal, None, limit) if is_upper else (nominal, limit, None)
    return nominal, None, None
