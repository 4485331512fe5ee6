"""What a protocol works through: it delivers to the line, and keeps account of its health."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from app.ingest.submitting import submit
from app.log.jobs import Submission
from app.monitoring.definition import LineDefinition
from app.problem import Busy, Unavailable
from app.readers.fields import Fields, fields_of
from app.readers.layout.source import TagUpdate
from app.readers.values.labels import printable
from app.runtime import Runtime
from app.sources.messages import Batch, Message

MAX_SEEN = 500
SETTLED_SECONDS = 2.0
"""After connecting, what waited for us may take this long to begin."""


class Trouble(Exception):
    """Ends a connection. Its text is shown as the source's problem."""


class Gap(NamedTuple):
    since: float
    until: float
    reason: str


@dataclass(slots=True)
class Health:
    """The owner stores this every second."""

    heard_at: float | None
    """All that was sent until then has been committed, or reported as a gap."""
    memory: dict[str, Any]
    """What the protocol wants its next owner to know."""
    counts: Counter[str]
    connected: bool = False
    problem: str | None = None
    gaps: list[Gap] = field(default_factory=list)
    last_message: float | None = None
    seen: dict[str, tuple[str, float]] = field(default_factory=dict)
    """The latest value of each tag or topic, and when it came."""


class Link:
    def __init__(
        self,
        runtime: Runtime,
        source_id: int,
        line: str,
        definition: LineDefinition,
        health: Health,
    ) -> None:
        self.runtime = runtime
        self.source_id = source_id
        self.line = line
        self.definition = definition
        self.health = health
        self.away_since = health.heard_at
        """The start of the time before this connection in which nothing was heard, if ever."""
        self.watched = False
        """Whether somebody is looking at the tags that it has seen."""
        self._connected_at = 0.0

    @property
    def fields(self) -> Fields:
        return fields_of(self.definition)

    def connected(self) -> None:
        self.health.connected, self.health.problem = True, None
        self.away_since, self._connected_at = self.health.heard_at, time.time()
        if self.health.heard_at is None:
            self.health.heard_at = self._connected_at

    def heard(self, until: float) -> None:
        """Everything that came by then has been committed."""
        if until > self._connected_at + SETTLED_SECONDS:
            self.health.heard_at = until

    def gap(self, reason: str, since: float | None = None) -> None:
        """Data may have been lost since then; by default, since the connection before this."""
        if not (since := since or self.away_since):
            return
        gaps = self.health.gaps
        if gaps and gaps[-1].since == since:
            reason = gaps.pop().reason
        else:
            self.health.counts["gaps"] += 1
        gaps.append(Gap(since, time.time(), reason))

    def saw(self, name: str, value: object) -> None:
        seen, name = self.health.seen, printable(name)
        if len(seen) < MAX_SEEN or name in seen or self.fields.role(name):
            text = value[:400].decode(errors="replace") if isinstance(value, bytes) else str(value)
            seen[name] = printable(text), time.time()

    def received(self, count: int) -> None:
        self.health.counts["received"] += count
        self.health.last_message = time.time()

    async def deliver(self, messages: Sequence[Message], remember: bool = True) -> None:
        """Returns once they are committed. Without `remember`, earlier marks are forgotten."""
        batch = Batch(str(self.source_id), messages, remember, self.runtime.settings.max_body_bytes)
        body = b"".join([*(each.raw for each in messages), batch.mark])
        await self.commit(Submission(body, read=batch.read))
        self.health.counts["duplicates"] += batch.skipped

    async def commit(self, submission: Submission) -> None:
        """Waits for as long as the stores are away."""
        while True:
            try:
                receipt = await submit(self.runtime, self.line, submission)
                break
            except (Busy, Unavailable):
                await asyncio.sleep(0.5)
        self.health.counts.update(
            accepted=receipt.accepted,
            duplicates=receipt.duplicates,
            rejected=len(receipt.parsed.rejected),
        )


def lost(tags: Iterable[tuple[str, ...]]) -> Message:
    """Says that updates of these tags, each given by its names, may have been missed."""
    updates = [TagUpdate(0, names, None, False, None, "lost") for names in tags]
    return Message("", b"", lambda _: updates)
