"""Alarms in Postgres."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, TypeAlias

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Row,
    exists,
    false,
    func,
    literal,
    or_,
    select,
    tuple_,
    update,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from app.monitoring.alarms.released import completed
from app.problem import Problem
from app.stores.tables import alarms, arrivals, lines

MAX_ACTIONS = 200

State: TypeAlias = Literal[
    "active", "standing", "cleared", "acknowledged", "unacknowledged", "false_alarm"
]

_ALARMS = select(alarms, lines.c.name.label("line")).join(lines, lines.c.id == alarms.c.line_id)
_STATES: dict[State, ColumnElement[bool]] = {
    "active": alarms.c.cleared.is_(None),
    "standing": alarms.c.cleared.is_(None) & alarms.c.document["standing"].as_string().is_not(None),
    "cleared": alarms.c.cleared.is_not(None),
    "acknowledged": alarms.c.acknowledged.is_not(None),
    "unacknowledged": alarms.c.acknowledged.is_(None),
    "false_alarm": alarms.c.actions.contains([{"type": "false_alarm"}]),
}


@dataclass(frozen=True)
class Search:
    lines: Collection[str] | None = None
    stage: str | None = None
    states: Collection[State] = ()
    """All of them must hold."""
    priorities: Collection[str] = ()
    """One of them must."""
    since: datetime | None = None
    until: datetime | None = None
    oldest_first: bool = False
    cursor: int | None = None
    """The id of the last alarm of the page before."""
    by_time: bool = False
    """In the order of `opened_at`, which is not that of the ids where history is sent late."""
    serials: Mapping[int, Collection[str]] | None = None
    """By line id: one of these products must have an arrival between onset and clearing."""


def api_alarm(row: Row[Any]) -> dict[str, Any]:
    """A row from this module, as the API shows it."""
    handling = {"acknowledged": row.acknowledged, "actions": row.actions}
    return {"id": row.id, "line": row.line, **completed(row.document), **handling}


async def search_alarms(connection: AsyncConnection, search: Search, limit: int) -> list[Row[Any]]:
    query = _ALARMS.where(*(_STATES[state] for state in search.states))
    if search.lines is not None:
        # With the ids in hand, Postgres can read one line's alarms in order from their index.
        ids = await connection.scalars(select(lines.c.id).where(lines.c.name.in_(search.lines)))
        query = query.where(alarms.c.line_id.in_(list(ids)))
    if search.stage is not None:
        stages = func.json_array_elements_text(alarms.c.document["stages"]).table_valued("value")
        query = query.where(exists().where(func.lower(stages.c.value) == func.lower(search.stage)))
    if search.serials is not None:
        during = arrivals.c.position.between(
            func.least(alarms.c.onset, alarms.c.opened),
            func.coalesce(alarms.c.cleared, lines.c.position),
        )
        query = query.where(
            or_(
                false(),
                *(
                    (alarms.c.line_id == line_id)
                    & exists().where(
                        arrivals.c.line_id == line_id, arrivals.c.product.in_(serials), during
                    )
                    for line_id, serials in search.serials.items()
                ),
            )
        )
    if search.priorities:
        priority = func.coalesce(alarms.c.document["priority"].as_string(), "normal")
        query = query.where(priority.in_(search.priorities))
    if search.since is not None:
        query = query.where(alarms.c.opened_at >= search.since)
    if search.until is not None:
        query = query.where(alarms.c.opened_at < search.until)
    keys = [alarms.c.opened_at, alarms.c.id] if search.by_time else [alarms.c.id]
    if search.cursor is not None:
        last = alarms.alias()
        its_time = select(last.c.opened_at).where(last.c.id == search.cursor).scalar_subquery()
        reached = tuple_(*[its_time] * search.by_time, literal(search.cursor, BigInteger))
        own = tuple_(*keys)
        query = query.where(own > reached if search.oldest_first else own < reached)
    order = keys if search.oldest_first else [key.desc() for key in keys]
    return list(await connection.execute(query.order_by(*order).limit(limit)))


async def find_alarm(
    connection: AsyncConnection, alarm_id: int, visible: Collection[str] | None = None
) -> Row[Any]:
    row = (await connection.execute(_ALARMS.where(alarms.c.id == alarm_id))).first()
    if row is None or (visible is not None and row.line not in visible):
        raise Problem(404, f"there is no alarm {alarm_id}")
    return row


async def active_alarms(connection: AsyncConnection, line_id: int) -> list[Row[Any]]:
    query = _ALARMS.where(alarms.c.line_id == line_id, _STATES["active"]).order_by(alarms.c.id)
    return list(await connection.execute(query))


def require_shown(alarm: Row[Any], action: dict[str, Any]) -> None:
    """An action that says which stages its author saw must not settle any other."""
    shown = action.get("stages", alarm.document["stages"])
    if unseen := [stage for stage in alarm.document["stages"] if stage not in shown]:
        raise Problem(409, f"the alarm now names {' and '.join(unseen)} too; look at it again")


async def add_action(
    connection: AsyncConnection, alarm: Row[Any], action: dict[str, Any]
) -> dict[str, Any]:
    """List an action, and return the alarm's `handling` for an event. Its line must be locked."""
    acknowledged = alarm.acknowledged
    if acknowledged is None and action["type"] == "acknowledged":
        acknowledged = {field: action[field] for field in ("by", "comment", "time")}
    actions = [*alarm.actions, action]
    if len(actions) > MAX_ACTIONS:  # every event repeats the list; the events keep them all
        del actions[MAX_ACTIONS // 2]
    await connection.execute(
        update(alarms)
        .where(alarms.c.id == alarm.id)
        .values(acknowledged=acknowledged, actions=actions)
    )
    return {"id": alarm.id, "acknowledged": acknowledged, "actions": actions}
