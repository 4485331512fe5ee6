"""The service inside the test's process, on real stores, and a small line to try it with."""

from contextlib import ExitStack

import numpy as np
import pytest
import uvicorn
from starlette.testclient import TestClient

from app.events.protocol import Subscription
from app.log.charting import Charting
from app.log.replay import checkpoint_at, replay
from app.log.stored import Archive
from app.monitoring.definition_text import check_definition
from app.monitoring.offline import Rehearsal
from app.readers import read_payload
from app.service import create_app
from app.stores.postgres import driver, json_text
from tests.servers import sql, wait_until

STAGES = [{"name": name, "measurements": [name[0]]} for name in ("saw", "mill", "drill")]
MODEL = {"a": 1, "c": 1, "process_sd": 1, "measurement_sd": 1, "initial_mean": 0, "initial_sd": 1}
KNOWN = {"stages": STAGES, "baseline": {"model": MODEL}, "arl0": 5000}
LEARNED = {"stages": STAGES, "baseline": {"learn_from": 100}, "arl0": 500}
UNHURRIED = {"stages": STAGES, "baseline": {"learn_from": 100_000}}
"""A line that is still learning when the test ends, for tests that need no charts."""


def products(count, first=1, timed=True, **shifts):
    """Healthy products of `MODEL`, numbered from `first`; `mill=6` shifts that stage's process."""
    random = np.random.default_rng(first)
    steps = random.normal(size=(count, 3)) + [shifts.get(s["name"], 0) for s in STAGES]
    readings = (
        random.normal(size=(count, 1)) + steps.cumsum(axis=1) + random.normal(size=(count, 3))
    )
    return [
        {"product": f"P{number}", "values": dict(zip("smd", row, strict=True))}
        | ({"time": 1_772_442_000 + 10 * number} if timed else {})
        for number, row in enumerate(readings.round(4).tolist(), start=first)
    ]


def by_station(whole, lag=7):
    """The same readings as each station would report them, `lag` products behind the last."""
    rows = [
        {
            "product": product["product"],
            "time": product["time"] + stage * (10 * lag + 1),
            "values": {name: product["values"][name]},
        }
        for product in whole
        for stage, name in enumerate("smd")
    ]
    return sorted(rows, key=lambda row: row["time"])


def offline(definition, rows):
    """The alarms of `analyze`, which uses no store, queue or replay."""
    definition = check_definition(definition)
    rehearsal = Rehearsal(definition)
    rehearsal.feed(read_payload(definition, json_text(rows).encode()).arrivals)
    return diagnoses(rehearsal.alarms())


def diagnoses(alarms):
    return [
        {k: v for k, v in alarm.items() if k not in ("id", "line", "acknowledged", "actions")}
        for alarm in alarms
    ]


class Api(TestClient):
    """Its own methods use the line `hood` unless told otherwise, and insist on success."""

    @property
    def runtime(self):
        return self.app.state.runtime

    def ok(self, method, path, body=None, **parameters):
        reply = self.request(method, path, json=body, params=parameters)
        assert reply.is_success, reply.text
        return reply.json()

    def define(self, definition=KNOWN, line="hood"):
        return self.ok("PUT", f"/v1/lines/{line}", definition)

    def feed(self, rows, line="hood"):
        return self.ok("POST", f"/v1/lines/{line}/measurements", rows)

    def line(self, line="hood"):
        return self.ok("GET", f"/v1/lines/{line}")

    def alarms(self, line="hood"):
        return self.ok("GET", "/v1/alarms", line=line, order="oldest", limit=1000)["alarms"]

    def stored(self, line="hood"):
        return self.ok("GET", f"/v1/lines/{line}/measurements", limit=1000)["arrivals"]

    def subscribe(self, query="after=0"):
        return self.websocket_connect(f"ws://localhost/v1/events?{query}")

    def events(self):
        """Every event so far, as a subscriber gets it."""
        count = int(self.sql("SELECT count(*) FROM events")[0])
        with self.subscribe() as socket:
            return [socket.receive_json() for _ in range(count)]

    def sql(self, *statements):
        return sql(self.runtime.settings.database_url, *statements)

    def run(self, function, *arguments):
        """Await `function(*arguments)` in the service's event loop."""
        return self.portal.call(function, *arguments)

    def replayed(self, line="hood"):
        """The state and the changes that the whole stored log gives, from the line's creation."""

        async def from_the_start():
            head = await self.runtime.head(line)
            async with self.runtime.database.connect() as connection:
                db = await driver(connection)
                start = await checkpoint_at(db, head, 0)
                charting = await Charting.open(
                    db, Archive(head.id), start.definition_version, start.state
                )
                stretches = replay(db, head, charting, start.revision, head.charted)
                changes = [change async for stretch in stretches for change in stretch.changes]
            return charting.state, changes

        return self.run(from_the_start)


@pytest.fixture
def worker(settings):
    """`worker(**changed_settings)` starts one more service on the same stores."""
    with ExitStack() as running:

        def start(**changes):
            application = create_app(settings.model_copy(update=changes))
            return running.enter_context(Api(application, base_url="http://localhost"))

        yield start


@pytest.fixture
def api(worker):
    return worker()


@pytest.fixture
def port(api):
    """The same service behind a real socket, whose buffers can fill."""
    config = uvicorn.Config(api.app, port=0, ws=Subscription, lifespan="off", log_config=None)
    server = uvicorn.Server(config)
    serving = api.portal.start_task_soon(server.serve)
    wait_until(lambda: server.started)
    yield server.servers[0].sockets[0].getsockname()[1]
    server.should_exit = True
    serving.result(30)
