"""Runs the application under uvicorn, in worker processes that are started again if they die."""

import gc
import logging
import multiprocessing
import os
import socket
import threading
from functools import partial

import uvicorn
from starlette.types import ASGIApp
from uvicorn.config import STARTUP_FAILURE
from uvicorn.supervisors import Multiprocess

from app.events.protocol import Subscription
from app.logging_setup import log_configuration
from app.serving.network import CannotServe, own_url
from app.settings import Settings

logger = logging.getLogger(__name__)


class _Workers(Multiprocess):
    def keep_subprocess_alive(self) -> None:
        # While we hold a worker's end of its pipe too, one that dies during a health check is
        # waited for until the check times out.
        for worker in self.processes:
            worker.child_conn.close()
        super().keep_subprocess_alive()


def run_workers(settings: Settings, sockets: list[socket.socket]) -> None:
    """Serve until SIGTERM or SIGINT, then finish the requests in hand."""
    config = uvicorn.Config(
        partial(_create_app, settings),
        factory=True,
        lifespan="on",
        workers=settings.workers,
        log_config=log_configuration(settings),
        access_log=False,  # it would halve the ingest rate; /metrics has the counts
        server_header=False,
        forwarded_allow_ips=list(settings.trusted_proxies),
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        ws=Subscription,
        ws_max_size=4096,  # subscribers only listen
        ws_per_message_deflate=False,  # it would cost each subscriber about 100 kB
        timeout_keep_alive=75,  # longer than the pause of a gateway that posts once a minute
        timeout_graceful_shutdown=15,
        timeout_worker_healthcheck=120,  # compiling kernels holds the interpreter lock
        # uvicorn calls this once a worker has started, and again after `timeout_notify` seconds.
        callback_notify=partial(_announce, own_url(settings)),
        timeout_notify=10**9,
    )
    workers = _Workers(config, sockets)
    workers.run()
    if any(process.exitcode == STARTUP_FAILURE for process in workers.processes):
        raise CannotServe("the service failed to start; the log above says why")


def _create_app(settings: Settings) -> ASGIApp:
    logging.captureWarnings(True)
    threading.Thread(target=_end_with_parent, name="orphan-watch", daemon=True).start()
    # Arrow's own allocator reserves a gigabyte at once, and crashes under a memory cap.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Imported here, so that the parent stays small.
    gc.disable()
    from app.service import create_app

    application = create_app(settings)
    # Full collections that walk every imported module would pause alarms for 200 ms.
    gc.collect()
    gc.freeze()
    gc.enable()
    gc.set_threshold(20_000, 20, 20)
    return application


def _end_with_parent() -> None:
    """A worker that outlived a killed `serve` would keep its port from the next one."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


async def _announce(url: str) -> None:
    logger.info("Serving at %s", url)
