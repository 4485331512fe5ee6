"""The routes of notifications, and the work that gets them out."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from functools import partial

from fastapi import APIRouter

from app.notify import routes, target_routes
from app.notify.courier import Courier
from app.notify.dispatch import PAGE, dispatch, end_lapsed, escalate
from app.notify.links import console_url
from app.notify.outbox import give_up
from app.notify.shelves import end_expired_shelves
from app.runtime import Runtime
from app.web.background import repeating
from app.web.features import Feature

_GATHER_SECONDS = 0.25
"""After a dispatch, so that the events of a busy moment share the next one's transaction."""
_IDLE_SECONDS = 10

router = APIRouter()
router.include_router(routes.router)
router.include_router(target_routes.router)


@asynccontextmanager
async def _notifying(runtime: Runtime) -> AsyncIterator[None]:
    database, hub, console = runtime.database, runtime.hub, console_url(runtime.settings)
    courier = Courier(database, console)
    cursor = -1

    async def follow() -> None:
        nonlocal cursor
        seen, before = hub.cursor, cursor
        cursor = await dispatch(database, console)
        if cursor == before:
            # The newest events may have gone with their line, which leaves the cursor short.
            await hub.wait(max(cursor, seen), None, _IDLE_SECONDS)
            return
        courier.wake()
        if cursor - before < PAGE:
            await asyncio.sleep(_GATHER_SECONDS)
            await hub.wait(cursor, None, _IDLE_SECONDS)

    async with (
        aclosing(courier),
        repeating(courier.set_out, 0),
        repeating(follow, 0),
        repeating(partial(end_expired_shelves, runtime), 1),
        repeating(partial(end_lapsed, database, console), 2),
        repeating(partial(escalate, database, console), 1),
        repeating(partial(give_up, database), 60),
    ):
        yield


feature = Feature(router, _notifying)
