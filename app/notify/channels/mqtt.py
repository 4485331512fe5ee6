"""MQTT, for andon lamps: each line's state, retained, and its events from the outbox.

The state comes from the whole picture, so one alarm's end never puts out another's lamp. It is
repeated, which restores it on a broker that has restarted and shows that the service is alive.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, TypeAlias

import msgspec
from sqlalchemy import select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from app.events.stream import moment
from app.notify import outbox, picture
from app.notify.channel import Channel, Failure, Target
from app.notify.conditions import Event
from app.notify.links import console_link, event_link
from app.notify.priority import priority_of, rank
from app.notify.publishing import Publication, publish
from app.notify.tables import targets
from app.stores.postgres import Database, json_text
from app.stores.tables import lines

DEFAULT_TOPIC = "stagewatch"
_MOST_EVENTS = 200
_REPEAT_SECONDS = (picture.RESEND_EVERY - timedelta(seconds=5)).total_seconds()

State: TypeAlias = dict[str, Any]


def line_state(line: str, alarms: list[dict[str, Any]], console: str) -> State:
    """With the words of the most urgent alarm: of those that wait for someone, if any do."""
    listed = [
        {
            "id": alarm["id"],
            "priority": priority_of(alarm),
            "sentence": alarm["sentence"],
            "link": console_link(console, line, alarm["id"]),
            "stages": alarm["stages"],
            "acknowledged": alarm["acknowledged"] is not None,
        }
        for alarm in alarms
    ]
    listed.sort(key=lambda alarm: (alarm["acknowledged"], -rank(alarm["priority"])))
    first = listed[0] if listed else {"link": console_link(console, line, None)}
    state = "clear" if not listed else "acknowledged" if first["acknowledged"] else "alarm"
    words = {key: first.get(key) for key in ("priority", "sentence", "link")}
    return {"line": line, "state": state, **words, "alarms": listed}


async def _send(database: Database, target: Target, console: str) -> list[Failure | None]:
    async with database.connect() as connection:
        states = await _states(connection, target, console)
    now, sent = time.time(), {each["topic"]: each for each in target.alerts}
    noted, due = [], []
    for topic, state in states.items():
        last = sent.pop(topic, None)
        fresh = last and last["state"] == state and 0 <= now - last["at"] < _REPEAT_SECONDS
        if not fresh or target.problem:
            last = {"topic": topic, "state": state, "at": now}
            due.append((topic, state))
        noted.append(last)
    # No lamp stays lit for a line that is deleted, or is no longer this target's.
    due += [(topic, line_state(old["state"]["line"], [], console)) for topic, old in sent.items()]
    retained = [Publication(t, json_text(state | {"time": moment(now)}), True) for t, state in due]

    async def deliver(messages: Sequence[outbox.Message]) -> Failure | None:
        events = [
            Publication(_topic(target, msgspec.json.decode(each.body)["line"], "events"), each.body)
            for each in messages
        ]
        return await asyncio.to_thread(publish, target, retained + events)

    failure = await outbox.send_together(database, target, deliver, _MOST_EVENTS)
    if failure is None:
        async with database.connect() as connection:
            await connection.execute(update(targets).filter_by(id=target.id).values(alerts=noted))
    return [failure and Failure(failure.problem, unreachable=True)]


async def _states(connection: AsyncConnection, target: Target, console: str) -> dict[str, State]:
    """By topic."""
    by_line = defaultdict(list)
    for alarm in (await picture.take_picture(connection, target)).alarms:
        by_line[alarm["line"]].append(alarm)
    return {
        _topic(target, line, "state"): line_state(line, by_line[line], console)
        for line in await connection.scalars(select(lines.c.name))
        if target.lines is None or line in target.lines
    }


async def _send_test(target: Target, _: str) -> Failure | None:
    event = {"type": "target.test", "time": moment(time.time()), "target": target.name}
    test = Publication(_topic(target, "test"), json_text(event))
    return await asyncio.to_thread(publish, target, [test])


def _body(event: Event, console: str) -> str:
    """Small and flat, for a PLC to read."""
    alarm, notice = event.get("alarm", {}), event.get("notice", {})
    return json_text(
        {key: event[key] for key in ("id", "type", "line", "time")}
        | {
            "alarm": alarm.get("id"),
            "active": alarm["cleared"] is None if alarm else notice.get("active"),
            "priority": priority_of(alarm),
            "sentence": alarm.get("sentence") or notice.get("message"),
            "link": event_link(console, event),
        }
    )


def _topic(target: Target, *levels: str) -> str:
    return "/".join([target.options.get("topic", DEFAULT_TOPIC), *levels])


CHANNEL = Channel(
    ("mqtt", "mqtts"),
    ("topic", "username", "password", "certificate", "private_key", "events"),
    picture.DUE | outbox.DUE,
    _send,
    _send_test,
    _body,
    one_queue=True,
    rest=0.25,
)
