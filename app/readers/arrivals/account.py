"""The account of what was left out while reading, and why."""

from collections.abc import Iterable
from dataclasses import dataclass

from app.readers.fields import Fields
from app.readers.limits import MAX_UNKNOWN_FIELDS
from app.readers.parsed import Parsed, Rejected
from app.readers.values.labels import raw_text

_EXAMPLES = 3
"""Unreadable values that are shown for each measurement. The rest are counted."""


@dataclass(slots=True)
class _Unread:
    count: int = 0
    last_row: int = 0


class Account:
    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self.rejected: list[Rejected] = []
        self.bad_quality = 0
        self._warnings: list[str] = []
        self._said: set[str] = set()
        self._unread: dict[str, _Unread] = {}
        self._unknown: dict[str, None] = {}
        self._unknown_told = 0

    def reject(self, row: int, reason: str, raw: object) -> None:
        self.rejected.append(Rejected(row, reason, raw_text(raw)))

    def warn(self, warning: str) -> None:
        if warning not in self._said:
            self._said.add(warning)
            self._warnings.append(warning)

    def unread(self, row: int, name: str, cause: str) -> None:
        """A value that is taken as missing."""
        unread = self._unread.setdefault(name, _Unread())
        unread.count += 1
        unread.last_row = row
        if unread.count <= _EXAMPLES:
            self.warn(f'row {row}, "{name}": {cause}; taken as missing')

    def unknown(self, names: Iterable[str]) -> None:
        for name in names:
            if len(self._unknown) < MAX_UNKNOWN_FIELDS:
                self._unknown[name] = None

    def close(self) -> None:
        for name, unread in self._unread.items():
            if unread.count > _EXAMPLES:
                self.warn(
                    f'"{name}": {unread.count:,} values in all could not be read and were taken as'
                    f" missing, the last in row {unread.last_row}"
                )

    def hand_over(self, parsed: Parsed) -> None:
        """Moves everything since the last call into `parsed`."""
        parsed.rejected, self.rejected = sorted(self.rejected, key=lambda r: r.row), []
        parsed.warnings, self._warnings = self._warnings, []
        parsed.bad_quality, self.bad_quality = self.bad_quality, 0
        fresh = list(self._unknown)[self._unknown_told :]
        parsed.unknown_fields = {name: self._fields.suggestion(name) for name in fresh}
        self._unknown_told = len(self._unknown)
