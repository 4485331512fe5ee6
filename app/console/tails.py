"""The newest arrivals of the lines that people are watching, so that following one is cheap.

Without this, every refresh of a live page would replay its line from the last checkpoint.
"""

from dataclasses import dataclass

import numpy as np

from app.console.pictures.window import Window
from app.log.charting import Charting
from app.log.head import Head
from app.log.replay import checkpoint_at, replay
from app.log.stored import Archive
from app.monitoring.arrivals import Arrivals
from app.stores.postgres import Driver
from charts import Trace

MAX_TAILS = 32
MAX_READINGS = 1_000_000
"""In all tails together. Each takes 40 bytes."""


@dataclass
class _Tail:
    head: Head
    """As it was when the tail was last brought up to date."""
    stamp: int | None
    """Of its last arrival."""
    entry: int | None
    """The line's newest in the audit trail, which a corrected reading adds to."""
    charting: Charting
    window: Window


class Tails:
    """For one caller at a time."""

    def __init__(self) -> None:
        self._tails: dict[int, _Tail] = {}

    async def window(self, db: Driver, head: Head, first: int) -> Window | None:
        """From `first` to the newest arrival; None unless one definition has charted them all."""
        # Taken out while it moves, so that a failure leaves none half done.
        tail = self._tails.pop(head.id, None)
        if head.charted < head.position or not head.position:
            return None
        entry = await db.fetchval("SELECT max(id) FROM audit_trail WHERE line = $1", head.name)
        if (
            tail
            and tail.entry == entry
            and tail.window.first <= first
            and await _leads_to(db, tail, head)
        ):
            charting, revision, known = tail.charting, tail.head.revision, tail.window
        else:
            start = await checkpoint_at(db, head, first - 1)
            if start is None or start.definition_version != head.definition_version:
                return None
            archive = Archive(head.id)
            charting = await Charting.open(db, archive, start.definition_version, start.state)
            revision, known = start.revision, Window(first, [])
        # Viewers of one line may ask for different lengths, so the longest is kept.
        kept = min(first, head.position - len(known) + 1)
        window = await _extended(db, head, charting, revision, known, kept)
        self._keep(_Tail(head, await _stamp_at(db, head), entry, charting, window))
        return window.between(first, head.position)

    def _keep(self, tail: _Tail) -> None:
        self._tails[tail.head.id] = tail
        while len(self._tails) > MAX_TAILS or self._readings() > MAX_READINGS:
            del self._tails[next(iter(self._tails))]

    def _readings(self) -> int:
        return sum(
            len(tail.window) * len(tail.charting.line.definition.measurements)
            for tail in self._tails.values()
        )


async def _leads_to(db: Driver, tail: _Tail, head: Head) -> bool:
    """Whether the log has only grown since, and by less than a checkpoint's interval."""
    then = tail.head
    return (
        then.definition_version == head.definition_version
        and then.checkpointed == head.checkpointed
        and then.revision <= head.revision
        and tail.stamp == await _stamp_at(db, then)
    )


async def _stamp_at(db: Driver, head: Head) -> int | None:
    query = "SELECT stamp FROM arrivals WHERE line_id = $1 AND position = $2"
    stamp: int | None = await db.fetchval(query, head.id, head.position)
    return stamp


async def _extended(
    db: Driver, head: Head, charting: Charting, revision: int, known: Window, first: int
) -> Window:
    """`known` and what follows it, from `first` on, in one part."""
    parts = list(known.between(first, known.last).parts)
    async for stretch in replay(db, head, charting, revision, head.position, traced=True):
        if stretch.trace is None or charting.state.position < first:
            continue
        last = charting.state.position
        count = min(len(stretch.trace.level), last - first + 1)
        rows = await charting.archive.rows(db, last - count + 1, last)
        arrivals = await charting.archive.arrivals(db, rows, charting.line.definition)
        trace = stretch.trace
        parts.append(
            (arrivals, Trace(trace.level[-count:], trace.expected[-count:], trace.margin[-count:]))
        )
    whole = Trace(
        np.concatenate([trace.level for _, trace in parts]),
        np.concatenate([trace.expected for _, trace in parts]),
        np.concatenate([trace.margin for _, trace in parts]),
    )
    return Window(first, [(Arrivals.joined([arrivals for arrivals, _ in parts]), whole)])
