"""Commands that people give a line."""

from collections.abc import Awaitable, Callable
from typing import Any

from sqlalchemy.ext.asyncio import AsyncConnection

from app.alarms.store import active_alarms, add_action
from app.audit.commands import command_on_record
from app.audit.trail import Author
from app.events.stream import append_event
from app.log.charting import Command
from app.log.draft import Draft
from app.runtime import TURN_SECONDS, Runtime


async def give_command(
    runtime: Runtime,
    name: str,
    command: Command | Callable[[AsyncConnection, Draft], Awaitable[Command]],
    action: dict[str, Any],
    on_record: str,
) -> None:
    """The action becomes a `line.<type>` event, and is listed in each active alarm's `actions`.

    `on_record` is its name in the audit trail.
    """

    async def act(connection: AsyncConnection, draft: Draft) -> None:
        chosen = await command(connection, draft) if callable(command) else command
        await command_on_record(connection, draft, chosen, Author.of(action), on_record)
        for alarm in await active_alarms(connection, draft.head.id):
            await add_action(connection, alarm, action)
        await append_event(connection, name, f"line.{action['type']}", {"action": action})

    await runtime.caught_up(name, TURN_SECONDS)
    await runtime.writer.change(name, act)
    runtime.hub.announce()
