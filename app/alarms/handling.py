"""What people do about an alarm. Each action takes a turn in the line's queue, and is an event."""

from collections.abc import Collection
from typing import Any

from sqlalchemy import Row
from sqlalchemy.ext.asyncio import AsyncConnection

from app.alarms.store import add_action, api_alarm, find_alarm
from app.events.stream import append_event
from app.log.advancing import apply_command
from app.log.charting import Command, Relearn, Repaired
from app.log.draft import Draft
from app.problem import Problem
from app.runtime import TURN_SECONDS, Runtime
from app.stores.postgres import driver


async def handle(
    runtime: Runtime, alarm_id: int, visible: Collection[str] | None, action: dict[str, Any]
) -> dict[str, Any]:
    """Record an action and carry it out. Returns the alarm as it then is."""
    async with runtime.database.connect() as connection:
        line = (await find_alarm(connection, alarm_id, visible)).line
    if action["type"] in ("repaired", "new_normal"):
        await runtime.caught_up(line, TURN_SECONDS)

    async def act(connection: AsyncConnection, draft: Draft) -> None:
        alarm = await find_alarm(connection, alarm_id)
        if _is_repeat(alarm, action):
            return
        if command := _command(alarm, action["type"], draft):
            await apply_command(await driver(connection), draft, command)
        handling = await add_action(connection, alarm, action)
        body = {"alarm": alarm.document, "action": action}
        await append_event(connection, line, f"alarm.{action['type']}", body, handling)

    await runtime.writer.change(line, act)
    runtime.hub.announce()
    async with runtime.database.connect() as connection:
        return api_alarm(await find_alarm(connection, alarm_id))


def _is_repeat(alarm: Row[Any], action: dict[str, Any]) -> bool:
    """A double click or a retry: the last action once more, with nothing asking for it again."""
    if action["type"] == "acknowledged" and alarm.acknowledged is None:
        return False
    if action["type"] in ("repaired", "new_normal") and alarm.cleared is None:
        return False
    return bool(alarm.actions) and alarm.actions[-1] | {"time": None} == action | {"time": None}


def _command(alarm: Row[Any], kind: str, draft: Draft) -> Command | None:
    active = alarm.cleared is None
    if kind == "repaired":
        # The charts have moved on from a cleared alarm, and may be holding another.
        return Repaired(alarm.opened) if active else None
    if kind != "new_normal":
        return None
    if not active:
        raise Problem(
            409, f"alarm {alarm.id} has cleared; to relearn, POST /v1/lines/{alarm.line}/relearn"
        )
    return Relearn(alarm.document["variant"] or "")
