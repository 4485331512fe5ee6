"""Connections to Postgres, and the one place where its outages become `Unavailable`."""

import asyncio
import logging
import ssl
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any, TypeAlias

import asyncpg
import msgspec
from sqlalchemy import event, exc, text
from sqlalchemy.ext.asyncio import AsyncConnection, create_async_engine

from app.problem import Unavailable
from app.stores.postgres_url import CONNECT_SECONDS, connect_arguments

Driver: TypeAlias = Any
"""A bare asyncpg connection, for the statements that run on every arrival."""

# SQLSTATE classes: connection, rolled back (deadlock), out of disk, memory or connections,
# shut down or cancelled, and I/O error. Then: read-only, idle too long, not accepting
# connections, lock not available, and no such database, as during a restore.
_PASSING = ("08", "40", "53", "57", "58", "25006", "25P03", "55000", "55P03", "3D000")
# A prepared statement is missing or is there already, so this is not the session that we had.
_SHARED_SESSION = ("26000", "42P05")
_SETTINGS = {
    "jit": "off",
    # A worker that vanishes mid-transaction must not keep its lines locked.
    "idle_in_transaction_session_timeout": "60s",
}

logger = logging.getLogger(__name__)


class Database:
    """A pool of at most `size` connections, opened as needed with these server `settings`.

    A statement that takes more than `seconds` counts as an outage.
    """

    def __init__(
        self, url: str, size: int = 4, seconds: float | None = 30, **settings: str
    ) -> None:
        self._url = url
        self._seconds = seconds
        self._settings = _SETTINGS | settings
        self._complained = 0.0
        self._checking = asyncio.Lock()
        self._spare: list[Driver] = []
        self._engine = create_async_engine(
            "postgresql+asyncpg://",
            async_creator=self._open,
            pool_size=size,
            max_overflow=0,
            pool_timeout=10,
            pool_use_lifo=True,
            isolation_level="AUTOCOMMIT",
            hide_parameters=True,
            json_serializer=json_text,
            json_deserializer=msgspec.json.decode,
        )
        event.listen(self._engine.sync_engine, "checkout", _refuse_closed)

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[AsyncConnection]:
        """A connection on which each statement commits by itself."""
        with self._noticing_outages():
            async with self._engine.connect() as connection:
                try:
                    yield connection
                except BaseException as error:
                    if isinstance(error, asyncio.CancelledError) or outage(error):
                        await _abandon(connection)
                    raise

    @asynccontextmanager
    async def direct(self) -> AsyncIterator[Driver]:
        """A connection outside the pool, whose bookkeeping costs as much as a small commit.

        Each statement commits by itself, and JSON comes as text. Callers bound how many they hold.
        """
        with self._noticing_outages():
            while self._spare and self._spare[-1].is_closed():
                self._spare.pop()
            db = self._spare.pop() if self._spare else await self._open()
            try:
                yield db
            except BaseException:
                db.terminate()
                raise
            self._spare.append(db)

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[AsyncConnection]:
        """Commits at the end, or rolls back on an exception. It covers `driver` calls too."""
        async with self.connect() as connection:
            bare = await driver(connection)
            await bare.execute("BEGIN")
            try:
                yield connection
            except Exception as error:
                if not outage(error):
                    await bare.execute("ROLLBACK")
                raise
            except BaseException:
                bare.terminate()
                raise
            await bare.execute("COMMIT")

    async def check(self) -> None:
        """Raises `Unavailable` unless Postgres answers soon."""
        async with self.connect() as connection, asyncio.timeout(CONNECT_SECONDS):
            await connection.execute(text("SELECT 1"))

    async def check_direct(self) -> None:
        """The same for `direct`, which answers however busy the pool is."""
        with self._noticing_outages():
            async with asyncio.timeout(2 * CONNECT_SECONDS), self._checking, self.direct() as db:
                await db.execute("SELECT 1", timeout=CONNECT_SECONDS)

    async def close(self) -> None:
        while self._spare:
            self._spare.pop().terminate()
        await self._engine.dispose()

    @contextmanager
    def _noticing_outages(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = outage(error)
            if cause is None:
                raise
            if time.monotonic() - self._complained > 10:
                self._complained = time.monotonic()
                logger.warning("Postgres is unavailable: %s", cause)
            raise Unavailable(f"Postgres is unavailable ({cause}); try again shortly") from error

    async def _open(self) -> Driver:
        db = await asyncpg.connect(
            **connect_arguments(self._url),
            command_timeout=self._seconds,
            server_settings={"application_name": "stagewatch"},
        )
        # Set afterwards, since PgBouncer refuses them at the start. One whose pool is used up
        # lets us in, and then keeps the first statement waiting.
        statements = (f"SET {name} = '{value}'" for name, value in self._settings.items())
        try:
            await db.execute("; ".join(statements), timeout=CONNECT_SECONDS)
        except BaseException:
            db.terminate()
            raise
        return db


async def driver(connection: AsyncConnection) -> Driver:
    return (await connection.get_raw_connection()).driver_connection


def json_text(document: object) -> str:
    return msgspec.json.encode(document).decode()


def storable(words: str) -> str:
    """Text as Postgres can hold it: without NULs or halves of surrogate pairs."""
    return words.replace("\0", "\ufffd").encode(errors="replace").decode()


def _refuse_closed(adapted: Any, *_: object) -> None:
    """Makes the pool replace a connection that the server has closed, at no round trip."""
    if adapted.driver_connection.is_closed():
        raise exc.DisconnectionError


async def _abandon(connection: AsyncConnection) -> None:
    """Drop a connection without a goodbye, for which a hung server would keep us waiting."""
    if not connection.invalidated:
        (await driver(connection)).terminate()
        await connection.invalidate()


def outage(error: BaseException | None) -> str | None:
    """The cause in a few words, if the error is the server's condition rather than our mistake."""
    if isinstance(error, Unavailable):
        return None
    while error is not None:
        if isinstance(error, exc.TimeoutError):
            return "all connections are busy"
        if isinstance(error, TimeoutError):
            return "it did not answer in time"
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted: {error.verify_message}"
        if isinstance(error, OSError):
            return "it cannot be reached"
        if isinstance(error, asyncpg.PostgresError):
            if error.sqlstate in _SHARED_SESSION:
                return "a pooler in between must be in session mode"
            return str(error).splitlines()[0] if error.sqlstate.startswith(_PASSING) else None
        if isinstance(error, asyncpg.InternalClientError) or (
            isinstance(error, asyncpg.InterfaceError) and "closed" in str(error)
        ):
            return "the connection was lost"
        error = error.__cause__
    return None
