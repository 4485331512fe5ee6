"""Reads a batch of a source's messages in its line's turn. No message can hold up another."""

import logging
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from app.monitoring.definition import LineDefinition
from app.readers import Parsed, Rejected, Unreadable, read_payload
from app.readers.fields import Fields, fields_of
from app.readers.layout.source import Item
from app.readers.payload import joined, read_items
from app.readers.tags import carry_over
from app.readers.values.labels import printable, raw_text

MARK_BYTES = 8
OVERDUE_SECONDS = 2.0
"""After so long, another worker may have taken the source over and been sent the same."""
_KEPT_MARKS = 512
"""More than a broker can have in flight between a commit and its acknowledgement."""

logger = logging.getLogger(__name__)


class Message(NamedTuple):
    origin: str
    """Its topic or file, which is named with whatever is rejected."""
    raw: bytes
    items: Callable[[Fields], Sequence[Item] | None]
    """Gives None if `raw` is a payload like those that are posted."""
    mark: bytes = b""
    """Stored with its arrivals, so that it is known if it comes again."""
    again: bool = False
    """Whether it may have been committed before."""


class Batch:
    def __init__(self, source: str, messages: Sequence[Message], remember: bool, max_bytes: int):
        self.mark = secrets.token_bytes(MARK_BYTES)
        """The batch's own, for when the answer to its commit is lost."""
        self._made = time.monotonic()
        self._source = source
        self._messages = messages
        self._remember = remember
        self._max_bytes = max_bytes
        self.skipped = 0

    def read(self, definition: LineDefinition, _: bytes, tags: bytes | None) -> Parsed:
        stored = carry_over.load(tags, definition.settling_ms).marks.get(self._source, b"")
        known = {stored[at : at + MARK_BYTES] for at in range(0, len(stored), MARK_BYTES)}
        overdue = time.monotonic() > self._made + OVERDUE_SECONDS
        fresh = [m for m in self._messages if not ((m.again or overdue) and m.mark in known)]
        self.skipped = len(self._messages) - len(fresh)
        if self.mark in known:
            fresh = []
        parts, rows = [], 0
        for part in self._parts(definition, fresh, tags):
            tags = part.tags or tags
            part.rejected = [replace(each, row=each.row + rows) for each in part.rejected]
            rows = max([rows, *(each.row for each in part.rejected)])
            parts.append(part)
        parsed = joined(parts or [read_items(definition, [], tags)])
        state = carry_over.load(tags, definition.settling_ms)
        marks = stored * self._remember + self.mark + b"".join(each.mark for each in self._messages)
        state.marks[self._source] = marks[-MARK_BYTES * _KEPT_MARKS :]
        parsed.tags, parsed.settling = carry_over.dump(state), state.settling
        return parsed

    def _parts(
        self, definition: LineDefinition, messages: list[Message], tags: bytes | None
    ) -> Iterator[Parsed]:
        """Messages of tags that follow each other are read together, like one payload's."""
        fields = fields_of(definition)
        runs: list[list[tuple[Message, Sequence[Item] | None]]] = []
        for message in messages:
            try:
                items = message.items(fields)
            except Exception as error:
                items = [unreadable(message.origin, message.raw, error)]
            if runs and items is not None and runs[-1][-1][1] is not None:
                runs[-1].append((message, items))
            else:
                runs.append([(message, items)])
        while runs:
            run = runs.pop(0)
            message, items = run[0]
            try:
                if items is None:
                    part = self._payload(definition, message, tags)
                else:
                    together = [item for _, own in run for item in own or ()]
                    part = read_items(definition, _numbered(together), tags)
            except Exception as error:
                if len(run) > 1:
                    runs[:0] = [[each] for each in run]
                    continue
                part = read_items(
                    definition, [unreadable(message.origin, message.raw, error)], tags
                )
            tags = part.tags or tags
            yield part

    def _payload(self, definition: LineDefinition, message: Message, tags: bytes | None) -> Parsed:
        if len(message.raw) > self._max_bytes:
            raise Unreadable(f"it has over {self._max_bytes:,} bytes (max_body_bytes)")
        parsed = read_payload(definition, message.raw, tags, self._max_bytes)
        parsed.rejected = from_origin(message.origin, parsed.rejected)
        return parsed


def from_origin(origin: str, rejected: list[Rejected]) -> list[Rejected]:
    return [replace(each, reason=f"{printable(origin)}: {each.reason}") for each in rejected]


def unreadable(origin: str, content: bytes, error: Exception) -> Rejected:
    reason = str(error)
    if not isinstance(error, Unreadable):
        logger.error("Cannot read a source's message", exc_info=error)
        reason = "it could not be read; the service's log has the cause"
    raw = raw_text(content[:4_000].decode(errors="replace"))
    return from_origin(origin, [Rejected(1, reason, raw)])[0]


def _numbered(items: list[Item]) -> list[Item]:
    return [
        replace(item, row=row) if isinstance(item, Rejected) else item._replace(row=row)
        for row, item in enumerate(items, 1)
    ]
