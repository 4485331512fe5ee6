"""What the pages need from Postgres besides arrivals. None of it grows with the arrivals stored."""

from collections.abc import Collection
from typing import Any

import msgspec
from sqlalchemy import select
from sqlalchemy.ext.asyncio import AsyncConnection

from app.console.pictures.picture import Milestone
from app.events.stream import moment
from app.log.charting import (
    Accept,
    Activate,
    Amend,
    Command,
    Extend,
    FitFailed,
    Redefine,
    Relearn,
    Repaired,
)
from app.stores.postgres import Driver
from app.stores.tables import events

PARETO_ALARMS = 500
NOTICES_PER_PAGE = 50
EVENTS_PER_PAGE = 5_000
"""How far back one page looks for notices among the other events."""
_OPENED_EARLIER = 1_000
"""A standing alarm can outlast many that opened after it."""
_OPENED_LATER = 3
"""An alarm's onset can lie in a window that ended before it opened."""


async def alarms_around(db: Driver, line_id: int, first: int, last: int) -> list[dict[str, Any]]:
    """Those that were active in the range, and the next ones, which may reach back into it."""
    own = "SELECT opened, id, document::text FROM alarms WHERE line_id = $1"
    rows = await db.fetch(
        f"({own} AND opened < $2 AND cleared IS NULL) UNION ALL"
        f" (SELECT opened, id, document::text FROM (SELECT * FROM alarms WHERE line_id = $1"
        f" AND opened < $2 ORDER BY opened DESC LIMIT {_OPENED_EARLIER}) past WHERE cleared >= $2)"
        f" UNION ALL ({own} AND opened BETWEEN $2 AND $3)"
        f" UNION ALL ({own} AND opened > $3 ORDER BY opened LIMIT {_OPENED_LATER})"
        " ORDER BY opened",
        line_id,
        first,
        last,
    )
    return [{"id": row["id"], **msgspec.json.decode(row["document"])} for row in rows]


async def milestones(db: Driver, line_id: int, first: int, last: int) -> list[Milestone]:
    rows = await db.fetch(
        "SELECT position, command::text FROM commands"
        " WHERE line_id = $1 AND position BETWEEN $2 AND $3 ORDER BY revision",
        line_id,
        first - 1,
        last,
    )
    found = (_milestone(at, msgspec.json.decode(command, type=Command)) for at, command in rows)
    return [milestone for milestone in found if milestone is not None]


async def named_stages(db: Driver, line_id: int) -> list[list[str]]:
    """Of the newest alarms, less those that someone marked as false."""
    rows = await db.fetch(
        "SELECT (document -> 'stages')::text FROM (SELECT document, actions"
        " FROM alarms WHERE line_id = $1 ORDER BY id DESC LIMIT $2) newest"
        """ WHERE NOT actions @> '[{"type": "false_alarm"}]'""",
        line_id,
        PARETO_ALARMS,
    )
    return [msgspec.json.decode(row[0]) for row in rows]


async def past_notices(
    connection: AsyncConnection, lines: Collection[str] | None, before: int | None
) -> dict[str, Any]:
    """A page of notice events, newest first. It may be empty and still have a `next`."""
    query = select(events.c.id, events.c.type).order_by(events.c.id.desc())
    if lines is not None:
        query = query.where(events.c.line.in_(lines))
    if before is not None:
        query = query.where(events.c.id < before)
    seen = (await connection.execute(query.limit(EVENTS_PER_PAGE))).all()
    ids = [row.id for row in seen if row.type.startswith("notice.")]
    following = seen[-1].id if len(seen) == EVENTS_PER_PAGE else None
    if len(ids) > NOTICES_PER_PAGE:
        ids, following = ids[:NOTICES_PER_PAGE], ids[NOTICES_PER_PAGE - 1]
    rows = await connection.execute(
        select(events).where(events.c.id.in_(ids)).order_by(events.c.id.desc())
    )
    notices = [{"line": r.line, "since": moment(r.created_at), **r.body["notice"]} for r in rows]
    return {"notices": notices, "next": following}


def _milestone(position: int, command: Command) -> Milestone | None:
    match command:
        case Activate(variant, version) | Extend(variant, version):
            return Milestone.of_baseline(position, variant, version)
        case FitFailed():
            return Milestone(position, "learning failed")
        case Repaired():
            return Milestone(position, "repaired")
        case Relearn():
            return Milestone(position, "relearning")
        case Redefine() | Amend():
            return Milestone(position, "redefined")
        case Accept():
            return Milestone(position, "accepted")
    return None
