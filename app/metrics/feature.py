"""GET /metrics."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from fastapi import APIRouter, Request
from starlette.responses import Response

from app.metrics.exposition import MEDIA_TYPE
from app.metrics.scrape import Scraper
from app.problem import Unavailable
from app.runtime import Runtime
from app.web.background import repeating
from app.web.dependencies import Running, Visible
from app.web.features import Feature

SAVE_SECONDS = 1.0
LINES_PER_SAVE = 100
"""So that the cost stays the same however many lines are busy; their figures lag instead."""
_SAMPLE = {"text/plain": {"example": 'stagewatch_alarm_active{line="cylinders"} 1\n'}}

router = APIRouter(tags=["probes"])
_scrapers: dict[Runtime, Scraper] = {}


@router.get("/metrics", response_class=Response, responses={200: {"content": _SAMPLE}})
async def metrics(runtime: Running, visible: Visible, request: Request) -> Response:
    """Prometheus metrics of the lines that the caller may see."""
    zipped = "gzip" in request.headers.get("accept-encoding", "")
    page = await (await _scrapers[runtime].page(visible)).render(zipped)
    headers = {"Vary": "Accept-Encoding"} | ({"Content-Encoding": "gzip"} if zipped else {})
    return Response(page, headers=headers, media_type=MEDIA_TYPE)


@asynccontextmanager
async def _counting(runtime: Runtime) -> AsyncIterator[None]:
    scraper = _scrapers[runtime] = Scraper(runtime)
    runtime.observers.append(scraper.tallies.observe)
    runtime.writer.listeners.append(scraper.standings.committed)
    try:
        async with repeating(partial(scraper.save, LINES_PER_SAVE), SAVE_SECONDS):
            yield
    finally:
        del _scrapers[runtime]
        with suppress(Unavailable, TimeoutError):
            await asyncio.wait_for(scraper.save(), 2)


feature = Feature(router, _counting)
