"""Entries are added in the transaction that makes the change, and never changed or removed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import insert, select
from sqlalchemy.ext.asyncio import AsyncConnection

from app.audit.differences import Difference, differences
from app.events.stream import moment
from app.stores.tables import audit_trail

HIDDEN = "(hidden)"
_PLANT = ("key.", "target.", "source.")
"""Actions on what only an admin of the whole plant may see."""


@dataclass(frozen=True)
class Author:
    by: str | None = None
    key: str | None = None
    """The name of the caller's key. People may type any name, so it is noted beside `by`."""
    comment: str | None = None

    @classmethod
    def of(cls, action: Mapping[str, Any]) -> "Author":
        """From an entry of an alarm's `actions`."""
        return cls(action["by"], action["key"], action["comment"])


SERVICE = Author("Stagewatch")
"""For what the service does by itself."""


async def record(
    connection: AsyncConnection,
    author: Author,
    action: str,
    changes: Sequence[Difference],
    line: str | None = None,
    subject: str | None = None,
) -> None:
    """`subject` names what was changed, if that is not the line itself."""
    await connection.execute(
        insert(audit_trail).values(
            action=action,
            line=line,
            subject=subject,
            author=author.by or author.key,
            key=author.key,
            comment=author.comment,
            changes=list(changes),
        )
    )


async def record_settings(
    connection: AsyncConnection,
    author: Author,
    kind: str,
    name: str,
    old: Mapping[str, Any] | None,
    new: Mapping[str, Any] | None,
    shown: Collection[str],
    line: str | None = None,
) -> None:
    """A target or source was created (`old` is None), deleted (`new` is None), or changed.

    Any setting that is not in `shown` is taken for a secret: the trail says only that it changed.
    """
    changes = []
    for key in {**(new or {}), **(old or {})}:
        found = differences({key: (old or {}).get(key)}, {key: (new or {}).get(key)})
        if key in shown:
            changes += found
        elif found:
            was, now = (None if (side or {}).get(key) is None else HIDDEN for side in (old, new))
            changes.append(Difference(path=key, old=was, new=now))
    if changes:
        verb = "created" if old is None else "deleted" if new is None else "changed"
        await record(connection, author, f"{kind}.{verb}", changes, line, name)


async def find_entries(
    connection: AsyncConnection,
    lines: Collection[str] | None,
    since: datetime | None = None,
    until: datetime | None = None,
    *,
    plant: bool = False,
    before: int | None = None,
    limit: int | None = None,
) -> list[dict[str, Any]]:
    """Newest first, as the API shows them. `plant` adds those of keys, targets and sources."""
    entry = audit_trail.c
    query = select(audit_trail).order_by(entry.id.desc()).limit(limit)
    if lines is not None:
        query = query.where(entry.line.in_(lines))
    if since is not None:
        query = query.where(entry.time >= since)
    if until is not None:
        query = query.where(entry.time < until)
    if before is not None:
        query = query.where(entry.id < before)
    if not plant:
        query = query.where(*(~entry.action.startswith(kind) for kind in _PLANT))
    return [
        {
            "id": row.id,
            "time": moment(row.time),
            "by": row.author,
            "key": row.key,
            "action": row.action,
            "line": row.line,
            "subject": row.subject,
            "comment": row.comment,
            "changes": row.changes,
        }
        for row in await connection.execute(query)
    ]
