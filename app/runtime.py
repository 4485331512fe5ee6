"""What one worker's features share."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass

from app.events.hub import Hub
from app.log.commit import STATEMENT_SECONDS
from app.log.draft import Draft
from app.log.fitter import Fitter
from app.log.head import Head, read_head
from app.log.intake import Intake
from app.log.snapshots import Snapshot, Snapshots
from app.log.writer import POOLED_CONNECTIONS, Writer
from app.settings import Settings
from app.stores.postgres import Database, driver
from app.stores.redis import RedisStore

TURN_SECONDS = 25
"""A command acts on what has been charted, so it waits this long for a fit to finish."""


@dataclass(slots=True)
class Ingested:
    """What became of one request to a line, once it was committed."""

    line: str
    line_id: int
    accepted: int
    duplicates: int
    rejected: int
    bad_quality: int
    seconds: float
    """From having the whole body to the commit of its decision."""


class Runtime:
    """Building it opens nothing: connections are made as they are needed."""

    def __init__(self, settings: Settings) -> None:
        if settings.database_url is None or settings.redis_url is None:
            raise ValueError(
                "set STAGEWATCH_DATABASE_URL and STAGEWATCH_REDIS_URL, "
                "or run `stagewatch serve`, which brings its own stores"
            )
        self.settings = settings
        self.database = Database(settings.database_url)
        # The write path has a pool of its own, so that no report can starve it. Its statements
        # are planned once, perhaps while the tables are still empty, and must use the indexes.
        self.writing = Database(
            settings.database_url,
            POOLED_CONNECTIONS,
            STATEMENT_SECONDS,
            enable_seqscan="off",
            plan_cache_mode="force_generic_plan",
        )
        self.redis = RedisStore(settings.redis_url)
        self.snapshots = Snapshots(self.redis)
        self.writer = Writer(self.writing, self.snapshots, Intake(settings), settings.max_queued)
        self.writer.listeners.append(self._committed)
        self.hub = Hub(self.database, self.redis)
        self.fitter = Fitter()
        self.observers: list[Callable[[Ingested], None]] = []
        self.stopping = False
        """Whether the server has been told to stop, and is waiting for the requests in hand."""

    async def head(self, name: str) -> Head:
        """Raises `NoSuchLine`."""
        async with self.database.connect() as connection:
            return await read_head(await driver(connection), name)

    async def caught_up(self, name: str, seconds: float, position: int | None = None) -> Head:
        """Wait until the line has charted everything, or got past `position`, on any worker.

        Returns the head as it is if time runs out, charting has failed or the service is stopping.
        """
        deadline, pause = time.monotonic() + seconds, 0.01
        while True:
            head = await self.head(name)
            done = not head.behind or (position is not None and head.charted > position)
            if done or head.failure is not None or self.stopping or time.monotonic() > deadline:
                return head
            await asyncio.sleep(pause)
            pause = min(1.3 * pause, 0.2)

    async def save_states(self) -> None:
        await self.snapshots.write(self._snapshot)

    async def close(self) -> None:
        await self.redis.close()
        await self.writing.close()
        await self.database.close()

    def _committed(self, draft: Draft) -> None:
        self.snapshots.changed(draft.head.name, draft.live.snapshot)
        if draft.told:
            self.hub.announce(draft.told)

    def _snapshot(self, name: str) -> Snapshot | None:
        live = self.writer.at_rest(name)
        return None if live is None else live.snapshot()
