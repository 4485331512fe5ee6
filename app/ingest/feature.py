"""Ingest's routes, and the timer that completes the last product of a quiet tag stream."""

import asyncio
import logging
import time
from contextlib import AbstractAsyncContextManager

from fastapi import APIRouter
from sqlalchemy import select

from app.ingest import receiving, routes
from app.ingest.submitting import submit
from app.log import reading
from app.log.jobs import Submission
from app.problem import Problem, Unavailable
from app.runtime import Runtime
from app.stores.tables import lines, sources
from app.web.background import repeating
from app.web.features import Feature

logger = logging.getLogger(__name__)


class QuietStreams:
    """Silence counts only while a gateway or source could get through with a product's tags."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._looking_since = time.monotonic()

    async def settle(self) -> None:
        """Every worker may try: the line's head says whether there is still something to do."""
        runtime = self._runtime
        unheard = select(sources.c.id).where(
            sources.c.line_id == lines.c.id,
            sources.c.kind != "folder",
            sources.c.heard_at < lines.c.settle_at,
        )
        due = lines.c.settle_at <= time.time()
        quiet = select(lines.c.name).where(due, ~unheard.exists()).limit(200)
        try:
            async with runtime.database.connect() as connection:
                names = list(await connection.scalars(quiet))
        except Unavailable:
            self._looking_since = time.monotonic()
            raise
        listening_since = max(self._looking_since, runtime.writer.taking_since)
        if time.monotonic() - listening_since < reading.QUIET_SECONDS:
            return
        tries = (submit(runtime, name, Submission(None)) for name in names)
        outcomes = await asyncio.gather(*tries, return_exceptions=True)
        for name, outcome in zip(names, outcomes, strict=True):
            if isinstance(outcome, Exception) and not isinstance(outcome, Problem):
                logger.error("Cannot settle a tag stream", exc_info=outcome, extra={"line": name})


def _lifespan(runtime: Runtime) -> AbstractAsyncContextManager[None]:
    return repeating(QuietStreams(runtime).settle, 0.5)


_router = APIRouter(routes=[*receiving.router.routes, *routes.router.routes])
feature = Feature(_router, _lifespan, receiving.shortcut, order=100)
