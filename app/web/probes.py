"""Whether the process lives, and whether it can take measurements."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from threading import Thread

from fastapi import APIRouter
from sqlalchemy import text
from starlette.responses import Response

from app import warm
from app.problem import Unavailable
from app.runtime import Runtime
from app.web.dependencies import Running
from app.web.replies import Json, example

router = APIRouter(tags=["probes"])

_WRITE = "CREATE TEMPORARY TABLE probe ON COMMIT DROP AS SELECT generate_series(1, 30000)"


@router.get("/healthz", responses=example({"status": "ok"}))
async def health() -> Response:
    """200 for as long as the process answers."""
    return Json({"status": "ok"})


@router.get("/readyz", responses=example({"status": "ready", "postgres": "up", "redis": "up"}))
async def readiness(runtime: Running) -> Response:
    """200 once the charts are loaded and while Postgres takes writes. Redis is only reported."""
    if warm_up().is_alive():
        raise Unavailable("the charts are being loaded; the first start also compiles them")
    await runtime.database.check()
    await runtime.writing.check_direct()
    if runtime.writer.troubled:  # a server with a full disk still answers queries
        async with runtime.database.transaction() as connection:
            await connection.execute(text(_WRITE))
        runtime.writer.troubled = False
    redis = "up" if await runtime.redis.available() else "down"
    return Json({"status": "ready", "postgres": "up", "redis": redis})


@asynccontextmanager
async def warming(_: Runtime) -> AsyncIterator[None]:
    warm_up()
    yield


@cache
def warm_up() -> Thread:
    """Loads the kernels, once per process, in a thread that a shutdown need not wait for."""
    thread = Thread(target=warm.warm_up, name="warm-up", daemon=True)
    thread.start()
    return thread
