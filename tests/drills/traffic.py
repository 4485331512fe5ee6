"""The load of a drill: gateways that resend until they get a 200, and a subscriber that resumes."""

import itertools
import json
import threading
import time
import uuid
from contextlib import suppress
from random import Random
from typing import NamedTuple

import httpx
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from tests.api import by_station, products
from tests.servers import wait_until

PATIENCE = 300
"""Seconds after which a client gives up. A loaded machine may have to compile the charts."""
_BLOCK = 200


def production(first=1, blocks=5_000):
    """Whole products, with a fault at one stage after another from the 150th of every 200."""
    for block, stage in zip(range(blocks), itertools.cycle(["mill", "saw", "drill"])):
        start = first + block * _BLOCK
        yield from products(150, start)
        yield from products(20, start + 150, **{stage: 5})
        yield from products(30, start + 170)


MACHINING = {
    "stages": [
        {"name": "saw", "measurements": ["s"], "lot_field": "lot"},
        {"name": "mill", "measurements": ["m"], "stream_field": "machine"},
        {"name": "drill", "measurements": ["d"]},
        {"name": "oven", "measurements": ["heat"]},
    ],
    "label_fields": ["shift"],
    "baseline": {"learn_from": 200},
}


def machining():
    """Labelled products of a line that learns, and follows its oven as it wanders.

    In each 400 after the first, one machine is off for long enough to stand, and the drill fails
    meanwhile.
    """
    random, heat = Random(0), 0.0
    for number in itertools.count():
        block, at = divmod(number, 400)
        machine = random.randrange(3)
        saw = random.gauss() + Random(number // 50).gauss()
        mill = saw + random.gauss() + machine + 5 * (block and machine == 1 and 50 <= at < 250)
        drill = mill + random.gauss() + 4 * (block and 150 <= at < 220)
        heat = 0.98 * heat + random.gauss()
        readings = {"s": saw, "m": mill, "d": drill, "heat": heat + number / 500}
        yield {
            "product": f"P{number}",
            "time": 1_772_442_000 + 10 * number,
            "labels": {
                "lot": f"L{number // 50}",
                "machine": f"M{machine}",
                "shift": f"S{block % 3}",
            },
            "values": {name: round(reading, 4) for name, reading in readings.items()},
        }


def station_reports():
    whole = production()
    while block := list(itertools.islice(whole, _BLOCK)):
        yield from by_station(block, lag=0)


def one_station(measurement):
    for row in production():
        yield row | {"values": {measurement: row["values"][measurement]}}


def without(rows, *fields):
    return ({name: row[name] for name in row if name not in fields} for row in rows)


class Refusal(NamedTuple):
    status: int
    retry_after: str | None
    seconds: float
    text: str


class Traffic:
    """Each request goes to any of `urls`."""

    def __init__(self, urls, seed):
        self.urls = urls
        self.definitions = {}
        self.gateways = []
        self.refusals = []
        self.stopping = threading.Event()
        self.abandoned = threading.Event()
        self._random = Random(seed)
        self._client = _client()
        self.subscriber = Subscriber(self, Random(seed))

    def __enter__(self):
        self.subscriber.start()
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self.abandoned.set()
        for thread in (*self.gateways, self.subscriber):
            thread.join()
        self._client.close()

    def add_line(self, line, definition, *sources):
        """Create the line, and start a gateway for each source of rows."""
        self.ask("PUT", f"/v1/lines/{line}", json=definition)
        self.definitions[line] = definition
        for rows in sources:
            self.gateways.append(Gateway(self, line, rows, Random(self._random.random())))
            self.gateways[-1].start()

    def ask(self, method, path, **options):
        """The answer to a request, which is repeated until it succeeds."""
        return self.insist(self._client, self._random, method, path, **options)[0]

    def insist(self, client, random, method, path, **options):
        """The answer, and how many tries it took."""
        deadline = time.monotonic() + PATIENCE
        for tries in itertools.count(1):
            sent = time.monotonic()
            if sent > deadline or self.abandoned.is_set():
                break
            with suppress(httpx.TransportError):
                reply = client.request(method, random.choice(self.urls) + path, **options)
                if reply.is_success:
                    return reply.json(), tries
                status, seconds = reply.status_code, time.monotonic() - sent
                self.refusals.append(
                    Refusal(status, reply.headers.get("retry-after"), seconds, reply.text)
                )
                assert status in (429, 503), f"{method} {path}: {reply.text}"
            time.sleep(0.1)
        raise TimeoutError(f"{method} {path} did not get through; refused: {self.refusals[-1:]}")

    def flows(self, requests=2):
        """Wait until every gateway has got this many more through. Returns the seconds it took."""
        started = time.monotonic()
        goals = {gateway: gateway.requests + requests for gateway in self.gateways}
        wait_until(
            lambda: all(g.requests >= goal or not g.is_alive() for g, goal in goals.items()),
            PATIENCE,
        )
        self._raise_failures()
        return time.monotonic() - started

    def finish(self):
        """Every gateway gets the request in hand through, and stops."""
        self.stopping.set()
        for gateway in self.gateways:
            gateway.join()
        self._raise_failures()

    @property
    def resent(self):
        return sum(gateway.resent for gateway in self.gateways)

    @property
    def found_stored(self):
        """Requests that had been committed although no 200 came."""
        return sum(gateway.found_stored for gateway in self.gateways)

    def _raise_failures(self):
        for gateway in self.gateways:
            if gateway.failure is not None:
                raise gateway.failure


class Gateway(threading.Thread):
    """Sends a few rows at a time, and never sends again what has been acknowledged."""

    def __init__(self, traffic, line, rows, random):
        super().__init__(daemon=True)
        self.line = line
        self.acknowledged = []
        self.requests = self.resent = self.found_stored = 0
        self.failure = None
        self._traffic = traffic
        self._rows = iter(rows)
        self._random = random

    def run(self):
        try:
            with _client() as client:
                while not self._traffic.stopping.wait(self._random.uniform(0, 0.03)):
                    rows = list(itertools.islice(self._rows, self._random.choice([1, 1, 5, 30])))
                    if not rows:
                        return
                    self._send(client, rows)
        except Exception as error:
            self.failure = error

    def _send(self, client, rows):
        headers = {}
        if rows[0].keys() == {"values"}:
            headers["Idempotency-Key"] = uuid.uuid4().hex
        if self._random.random() < 0.2:  # the next connection may reach another worker
            headers["Connection"] = "close"
        path = f"/v1/lines/{self.line}/measurements"
        reply, tries = self._traffic.insist(
            client, self._random, "POST", path, json=rows, headers=headers
        )
        assert reply["accepted"] + reply["duplicates"] == len(rows), reply
        self.acknowledged += rows
        self.resent += tries > 1
        self.found_stored += tries > 1 and reply["duplicates"] > 0
        self.requests += 1


class Subscriber(threading.Thread):
    """Keeps every event it is sent. It resumes when cut off, and now and then of its own accord."""

    def __init__(self, traffic, random):
        super().__init__(daemon=True)
        self.events = []
        self.connections = 0
        self._traffic = traffic
        self._random = random
        self._cursor = 0

    def run(self):
        while not self._traffic.abandoned.wait(0.1):
            url = events_url(self._random.choice(self._traffic.urls), self._cursor)
            with (
                suppress(OSError, EOFError, WebSocketException),
                connect(url, proxy=None, max_queue=None, close_timeout=1) as socket,
            ):
                self.connections += 1
                self._listen(socket, len(self.events) + self._random.randint(1, 200))

    def _listen(self, socket, enough):
        while len(self.events) < enough and not self._traffic.abandoned.is_set():
            with suppress(TimeoutError):
                event = json.loads(socket.recv(0.2))
                if event["type"] == "heartbeat":
                    self._cursor = event["after"]
                else:
                    self._cursor = event["id"]
                    self.events.append(event)


def events_url(url, after):
    return f"{url.replace('http', 'ws', 1)}/v1/events?after={after}"


def _client():
    # Without `verify`, a client does not spend its first moments loading certificates.
    return httpx.Client(timeout=PATIENCE, trust_env=False, verify=False)
