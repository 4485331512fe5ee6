"""Sources as the API defines and shows them."""

import secrets
from importlib.util import find_spec
from typing import Any

from sqlalchemy import Row, delete, func, insert, select, text, update
from sqlalchemy.ext.asyncio import AsyncConnection

from app.audit.trail import Author, record_settings
from app.events.stream import moment
from app.problem import NoSuchLine, Problem
from app.settings import Settings
from app.sources import notices
from app.sources.definition import SECRETS, Folder, OpcUa, Source
from app.sources.folder import located
from app.sources.link import Trouble
from app.stores.tables import lines, source_files, sources

MAX_SOURCES = 500
COUNTS = ("received", "accepted", "duplicates", "rejected", "gaps")
_LOCK = 0x534F_5552_4345
_WATCHED = text("now() + interval '20 seconds'")
_CERTIFICATES = ("certificate", "ca_certificate", "server_certificate")


class NoSuchSource(Problem):
    def __init__(self, name: str) -> None:
        super().__init__(404, f'there is no source "{name}"; create it with PUT /v1/sources/{name}')


async def define_source(
    connection: AsyncConnection, settings: Settings, name: str, source: Source, author: Author
) -> bool:
    """Returns whether it is new. Call `hub.announce()` after the commit."""
    await connection.execute(text(f"SELECT pg_advisory_xact_lock({_LOCK})"))
    line = select(lines.c.id).where(lines.c.name == source.line)
    line_id = await connection.scalar(line.with_for_update(read=True, key_share=True))
    if line_id is None:
        raise NoSuchLine(source.line)
    old = await _locked(connection, name)
    source = _checked(_with_secrets(source, old.definition if old else {}), settings)
    new = source.model_dump(mode="json")
    await _record(connection, author, name, old and old.definition, new)
    if old is None:
        if (await connection.scalars(select(func.count(sources.c.id)))).one() >= MAX_SOURCES:
            raise Problem(409, f"there may be {MAX_SOURCES} sources; delete one first")
        memory = {"client_id": f"stagewatch{secrets.token_hex(6)}"}
        values = {"name": name, "line_id": line_id, "kind": source.kind, "memory": memory}
        await connection.execute(insert(sources).values(**values, definition=new))
        return True
    if (old.kind, old.line_id) != (source.kind, line_id):
        raise Problem(
            409,
            f'the source "{name}" is of kind {old.kind}, for the line "{old.definition["line"]}"; '
            "delete it first",
        )
    if new != old.definition:
        changes = {"definition": new, "version": old.version + 1, "connected": False}
        await connection.execute(update(sources).where(sources.c.id == old.id).values(changes))
        if new.get("path") != old.definition.get("path"):
            await connection.execute(delete(source_files).where(source_files.c.source_id == old.id))
    return False


async def remove_source(connection: AsyncConnection, name: str, author: Author) -> None:
    """Call `hub.announce()` after the commit."""
    old = await _locked(connection, name)
    if old is None:
        raise NoSuchSource(name)
    await connection.execute(delete(sources).where(sources.c.id == old.id))
    await _record(connection, author, name, old.definition, None)
    ended = dict.fromkeys(old.notices, f'the source "{name}" was deleted')
    await notices.tell(connection, name, old.definition["line"], {}, ended)


async def list_sources(
    connection: AsyncConnection, name: str | None = None
) -> list[dict[str, Any]]:
    """All of them or the one named, without their secrets."""
    columns = [column for column in sources.c if column.name not in ("seen", "memory")]
    owned = (sources.c.claimed_until > func.now()).label("owned")
    query = select(*columns, owned).order_by(sources.c.name)
    if name is not None:
        query = query.where(sources.c.name == name)
    return [_shown(row) for row in await connection.execute(query)]


async def watch_tags(connection: AsyncConnection, name: str) -> list[dict[str, Any]]:
    """What the source has lately heard. Asking keeps it up to date for a while."""
    watched = update(sources).where(sources.c.name == name).values(watched_until=_WATCHED)
    seen = await connection.scalar(watched.returning(sources.c.seen))
    if seen is None:
        raise NoSuchSource(name)
    return [
        {"name": tag, "value": value, "time": moment(time)}
        for tag, (value, time) in sorted(seen.items())
    ]


async def _locked(connection: AsyncConnection, name: str) -> Row[Any] | None:
    found = select(sources).where(sources.c.name == name).with_for_update(key_share=True)
    return (await connection.execute(found)).first()


def _with_secrets(source: Source, old: dict[str, Any]) -> Source:
    """Those that are left out stay, but are never taken to another address."""
    if isinstance(source, Folder) or source.url != old.get("url"):
        return source
    wanted = {"password": source.username, "private_key": source.certificate}
    kept = [name for name in SECRETS if wanted[name] and name not in source.model_fields_set]
    return source.model_copy(update={name: old[name] for name in kept})


def _checked(source: Source, settings: Settings) -> Source:
    if isinstance(source, OpcUa) and find_spec("asyncua") is None:
        raise Problem(422, "OPC UA needs the extra opcua: install it with pip install '.[opcua]'")
    try:
        if isinstance(source, Folder):
            located(source, settings)
        else:
            source.check_keys()
    except (ValueError, Trouble) as error:
        raise Problem(422, str(error)) from None
    return source


async def _record(
    connection: AsyncConnection,
    author: Author,
    name: str,
    old: dict[str, Any] | None,
    new: dict[str, Any] | None,
) -> None:
    either = new or old or {}
    shown = either.keys() - {*SECRETS, *_CERTIFICATES}
    await record_settings(connection, author, "source", name, old, new, shown, either["line"])


def _shown(row: Row[*tuple[Any, ...]]) -> dict[str, Any]:
    definition = dict(row.definition)
    hidden = {f"has_{key}": bool(definition.pop(key)) for key in SECRETS if key in definition}
    return {
        "name": row.name,
        **definition,
        **hidden,
        "created": moment(row.created_at),
        "connected": row.connected and row.owned,
        "problem": row.problem,
        "last_message": row.last_message and moment(row.last_message),
        **{count: row.counts.get(count, 0) for count in COUNTS},
        "latest_gaps": [
            {"since": moment(since), "until": moment(until), "reason": reason}
            for since, until, reason in reversed(row.gaps)
        ],
    }
