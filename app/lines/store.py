"""Creates and removes lines."""

from array import array
from dataclasses import dataclass

from sqlalchemy import delete
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from app.audit.differences import Difference, differences
from app.audit.trail import Author, record
from app.log.draft import Draft
from app.log.head import Head, lock_heads, new_stamp
from app.log.stored import Archive
from app.monitoring.arrivals import NO_TIME
from app.monitoring.codec import encode_state
from app.monitoring.definition import LineDefinition
from app.monitoring.state import start
from app.problem import NoSuchLine, Problem
from app.runtime import Runtime
from app.stores.postgres import driver
from app.stores.tables import checkpoints, definitions, lines, removed_lines


@dataclass(frozen=True)
class Precondition:
    """The headers `If-Match` and `If-None-Match`."""

    match: str | None = None
    none_match: str | None = None

    def check(self, name: str, head: Head | None) -> None:
        if self.match is not None and not _lists(self.match, head):
            fate = "does not exist" if head is None else "has been changed since you read it"
            raise Problem(412, f'the line "{name}" {fate}; nothing was saved')
        if self.none_match is not None and _lists(self.none_match, head):
            raise Problem(412, f'there is already a line "{name}"; nothing was saved')


def etag(line_id: int, definition_version: int) -> str:
    """With the id, since a line that is made anew counts its versions from 1 again."""
    return f'"{line_id}-{definition_version}"'


def definition_changes(old: LineDefinition | None, new: LineDefinition | None) -> list[Difference]:
    return differences(
        *({} if each is None else each.model_dump(mode="json") for each in (old, new))
    )


async def create_line(
    runtime: Runtime,
    name: str,
    definition: LineDefinition,
    author: Author,
    precondition: Precondition,
) -> bool:
    """False if there is a line of that name."""
    async with runtime.database.transaction() as connection:
        if not await _create(connection, name, definition):
            return False
        precondition.check(name, None)
        changes = definition_changes(None, definition)
        await record(connection, author, "line.created", changes, name, "definition 1")
    await runtime.writer.change(name, _nothing)
    return True


async def remove_line(runtime: Runtime, name: str, author: Author) -> None:
    """Its arrivals may be many millions, and are cleared away afterwards."""
    async with runtime.database.transaction() as connection:
        db = await driver(connection)
        if not (heads := await lock_heads(db, [name])):
            raise NoSuchLine(name)
        head = heads[0]
        definition = await Archive(head.id).definition(db, head.definition_version)
        lost = Difference(path="arrivals", old=head.position, new=None)
        changes = [lost, *definition_changes(definition, None)]
        await record(connection, author, "line.deleted", changes, name)
        await connection.execute(delete(lines).where(lines.c.id == head.id))
        await connection.execute(insert(removed_lines).values(line_id=head.id))
    runtime.writer.forget(name)
    await runtime.snapshots.remove(name)


def _lists(header: str, head: Head | None) -> bool:
    """A proxy that compresses a reply marks its ETag as weak."""
    tags = {tag.strip().removeprefix("W/") for tag in header.split(",")}
    return head is not None and bool(tags & {"*", etag(head.id, head.definition_version)})


async def _nothing(connection: AsyncConnection, draft: Draft) -> None:
    """The commit loads a new line, and starts a fit that is due."""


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
    await add_definition(connection, line_id, 1, definition)
    await connection.execute(
        insert(checkpoints).values(
            line_id=line_id, position=0, revision=0, definition_version=1, state=encode_state(state)
        )
    )
    return True


async def add_definition(
    connection: AsyncConnection, line_id: int, version: int, definition: LineDefinition
) -> None:
    """Defaults are written out, so that a later release cannot change a line by changing them."""
    document = definition.model_dump(mode="json")
    await connection.execute(
        insert(definitions).values(line_id=line_id, version=version, document=document)
    )
