"""One column of a file, and what its cells show."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, time
from functools import cached_property
from itertools import pairwise

from app.monitoring.arrivals import NO_TIME
from app.monitoring.definition import LineDefinition
from app.readers.layout.specification import Stated
from app.readers.layout.words import suggested, words
from app.readers.parsed import BadCell
from app.readers.values.looks import is_number, likely_number, mostly, text_of
from app.readers.values.readings import censored, is_state
from app.readers.values.times import Times
from app.readers.values.units import name_and_unit, number_and_unit

_CLOCK = re.compile(r"\s*\d\d?:\d\d[\d:.,]*\s*([AaPp][Mm])?\s*")
_ANY_LINES = [
    LineDefinition.model_validate(
        {"stages": [{"name": "any", "measurements": ["any"]}], "date_order": order}
    )
    for order in ("dmy", "mdy")
]


@dataclass(eq=False)
class Column:
    """Its properties are asked for only once it is filled."""

    name: str
    cells: list[object] = field(default_factory=list)
    """Those that are not missing."""
    rows: list[int] = field(default_factory=list)
    """For each cell, which record of the sample it is from."""
    stages: dict[str, int] = field(default_factory=dict)
    """Those that long rows or Telegraf's metrics state, each with the first row that does."""
    is_tag: bool = False
    is_named_in_rows: bool = False
    """Its cells are the values of the long rows that have its name."""
    stated: Stated = field(default_factory=Stated)

    @property
    def is_path(self) -> bool:
        """Historians' exports have the names of tags too."""
        return self.is_tag or re.fullmatch(r"([^./]+[./]){2,}[^\W\d][^./]*", self.name) is not None

    @cached_property
    def words(self) -> list[str]:
        return words(name_and_unit(self.name)[0])

    @cached_property
    def texts(self) -> list[str]:
        return list(map(text_of, self.cells))

    @cached_property
    def by_row(self) -> dict[int, object]:
        return dict(zip(self.rows, self.cells, strict=True))

    @cached_property
    def distinct(self) -> int:
        return len(set(self.texts))

    @cached_property
    def runs(self) -> int:
        """How many stretches of equal cells there are."""
        return 1 + sum(a != b for a, b in pairwise(self.texts))

    @cached_property
    def numbers(self) -> list[float]:
        return [number for number in map(likely_number, self.cells[:1000]) if number is not None]

    @cached_property
    def is_whole(self) -> bool:
        """Whether it has no fractions, which is so of text too. An ID of 12.03 is a diameter."""
        return all(number.is_integer() for number in self.numbers)

    @cached_property
    def is_numeric(self) -> bool:
        """A few words that recur among the numbers are a historian's states or a lab's remarks."""
        if mostly([cell for cell in self.cells if not is_state(cell)], is_number):
            return True
        others = {str(cell) for cell in self.cells[:1000] if not is_number(cell)}
        return len(others) <= 5 and len(set(self.numbers)) > 2 * len(others) + 2

    @cached_property
    def suggests(self) -> str | None:
        """What its name says that it names, unless its cells say otherwise."""
        return suggested(self.name) if self.cells and self.is_whole else None

    @cached_property
    def unit_in_cells(self) -> str | None:
        texts = [cell for cell in self.cells[:200] if isinstance(cell, str)]
        units = Counter(number_and_unit(censored(text)[1])[1] for text in texts)
        del units[None]
        return next((u for u, count in units.most_common(1) if 5 * count >= len(texts)), None)

    @cached_property
    def is_dated(self) -> bool:
        return mostly(self.cells, _is_time)

    @cached_property
    def is_clock(self) -> bool:
        return mostly(self.cells, _is_clock)

    @property
    def never_falls(self) -> bool:
        return len(set(self.numbers)) > 2 and all(a <= b for a, b in pairwise(self.numbers))


def _is_clock(cell: object) -> bool:
    return isinstance(cell, time) or (isinstance(cell, str) and bool(_CLOCK.fullmatch(cell)))


def _is_time(cell: object) -> bool:
    if not isinstance(cell, str) or is_number(cell):
        return isinstance(cell, date)
    for line in _ANY_LINES:
        with suppress(BadCell):
            return Times(line, lambda: (), lambda _: None).read(cell) != NO_TIME
    return False
