"""A line as a worker holds it, and how it is brought up to the head of the log."""

import logging
from contextlib import suppress
from dataclasses import dataclass, field

from app.alarms.recording import active_ids
from app.log.charting import Charting
from app.log.head import Head
from app.log.marks import Marks
from app.log.replay import BrokenLog, checkpoint_at, replay
from app.log.snapshots import Snapshot, Snapshots
from app.log.stored import Archive
from app.monitoring.codec import UnknownFormat, encode_state
from app.monitoring.definition import LineDefinition
from app.problem import Problem
from app.stores.postgres import Driver, outage, storable

logger = logging.getLogger(__name__)


@dataclass(slots=True, weakref_slot=True, eq=False)
class LiveLine:
    head: Head
    archive: Archive
    definition: LineDefinition
    charting: Charting | None = None
    """None after a failure: arrivals are then stored, and charted once it is over."""
    failure: str | None = None
    alarm_ids: dict[int, int] = field(default_factory=dict)
    """Of the active alarms, by the position that opened each, oldest first."""
    marks: Marks = field(default_factory=Marks)
    token: object = field(default_factory=object)
    """Keys what is cached about this line elsewhere, so that it goes stale with this object."""

    def is_at(self, head: Head) -> bool:
        return (self.head.revision, self.head.stamp) == (head.revision, head.stamp)

    def is_slow(self) -> bool:
        return self.charting is not None and self.charting.is_slow()

    def fail(self, failure: str) -> None:
        """Stop charting. The state may be half changed, so it is rebuilt before the next try."""
        self.charting, self.failure, self.marks = None, failure, Marks()

    def snapshot(self) -> Snapshot | None:
        if self.charting is None:
            return None
        head, state = self.head, encode_state(self.charting.state)
        return Snapshot(
            revision=head.revision,
            stamp=head.stamp,
            position=head.position,
            charted=head.charted,
            definition_version=head.definition_version,
            state=state,
        )


async def bring_up(
    db: Driver, snapshots: Snapshots, head: Head, known: LiveLine | None
) -> LiveLine:
    """The line at `head`. `known` is what this worker had before, and is used up."""
    if known is not None and known.is_at(head):
        return known
    if known is not None and not await _leads_to(db, known.head, head):
        known = None
    archive = Archive(head.id) if known is None else known.archive
    live = LiveLine(head, archive, await archive.definition(db, head.definition_version))
    live.alarm_ids = await active_ids(db, head.id)
    live.failure = head.failure
    if head.failure is None:
        try:
            live.charting = await _restore(db, snapshots, live, known)
        except Exception as error:
            live.failure = describe_failure(head.name, error)
    return live


async def rebuild(db: Driver, live: LiveLine) -> Charting:
    """From Postgres alone: the newest checkpoint, and the log since."""
    start = await checkpoint_at(db, live.head, live.head.charted)
    if start is None:
        raise BrokenLog("the line has no checkpoint")
    charting = await Charting.open(db, live.archive, start.definition_version, start.state)
    return await _advance(db, live.head, charting, start.revision)


def describe_failure(name: str, error: Exception) -> str:
    """Logs a monitor's failure and words it for the line. The stores' errors are raised again."""
    if isinstance(error, Problem) or outage(error):
        raise error
    logger.error("A monitor failed", exc_info=error, extra={"line": name})
    cause = storable(f"{type(error).__name__}: {error}")[:300]
    return f"charting has stopped ({cause}); arrivals are stored, and charted once it resumes"


async def _restore(
    db: Driver, snapshots: Snapshots, live: LiveLine, known: LiveLine | None
) -> Charting:
    head = live.head
    if known is not None and known.charting is not None and known.head.charted >= head.checkpointed:
        return await _advance(db, head, known.charting, known.head.revision)
    found = await snapshots.read(head.name)
    if found and found.charted >= head.checkpointed and await _leads_to(db, found, head):
        with suppress(UnknownFormat):
            charting = await Charting.open(db, live.archive, found.definition_version, found.state)
            return await _advance(db, head, charting, found.revision)
    return await rebuild(db, live)


async def _advance(db: Driver, head: Head, charting: Charting, revision: int) -> Charting:
    if revision < head.revision or charting.state.position < head.charted:
        async for _ in replay(db, head, charting, revision, head.charted):
            pass
    return charting


async def _leads_to(db: Driver, then: Head | Snapshot, head: Head) -> bool:
    """Whether `then` lies on this line's log, rather than on one that was deleted or lost."""
    if then.revision > head.revision or then.charted > head.charted:
        return False
    return then.stamp == head.stamp or bool(
        await db.fetchval(
            "SELECT EXISTS (SELECT FROM arrivals WHERE line_id = $1 AND position = $2"
            " AND stamp = $3) OR EXISTS (SELECT FROM commands WHERE line_id = $1 AND stamp = $3)",
            head.id,
            then.position,
            then.stamp,
        )
    )
