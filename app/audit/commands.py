"""Gives a line a command, and puts on record what that did to its baselines."""

from typing import Any

from sqlalchemy.ext.asyncio import AsyncConnection

from app.audit.differences import differences
from app.audit.trail import Author, record
from app.log.advancing import apply_command
from app.log.charting import Command
from app.log.draft import Draft
from app.stores.postgres import driver


async def command_on_record(
    connection: AsyncConnection,
    draft: Draft,
    command: Command,
    author: Author,
    action: str,
    subject: str | None = None,
) -> None:
    before = _baselines(draft)
    await apply_command(await driver(connection), draft, command)
    changes = differences(before, _baselines(draft))
    await record(connection, author, action, changes, draft.head.name, subject)


def _baselines(draft: Draft) -> dict[str, Any]:
    charting, found = draft.live.charting, {}
    for name, variant in charting.state.variants.items() if charting else ():
        prefix = f"variants.{name}." if name else ""
        found[f"{prefix}baseline"] = variant.baseline
        found[f"{prefix}learning_from_position"] = (
            variant.learning.first if variant.learning else None
        )
    return found
