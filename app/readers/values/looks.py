"""What a cell looks like, before anything is known of its column."""

import re
from collections.abc import Callable, Sequence
from datetime import date, time

from app.readers.parsed import BadCell, Unreadable
from app.readers.values.labels import PADDING, is_missing
from app.readers.values.numbers import Numbers, split_number
from app.readers.values.readings import LARGEST, censored, is_state, verdict
from app.readers.values.units import number_and_unit

_DATE_OR_CLOCK = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d+:\d\d|\d\d?[- ][A-Za-z]{3}[- ]\d\d")
_NUMBERS = Numbers(None, lambda: (), commas=False, semicolons=True)
_DIGIT = re.compile(r"\d")
_MOST = 0.8


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip(PADDING))


def text_of(cell: object) -> str:
    return "" if cell is None else str(cell).strip(PADDING)


def has_digit(cell: object) -> bool:
    return _DIGIT.search(str(cell)) is not None


def _bare(text: str) -> str | None:
    """The number in a text, without its unit or its sign of less or more."""
    if text[:1].isalpha() or not _DIGIT.search(text):
        return None
    if split_number(text) is not None:
        return text
    text = number_and_unit(censored(text)[1])[0]
    return None if split_number(text) is None else text


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return _bare(cell) is not None
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def likely_number(cell: object) -> float | None:
    """Good enough to judge a column by. In 1,234 and 1.234 the mark is taken as decimal."""
    if isinstance(cell, str):
        try:
            cell = _NUMBERS.read(_bare(cell) or "", 0)
        except (BadCell, Unreadable):
            return None
    if isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) <= LARGEST:
        return float(cell)
    return None


def is_moment(cell: object) -> bool:
    """A date or a time of day."""
    if isinstance(cell, str):
        return bool(_DATE_OR_CLOCK.match(cell.strip()))
    return isinstance(cell, date | time)


def is_datum(cell: object) -> bool:
    """Whether a cell looks like data rather than a name."""
    return is_number(cell) or is_moment(cell) or isinstance(cell, bool)


def is_reading(cell: object) -> bool:
    """A number, a verdict, or a word that stands where one is missing."""
    if is_number(cell) or verdict(cell) is not None:
        return True
    return not is_blank(cell) and (is_missing(cell) or is_state(cell))


def mostly(cells: Sequence[object], test: Callable[[object], bool]) -> bool:
    """Judged by cells from end to end. One odd cell is always forgiven."""
    cells = cells[:: len(cells) // 200 + 1]
    passed = sum(map(test, cells))
    return passed > 0 and passed >= min(_MOST * len(cells), len(cells) - 1)
