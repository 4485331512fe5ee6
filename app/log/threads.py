"""Long work in a line's turn."""

import asyncio
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

from app.stores.postgres import Driver

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

HEARTBEAT_SECONDS = 10.0


async def in_thread(db: Driver, work: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    """Keeps the event loop free, and the transaction alive, if `db` is in one.

    Postgres ends a transaction that falls silent, so that a vanished worker's lines are unlocked.
    """
    working = asyncio.ensure_future(asyncio.to_thread(work, *arguments))
    try:
        while not working.done():
            await asyncio.wait([working], timeout=HEARTBEAT_SECONDS)
            if db.is_in_transaction():
                await db.execute("SELECT")
    finally:
        working.cancel()
    return working.result()
