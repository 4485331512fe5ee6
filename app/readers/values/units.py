"""Units, in a header or behind a number."""

import re

from app.readers.values.labels import PADDING
from app.readers.values.numbers import split_number

_SIMPLE = (
    r"(?:[kMmµμunpc]?(?:m|g|s|N|Nm|V|A|W|Wh|Hz|bar|l|L|Ω|Ohm|ohm|J)|[kMGh]?Pa|N[·. -]?c?m|[mµμu]S"
    r"|in|inch|mil|thou|ft|lbs?|lbf|oz|psi|rpm|min|sec|h|deg ?[CF]?|[°º] ?[CF]?|K|%|ppm|ppb|dB"
    r"|HR[BC]|H[BV]|pcs|\")[²³23]?"
)
_UNIT = re.compile(rf"{_SIMPLE}(?:/{_SIMPLE})?|1/{_SIMPLE}")
_IN_NAME = re.compile(r"(\S.*?) ?[(\[]([^()\[\]]{1,12})[)\]]")
_BEHIND = re.compile(r"(.*?[0-9])\s?([^\s0-9.,:;<>()+-][^\s,:;]{0,11})")


def is_unit(text: str) -> bool:
    return _UNIT.fullmatch(text) is not None


def name_and_unit(name: str) -> tuple[str, str | None]:
    """Weight and kg, of Weight (kg)."""
    match = _IN_NAME.fullmatch(name)
    return (match[1], match[2]) if match and is_unit(match[2]) else (name, None)


def number_and_unit(text: str) -> tuple[str, str | None]:
    """12.01 and mm, of 12.01 mm. After a whole number only a known unit counts: 12B is a name."""
    match = _BEHIND.fullmatch(text.strip(PADDING)) if len(text) < 60 else None
    if match is None or split_number(match[1]) is None:
        return text, None
    worded = re.fullmatch(r"[^\W\d]+(/[^\W\d]+)?", match[2]) and not match[1].isdecimal()
    return (match[1], match[2]) if worded or is_unit(match[2]) else (text, None)
