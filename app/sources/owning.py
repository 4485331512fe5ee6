"""One worker owns a source, by a claim that it renews. When that lapses, another takes over."""

import asyncio
import logging
import secrets
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import timedelta
from importlib import import_module
from typing import Any

from sqlalchemy import Row, func, or_, select, update

from app.log.stored import Archive
from app.monitoring.definition import LineDefinition
from app.problem import Problem, Unavailable
from app.readers.fields import fields_of
from app.runtime import Runtime
from app.sources import notices
from app.sources.definition import ANY_SOURCE, Source
from app.sources.link import Gap, Health, Link, Trouble
from app.stores.postgres import driver, storable
from app.stores.tables import lines, sources
from app.web.background import stop

RENEW_SECONDS = 1.0
CLAIM_SECONDS = 4
_KEPT_GAPS = 100
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 5.0

logger = logging.getLogger(__name__)


class Owned:
    """A source that this worker runs."""

    def __init__(self, runtime: Runtime, row: Row[*tuple[Any, ...]], line: LineDefinition) -> None:
        self.source = ANY_SOURCE.validate_python(row.definition)
        self.version, self.line_version = row.version, row.line_version
        health = Health(
            row.heard_at, row.memory, Counter(row.counts), last_message=row.last_message
        )
        health.gaps = [Gap(*gap) for gap in row.gaps]
        self.link = Link(runtime, row.id, self.source.line, line, health)
        self.name: str = row.name
        self._well_at = time.time()
        self.task = asyncio.create_task(self._keep_running())

    async def follow(self, row: Row[*tuple[Any, ...]], line: LineDefinition) -> None:
        """A change to the line needs a new connection only if it names other tags."""
        link = self.link
        same = row.version == self.version and fields_of(line).own_names == link.fields.own_names
        if not same:
            await stop(self.task)
            self.source = ANY_SOURCE.validate_python(row.definition)
            link.health.connected, link.health.problem = False, None
            self._well_at = time.time()
            self.task = asyncio.create_task(self._keep_running())
        self.version, self.line_version, link.definition = row.version, row.line_version, line

    async def _keep_running(self) -> None:
        health, pause = self.link.health, _FIRST_PAUSE
        while True:
            began = time.monotonic()
            try:
                await (await _protocol(self.source))(self.source, self.link)
            except (Trouble, Problem) as error:
                problem = storable(str(error))
            except Exception:
                logger.exception("A source failed", extra={"source": self.name})
                problem = "it failed; the service's log has the cause"
            if problem != health.problem:
                logger.warning("A source is down: %s", problem, extra={"source": self.name})
            health.connected, health.problem = False, problem
            lasted = time.monotonic() - began > 2 * _LONGEST_PAUSE
            pause = _FIRST_PAUSE if lasted else min(1.5 * pause, _LONGEST_PAUSE)
            await asyncio.sleep(pause)

    def news(self, active: dict[str, str]) -> tuple[dict[str, str], dict[str, str]]:
        health, now = self.link.health, time.time()
        well = health.connected and health.problem is None
        self._well_at = now if well else self._well_at
        trouble = health.problem if now - self._well_at > notices.DOWN_SECONDS else None
        gap = health.gaps[-1] if health.gaps else None
        return notices.changes(self.name, active, trouble, well, gap, now)


class Owner:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._claim = secrets.randbits(63)
        self._owned: dict[int, Owned] = {}

    async def renew(self) -> None:
        """Keeps what this worker has, takes what nobody has, and stores how each is doing.

        While Postgres is away nobody else can take a source, so each carries on.
        """
        mine = or_(sources.c.claim == self._claim, sources.c.claimed_until < func.now())
        version = select(lines.c.definition_version).where(lines.c.id == sources.c.line_id)
        free = select(sources.c.id).where(mine).with_for_update(key_share=True, skip_locked=True)
        columns = [column for column in sources.c if column.name != "seen"]
        async with self._runtime.database.connect() as connection:
            await connection.execute(
                update(sources)
                .where(sources.c.id.in_(free))
                .values(
                    claim=self._claim, claimed_until=func.now() + timedelta(seconds=CLAIM_SECONDS)
                )
            )
            found = select(
                *columns,
                version.scalar_subquery().label("line_version"),
                (sources.c.watched_until > func.now()).label("watched"),
            ).where(sources.c.claim == self._claim)
            rows = {row.id: row for row in await connection.execute(found)}
        await stop(*(self._owned.pop(key).task for key in self._owned.keys() - rows.keys()))
        for row in rows.values():
            try:
                await self._tend(row)
            except Unavailable:
                raise
            except Exception:  # one source must not cost the others their claims
                logger.exception("Cannot tend a source", extra={"source": row.name})

    async def release(self) -> None:
        """So that another worker need not wait for the claims to lapse."""
        await stop(*(owned.task for owned in self._owned.values()))
        with suppress(Unavailable):
            for key, owned in self._owned.items():
                owned.link.health.connected = False
                await self._store(key, owned, claim=None, claimed_until=func.now())

    async def _tend(self, row: Row[*tuple[Any, ...]]) -> None:
        owned = self._owned.get(row.id)
        if owned is None or (owned.version, owned.line_version) != (row.version, row.line_version):
            async with self._runtime.database.connect() as connection:
                db = await driver(connection)
                line = await Archive(row.line_id).definition(db, row.line_version)
            if owned is None:
                owned = self._owned[row.id] = Owned(self._runtime, row, line)
            else:
                await owned.follow(row, line)
        owned.link.watched = row.watched
        begun, ended = owned.news(row.notices)
        active = {kind: text for kind, text in (row.notices | begun).items() if kind not in ended}
        seen = {"seen": dict(owned.link.health.seen)} if row.watched else {}
        await self._store(row.id, owned, (begun, ended), notices=active, **seen)

    async def _store(
        self,
        key: int,
        owned: Owned,
        news: tuple[dict[str, str], dict[str, str]] = ({}, {}),
        **more: Any,
    ) -> None:
        health, database = owned.link.health, self._runtime.database
        del health.gaps[:-_KEPT_GAPS]
        names = ("connected", "problem", "heard_at", "last_message", "memory", "counts", "gaps")
        values = {name: getattr(health, name) for name in names} | more
        own = update(sources).where(sources.c.id == key, sources.c.claim == self._claim)
        async with database.transaction() if any(news) else database.connect() as connection:
            if await connection.scalar(own.values(values).returning(sources.c.id)):
                await notices.tell(connection, owned.name, owned.link.line, *news)
        if any(news):
            self._runtime.hub.announce()


async def _protocol(source: Source) -> Callable[[Any, Link], Awaitable[None]]:
    """Each kind's module has a `run`, which ends only by raising. Some are slow to import."""
    try:
        module = await asyncio.to_thread(import_module, f"app.sources.{source.kind}")
    except ModuleNotFoundError as error:
        raise Trouble(f"the package {error.name} is not installed") from None
    run: Callable[[Any, Link], Awaitable[None]] = module.run
    return run
