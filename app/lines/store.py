"""Creates, redefines and removes lines."""

from array import array
from dataclasses import dataclass
from functools import partial

from sqlalchemy import delete
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from app.log.advancing import apply_command
from app.log.charting import Redefine
from app.log.draft import Draft
from app.log.head import new_stamp
from app.monitoring.arrivals import NO_TIME
from app.monitoring.codec import encode_state
from app.monitoring.commands import must_relearn
from app.monitoring.definition import LineDefinition
from app.monitoring.state import start
from app.problem import NoSuchLine
from app.runtime import TURN_SECONDS, Runtime
from app.stores.postgres import driver
from app.stores.tables import checkpoints, definitions, lines, removed_lines


@dataclass(frozen=True)
class Defined:
    created: bool
    changed: bool
    must_relearn: bool


async def define_line(runtime: Runtime, name: str, definition: LineDefinition) -> Defined:
    while True:
        async with runtime.database.transaction() as connection:
            created = await _create(connection, name, definition)
        try:
            if not created and not await _is_defined_so(runtime, name, definition):
                await runtime.caught_up(name, TURN_SECONDS)
            # A new line takes this turn too: the commit loads it, and starts a fit that is due.
            outcome = await runtime.writer.change(name, partial(_redefine, definition))
        except NoSuchLine:
            continue  # deleted in between
        return Defined(True, True, False) if created else outcome


async def remove_line(runtime: Runtime, name: str) -> None:
    """Its arrivals may be many millions, and are cleared away afterwards."""
    async with runtime.database.transaction() as connection:
        line_id = await connection.scalar(
            delete(lines).where(lines.c.name == name).returning(lines.c.id)
        )
        if line_id is None:
            raise NoSuchLine(name)
        await connection.execute(insert(removed_lines).values(line_id=line_id))
    runtime.writer.forget(name)
    await runtime.snapshots.remove(name)


async def _create(connection: AsyncConnection, name: str, definition: LineDefinition) -> bool:
    state = start(definition)
    line_id = await connection.scalar(
        insert(lines)
        .values(
            name=name,
            stamp=new_stamp(),
            newest_time=int(NO_TIME),
            stage_times=array("d", [0] * len(definition.stages)).tobytes(),
            behind=state.due is not None,
        )
        .on_conflict_do_nothing()
        .returning(lines.c.id)
    )
    if line_id is None:
        return False
    await _add_definition(connection, line_id, 1, definition)
    await connection.execute(
        insert(checkpoints).values(
            line_id=line_id, position=0, revision=0, definition_version=1, state=encode_state(state)
        )
    )
    return True


async def _is_defined_so(runtime: Runtime, name: str, definition: LineDefinition) -> bool:
    head = await runtime.head(name)
    return await runtime.writer.inspect(head, lambda live: _same(live.definition, definition))


async def _redefine(new: LineDefinition, connection: AsyncConnection, draft: Draft) -> Defined:
    old = draft.live.definition
    if _same(old, new):
        return Defined(False, False, False)
    version = draft.head.definition_version + 1
    await _add_definition(connection, draft.head.id, version, new)
    await apply_command(await driver(connection), draft, Redefine(version))
    return Defined(False, True, must_relearn(old, new))


async def _add_definition(
    connection: AsyncConnection, line_id: int, version: int, definition: LineDefinition
) -> None:
    """Defaults are written out, so that a later release cannot change a line by changing them."""
    document = definition.model_dump(mode="json")
    await connection.execute(
        insert(definitions).values(line_id=line_id, version=version, document=document)
    )


def _same(old: LineDefinition, new: LineDefinition) -> bool:
    return old.model_dump() == new.model_dump()
