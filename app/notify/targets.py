"""Targets: where notifications go. What could serve as a password is stored but never shown."""

import base64
import secrets
from typing import Any

import httpx
from sqlalchemy import Row, case, delete, func, insert, select, text, update
from sqlalchemy.ext.asyncio import AsyncConnection

from app.audit.trail import Author, record_settings
from app.events.stream import last_event_id, moment
from app.notify.definition import COLUMNS, SECRET_PREFIX, TargetDefinition
from app.notify.tables import outbox, targets
from app.problem import Problem

MAX_TARGETS = 100
_SHOWN_OPTIONS = ("from", "to", "starttls", "topic", "username", "ca_certificate", "certificate")
_AUDITED = ("kind", "origin", "lines", "events", "min_priority", "after", *_SHOWN_OPTIONS)
_LOCK = 0x5354_5441_5247


async def define_target(
    connection: AsyncConnection, name: str, definition: TargetDefinition, author: Author
) -> tuple[bool, str | None]:
    """Returns whether the target is new, and its secret if one had to be made."""
    await connection.execute(text(f"SELECT pg_advisory_xact_lock({_LOCK})"))
    own = targets.c.name == name
    old = (await connection.execute(select(targets).where(own))).first()
    values = definition.columns()
    if old is not None:
        if old.kind != definition.kind:
            raise Problem(409, f'the target "{name}" is of kind {old.kind}; delete it first')
        values["secret"] = definition.secret or old.secret
        await _audit(connection, author, name, old._asdict(), values)
        changed = update(targets).where(own).values(values).returning(targets.c.id)
        await try_again(connection, (await connection.scalars(changed)).one())
        return False, None
    if (await connection.scalars(select(func.count()).select_from(targets))).one() >= MAX_TARGETS:
        raise Problem(409, f"there may be {MAX_TARGETS} targets; delete one first")
    made = None
    if definition.kind == "webhook" and definition.secret is None:
        made = values["secret"] = SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
    await _audit(connection, author, name, None, values)
    values |= {"name": name, "after_event": await last_event_id(connection)}
    await connection.execute(insert(targets).values(values))
    return True, made


async def try_again(connection: AsyncConnection, target_id: int) -> None:
    """After what may be the cure: enable the target, and send what is waiting now."""
    free_at = case((targets.c.claim.is_(None), func.now()), else_=targets.c.free_at)
    problem = case((targets.c.disabled, None), else_=targets.c.problem)
    afresh = {"failures": 0, "synced_event": -1, "disabled": False}
    await connection.execute(
        update(targets).filter_by(id=target_id).values(free_at=free_at, problem=problem, **afresh)
    )
    waiting = (outbox.c.target_id == target_id, outbox.c.due_at > func.now())
    await connection.execute(update(outbox).where(*waiting).values(due_at=func.now()))


async def remove_target(connection: AsyncConnection, name: str, author: Author) -> None:
    target = await find_target(connection, name)
    await _audit(connection, author, name, target._asdict(), None)
    await connection.execute(delete(targets).where(targets.c.id == target.id))


async def find_target(connection: AsyncConnection, name: str) -> Row[Any]:
    """With its secrets."""
    target = (await connection.execute(select(targets).where(targets.c.name == name))).first()
    if target is None:
        raise NoSuchTarget(name)
    return target


async def list_targets(
    connection: AsyncConnection, name: str | None = None
) -> list[dict[str, Any]]:
    """All of them or the one named, as the API shows them."""
    pending = select(func.count()).where(outbox.c.target_id == targets.c.id).scalar_subquery()
    columns = [column for column in targets.c if column.name not in ("alerts", "secret")]
    query = select(*columns, pending.label("pending")).order_by(targets.c.name)
    if name is not None:
        query = query.where(targets.c.name == name)
    return [_api_target(row) for row in await connection.execute(query)]


async def _audit(
    connection: AsyncConnection, author: Author, name: str, *sides: dict[str, Any] | None
) -> None:
    """`sides` are the target's columns before and after."""
    old, new = (
        side
        and {key: side[key] for key in COLUMNS} | side["options"] | {"origin": _origin(side["url"])}
        for side in sides
    )
    await record_settings(connection, author, "target", name, old, new, _AUDITED)


def _origin(address: str) -> str:
    url = httpx.URL(address)  # chat services put their token in the path
    return f"{url.scheme}://{url.netloc.decode()}"


def _api_target(target: Row[*tuple[Any, ...]]) -> dict[str, Any]:
    return {
        "name": target.name,
        "kind": target.kind,
        "origin": _origin(target.url),
        "has_authorization": target.authorization is not None,
        "has_password": "password" in target.options,
        "has_proxy": "proxy" in target.options,
        **{name: target.options[name] for name in _SHOWN_OPTIONS if name in target.options},
        "lines": target.lines,
        "events": target.events,
        "min_priority": target.min_priority,
        "after": target.after,
        "disabled": target.disabled,
        "created": moment(target.created_at),
        "last_delivery": target.delivered_at and moment(target.delivered_at),
        "problem": target.problem,
        "pending": target.pending,
        "abandoned": target.abandoned,
    }


class NoSuchTarget(Problem):
    def __init__(self, name: str) -> None:
        super().__init__(404, f'there is no target "{name}"; create it with PUT /v1/targets/{name}')
