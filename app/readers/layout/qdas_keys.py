"""Parses Q-DAS's ASCII transfer format (AQDEF) into characteristics and their values.

A line is a key, such as `K2110/3 11.95` for the lower limit of characteristic 3, or one part's
values: those of different characteristics parted by 0x0F, and the fields of each by 0x14.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from app.readers.bytes.opening import NEXT_FILE
from app.readers.bytes.text import Text
from app.readers.limits import MAX_FIELDS, MAX_HELD_CELLS, MAX_LINE_LENGTH
from app.readers.parsed import Rejected, TooLarge
from app.readers.values.labels import PADDING, raw_text

VALUE, ATTRIBUTE, TIME, BATCH, SERIAL, SIZE, DEFECTS, SUBGROUP = 1, 2, 4, 6, 14, 20, 21, 80
LABELS = {BATCH: "batch", 7: "nest", 8: "operator", 10: "machine", 12: "gauge", 53: "order"}
_AFTER_VALUE = (ATTRIBUTE, TIME, 5, BATCH, 7, 8, 10, 11, 12)
_KEPT = {VALUE, ATTRIBUTE, TIME, SERIAL, SIZE, DEFECTS, SUBGROUP, *LABELS}
_KEY = re.compile(
    r"K(\d{4})(?:/(\d{1,9}))?(?:/(\d{1,9}))?(?:/\d{1,9})*(?:[ \t]+(.*))?", re.I | re.S
)
_HINT = re.compile(r"[Kk][012]\d{3}|[\x14\x0f]")
_COUNTED = ("1", "5", "6")
"""The kinds of characteristic (K2004) whose values are counts of defects."""


def is_qdas(head: str) -> bool:
    if not _HINT.search(head, 0, 20_000):
        return False
    lines = [line for line in (line.strip(PADDING) for line in head.split("\n", 20)[:20]) if line]
    keys = (match[1] for match in map(_KEY.fullmatch, lines) if match)
    if not {"0100", "1001", "2001", "2002", "0001"}.isdisjoint(keys):
        return head.lstrip(PADDING).startswith("K0100") or any("/" in line[:6] for line in lines)
    return any(re.match(r"[-+\d.,eE ]+[\x14\x0f]", line) for line in lines)


@dataclass(slots=True)
class Value:
    characteristic: int
    row: int
    keys: dict[int, str]


@dataclass(slots=True)
class Transfer:
    characteristics: dict[int, dict[int, str]] = field(default_factory=dict)
    """The keys of each. Those of number 0 hold for all."""
    part_of: dict[int, str] = field(default_factory=dict)
    """The part number that each characteristic belongs to."""
    sets: list[dict[int, Value]] = field(default_factory=list)
    """The values that were measured together, by characteristic."""
    rejected: list[Rejected] = field(default_factory=list)

    def described(self, characteristic: int, key: int) -> str:
        own = self.characteristics.get(characteristic, {})
        return own.get(key) or self.characteristics.get(0, {}).get(key, "")

    def is_counted(self, characteristic: int) -> bool:
        return self.described(characteristic, 2004) in _COUNTED


def parse(text: Text) -> Transfer:
    parser = _Parser()
    for row, line in _lines(text):
        if match := _KEY.fullmatch(line):
            parser.key(row, match)
        else:
            parser.values(row, line)
    return parser.finished()


def _lines(text: Text) -> Iterator[tuple[int, str]]:
    row = 0
    for piece in text.pieces():
        for line in piece.removesuffix("\n").split("\n"):
            row = 0 if line == NEXT_FILE else row + 1
            if len(line) > MAX_LINE_LENGTH:
                raise TooLarge(f"row {row} is over {MAX_LINE_LENGTH:,} characters long")
            if line := line.strip(PADDING):
                yield row, line


class _Parser:
    def __init__(self) -> None:
        self._transfer = Transfer()
        self._part = ""
        self._series: dict[int, list[Value]] = defaultdict(list)
        self._in_lines = False
        self._changes = 0
        """How often a value was of another characteristic than the one before it."""
        self._last = 0
        self._work = 0

    def _spend(self, cells: int) -> None:
        self._work += cells
        if self._work > MAX_HELD_CELLS:
            raise TooLarge(f"a Q-DAS file may have {MAX_HELD_CELLS:,} entries; send it in parts")

    def key(self, row: int, match: re.Match[str]) -> None:
        key, texts = int(match[1]), (match[4] or "").split("\x0f")
        self._spend(len(texts))
        for number, text in enumerate(texts, int(match[2] or 1)):
            text = text.strip(PADDING)
            if key == 1001:
                self._part = text
            elif 2000 <= key < 3000:
                self._transfer.characteristics.setdefault(_checked(number), {})[key] = text
                self._transfer.part_of.setdefault(number, self._part)
            elif key in (VALUE, SIZE) and number and not self._completes(number, key):
                self._add(Value(_checked(number), row, {key: text}))
            elif key in _KEPT:
                self._amend(number, int(match[3] or 0), key, text)

    def _completes(self, number: int, key: int) -> bool:
        """A count may have both a value and a sample size."""
        latest = self._series.get(number)
        return bool(latest and key not in latest[-1].keys and self._last == number)

    def _amend(self, number: int, place: int, key: int, text: str) -> None:
        """A key for characteristic 0 is for the whole set, and yields to a value's own."""
        if number:
            for value in self._series.get(number, [])[place - 1 : place or None]:
                value.keys[key] = text
        elif sets := self._transfer.sets[place - 1 : place or None]:
            self._spend(len(sets[0]))
            for value in sets[0].values():
                value.keys[key] = value.keys.get(key) or text

    def _add(self, value: Value) -> None:
        sets, number = self._transfer.sets, value.characteristic
        if not sets or number in sets[-1]:
            sets.append({})
        sets[-1][number] = value
        self._series[number].append(value)
        self._changes += number != self._last
        self._last = number

    def values(self, row: int, line: str) -> None:
        entries = line.split("\x0f")
        _checked(len(entries))
        self._spend(len(entries))
        described = max(self._transfer.characteristics, default=0)
        if described and any(entry.strip() for entry in entries[described:]):
            reason = f"the row has {len(entries)} values for {described} characteristics"
            self._transfer.rejected.append(Rejected(row, reason, raw_text(line)))
            return
        self._in_lines = True
        self._transfer.sets.append({})
        for number, entry in enumerate(entries, 1):
            if entry.strip():
                self._add(Value(number, row, self._fields(number, entry)))

    def _fields(self, number: int, entry: str) -> dict[int, str]:
        """A batch, a machine and the like hold until a later value names another."""
        first = (SIZE, DEFECTS, 0) if self._transfer.is_counted(number) else (VALUE,)
        pairs = zip((*first, *_AFTER_VALUE), entry.split("\x14"), strict=False)
        keys = {key: text.strip() for key, text in pairs if key in _KEPT and text.strip()}
        if earlier := self._series.get(number):
            for key in LABELS.keys() & _AFTER_VALUE & earlier[-1].keys.keys():
                keys.setdefault(key, earlier[-1].keys[key])
        return keys

    def finished(self) -> Transfer:
        """Where each characteristic lists all its values in turn, the nth of each go together."""
        if not self._in_lines and self._changes == len(self._series):
            longest = max(map(len, self._series.values()), default=0)
            self._transfer.sets = [{} for _ in range(longest)]
            for number, values in self._series.items():
                for together, value in zip(self._transfer.sets, values, strict=False):
                    together[number] = value
        return self._transfer


def _checked(characteristic: int) -> int:
    if characteristic > MAX_FIELDS:
        raise TooLarge(f"a Q-DAS file may have {MAX_FIELDS:,} characteristics")
    return characteristic
