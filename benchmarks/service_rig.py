"""Fresh stores, a `stagewatch serve` and its peer, and what they cost under load."""

import itertools
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass, field
from pathlib import Path

import httpx
import psutil

from app.log.fitter import PROCESSES
from app.stores.embedded import embedded_stores
from benchmarks import service_load as load

LINES = 20
INGEST = "/v1/lines/{}/measurements"
_PEER = "uvicorn benchmarks.service_peers:api --log-level error --no-access-log --no-server-header"
_groups = itertools.count()


@dataclass
class Server:
    port: int
    process: psutil.Process
    client: httpx.Client
    ready_after: float


@dataclass
class Rate:
    per_second: float
    worker_us: float
    postgres_us: float

    @classmethod
    def median(cls, rates: list["Rate"]) -> "Rate":
        return cls(*map(statistics.median, zip(*map(astuple, rates), strict=True)))

    def __str__(self) -> str:
        return (
            f"{self.per_second:9,.0f}/s  CPU each: worker {self.worker_us:6.1f} µs,"
            f" Postgres {self.postgres_us:6.1f} µs"
        )


@dataclass
class Rig:
    service: Server
    peer: Server
    database_url: str
    seconds: float
    """Of load, for each figure."""
    _running: dict[str, load.Sources] = field(default_factory=dict)

    def lines(self, count: int, stages: int = load.STAGES, known: bool = False) -> list[str]:
        """New lines that are monitoring. Unless its model is `known`, each has learned its own."""
        group = next(_groups)
        names = [f"line-{group}-{number}" for number in range(count)]
        client, definition = self.service.client, load.definition(stages, known)

        def set_up(name: str) -> None:
            client.put(f"/v1/lines/{name}", json=definition).raise_for_status()
            if not known:
                history = {name: load.whole_products(stages)}
                path, body = load.requests(INGEST, history, load.LEARN_FROM)()
                client.post(path, content=body).raise_for_status()
            while client.get(f"/v1/lines/{name}").json()["status"] != "monitoring":
                time.sleep(0.1)

        with ThreadPoolExecutor(PROCESSES) as pool:
            list(pool.map(set_up, names))
        return names

    async def running(self, kind: str) -> load.Sources:
        """The rig's `LINES` lines of one of the `load.KINDS`, which are past their first alarms."""
        if kind not in self._running:
            self._running[kind] = load.sources(self.lines(LINES), load.KINDS[kind])
            await self.fill(self._running[kind], 300 * LINES, batch=100)
        return self._running[kind]

    async def rate(self, lines: load.Sources, batch: int = 1) -> Rate:
        """Arrivals a second into the service."""
        return await self._rate(self.service, load.requests(INGEST, lines, batch), batch)

    async def bare_rate(self, lines: load.Sources, batch: int = 1) -> Rate:
        request = load.ready_made(load.requests("/bare/{}", lines, batch))
        return await self._rate(self.peer, request, batch)

    async def fill(self, lines: load.Sources, count: int, batch: int = 500) -> None:
        await load.send(self.service.port, load.requests(INGEST, lines, batch), count // batch)

    async def _rate(self, server: Server, request: load.Request, batch: int) -> Rate:
        await load.drive(server.port, request, self.seconds / 4)
        rate = stopwatch(server)
        return rate(batch * len(await load.drive(server.port, request, self.seconds)))


def stopwatch(server: Server) -> Callable[[int], Rate]:
    """Call what it returns with the number of arrivals since."""
    worker, postgres, start = _cpu(server.process), _postgres_cpu(), time.perf_counter()
    return lambda count: Rate(
        count / (time.perf_counter() - start),
        1e6 * (_cpu(server.process) - worker) / count,
        1e6 * (_postgres_cpu() - postgres) / count,
    )


@contextmanager
def fresh_rig(seconds: float) -> Iterator[Rig]:
    with tempfile.TemporaryDirectory() as folder, embedded_stores(Path(folder, "stores")) as urls:
        environment = {k: v for k, v in os.environ.items() if not k.startswith("STAGEWATCH_")} | {
            "STAGEWATCH_DATABASE_URL": urls.database_url,
            "STAGEWATCH_REDIS_URL": urls.redis_url,
            "STAGEWATCH_DATA_DIR": str(Path(folder, "service")),
            "STAGEWATCH_LOG_LEVEL": "warning",
        }
        with _running("app serve", environment) as service, _running(_PEER, environment) as peer:
            yield Rig(service, peer, urls.database_url, seconds)


@contextmanager
def _running(arguments: str, environment: dict[str, str]) -> Iterator[Server]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", *arguments.split(), "--port", str(port)]
    start = time.perf_counter()
    with (
        subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=600, trust_env=False) as client,
    ):
        try:
            while not _is_ready(client):
                if process.poll() is not None:
                    raise RuntimeError(f"{arguments} ended with status {process.returncode}")
                time.sleep(0.1)
            yield Server(port, _worker(process.pid), client, time.perf_counter() - start)
        finally:
            process.terminate()


def _worker(pid: int) -> psutil.Process:
    """The process that serves: the peer itself, or the child of `serve`."""
    children = psutil.Process(pid).children()
    workers = [child for child in children if "--multiprocessing-fork" in child.cmdline()]
    return workers[0] if workers else psutil.Process(pid)


def _is_ready(client: httpx.Client) -> bool:
    try:
        return client.get("/readyz").is_success
    except httpx.TransportError:
        return False


def _cpu(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system


def _postgres_cpu() -> float:
    total = 0.0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if child.name() == "postgres":
                times = child.cpu_times()
                total += times.user + times.system + times.children_user + times.children_system
    return total
