"""Conditions: the alarms and notices that are active, and which of their events targets hear."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple, TypeAlias

from sqlalchemy import select
from sqlalchemy.ext.asyncio import AsyncConnection

from app.events.stream import moment
from app.notify.shelves import covers
from app.notify.tables import conditions
from app.stores.tables import lines

Event: TypeAlias = dict[str, Any]
"""As subscribers get it."""

ALARM = "alarm.opened"


@dataclass
class Condition:
    type: str
    """Of the event that opens it."""
    since: datetime
    told: bool
    """Whether targets have heard of it."""
    event: Event
    """Its newest."""
    unacknowledged_since: datetime | None = None
    """Of an alarm that targets have heard of, and that waits for someone."""


class Shelf(NamedTuple):
    stage: str | None
    first_event: int
    last_event: int | None
    until: datetime


class Messenger:
    """Turns one line's events, taken in order, into messages. It changes `active` in place."""

    def __init__(self, active: dict[str, Condition], shelves: Sequence[Shelf]) -> None:
        self.active = active
        self._shelves = shelves

    def hear(self, event: Event) -> list[Event]:
        if "alarm" not in event and "notice" not in event:
            return [event, *self._released(event)]
        # The event that ends a shelf comes a moment after its time, or long after in an outage.
        shelved = [shelf.stage for shelf in self._open_at(event) if _time(event) < shelf.until]
        subject, audible = subject_of(event), not covers(shelved, stages_of(event))
        if not is_active(event):
            # Whoever heard that it began must hear that it is over, shelved or not.
            ended = self.active.pop(subject, None)
            return [event] if (audible if ended is None else ended.told) else []
        opening = ALARM if "alarm" in event else event["type"]
        condition = self.active.setdefault(subject, Condition(opening, _time(event), False, event))
        condition.event = event
        if not _is_unacknowledged(event):
            condition.unacknowledged_since = None
        return [_tell(condition, event)] if audible else []

    def _released(self, event: Event) -> list[Event]:
        """Announces what is still active, and was muted by a shelf that this event ends."""
        if event["type"] != "line.unshelved":
            return []
        left, messages = [shelf.stage for shelf in self._open_at(event)], []
        for condition in self.active.values():
            stages = stages_of(condition.event)
            if covers(left, stages) or not covers([event["action"]["stage"], *left], stages):
                continue
            again = condition.event | {"id": event["id"], "time": event["time"]}
            again |= {"after_shelf": True}
            if condition.type == ALARM:
                again.pop("action", None)
                again |= {"type": "alarm.updated", "new_stage": False}
            messages.append(_tell(condition, again))
        return messages

    def _open_at(self, event: Event) -> list[Shelf]:
        return [
            shelf
            for shelf in self._shelves
            if shelf.first_event <= event["id"]
            and (shelf.last_event is None or event["id"] < shelf.last_event)
        ]


def subject_of(event: Event) -> str:
    """Equal, on one line, for the events of one alarm or notice."""
    if "alarm" in event:
        return f"alarm\t{event['alarm']['id']}"
    notice = event.get("notice", {})
    # A measurement keeps its notice when its stage is renamed, or when it moves to another.
    about = notice.get("source") or notice.get("measurement") or notice.get("stage") or ""
    return f"{notice.get('kind', '')}\t{about}"


def stages_of(event: Event) -> list[str]:
    if "alarm" in event:
        return list(event["alarm"]["stages"])
    return [stage] if (stage := event["notice"].get("stage")) else []


def ending(condition: Condition, event_id: int, why: str) -> Event:
    """An event to end a condition that will get none of its own."""
    last, now = condition.event, moment(time.time())
    event = {"id": event_id, "type": condition.type, "line": last["line"], "time": now}
    if condition.type != ALARM:
        message = f"no longer so, since {why}: {last['notice']['message']}"
        return event | {"notice": last["notice"] | {"active": False, "message": message}}
    cleared = {"position": None, "product": None, "time": now}
    alarm = last["alarm"] | {"cleared": cleared, "cleared_by": "deleted"}
    return event | {"type": "alarm.cleared", "alarm": alarm, "new_stage": False}


async def active_notices(
    connection: AsyncConnection, names: Collection[str] | None
) -> list[dict[str, Any]]:
    query = (
        select(lines.c.name, conditions.c.since, conditions.c.event)
        .join(lines, lines.c.id == conditions.c.line_id)
        .where(conditions.c.type != ALARM)
        .order_by(lines.c.name, conditions.c.since, conditions.c.subject)
    )
    if names is not None:
        query = query.where(lines.c.name.in_(names))
    return [
        {"line": name, "since": moment(since), **event["notice"]}
        for name, since, event in await connection.execute(query)
    ]


def _tell(condition: Condition, event: Event) -> Event:
    """The first that targets hear of a condition is always that it opened."""
    if _is_unacknowledged(event):
        condition.unacknowledged_since = condition.unacknowledged_since or _time(event)
    told, condition.told = condition.told, True
    return event if told else event | {"type": condition.type}


def is_active(event: Event) -> bool:
    if "alarm" in event:
        return event["alarm"]["cleared"] is None
    return bool(event["notice"]["active"])


def _is_unacknowledged(event: Event) -> bool:
    return "alarm" in event and event["alarm"].get("acknowledged") is None


def _time(event: Event) -> datetime:
    return datetime.fromisoformat(event["time"])
