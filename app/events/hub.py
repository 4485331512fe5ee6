"""Follows the events table once per worker, for all of its subscribers.

The worker's own commits hand their events over. For the others', Redis says when to look. It may
drop a message, so the hub also looks once a second.
"""

import asyncio
import secrets
from bisect import bisect_right
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec

from app.events.stream import STORED_EVENT, StoredEvent, event_document, last_event_id
from app.stores.postgres import Database, driver, json_text
from app.stores.redis import RedisStore

PAGE = 500
_RECENT = 1_000
_POLL_SECONDS = 1.0
_CHANNEL = "stagewatch:events"
_NEXT = f"""
    SELECT last_id, ARRAY(SELECT ({STORED_EVENT}) FROM events WHERE id > $1 ORDER BY id LIMIT $2)
    FROM event_counter"""
_AFTER = f"SELECT {STORED_EVENT} FROM events WHERE id > $1"
_OF_ALL = f"{_AFTER} ORDER BY id LIMIT $2"
_OF_LINES = f"{_AFTER} AND line = ANY($3) ORDER BY id LIMIT $2"


class Message(NamedTuple):
    id: int
    line: str
    text: str


class Hub:
    def __init__(self, database: Database, redis: RedisStore) -> None:
        self.cursor = 0
        """The last id that the hub has read."""
        self.rewinds = 0
        """How often ids have gone backwards, as they do when Postgres is restored."""
        self.rewound_to = 0
        self.subscribers = 0
        self._database = database
        self._redis = redis
        self._name = secrets.token_hex(8)
        self._recent: list[Message] = []
        self._recent_after = 0
        self._waiters: dict[str | None, set[asyncio.Future[None]]] = {}
        self._look = asyncio.Event()
        self._tell = asyncio.Event()

    def announce(self, told: Sequence[StoredEvent] = ()) -> None:
        """Call after committing events, so that every worker's subscribers hear at once.

        `told` are those events, if they are at hand. Their ids are consecutive.
        """
        if told and told[0].id == self.cursor + 1:
            self._add(told, told[-1].id)
        else:
            self._look.set()
        self._tell.set()

    async def last_id(self) -> int:
        async with self._database.connect() as connection:
            return await last_event_id(connection)

    async def after(self, cursor: int, lines: Collection[str] | None) -> tuple[list[Message], int]:
        """The next messages of these lines, or of all, and the cursor to go on from."""
        if cursor < self._recent_after:
            return await self.stored_after(cursor, lines)
        later = self._recent[bisect_right(self._recent, cursor, key=lambda m: m.id) :]
        return [m for m in later if lines is None or m.line in lines], max(cursor, self.cursor)

    async def stored_after(
        self, cursor: int, lines: Collection[str] | None
    ) -> tuple[list[Message], int]:
        """As `after`, from the table, which has lost the events of lines that were deleted."""
        known = self.cursor
        async with self._database.connect() as connection:
            db = await driver(connection)
            if lines is None:
                rows = await db.fetch(_OF_ALL, cursor, PAGE)
            else:
                rows = await db.fetch(_OF_LINES, cursor, PAGE, list(lines))
        messages = [_message(StoredEvent(*row)) for row in rows]
        last = messages[-1].id if messages else cursor
        return messages, last if len(messages) == PAGE else max(last, known)

    async def wait(self, cursor: int, lines: Collection[str] | None, seconds: float) -> None:
        """Until there may be something after `cursor` for these lines, or time is up."""
        if cursor < self.cursor:
            return
        loop = asyncio.get_running_loop()
        woken: asyncio.Future[None] = loop.create_future()
        timer = loop.call_later(seconds, _wake, woken)
        keys = [None] if lines is None else list(lines)
        for key in keys:
            self._waiters.setdefault(key, set()).add(woken)
        try:
            await woken
        finally:
            timer.cancel()
            for key in keys:
                self._waiters[key].remove(woken)
                if not self._waiters[key]:
                    del self._waiters[key]

    async def start(self) -> None:
        self.cursor = self._recent_after = await self.last_id()

    async def follow(self) -> None:
        """Wait for a reason to look, then read what is new."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_POLL_SECONDS):
                await self._look.wait()
        self._look.clear()
        asked = self.cursor  # `announce` may move the cursor meanwhile
        async with self._database.direct() as db:
            last_id, rows = await db.fetchrow(_NEXT, asked, PAGE)
        found = [StoredEvent(*row) for row in rows]
        if last_id < asked:
            self.rewinds += 1
            self.cursor = self.rewound_to = self._recent_after = last_id
            self._recent = []
            self._wake_all(self._waiters)
            return
        if len(found) == PAGE:
            last_id = found[-1].id
            self._look.set()
        self._add([event for event in found if event.id > self.cursor], last_id)

    async def tell_others(self) -> None:
        await self._tell.wait()
        self._tell.clear()
        await self._redis.publish(_CHANNEL, self._name)

    async def hear_others(self) -> None:
        async for sender in self._redis.listen(_CHANNEL):
            if sender != self._name.encode():
                self._look.set()

    def _add(self, events: Sequence[StoredEvent], cursor: int) -> None:
        messages = [_message(event) for event in events]
        self._recent += messages
        self.cursor = max(self.cursor, cursor)
        if len(self._recent) > _RECENT:
            self._recent_after = self._recent[-_RECENT - 1].id
            del self._recent[:-_RECENT]
        if messages:
            self._wake_all({None, *(message.line for message in messages)})

    def _wake_all(self, keys: Iterable[str | None]) -> None:
        for key in keys:
            for waiter in self._waiters.get(key, ()):
                _wake(waiter)


def _wake(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)


def _message(event: StoredEvent) -> Message:
    members = msgspec.json.decode(event.body), msgspec.json.decode(event.handling or "null")
    document = event_document(event.id, event.line, event.type, event.created_at, *members)
    return Message(event.id, event.line, json_text(document))
