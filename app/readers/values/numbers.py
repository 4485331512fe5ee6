"""Numbers as people write them, and which of the point and the comma is the decimal mark."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Literal

from app.readers.parsed import BadCell, Unreadable
from app.readers.values.labels import quoted

Mark = Literal[".", ","]

_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_NUMBER = re.compile(r"([+-]?) ?([0-9.,' ]*[0-9][.,]?)([eE][+-]?[0-9]+)?", re.ASCII)
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_DIGITS: dict[Mark, re.Pattern[str]] = {
    ".": re.compile(r"([0-9]*|[1-9][0-9]{0,2}([, '])[0-9]{3}(\2[0-9]{3})*)(\.[0-9]*)?"),
    ",": re.compile(r"([0-9]*|[1-9][0-9]{0,2}([. '])[0-9]{3}(\2[0-9]{3})*)(,[0-9]*)?"),
}
_MAX_LENGTH = 400


def split_number(text: str) -> tuple[str, str, str] | None:
    """The sign, the digits with their marks, and the exponent; None if this is no number."""
    if len(text) > _MAX_LENGTH:
        return None
    if not text.isascii():
        if any(letter.isdigit() and not letter.isdecimal() for letter in text):
            return None  # normalising would turn 10² into 102
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    text = text.strip().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    match = _NUMBER.fullmatch(text)
    if match is None or not any(form.fullmatch(match[2]) for form in _DIGITS.values()):
        return None
    return match[1], match[2], match[3] or ""


class Numbers:
    """Reads 1.5 and 1,5 alike. Only 1,234 and 1.234 need the other numbers as evidence."""

    def __init__(
        self,
        decimal: Mark | None,
        texts: Callable[[], Iterable[tuple[int, str]]],
        commas: bool,
        semicolons: bool,
    ) -> None:
        """`texts` gives the input's values with their columns, and is called only if needed."""
        self._decimal = decimal
        self._texts = texts
        self._commas = commas
        self._semicolons = semicolons

    def read(self, text: str, column: int) -> float:
        parts = split_number(text)
        if parts is None:
            raise BadCell(f"cannot read {quoted(text)} as a number")
        sign, digits, exponent = parts
        mark = self._decimal or self._evident(digits, exponent) or self.mark(digits[-4], column)
        if mark is None:
            raise Unreadable(
                f"{quoted(text)} is ambiguous: its {'comma' if ',' in digits else 'point'} may mark"
                ' decimals or thousands; set decimal: "," or decimal: "." in the line definition'
            )
        if not _DIGITS[mark].fullmatch(digits):
            raise BadCell(f'cannot read {quoted(text)} as a number with decimal: "{mark}"')
        whole, _, fraction = digits.partition(mark)
        return float(f"{sign}{re.sub('[^0-9]', '', whole)}.{fraction}{exponent}")

    def mark(self, seen: str, column: int) -> Mark | None:
        """The decimal mark of a column's numbers like 1,234 or 1.234, whose mark is `seen`."""
        if self._decimal:
            return self._decimal
        if seen == "," and self._semicolons:
            return ","
        if seen == "." and not self._commas:
            return "."
        for votes in (self._votes[column], self._votes[-1]):
            if seen == "," and (votes[","] or votes["grouped ."]):
                return "." if not votes[","] else None if votes["grouped ."] else ","
            if seen == "." and (votes[","] or votes["."]):
                return "." if votes["."] >= votes[","] else "," if votes["grouped ,"] else None
        return "." if seen == "." else None

    def _evident(self, digits: str, exponent: str) -> Mark | None:
        if not exponent and _EITHER.fullmatch(digits):
            return None
        if exponent and digits.count(",") == 1 and "." not in digits:
            return ","
        return "." if _DIGITS["."].fullmatch(digits) else ","

    @cached_property
    def _votes(self) -> dict[int, Counter[str]]:
        """Per column, and for all of them under -1, how often each mark is plainly the decimal."""
        votes: dict[int, Counter[str]] = defaultdict(Counter)
        for column, text in self._texts():
            parts = split_number(text) if "," in text or "." in text else None
            if parts is None:
                continue
            digits = parts[1]
            mark = self._evident(*parts[1:])
            if mark is None and self._semicolons and "," in digits:
                mark = ","
            if mark is not None:
                grouped = ("," if mark == "." else ".") in digits
                for tally in (votes[column], votes[-1]):
                    tally[mark] += 1
                    tally[f"grouped {mark}"] += grouped
        return votes
