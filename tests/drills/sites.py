"""The installations that drills are run on."""

import json
import shlex
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from random import Random

from app.settings import Settings
from app.stores.embedded import embedded_stores
from tests.api import KNOWN, LEARNED
from tests.drills import stores
from tests.drills.audit import audit
from tests.drills.traffic import (
    MACHINING,
    PATIENCE,
    Traffic,
    machining,
    one_station,
    production,
    station_reports,
    without,
)
from tests.servers import Service, reserved_port, uncommitted, wait_until

_CONNECTED = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'stagewatch'"


@dataclass
class Site:
    services: list[Service]
    traffic: Traffic
    random: Random
    postgres: stores.PostgresServer | None = None
    redis_nodes: list[stores.RedisServer] = field(default_factory=list)
    recoveries: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    """For each fault, the seconds from its end until every gateway had got through again."""
    slowest_refusals: dict[str, float] = field(default_factory=dict)

    @property
    def service(self):
        return self.services[0]

    @property
    def redis(self):
        return self.redis_nodes[0]

    def suffer(self, fault):
        """Strike at a random moment, and wait for the service to resume by itself."""
        time.sleep(self.random.uniform(0, 0.5))
        name, refused_before = fault.__name__, len(self.traffic.refusals)
        fault(self)
        self.recoveries[name].append(self.traffic.flows())
        for refusal in self.traffic.refusals[refused_before:]:
            self.slowest_refusals[name] = max(self.slowest_refusals.get(name, 0), refusal.seconds)
        for service in self.services:
            service.wait_until_ready()

    def audit(self):
        counts = audit(self.traffic)
        for service in self.services:
            for record in log_records(service):
                assert "exception" not in record, f"{record['message']}\n{record['exception']}"
        return counts


def log_records(service):
    records = []
    for line in service.log.read_text().splitlines():
        with suppress(ValueError):  # cut short by a kill
            records.append(json.loads(line))
    return records


@contextmanager
def embedded(folder, seed):
    """One machine, as `stagewatch serve` sets it up. Its very first start is cut short."""
    with _service(folder, "serve") as service:
        service.start(wait=False)
        wait_until((folder / "data" / "stores" / "postgres.log").exists, PATIENCE)
        time.sleep(Random(seed).uniform(0, 2))
        service.kill(children=True)
        with _loaded(service.start(), seed) as site:
            yield site


@contextmanager
def small_disk(folder, seed):
    """The same on a file system of its own, which only the service sees and which ends with it."""
    (folder / "data").mkdir()
    mount = f"mount -t tmpfs -o size=256m,mode=700 tmpfs {shlex.quote(str(folder / 'data'))}"
    under = ["unshare", "--mount", "sh", "-c", f'{mount} && exec "$@"', "sh"]
    with _service(folder, "serve", under) as service, _loaded(service.start(), seed) as site:
        yield site


@contextmanager
def separate(folder, seed):
    """One service, on stores that are run apart from it."""
    with (
        stores.postgres_server(folder / "postgres") as postgres,
        stores.redis_server(folder / "redis") as redis,
        _service(folder, "serve", database_url=postgres.url, redis_url=redis.url) as service,
        _loaded(service.start(), seed, postgres=postgres, redis_nodes=[redis]) as site,
    ):
        yield site


@contextmanager
def replicated(folder, seed):
    """Two replicas of two workers on one Postgres and a Redis Cluster. Gateways share lines."""
    with ExitStack() as cleanup:
        postgres = cleanup.enter_context(stores.postgres_server(folder / "postgres"))
        nodes = cleanup.enter_context(stores.redis_cluster(folder))
        replicas = [
            cleanup.enter_context(
                _service(folder, name, workers=2, database_url=postgres.url, redis_url=node.url)
            )
            for name, node in (("first", nodes[0]), ("second", nodes[1]))
        ]
        # Whichever comes first is held up in its migration until the other has come too.
        with uncommitted(postgres.url, "CREATE TABLE lines ()"):
            for replica in replicas:
                replica.start(wait=False)
            wait_until(lambda: postgres.sql(_CONNECTED) == ["2"], PATIENCE)
        for replica in replicas:
            replica.wait_until_ready()
        traffic = cleanup.enter_context(Traffic([replica.url for replica in replicas], seed))
        traffic.add_line("stations", KNOWN, *map(one_station, "smd"))
        traffic.add_line("learned", LEARNED, production(), production(first=2_000_001))
        traffic.add_line("redundant", KNOWN, production(), production())
        traffic.flows()
        yield Site(replicas, traffic, Random(seed), postgres, nodes)


@contextmanager
def idle(folder):
    """A service with no load, whose Postgres can be reached from here."""
    with (
        embedded_stores(folder / "data") as urls,
        _service(folder, "serve", **vars(urls)) as service,
    ):
        yield service.start()


@contextmanager
def _service(folder, name, under=(), **settings):
    with reserved_port() as port:
        chosen = Settings(data_dir=folder / "data", port=port, **settings)
        service = Service(chosen, folder / f"{name}.log", under=under)
        try:
            yield service
        finally:
            service.client.close()
            if service.process is not None:
                service.stop()


@contextmanager
def _loaded(service, seed, **own_stores):
    """A line for each way in which a retry is recognised, one reported station by station, and one
    with labels, several alarms and a baseline that follows."""
    with Traffic([service.url], seed) as traffic:
        traffic.add_line("whole", KNOWN, production())
        traffic.add_line("stations", KNOWN, station_reports())
        traffic.add_line("untimed", KNOWN, without(production(), "time"))
        traffic.add_line("anonymous", KNOWN, without(production(), "time", "product"))
        traffic.add_line("machining", MACHINING, machining())
        traffic.flows(25)
        yield Site([service], traffic, Random(seed), **own_stores)
