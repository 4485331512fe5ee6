"""One line's part in a commit: the rows to be stored, and the head that they lead to.

A draft changes its `LiveLine` in place. If the commit does not happen, both are thrown away.
"""

import time
from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

from app.alarms.recording import Recording
from app.events.stream import EventRow, StoredEvent
from app.log.live import LiveLine
from app.log.rows import (
    ArrivalRow,
    CheckpointRow,
    CommandRow,
    HeadRow,
    KeyRow,
    RejectedRow,
    arrival_rows,
)
from app.monitoring.arrivals import Arrivals
from app.stores.postgres import json_text

EVENT_BYTES = 2_000_000
"""A restless line's events can be a hundred times the size of its arrivals."""


class Before(NamedTuple):
    revision: int
    stamp: int
    behind: bool
    tags: bytes | None
    unknown_fields: dict[str, str | None]


class Draft:
    def __init__(self, live: LiveLine) -> None:
        self.live = live
        self.head = head = live.head
        self.before = Before(head.revision, head.stamp, head.behind, head.tags, head.unknown_fields)
        self.arrivals: list[ArrivalRow] = []
        self.commands: list[CommandRow] = []
        self.checkpoints: list[CheckpointRow] = []
        self.rejected: list[RejectedRow] = []
        self.keys: list[KeyRow] = []
        self.alarms = Recording(head.id, live.alarm_ids)
        self.events: list[EventRow] = []
        self.told: list[StoredEvent] = []
        """Once committed: the events, with their ids."""
        self.left_behind = False
        """Whether the commit left a fit due, or arrivals uncharted. The head moves on."""

    def append(self, arrivals: Arrivals, fingerprints: Sequence[int | None]) -> None:
        head = self.head
        self.arrivals += arrival_rows(head, arrivals, fingerprints)
        head.position += len(arrivals)
        head.newest_time = max(head.newest_time, max(arrivals.times.tolist()))
        self._note_stages(arrivals)

    def add_notice(self, notice: dict[str, Any]) -> None:
        self.events.append(notice_event(self.head.id, notice))

    def is_full(self) -> bool:
        """Whether further charting should be left to a later commit."""
        return sum(len(event.body) for event in self.events) > EVENT_BYTES

    def is_behind(self) -> bool:
        charting, head = self.live.charting, self.head
        return charting is None or charting.state.due is not None or head.charted < head.position

    def close(self, stamp: int) -> HeadRow:
        """Nothing may be added after this."""
        live, head, before = self.live, self.head, self.before
        if live.failure is not None and head.failure is None:
            notice = {"kind": "monitor_failed", "position": head.charted + 1}
            self.add_notice({**notice, "message": live.failure, "active": True})
        head.failure = live.failure
        head.revision += 1
        if self.arrivals or self.commands:
            head.stamp = stamp
        head.behind = self.left_behind = self.is_behind()
        same_fields = head.unknown_fields is before.unknown_fields
        return HeadRow(
            id=head.id,
            old_revision=before.revision,
            old_stamp=before.stamp,
            stamp=head.stamp,
            definition_version=head.definition_version,
            position=head.position,
            charted=head.charted,
            checkpointed=head.checkpointed,
            newest_time=head.newest_time,
            stage_times=head.stage_times,
            behind=head.behind,
            failure=head.failure,
            tags=None if head.tags is before.tags else head.tags,
            settle_at=head.settle_at,
            unknown_fields=None if same_fields else json_text(head.unknown_fields),
        )

    def _note_stages(self, arrivals: Arrivals) -> None:
        definition, now = self.live.definition, time.time()
        read = arrivals.values == arrivals.values
        if 0 not in read.tobytes():  # far quicker than `all` on one row
            self.head.stage_times = array("d", [now]).tobytes() * len(definition.stages)
            return
        times = array("d", self.head.stage_times)
        for column in set(read.nonzero()[1].tolist()):
            times[definition.stage_of[column]] = now
        self.head.stage_times = times.tobytes()


def notice_event(line_id: int, notice: dict[str, Any]) -> EventRow:
    body = json_text({"notice": notice})
    return EventRow(line_id=line_id, type=f"notice.{notice['kind']}", body=body)
