"""One cell as a reading of its measurement: a number, a verdict or a count of defectives."""

import re
import unicodedata
from collections.abc import Callable
from math import inf, nan, nextafter

from app.monitoring.schema import Measurement
from app.readers.parsed import BadCell
from app.readers.values.labels import PADDING, is_missing, quoted
from app.readers.values.numbers import Numbers

LARGEST = 1e100
"""Beyond this a value is a gauge's error code, and its square would soon overflow a chart."""

NUMERIC = ("continuous", "companion")
"""The types of measurement that take any number."""

_ABOVE = ("high", "hi", "toohigh", "over", "overrange", "overflow", "overload", "oversize", "+ng")
_BELOW = ("low", "lo", "toolow", "under", "underrange", "underflow", "undersize")
_STATES = frozenset(
    {"bad", "badinput", "badvalue", "baddata", "badquality", "badtotal", "i/otimeout", "timeout"}
    | {"shutdown", "intfshut", "scanoff", "configure", "ptcreated", "nosample", "noresult"}
    | {"commfail", "commfailure", "calcfailed", "calcoff", "notconnect", "notconnected", "offline"}
    | {"arcoffline", "outofserv", "outofservice", "invalid", "invaliddata", "questionable"}
)
"""What historians write in the place of a value that they could not get."""
_CENSORED = re.compile(r"\s*(<=|>=|[<>≤≥＜＞])\s*(?=[-−+.,\d])")
_LIMIT_STATUS = re.compile(r"(torque|angle).?status$", re.IGNORECASE)

VERDICTS = {
    **dict.fromkeys(("true", "t", "ok", "pass", "passed", "p", "good", "go", "yes", "y"), 1.0),
    **dict.fromkeys(("false", "f", "nok", "fail", "failed", "bad", "nogo", "no", "n"), 0.0),
    **dict.fromkeys(("io", "wahr", "vrai", "accept", "accepted"), 1.0),
    **dict.fromkeys(("nio", "falsch", "faux", "reject", "rejected", "ng", "notok", "ko"), 0.0),
    **dict.fromkeys(("intol", "intolerance", "inspec", "conform", "conforming", "✓", "✔"), 1.0),
    **dict.fromkeys(("oot", "oos", "outtol", "outoftol", "outoftolerance", "outofspec"), 0.0),
    **dict.fromkeys(("scrap", "rework", "defect", "defective", "nonconforming", "✗", "✘"), 0.0),
    **dict.fromkeys(("ausschuss", "nacharbeit", "notgood", "failure", *_ABOVE, *_BELOW), 0.0),
}

_STATUS_CODE = re.compile(r"\(0x([0-9a-f]{1,8})\)$")
OPC_DA_GOOD = range(192, 220)


def verdict(cell: object) -> float | None:
    """1 for a word that means a pass, 0 for one that means a fail."""
    if isinstance(cell, str):
        return VERDICTS.get(_word(cell))
    return float(cell) if isinstance(cell, bool) else None


def _word(text: str) -> str:
    text = text[:40] if text.isascii() else unicodedata.normalize("NFKC", text[:40])
    return re.sub(r"[ ._-]", "", text.strip(PADDING).lower())


def is_state(cell: object) -> bool:
    return isinstance(cell, str) and _word(cell) in _STATES


def is_limit_status(name: str) -> bool:
    """Open Protocol's status of a torque or an angle: 0 is low, 1 is OK and 2 is high."""
    return _LIMIT_STATUS.search(name) is not None


def censored(text: str) -> tuple[str, str]:
    """The sign and the bound of <0.01. Other text has no sign."""
    match = _CENSORED.match(text)
    return (match[1], text[match.end() :]) if match else ("", text)


def good_quality(quality: object) -> bool:
    """Whether a gateway vouches for a value. Uncertain is not good."""
    if isinstance(quality, str):
        text = quality.strip(PADDING).lower()
        if code := _STATUS_CODE.search(text):
            return int(code[1], 16) >> 30 == 0  # the two severity bits of an OPC UA status code
        if text.isdecimal() and len(text) < 4:
            return good_quality(int(text))
        return text in ("", "true", "ok") or text.startswith(("good", "statusgood"))
    return quality is None or quality == 1 or quality in OPC_DA_GOOD


def quality_code(quality: object) -> str:
    """One spelling for 0, "0" and 0.0, and for Good and GOOD."""
    text = "" if is_missing(quality) else str(quality)[:200].strip(PADDING).lower()
    return re.sub(r"(?<=\d)([.,]0+)?(e\+00)?$", "", text)


def plain_quality(code: str) -> bool | None:
    """Whether a quality is good, if it says so itself. Most numbers do not."""
    if _STATUS_CODE.search(code) or (code != "1" and good_quality(code)):
        return good_quality(code)
    if (
        code == "false"
        or is_state(code)
        or code.startswith(("bad", "uncertain", "doubtful", "statusbad", "statusuncertain"))
    ):
        return False
    return None


def read_reading(
    cell: object,
    measurement: Measurement,
    column: int,
    numbers: Numbers,
    warn: Callable[[str], None] = lambda _: None,
) -> float:
    """NaN if the reading is missing."""
    if is_missing(cell):
        return nan
    if measurement.type == "pass_fail":
        if cell in (2, "2") and is_limit_status(measurement.source or measurement.name):
            return 0.0
        return _pass_or_fail(cell, column, numbers)
    if isinstance(cell, str):
        value = _from_text(cell, measurement, column, numbers, warn)
    else:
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


def without_unit(text: str, measurement: Measurement) -> str:
    """Only the measurement's own unit goes: 0.7 cm among millimetres is no reading."""
    unit = measurement.unit
    if unit is None:
        return text
    return text.rstrip(PADDING).replace("μ", "µ").removesuffix(unit.replace("μ", "µ")) or text


def _from_text(
    text: str, measurement: Measurement, column: int, numbers: Numbers, warn: Callable[[str], None]
) -> float:
    """What is beyond an instrument's range is the worst news of all, and must not go missing."""
    sign, bound = censored(text)
    if sign:
        value = _number(without_unit(bound, measurement), column, numbers)
        warn(f'"{measurement.name}": values that begin with {sign} were read as their bound')
        specifications = [measurement.limits_for(None), *(measurement.limits or {}).values()]
        if sign in "<＜" and any(value == each.lsl for each in specifications):
            return nextafter(value, -inf)
        if sign in ">＞" and any(value == each.usl for each in specifications):
            return nextafter(value, inf)
        return value
    word = _word(text)
    if word not in _ABOVE + _BELOW:
        return _number(without_unit(text, measurement), column, numbers)
    key, limit = ("usl", measurement.usl) if word in _ABOVE else ("lsl", measurement.lsl)
    if limit is None or measurement.limits:
        raise BadCell(
            f"{quoted(text)} is bad news with no number; give the measurement one {key}, to have"
            " it count as out of specification, or type: pass_fail"
        )
    warn(f'"{measurement.name}": {quoted(text.strip())} was read as just beyond the {key}')
    return nextafter(limit, inf if word in _ABOVE else -inf)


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
