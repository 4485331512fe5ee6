"""Gives a line its definition. A running line's baselines are fitted for it first."""

from dataclasses import dataclass
from functools import partial

from sqlalchemy import text
from sqlalchemy.ext.asyncio import AsyncConnection

from app.audit.trail import Author, record
from app.baselines.refitting import InUse, Successor, successors
from app.baselines.store import add_baseline
from app.lines.store import Precondition, add_definition, create_line, definition_changes
from app.log.advancing import apply_command
from app.log.charting import Amend, Redefine
from app.log.draft import Draft
from app.log.stored import LineGone
from app.monitoring.changing.matching import Match
from app.monitoring.commands import must_relearn
from app.monitoring.definition import LineDefinition
from app.problem import NoSuchLine
from app.runtime import TURN_SECONDS, Runtime
from app.stores.postgres import driver

_RENAME_SHELVES = text("""
    UPDATE shelves SET stage = renamed.new
    FROM unnest(CAST(:old AS text[]), CAST(:new AS text[])) AS renamed(old, new)
    WHERE line_id = :line AND last_event IS NULL AND stage = renamed.old AND NOT EXISTS (
        SELECT FROM shelves
        WHERE line_id = :line AND last_event IS NULL AND stage = renamed.new)""")


@dataclass(frozen=True)
class Defined:
    created: bool
    changed: bool
    must_relearn: bool


@dataclass(frozen=True)
class _Prepared:
    in_use: InUse
    new: LineDefinition
    successors: dict[int, Successor] | None
    """None if the baselines are to stay as they are, or none of them can go on."""


async def define_line(
    runtime: Runtime, name: str, new: LineDefinition, author: Author, precondition: Precondition
) -> Defined:
    while True:
        try:
            if await create_line(runtime, name, new, author, precondition):
                return Defined(True, True, False)
            head = await runtime.head(name)
            precondition.check(name, head)
            old = await runtime.writer.inspect(head, lambda live: live.definition)
            if old.model_dump() == new.model_dump():
                return Defined(False, False, False)
            prepared = await _prepare(runtime, name, new)
            await runtime.caught_up(name, TURN_SECONDS)
            redefine = partial(_redefine, prepared, author, precondition)
            if defined := await runtime.writer.change(name, redefine):
                return defined
        except (NoSuchLine, LineGone):
            continue  # deleted in between


async def _prepare(runtime: Runtime, name: str, new: LineDefinition) -> _Prepared:
    in_use = await runtime.writer.inspect(await runtime.caught_up(name, TURN_SECONDS), InUse.of)
    old = in_use.definition
    if not must_relearn(old, new) or Match(old, new).starts_afresh or not in_use.is_charting:
        return _Prepared(in_use, new, None)
    found = await successors(runtime, in_use, new)
    return _Prepared(in_use, new, found if found or (old.learns and new.learns) else None)


async def _redefine(
    prepared: _Prepared,
    author: Author,
    precondition: Precondition,
    connection: AsyncConnection,
    draft: Draft,
) -> Defined | None:
    """None if the line has moved on from what the change was prepared for."""
    head, old, new = draft.head, draft.live.definition, prepared.new
    precondition.check(head.name, head)
    if not prepared.in_use.is_as(InUse.of(draft.live)):
        return None
    if old.model_dump() == new.model_dump():
        return Defined(False, False, False)
    version, db = head.definition_version + 1, await driver(connection)
    await add_definition(connection, head.id, version, new)
    if prepared.successors is None:
        await apply_command(db, draft, Redefine(version))
        relearns = must_relearn(old, new)
    else:
        versions = {
            before: await add_baseline(connection, head.id, *successor)
            for before, successor in prepared.successors.items()
        }
        await apply_command(db, draft, Amend(version, versions))
        lost = len(versions) < len(prepared.in_use.baselines)
        relearns = lost or (not versions and bool(Match(old, new).added))
    stages = Match(old, new).stages
    names = {"line": head.id, "old": list(stages), "new": list(stages.values())}
    await connection.execute(_RENAME_SHELVES, names)
    changes = definition_changes(old, new)
    await record(connection, author, "line.changed", changes, head.name, f"definition {version}")
    return Defined(False, True, relearns)
