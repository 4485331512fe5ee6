"""The database as a command meets it: found, reached and migrated, or a clear reason why not."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress

import asyncpg
from sqlalchemy.exc import DBAPIError

from app.logging_setup import redact
from app.problem import Unavailable
from app.settings import Settings
from app.stores.embedded import FolderInUse, StoreError, embedded_stores, running_stores
from app.stores.migrate import UnknownSchema, migrate
from app.stores.postgres import Database
from app.stores.postgres_url import UnsupportedUrl

_PATIENCE = 3.0
_STARTING_TRIES = 10


@contextmanager
def located_database(settings: Settings) -> Iterator[str]:
    """The URL of the configured Postgres, or of the data folder's, started for now if need be."""
    if settings.database_url:
        yield settings.database_url
        return
    with ExitStack() as cleanup:
        yield _embedded_database(settings, cleanup)


def _embedded_database(settings: Settings, cleanup: ExitStack) -> str:
    for _ in range(_STARTING_TRIES):
        if (running := running_stores(settings.data_dir)) is not None:
            if not running.database_url:
                raise StoreError(
                    f"the service on {settings.data_dir} uses a Postgres of its own; "
                    "set STAGEWATCH_DATABASE_URL as it is set there"
                )
            return running.database_url
        with suppress(FolderInUse):  # its holder is still starting the stores
            return cleanup.enter_context(embedded_stores(settings.data_dir)).database_url
    raise StoreError(f"the stores in {settings.data_dir} are still starting; try again shortly")


@asynccontextmanager
async def opened_database(url: str) -> AsyncIterator[Database]:
    """The database at the newest schema. Raises StoreError if it cannot be used."""
    database = Database(url, size=1, seconds=None)
    try:
        await _reach(database, url)
        await migrate(database)
        yield database
    except (Unavailable, UnknownSchema) as error:
        raise StoreError(str(error)) from error
    except DBAPIError as error:
        raise StoreError(f"Postgres at {redact(url)} refused: {error.orig}") from error
    finally:
        await database.close()


async def _reach(database: Database, url: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return await database.check()
        except UnsupportedUrl as error:
            raise StoreError(f"STAGEWATCH_DATABASE_URL: {error}") from None
        except ValueError:  # its words may quote a part of the password
            raise StoreError(
                "cannot read STAGEWATCH_DATABASE_URL; write postgresql://USER:PASSWORD@HOST/NAME, "
                "with any of @ : / ? # in the password percent-encoded"
            ) from None
        except (Unavailable, asyncpg.PostgresError, DBAPIError) as error:
            if isinstance(error, Unavailable) and time.monotonic() < deadline:
                await asyncio.sleep(0.25)
                continue
            cause = error.__cause__ or error
            raise StoreError(
                f"cannot connect to Postgres at {redact(url)}: "
                f"{str(cause) or 'no answer'}; check that it runs, and STAGEWATCH_DATABASE_URL"
            ) from None
