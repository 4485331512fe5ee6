"""A pytest plugin with real servers: Postgres and Valkey, and `stagewatch serve` itself."""

import asyncio
import gc
import itertools
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import httpx
import psutil
import pytest
import redis

from app.settings import PREFIX, Settings
from app.stores.embedded import embedded_stores
from app.stores.embedded.postgres import client_program, with_database
from app.stores.migrate import migrate
from app.stores.postgres import Database

_database_numbers = itertools.count(1)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def reserved_port():
    """A port that a server can listen on, and that nothing else is given while it is down."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def wait_until(condition, seconds=30):
    """The first true result of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still not so after {seconds} s")
        time.sleep(0.03)
    return result


def sql(database_url, *statements):
    """Run statements through psql, which needs no event loop. Returns the rows, a line each."""
    commands = [f"--command={statement}" for statement in statements]
    done = subprocess.run(
        [client_program("psql"), "-XqAt", "--set=ON_ERROR_STOP=1", *commands, database_url],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@contextmanager
def uncommitted(database_url, statement):
    """Hold the locks of `statement` for the block, and then roll it back."""
    with subprocess.Popen(
        [client_program("psql"), "-XqAt", "--set=ON_ERROR_STOP=1", database_url],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as session:
        print(f"BEGIN; {statement}; SELECT 'held';", file=session.stdin, flush=True)
        assert session.stdout.readline() == "held\n"
        yield


class Service:
    """A `stagewatch serve` process. Its output is in `log`; `client` has its URL as base.

    `under` is a command that prepares the process and then becomes it, such as `prlimit`.
    """

    def __init__(self, settings, log, arguments=(), command="serve", environment=None, under=()):
        self.settings = settings
        self.url = f"http{'s' if settings.tls_cert else ''}://127.0.0.1:{settings.port}"
        self.client = httpx.Client(base_url=self.url, timeout=60, trust_env=False, verify=False)
        self.log = log
        self.process = None
        self._command = [*under, sys.executable, "-m", "app", command, *arguments]
        self._environment = os.environ | settings.environment() | (environment or {})

    def start(self, wait=True):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        if wait:
            self.wait_until_ready()
        return self

    def wait_until_ready(self):
        wait_until(self._ready, 300)  # a first start compiles the charts

    def stop(self, number=signal.SIGTERM):
        """Ask it to stop, and return its exit code."""
        self.process.send_signal(number)
        try:
            return self.process.wait(60)
        except subprocess.TimeoutExpired:
            self.kill(children=True)
            raise

    def kill(self, children=False):
        """`kill -9` the main process; with `children`, its workers and embedded stores too."""
        others = psutil.Process(self.process.pid).children(recursive=True) if children else []
        self.process.kill()
        for process in others:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()

    def restart(self):
        self.stop()
        return self.start()

    def _ready(self):
        assert self.process.poll() is None, f"the service ended:\n{self.log.read_text()}"
        try:
            return self.client.get("/readyz").status_code == 200
        except httpx.TransportError:
            return False


def pytest_configure():
    """A developer's own settings must never point the tests at real data."""
    for name in [name for name in os.environ if name.upper().startswith(PREFIX)]:
        del os.environ[name]


def pytest_collection_finish():
    """As in the service: searching every imported module for garbage would take much of the run."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


@pytest.fixture(scope="session")
def stores(tmp_path_factory):
    """One Postgres and one Valkey for the session, or for each xdist worker."""
    with embedded_stores(tmp_path_factory.mktemp("stores")) as urls:
        # Only a power cut tells the difference, and creating databases gets much quicker.
        sql(urls.database_url, "ALTER SYSTEM SET fsync = off", "SELECT pg_reload_conf()")
        yield urls


@pytest.fixture(scope="session")
def migrated(stores):
    """The name of a database that has the tables and no rows."""

    async def make():
        database = Database(with_database(stores.database_url, "migrated"))
        await migrate(database)
        await database.close()

    sql(stores.database_url, "CREATE DATABASE migrated")
    asyncio.run(make())
    return "migrated"


@contextmanager
def emptied(stores, folder, template="template1"):
    """Settings with a new database and an empty Redis."""
    name = f"test_{next(_database_numbers)}"
    sql(stores.database_url, f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY file_copy")
    with redis.Redis.from_url(stores.redis_url) as client:
        client.flushall()
    yield Settings(
        data_dir=folder / "data",
        database_url=with_database(stores.database_url, name),
        redis_url=stores.redis_url,
    )
    sql(stores.database_url, f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")


@pytest.fixture
def settings(stores, tmp_path, request):
    """Settings with an empty database and an empty Redis. Vary them with `model_copy`."""
    served = "api" in request.fixturenames  # which would migrate it first of all
    template = request.getfixturevalue("migrated") if served else "template1"
    with emptied(stores, tmp_path, template) as empty:
        yield empty


@pytest.fixture
def serve(settings, tmp_path):
    """`serve(*arguments, **changed_settings)` starts a Service on `settings` and a free port.

    With `embedded=True` it runs stores of its own under `settings.data_dir`.
    """
    services = []

    def start(*arguments, embedded=False, wait=True, command="serve", environment=None, **changes):
        no_urls = {"database_url": None, "redis_url": None} if embedded else {}
        chosen = settings.model_copy(update={"port": free_port(), **no_urls, **changes})
        log = tmp_path / f"{command}-{len(services)}.log"
        services.append(Service(chosen, log, arguments, command, environment))
        return services[-1].start(wait)

    yield start
    for service in services:
        service.client.close()
        service.stop()
        print(service.log.read_text())  # pytest shows it if the test failed
