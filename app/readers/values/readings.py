"""One cell as a reading of its measurement: a number, a verdict or a count of defectives."""

import re
from math import nan

from app.monitoring.schema import Measurement
from app.readers.parsed import BadCell
from app.readers.values.labels import PADDING, is_missing, quoted
from app.readers.values.numbers import Numbers

LARGEST = 1e100
"""Beyond this a value is a gauge's error code, and its square would soon overflow a chart."""

NUMERIC = ("continuous", "companion")
"""The types of measurement that take any number."""

VERDICTS = {
    **dict.fromkeys(("true", "t", "ok", "pass", "passed", "p", "good", "go", "yes", "y"), 1.0),
    **dict.fromkeys(("false", "f", "nok", "fail", "failed", "bad", "nogo", "no", "n"), 0.0),
    **dict.fromkeys(("io", "wahr", "vrai", "accept", "accepted"), 1.0),
    **dict.fromkeys(("nio", "falsch", "faux", "reject", "rejected", "ng", "notok", "ko"), 0.0),
}

_STATUS_CODE = re.compile(r"\(0x([0-9a-f]{1,8})\)$")
_OPC_DA_GOOD = range(192, 220)


def verdict(cell: object) -> float | None:
    """1 for a word that means a pass, 0 for one that means a fail."""
    if isinstance(cell, str):
        return VERDICTS.get(re.sub(r"[ ._-]", "", cell[:40].strip(PADDING).lower()))
    return float(cell) if isinstance(cell, bool) else None


def good_quality(quality: object) -> bool:
    """Whether a gateway vouches for a value. Uncertain is not good."""
    if isinstance(quality, str):
        text = quality.strip(PADDING).lower()
        if code := _STATUS_CODE.search(text):
            return int(code[1], 16) >> 30 == 0  # the two severity bits of an OPC UA status code
        if text.isdecimal() and len(text) < 4:
            return good_quality(int(text))
        return text in ("", "true", "ok") or text.startswith(("good", "statusgood"))
    return quality is None or quality == 1 or quality in _OPC_DA_GOOD


def read_reading(cell: object, measurement: Measurement, column: int, numbers: Numbers) -> float:
    """NaN if the reading is missing."""
    if is_missing(cell):
        return nan
    if measurement.type == "pass_fail":
        return _pass_or_fail(cell, column, numbers)
    if isinstance(cell, str) and measurement.unit:
        cell = cell.rstrip(PADDING).removesuffix(measurement.unit) or cell
    value = _number(cell, column, numbers)
    if measurement.is_count:
        if value < 0:
            raise BadCell(f"a count of {measurement.type} cannot be negative, as {value:g} is")
        if not value.is_integer():
            raise BadCell(f"a count of {measurement.type} is a whole number, and {value:g} is not")
        if value > most_counted(measurement):
            raise BadCell(
                f"the count {value:g} is above the sample_size of {measurement.sample_size}"
            )
    return value


def most_counted(measurement: Measurement) -> float:
    """One part can have many defects, but is only one defective."""
    return (measurement.type == "defectives" and measurement.sample_size) or LARGEST


def sample_problem(measurement: Measurement, count: float, size: float) -> str | None:
    """Why a count cannot be of a sample of that size."""
    field = f'"{measurement.sample_size_field}"'
    if not size > 0:
        return f"the count needs its sample size, and {field} is " + (
            "missing" if size != size else f"{size:g}"
        )
    if measurement.type == "defectives" and not size.is_integer():
        return f"{field} counts parts, and {size:g} is no whole number"
    if measurement.type == "defectives" and count > size:
        return f"the count {count:g} is above the {size:g} of {field}"
    return None


def _pass_or_fail(cell: object, column: int, numbers: Numbers) -> float:
    value = verdict(cell)
    if value is None:
        try:
            value = _number(cell, column, numbers)
        except BadCell:
            value = nan
    if value not in (0, 1):
        raise BadCell(
            f"cannot read {quoted(cell)} as pass or fail; write OK/NOK, true/false or 1/0"
        )
    return value


def _number(cell: object, column: int, numbers: Numbers) -> float:
    value: float
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        value = cell
    elif isinstance(cell, str) and cell.strip().lstrip("+-").lower() in ("inf", "infinity", "∞"):
        value = LARGEST * 2
    elif isinstance(cell, bool) or (_wordlike(cell) and verdict(cell) is not None):
        raise BadCell(f"{quoted(cell)} is no number; give the measurement type: pass_fail")
    elif isinstance(cell, str):
        value = numbers.read(cell.strip(PADDING), column)
    else:
        raise BadCell(f"cannot read {quoted(cell)} as a number")
    if abs(value) > LARGEST:
        raise BadCell(f"{quoted(cell)} is infinite or too large to be a reading (over {LARGEST:g})")
    return float(value)


def _wordlike(cell: object) -> bool:
    return isinstance(cell, str) and cell[:1].isalpha()
