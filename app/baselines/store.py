"""Baselines in Postgres, and the stored arrivals that they are learned from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Row, Select, func, insert, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from app.log.fitter import Fitted
from app.log.replay import PAGE
from app.log.stored import COLUMNS, Archive
from app.monitoring.arrivals import Arrivals
from app.monitoring.changing.spans import Episode
from app.monitoring.definition import LineDefinition
from app.monitoring.fitting import CannotLearn
from app.problem import Problem
from app.stores.postgres import Database, driver
from app.stores.tables import alarms, arrivals, baselines
from charts.chart import Ints

MAX_CELLS = 50_000_000
"""Arrivals times measurements in one fit."""
_MOST_ALARMS = 100
_SHOWN = [column for column in baselines.c if column.name != "model"]


@dataclass(frozen=True)
class Lesson:
    """What a baseline is learned from. An empty range stands for a known model."""

    definition_version: int
    variant: str
    first: int
    last: int
    excluded: Sequence[str] = ()


async def read_history(
    database: Database, archive: Archive, definition: LineDefinition, lesson: Lesson
) -> tuple[Arrivals, Ints] | None:
    """The lesson's arrivals and their positions. A rare variant's may lie far apart."""
    if not definition.learns:
        return None
    query = select(text(COLUMNS)).select_from(arrivals).where(arrivals.c.line_id == archive.line_id)
    if definition.variant_field is not None:
        query = query.where(func.coalesce(arrivals.c.variant, "") == lesson.variant)
    parts, positions = [], []
    for first in range(lesson.first, lesson.last + 1, PAGE):
        page = arrivals.c.position.between(first, min(first + PAGE - 1, lesson.last))
        async with database.connect() as connection:
            found = await connection.execute(query.where(page).order_by(arrivals.c.position))
            if rows := found.mappings().all():
                parts.append(await archive.arrivals(await driver(connection), rows, definition))
                positions += [row["position"] for row in rows]
        if len(positions) * len(definition.measurements) > MAX_CELLS:
            most = MAX_CELLS // len(definition.measurements)
            raise CannotLearn(f"this line can learn from {most:,} arrivals at most; choose fewer")
    if not parts:
        problem = f"positions {lesson.first} to {lesson.last} hold no arrival"
        if lesson.variant:
            problem += f' of the variant "{lesson.variant}"'
        elif definition.variant_field is not None:
            problem += ' without a variant; give "variant"'
        raise CannotLearn(problem)
    return Arrivals.joined(parts), np.array(positions, dtype=np.int64)


async def add_baseline(
    connection: AsyncConnection, line_id: int, lesson: Lesson, fitted: Fitted
) -> int:
    """Returns its version. The line must be locked."""
    newest = select(func.max(baselines.c.version)).where(baselines.c.line_id == line_id)
    version: int = (await connection.scalar(newest) or 0) + 1
    learned = lesson.first <= lesson.last
    await connection.execute(
        insert(baselines).values(
            line_id=line_id,
            version=version,
            definition_version=lesson.definition_version,
            variant=lesson.variant,
            first_position=lesson.first if learned else None,
            last_position=lesson.last if learned else None,
            excluded=list(lesson.excluded),
            report=fitted.report,
            model=fitted.model,
        )
    )
    return version


async def list_baselines(connection: AsyncConnection, line_id: int) -> Sequence[Row[Any]]:
    """Newest first, without their reports."""
    columns = [column for column in _SHOWN if column.name != "report"]
    query = select(*columns).where(baselines.c.line_id == line_id)
    return (await connection.execute(query.order_by(baselines.c.version.desc()))).all()


async def find_baseline(connection: AsyncConnection, line_id: int, version: int) -> Row[Any]:
    query = select(*_SHOWN).where(baselines.c.line_id == line_id, baselines.c.version == version)
    row = (await connection.execute(query)).first()
    if row is None:
        raise Problem(404, f"this line has no baseline {version}")
    return row


async def alarms_during(
    connection: AsyncConnection, line_id: int, first: int, last: int, variant: str | None
) -> list[dict[str, Any]]:
    """The first of those whose fault touched these positions, as the API shows them."""
    query = _during(line_id, first, last, variant).order_by(alarms.c.id).limit(_MOST_ALARMS)
    return [{"id": row.id, "sentence": row.sentence} for row in await connection.execute(query)]


async def episodes_during(
    connection: AsyncConnection, line_id: int, lesson: Lesson
) -> list[Episode]:
    rows = await connection.execute(_during(line_id, lesson.first, lesson.last, lesson.variant))
    return [Episode(row.opened, row.onset, row.cleared) for row in rows]


def _during(line_id: int, first: int, last: int, variant: str | None) -> Select[Any]:
    """Less those that someone marked as false."""
    sentence = alarms.c.document["sentence"].as_string().label("sentence")
    query = select(*alarms.c["id", "opened", "onset", "cleared"], sentence).where(
        alarms.c.line_id == line_id,
        func.least(alarms.c.onset, alarms.c.opened) <= last,
        func.coalesce(alarms.c.cleared, first) >= first,
        ~alarms.c.actions.contains([{"type": "false_alarm"}]),
    )
    return query.where(alarms.c.document["variant"].as_string() == variant) if variant else query
