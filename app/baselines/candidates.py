"""Baselines that people ask for: learned from a chosen range, tried out, and put to use."""

import asyncio
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy.ext.asyncio import AsyncConnection

from app.audit.differences import differences
from app.audit.trail import Author, record
from app.baselines.store import Lesson, add_baseline, find_baseline, read_history
from app.log.charting import Activate, read_baseline
from app.log.draft import Draft
from app.log.fitter import FitCrashed, Order
from app.log.head import Head
from app.log.replay import PAGE, complete_after
from app.log.stored import Archive, LineGone
from app.monitoring.commands import must_relearn
from app.monitoring.fitting import CannotLearn
from app.monitoring.offline import Rehearsal
from app.problem import Problem, Unavailable
from app.runtime import Runtime
from app.stores.postgres import driver

MAX_PREVIEW = 100_000
"""Arrivals in one preview."""


async def learn_candidate(runtime: Runtime, head: Head, lesson: Lesson, author: Author) -> int:
    """Fit and store a baseline without using it. Returns its version."""
    archive = Archive(head.id)
    async with runtime.database.connect() as connection:
        definition = await archive.definition(await driver(connection), head.definition_version)
    if not definition.learns:
        raise Problem(409, "this line has a given model: change the model in its definition")
    if lesson.variant and definition.variant_field is None:
        raise Problem(422, "variant: this line has no variant_field")
    check_range(head, lesson.first, lesson.last)
    try:
        history = await read_history(runtime.database, archive, definition, lesson)
        assert history is not None
        if unknown := set(lesson.excluded).difference(history[0].products):
            raise Problem(422, f'exclude: the range has no product "{min(unknown)}"')
        text = definition.model_dump_json()
        fitted = await runtime.fitter.fit(
            Order(text, lesson.variant, history, tuple(lesson.excluded), whole=True)
        )
    except CannotLearn as error:
        raise Problem(422, str(error)) from None
    except FitCrashed as error:
        raise Unavailable(str(error)) from None

    async def add(connection: AsyncConnection, draft: Draft) -> int:
        if draft.head.id != head.id:
            raise LineGone
        version = await add_baseline(connection, head.id, lesson, fitted)
        made = {"variant": lesson.variant or None, "first": lesson.first, "last": lesson.last}
        changes = differences({}, made | {"excluded": lesson.excluded})
        await record(
            connection, author, "baseline.learned", changes, head.name, f"baseline {version}"
        )
        return version

    return await runtime.writer.change(head.name, add)


async def activation(connection: AsyncConnection, draft: Draft, version: int) -> Activate:
    """The command that puts a stored baseline to use, if it suits the line as now defined."""
    row = await find_baseline(connection, draft.head.id, version)
    then = await draft.live.archive.definition(await driver(connection), row.definition_version)
    if must_relearn(then, draft.live.definition):
        raise Problem(
            409,
            f"baseline {version} was made for other measurements, monitors or arl0; "
            "learn a new one from its range, or put the earlier definition back first",
        )
    return Activate(row.variant, version)


async def earliest_start(runtime: Runtime, head: Head, last: int) -> int:
    """Of a preview that ends at `last`."""
    async with runtime.database.connect() as connection:
        thinned = await complete_after(await driver(connection), head)
    return min(last, max(thinned, last - MAX_PREVIEW, 0) + 1)


async def preview(
    runtime: Runtime, head: Head, version: int, first: int, last: int
) -> list[dict[str, Any]]:
    """The alarms that the baseline would have raised on these positions, from fresh charts."""
    check_range(head, first, last)
    if last - first >= MAX_PREVIEW:
        raise Problem(422, f"a preview may cover {MAX_PREVIEW:,} arrivals; narrow first and last")
    archive = Archive(head.id)
    async with runtime.database.connect() as connection:
        db = await driver(connection)
        row = await find_baseline(connection, head.id, version)
        definition = await archive.definition(db, row.definition_version)
        baseline = await read_baseline(db, head.id, version)
    rehearsal = Rehearsal(definition, baseline, position=first - 1)
    for start in range(first, last + 1, PAGE):
        end = min(start + PAGE - 1, last)
        async with runtime.database.connect() as connection:
            db = await driver(connection)
            rows = await archive.rows(db, start, end)
            page = await archive.arrivals(db, rows, definition)
        if len(rows) <= end - start:
            raise Problem(409, f"retention has dropped arrivals from {start} to {end}; start later")
        if definition.variant_field is not None and definition.learns:
            page.values[[(name or "") != row.variant for name in page.variants]] = np.nan
            page = replace(page, variants=[row.variant] * len(page))
        await asyncio.to_thread(rehearsal.feed, page)
    return [{**alarm, "baseline": version} for alarm in rehearsal.alarms()]


def check_range(head: Head, first: int, last: int) -> None:
    if not first <= last <= head.position:
        raise Problem(
            422,
            f"first ({first}) and last ({last}) must be in order, "
            f"and within the {head.position:,} arrivals that the line has",
        )
