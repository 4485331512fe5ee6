"""Creating, listing and revoking keys. Only a key's digest is stored."""

import hashlib
import secrets
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from app.access.caller import Caller, Role
from app.access.tables import keys
from app.audit.differences import differences
from app.audit.trail import SERVICE, Author, record

MAX_NAME_LENGTH = 200


class BadKeyRequest(ValueError):
    pass


@dataclass(frozen=True)
class Key:
    id: int
    caller: Caller
    digest: bytes = field(repr=False)
    created: datetime
    revoked: datetime | None


def new_secret(prefix: str) -> str:
    """The prefix lets log filters and secret scanners recognise it."""
    return f"{prefix}_{secrets.token_hex(24)}"


def digest_of(secret: str) -> bytes:
    """Secrets are 192 random bits, so a slow or salted hash would add nothing."""
    return hashlib.sha256(secret.encode(errors="replace")).digest()


async def create_key(
    connection: AsyncConnection,
    name: str,
    role: Role,
    lines: Collection[str] = (),
    author: Author = SERVICE,
) -> str:
    """Returns the key itself, which cannot be had again. With no `lines` it holds for all."""
    for text in (name, *lines):
        _check_name(text)
    secret = new_secret("swk")
    row = insert(keys).values(
        name=name, role=role.value, lines=sorted(set(lines)) or None, digest=digest_of(secret)
    )
    if await connection.scalar(row.on_conflict_do_nothing().returning(keys.c.id)) is None:
        raise BadKeyRequest(f'there is a key "{name}" already; revoke it, or choose another name')
    granted = differences({}, {"role": role.value, "lines": sorted(set(lines))})
    await record(connection, author, "key.created", granted, subject=name)
    return secret


async def list_keys(connection: AsyncConnection) -> list[Key]:
    """Every key ever created, oldest first."""
    return [
        Key(
            row.id,
            Caller(row.name, Role(row.role), None if row.lines is None else frozenset(row.lines)),
            row.digest,
            row.created,
            row.revoked,
        )
        for row in await connection.execute(select(keys).order_by(keys.c.id))
    ]


async def revoke_key(connection: AsyncConnection, name: str, author: Author = SERVICE) -> None:
    _check_name(name)
    in_use = keys.update().where(keys.c.name == name, keys.c.revoked.is_(None))
    revoking = in_use.values(revoked=func.now()).returning(*keys.c["role", "lines"])
    if (held := (await connection.execute(revoking)).first()) is None:
        raise BadKeyRequest(f'no key in use is named "{name}"; see `stagewatch keys list`')
    await record(
        connection,
        author,
        "key.revoked",
        differences({"role": held.role, "lines": held.lines}, {}),
        subject=name,
    )


def _check_name(name: str) -> None:
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and name == name.strip()):
        raise BadKeyRequest(
            f"{name[:MAX_NAME_LENGTH]!r} cannot be a name; use 1 to {MAX_NAME_LENGTH} printable "
            "characters, with no space at either end"
        )
