"""Puts the service together from the features that it finds."""

import asyncio
import signal
import threading
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from importlib.metadata import version
from types import FrameType
from typing import Any

from fastapi import FastAPI

from app.log.snapshots import PAUSE_SECONDS
from app.problem import Unavailable
from app.runtime import Runtime
from app.settings import Settings
from app.stores.migrate import migrate
from app.stores.postgres import Database
from app.web.background import repeating
from app.web.features import find_features
from app.web.parameters import name_unknown_parameters
from app.web.problems import handle_problems
from app.web.replies import completed

_START_SECONDS = 60
"""How long a starting service waits for Postgres, which may be starting too."""
_STOP_SECONDS = 5


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        return completed(super().openapi())


def create_app(settings: Settings | None = None) -> FastAPI:
    """The ASGI application. Without `settings` it reads the `STAGEWATCH_*` variables."""
    settings = settings or Settings()
    runtime = Runtime(settings)
    features = find_features()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            stack.push_async_callback(runtime.close)
            await _prepare_database(str(settings.database_url))
            stack.enter_context(_noting_stop_signals(runtime))
            await runtime.hub.start()
            for loop in (runtime.hub.follow, runtime.hub.tell_others, runtime.hub.hear_others):
                await stack.enter_async_context(repeating(loop, 0))
            await stack.enter_async_context(repeating(runtime.save_states, PAUSE_SECONDS))
            stack.push_async_callback(_finish_writing, runtime)
            for feature in features:
                if feature.lifespan is not None:
                    await stack.enter_async_context(feature.lifespan(runtime))
            yield

    api = _Api(
        title="Stagewatch",
        summary="Says which stage of a line went wrong, since when and by how much.",
        version=version("stagewatch"),
        lifespan=lifespan,
        docs_url=None,  # FastAPI's own pages load scripts from the internet
        redoc_url=None,
        # Looking for a tracer would cost a twentieth of each POST.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    api.state.runtime = runtime
    handle_problems(api)
    for feature in features:
        if feature.router is not None:
            # `include_router` would build every route again, in the first request that it gets.
            api.router.routes += feature.router.routes
    for feature in reversed(features):
        if feature.middleware is not None:
            api.add_middleware(feature.middleware, runtime)
    api.add_middleware(name_unknown_parameters)
    return api


@contextmanager
def _noting_stop_signals(runtime: Runtime) -> Iterator[None]:
    """ASGI tells of a shutdown only once every request has ended, and some wait for a fit."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    handlers = {int(n): handler for n in numbers if callable(handler := signal.getsignal(n))}

    def note(number: int, frame: FrameType | None) -> None:
        runtime.stopping = True
        handlers[number](number, frame)

    for number in handlers:
        signal.signal(number, note)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


async def _prepare_database(url: str) -> None:
    database = Database(url, size=1, seconds=None)
    deadline = time.monotonic() + _START_SECONDS
    try:
        while True:
            try:
                return await migrate(database)
            except Unavailable:
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.5)
    finally:
        await database.close()


async def _finish_writing(runtime: Runtime) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(runtime.writer.drain(), _STOP_SECONDS)
