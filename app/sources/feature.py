"""The routes of sources, and the work of owning them."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from app.runtime import Runtime
from app.sources import owning
from app.sources.routes import router
from app.web.background import repeating
from app.web.features import Feature


@asynccontextmanager
async def _owning(runtime: Runtime) -> AsyncIterator[None]:
    owner = owning.Owner(runtime)
    try:
        async with repeating(owner.renew, owning.RENEW_SECONDS):
            yield
    finally:
        await owner.release()


feature = Feature(router, _owning)
