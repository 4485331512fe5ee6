"""What people do about an alarm. Each action takes a turn in the line's queue, and is an event."""

from collections.abc import Collection
from typing import Any

from sqlalchemy import Row
from sqlalchemy.ext.asyncio import AsyncConnection

from app.alarms.store import add_action, api_alarm, find_alarm, require_shown
from app.audit.commands import command_on_record
from app.audit.trail import Author
from app.events.stream import append_event
from app.log.advancing import apply_command
from app.log.charting import Accept, Command, Judged, Relearn, Repaired
from app.log.draft import Draft
from app.problem import Problem
from app.runtime import TURN_SECONDS, Runtime
from app.stores.postgres import driver

_CLEARING = ("repaired", "accepted", "new_normal")
_IS_REAL = {"explained": True, "repaired": True, "false_alarm": False}
"""What an action says of the alarm."""


async def handle(
    runtime: Runtime, alarm_id: int, visible: Collection[str] | None, action: dict[str, Any]
) -> dict[str, Any]:
    """Record an action and carry it out. Returns the alarm as it then is."""
    async with runtime.database.connect() as connection:
        line = (await find_alarm(connection, alarm_id, visible)).line
    if action["type"] in _CLEARING:
        await runtime.caught_up(line, TURN_SECONDS)

    async def act(connection: AsyncConnection, draft: Draft) -> None:
        alarm = await find_alarm(connection, alarm_id)
        if _is_repeat(alarm, action):
            return
        require_shown(alarm, action)
        kind = f"alarm.{action['type']}"
        if command := _clearing(alarm, action["type"]):
            author, subject = Author.of(action), f"alarm {alarm_id}"
            await command_on_record(connection, draft, command, author, kind, subject)
        elif judged := _judgement(alarm, action["type"], draft):
            await apply_command(await driver(connection), draft, judged)
        handling = await add_action(connection, alarm, action)
        body = {"alarm": alarm.document, "action": action}
        await append_event(connection, line, kind, body, handling)

    await runtime.writer.change(line, act)
    runtime.hub.announce()
    async with runtime.database.connect() as connection:
        return api_alarm(await find_alarm(connection, alarm_id))


def _is_repeat(alarm: Row[Any], action: dict[str, Any]) -> bool:
    """A double click or a retry: the last action once more, with nothing asking for it again."""
    if action["type"] == "acknowledged" and alarm.acknowledged is None:
        return False
    if action["type"] in _CLEARING and alarm.cleared is None:
        return False
    return bool(alarm.actions) and alarm.actions[-1] | {"time": None} == action | {"time": None}


def _clearing(alarm: Row[Any], kind: str) -> Command | None:
    active = alarm.cleared is None
    if kind not in _CLEARING or (kind == "repaired" and not active):
        return None  # the charts have moved on from a cleared alarm
    if not active:
        relearn = f"to relearn, POST /v1/lines/{alarm.line}/relearn"
        raise Problem(409, f"alarm {alarm.id} has cleared; {relearn}")
    if kind == "new_normal":
        return Relearn(alarm.document["variant"] or "")
    return Repaired(alarm.opened) if kind == "repaired" else Accept(alarm.opened)


def _judgement(alarm: Row[Any], kind: str, draft: Draft) -> Judged | None:
    """A baseline that follows hears each change of opinion, unless its line is not charting."""
    live, real = draft.live, _IS_REAL.get(kind)
    so_far = [_IS_REAL[each["type"]] for each in alarm.actions if each["type"] in _IS_REAL]
    follows = live.definition.learns and live.definition.baseline.follow
    if real is None or so_far[-1:] == [real] or not follows or live.failure is not None:
        return None
    measurements = dict.fromkeys(each["measurement"] for each in alarm.document["findings"])
    variant = alarm.document["variant"] or ""
    return Judged(variant, list(measurements), alarm.onset, alarm.cleared, real)
