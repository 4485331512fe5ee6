"""Fits the baselines that are due, and charts in order what arrived meanwhile.

All that is owed can be read from the line's head, so any worker can take over after a kill. A
claim only saves the others from doing the same work: correctness rests on the line's lock.
"""

import asyncio
import logging
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from sqlalchemy import ColumnElement, case, func, or_, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from app.audit.commands import command_on_record
from app.audit.trail import SERVICE
from app.baselines.refitting import Addition, InUse, Successor, extension
from app.baselines.store import Lesson, add_baseline, read_history
from app.log.advancing import apply_command, chart_waiting
from app.log.charting import Activate, Extend, FitFailed
from app.log.draft import Draft
from app.log.fitter import FitCrashed, Order
from app.log.live import describe_failure
from app.log.stored import Archive
from app.monitoring.fitting import CannotLearn
from app.problem import Problem
from app.runtime import Runtime
from app.stores.postgres import driver, storable
from app.stores.tables import lines
from app.web.background import repeating, stop

CLAIM_SECONDS = 3
RETRY_SECONDS = 30
"""Between tries on a line whose monitor has failed."""
_LINES_AT_ONCE = 8

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Due:
    archive: Archive
    in_use: InUse
    lesson: Lesson
    addition: Addition | None


class CatchUp:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._turns = asyncio.Semaphore(_LINES_AT_ONCE)

    def committed(self, draft: Draft) -> None:
        head = draft.head
        if head.behind and head.failure is None and not (draft.before.behind and draft.arrivals):
            self._start(head.name)

    async def sweep(self) -> None:
        """Take up the lines that nobody is working on."""
        async with self._runtime.database.connect() as connection:
            for name in await connection.scalars(select(lines.c.name).where(*_unclaimed())):
                self._start(name)

    async def close(self) -> None:
        await stop(*self._tasks.values())

    def _start(self, name: str) -> None:
        if name not in self._tasks:
            self._tasks[name] = asyncio.create_task(self._run(name))

    async def _run(self, name: str) -> None:
        try:
            async with self._turns:
                if await self._claim(name, CLAIM_SECONDS, *_unclaimed()):
                    async with repeating(partial(self._renew, name), 0):
                        await self._work(name)
                    await self._claim(name, 0)
        except Problem:
            pass  # the line is gone, or Postgres is; in that case the sweep comes back to it
        except Exception:
            logger.exception("Cannot catch up", extra={"line": name})
        finally:
            del self._tasks[name]

    async def _work(self, name: str) -> None:
        change = self._runtime.writer.change
        due = await change(name, _advance)
        while due:
            if due is True:
                due = await change(name, _advance)
                continue
            outcome: Successor | CannotLearn | FitCrashed
            try:
                outcome = await self._fit(due)
            except (CannotLearn, FitCrashed) as error:
                outcome = error
            due = await change(name, partial(_install, due, outcome))

    async def _fit(self, due: _Due) -> Successor:
        runtime, definition, lesson = self._runtime, due.in_use.definition, due.lesson
        if due.addition is not None:
            return await extension(runtime, due.in_use, due.addition, lesson)
        history = await read_history(runtime.database, due.archive, definition, lesson)
        order = Order(definition.model_dump_json(), lesson.variant, history)
        return lesson, await runtime.fitter.fit(order)

    async def _renew(self, name: str) -> None:
        await asyncio.sleep(CLAIM_SECONDS / 3)
        await self._claim(name, CLAIM_SECONDS)

    async def _claim(self, name: str, seconds: float, *conditions: ColumnElement[bool]) -> bool:
        claim = update(lines).where(lines.c.name == name, *conditions)
        async with self._runtime.database.connect() as connection:
            done = await connection.execute(
                claim.values(claimed_until=func.now() + timedelta(seconds=seconds))
            )
        return done.rowcount == 1


def _unclaimed() -> tuple[ColumnElement[bool], ...]:
    rest = case((lines.c.failure.is_(None), timedelta(0)), else_=timedelta(seconds=RETRY_SECONDS))
    until = lines.c.claimed_until
    return lines.c.behind, or_(until.is_(None), until + rest <= func.now())


async def _advance(connection: AsyncConnection, draft: Draft) -> _Due | bool:
    """Chart a page. Returns the fit that is due, or else whether there is more to chart."""
    await chart_waiting(await driver(connection), draft)
    return _due(draft) or (draft.live.failure is None and draft.is_behind())


async def _install(
    due: _Due, outcome: Successor | Exception, connection: AsyncConnection, draft: Draft
) -> _Due | bool:
    """The outcome is dropped if someone else was quicker, or the line has changed since."""
    db, head, still = await driver(connection), draft.head, _due(draft)
    if still is not None and (head.id, still.lesson) == (due.archive.line_id, due.lesson):
        if isinstance(outcome, FitCrashed):
            draft.live.fail(describe_failure(head.name, outcome))
            return False
        if not isinstance(outcome, Exception):
            version = await add_baseline(connection, head.id, *outcome)
            command = (Activate if due.addition is None else Extend)(due.lesson.variant, version)
            if due.in_use.definition.learns:
                await command_on_record(connection, draft, command, SERVICE, "baseline.activated")
            else:  # a given model is on record as part of the definition
                await apply_command(db, draft, command)
            logger.info("Baseline %d is in use", version, extra={"line": head.name})
        else:
            await apply_command(db, draft, FitFailed(storable(str(outcome))))
            logger.warning("Cannot learn a baseline: %s", outcome, extra={"line": head.name})
    return await _advance(connection, draft)


def _due(draft: Draft) -> _Due | None:
    live = draft.live
    if live.charting is None or (due := live.charting.state.due) is None:
        return None
    lesson = Lesson(live.head.definition_version, due.variant, due.first, due.last)
    addition = Addition.of(live.definition, live.charting.state.variants[due.variant])
    return _Due(live.archive, InUse.of(live), lesson, addition)
