"""Live chart state in Redis, so that any worker can take a line up without a long replay."""

import asyncio
import struct
from collections.abc import Callable
from typing import NamedTuple

from app.stores.redis import RedisStore

_HEADER = struct.Struct("<Bqqqqq")
_FORMAT = 1
_KEPT_SECONDS = 7 * 86_400
PAUSE_SECONDS = 0.2
"""Between two lines' turns. A state is far larger than an arrival, and the log makes up the lag."""


class Snapshot(NamedTuple):
    """A state, and the head at which it was taken."""

    revision: int
    stamp: int
    position: int
    charted: int
    definition_version: int
    state: bytes


def state_key(name: str) -> str:
    return f"stagewatch:{{{name}}}:state"


class Snapshots:
    def __init__(self, redis: RedisStore) -> None:
        self._redis = redis
        self._changed: dict[str, None] = {}
        self._missed: set[str] = set()
        self._taken: dict[str, Snapshot] = {}
        self._wake = asyncio.Event()

    async def read(self, name: str) -> Snapshot | None:
        """What Redis has. It may be of any age, or from a history that Postgres no longer has."""
        stored = await self._redis.attempt(lambda client: client.get(state_key(name)))
        if not stored or len(stored) < _HEADER.size or stored[0] != _FORMAT:
            return None
        _, revision, stamp, position, charted, version = _HEADER.unpack_from(stored)
        return Snapshot(revision, stamp, position, charted, version, stored[_HEADER.size :])

    async def remove(self, name: str) -> None:
        self._changed.pop(name, None)
        self._missed.discard(name)
        self._taken.pop(name, None)
        await self._redis.attempt(lambda client: client.delete(state_key(name)))

    def changed(self, name: str, take: Callable[[], Snapshot | None]) -> None:
        """Note a commit. A line that was busy when its turn came is taken now, while at rest."""
        if name in self._missed and (snapshot := take()):
            self._missed.remove(name)
            self._taken[name] = snapshot
        else:
            self._changed[name] = None
        self._wake.set()

    async def write(self, take: Callable[[str], Snapshot | None]) -> None:
        """Wait for a change, then write the line that has waited longest."""
        if not self._changed and not self._taken:
            await self._wake.wait()
        self._wake.clear()
        while self._taken:
            await self._store(*self._taken.popitem())
        if (name := next(iter(self._changed), None)) is not None:
            del self._changed[name]
            if snapshot := take(name):
                await self._store(name, snapshot)
            else:
                self._missed.add(name)

    async def _store(self, name: str, snapshot: Snapshot) -> None:
        *numbers, state = snapshot
        stored = _HEADER.pack(_FORMAT, *numbers) + state
        await self._redis.attempt(
            lambda client: client.set(state_key(name), stored, ex=_KEPT_SECONDS)
        )
