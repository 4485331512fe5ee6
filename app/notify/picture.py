"""The whole picture, for targets that show what is active rather than what has happened."""

from collections import defaultdict
from datetime import timedelta
from typing import Any, NamedTuple

from sqlalchemy import func, or_, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from app.notify.channel import Target
from app.notify.conditions import active_notices
from app.notify.priority import USUAL, hears_at_once, is_selective
from app.notify.shelves import covers, shelves_in_force
from app.notify.tables import dispatched, heard, targets
from app.stores.tables import alarms, lines

RESEND_EVERY = timedelta(seconds=30)

_DISPATCHED = select(dispatched.c.last_id).scalar_subquery()
DUE = or_(
    targets.c.synced_event < _DISPATCHED,
    targets.c.problem.is_not(None),
    targets.c.delivered_at.is_(None),
    targets.c.delivered_at < func.now() - RESEND_EVERY,
)
_ACTIVE = (
    select(
        alarms.c.id,
        lines.c.name.label("line"),
        alarms.c.acknowledged,
        *(alarms.c.document[key].label(key) for key in ("stages", "sentence", "priority")),
    )
    .join_from(alarms, lines, lines.c.id == alarms.c.line_id)
    .where(alarms.c.cleared.is_(None))
    .order_by(alarms.c.id)
)


class Picture(NamedTuple):
    alarms: list[dict[str, Any]]
    """Each with only those of its `stages` that are not shelved."""
    notices: list[dict[str, Any]]


async def take_picture(connection: AsyncConnection, target: Target) -> Picture:
    """What is active, meant for this target, and not shelved."""
    # Noted first, so that whatever happens from here on makes the target due again.
    await connection.execute(
        update(targets).filter_by(id=target.id).values(synced_event=_DISPATCHED)
    )
    shelved: defaultdict[str, list[str | None]] = defaultdict(list)
    for shelf in await shelves_in_force(connection, target.lines):
        shelved[shelf.line].append(shelf.stage)
    active = _ACTIVE if target.lines is None else _ACTIVE.where(lines.c.name.in_(target.lines))
    if is_selective(target):
        active = active.where(
            alarms.c.id.in_(select(heard.c.alarm_id).filter_by(target_id=target.id))
        )
    picture = Picture([], [])
    for alarm in await connection.execute(active):
        if stages := [each for each in alarm.stages if not covers(shelved[alarm.line], [each])]:
            picture.alarms.append(alarm._asdict() | {"stages": stages})
    if hears_at_once(target, USUAL):
        picture.notices.extend(
            notice
            for notice in await active_notices(connection, target.lines)
            if not covers(shelved[notice["line"]], [notice.get("stage") or ""])
        )
    return picture
