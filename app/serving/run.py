"""Everything `stagewatch serve` does, in order."""

import asyncio
import logging.config
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

from app.access.keys import list_keys
from app.access.origins import is_loopback
from app.logging_setup import log_configuration
from app.serving.database import opened_database
from app.serving.network import CannotServe, check_certificate, listening
from app.serving.workers import run_workers
from app.settings import Settings
from app.stores.embedded import embedded_stores

logger = logging.getLogger(__name__)


def serve(
    settings: Settings,
    alongside: Callable[[Settings], AbstractContextManager[object]] = nullcontext,
) -> None:
    """Serve until told to stop. `alongside` is given the settings with URLs and port filled in."""
    logging.config.dictConfig(log_configuration(settings))
    check_certificate(settings)
    _choose_kernel_cache(settings)
    with (
        until_interrupted(),
        embedded_stores(settings.data_dir, settings.database_url, settings.redis_url) as urls,
    ):
        if settings.database_url is None:
            logger.info("Data is kept in %s", settings.data_dir.resolve())
        asyncio.run(_prepare(settings, urls.database_url))
        with listening(settings.host, settings.port) as sockets:
            settings = settings.model_copy(
                update={**vars(urls), "port": sockets[0].getsockname()[1]}
            )
            with alongside(settings):
                run_workers(settings, sockets)
    logger.info("Stopped")


@contextmanager
def until_interrupted() -> Iterator[None]:
    """SIGTERM or Ctrl+C ends the block in good order, also before there are workers to ask."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        yield


def _choose_kernel_cache(settings: Settings) -> None:
    """numba writes beside the source or else in the home folder, and a service may have neither."""
    if not os.access(Path(__file__).parent, os.W_OK):
        os.environ.setdefault("NUMBA_CACHE_DIR", str(settings.data_dir.resolve() / "kernels"))


async def _prepare(settings: Settings, database_url: str) -> None:
    async with opened_database(database_url) as database:
        if is_loopback(settings.host):
            return
        async with database.connect() as connection:
            keys = await list_keys(connection)
    if all(key.revoked for key in keys):
        raise CannotServe(
            f"other machines could reach {settings.host}, so it needs a key; create one on the "
            "same data folder or database with `stagewatch keys create NAME --role admin`"
        )
    if settings.tls_cert is None and not (settings.public_url or "").startswith("https:"):
        logger.warning("Keys cross the network in clear text; use --tls-cert, or a proxy with TLS")
