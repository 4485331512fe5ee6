"""What can wait in a line's queue, and what comes of it."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from sqlalchemy.ext.asyncio import AsyncConnection

from app.log.draft import Draft
from app.log.live import LiveLine
from app.monitoring.definition import LineDefinition
from app.monitoring.duplicates import Fingerprints
from app.readers import Parsed

BATCH_BYTES = 16_000
"""A larger submission lets other work in between its steps."""
SMALL_BYTES = 1_000_000
"""A larger submission gets a round to itself, so that it holds up no other line."""

Reader: TypeAlias = Callable[[LineDefinition, bytes, bytes | None], Parsed]
"""Takes the line's definition, a body, and what the line's tag stream has carried over."""


@dataclass(slots=True)
class Submission:
    """Data for a line, from a request or from a source."""

    body: bytes | None
    """None asks for a quiet tag stream to be settled."""
    key: str | None = None
    """An Idempotency-Key."""
    read: Reader | None = None
    """In place of `read_payload`. It runs again if the line's turn has to be redone."""

    def effort(self) -> int:
        """The size to reckon with: a workbook is far larger once unzipped."""
        body = self.body or b""
        return len(body) + (SMALL_BYTES if body.startswith(b"PK") else 0)


@dataclass(slots=True)
class Receipt:
    """What became of a submission. Its new arrivals have the positions from `first` on."""

    draft: Draft
    parsed: Parsed
    fingerprints: Fingerprints
    repeated: bool
    """Whether its Idempotency-Key was known."""
    refusal: str | None
    """Why nothing in it could be used, if so. Only the account of its faults is then kept."""
    first: int = 0
    accepted: int = 0
    older: int = 0
    """New arrivals that begin a product, and are older than one that the line already had."""

    @property
    def last(self) -> int:
        return self.first + self.accepted - 1

    @property
    def duplicates(self) -> int:
        return len(self.parsed.arrivals) - self.accepted


Outcome: TypeAlias = Receipt | Exception


@dataclass(slots=True)
class Action:
    """A change to a line, in a transaction that also commits the draft."""

    act: Callable[[AsyncConnection, Draft], Awaitable[Any]]


@dataclass(slots=True)
class Look:
    look: Callable[[LiveLine], Any]


@dataclass(slots=True, eq=False)
class Job:
    work: Submission | Action | Look
    size: int = 0
    outcome: Any = None
    """The result or a refusal. Either may rest on a stale line, so it waits for the commit."""
    finished: bool = False
    future: asyncio.Future[Any] = field(default_factory=asyncio.Future)

    def finish(self, error: Exception | None) -> None:
        self.finished = True
        outcome = error or self.outcome
        if self.future.cancelled():
            return
        if isinstance(outcome, Exception):
            self.future.set_exception(outcome)
        else:
            self.future.set_result(outcome)
