"""Products of a simulated chain, and an HTTP client light enough to leave the server the CPU."""

import asyncio
import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import msgspec
import numpy as np

STAGES = 30
CONNECTIONS = 32
LEARN_FROM = 500
_POOL = 20_011
_serials = itertools.count(1)

Request = Callable[[], tuple[str, bytes]]
"""Gives the path and body of the next POST."""
Sources = dict[str, Iterator[bytes]]
"""Each line's arrivals, as JSON."""


def definition(stages: int = STAGES, known: bool = False) -> dict[str, Any]:
    """A line that learns its baseline and follows it, or else one whose model is `known`."""
    model = {"a": 1, "c": 1, "process_sd": 1, "measurement_sd": 1}
    given = {"model": model | {"initial_mean": 0, "initial_sd": 1}}
    return {
        "stages": [{"name": f"s{i}", "measurements": [f"m{i}"]} for i in range(stages)],
        "baseline": given if known else {"learn_from": LEARN_FROM},
    }


def whole_products(stages: int = STAGES, shift: float = 0, faults: int = 1) -> Iterator[bytes]:
    """With the process of `faults` evenly spaced stages off by `shift`."""
    values = _values(stages, shift, faults)
    start = next(_serials) * 977
    return (_arrival(next(_serials), values[n % _POOL]) for n in itertools.count(start))


def station_reports() -> Iterator[bytes]:
    """One reading an arrival, with each station a product behind the one before it."""
    rows, start = _readings(STAGES, 0, 1), next(_serials) * 10**7
    for tick in itertools.count():
        for stage in range(min(STAGES, tick + 1)):
            product = start + tick - stage
            yield _arrival(product, b'{"m%d":%r}' % (stage, rows[product % _POOL][stage]))


KINDS: dict[str, Callable[[], Iterator[bytes]]] = {
    "healthy": whole_products,
    "station by station": station_reports,
    "all in alarm": lambda: whole_products(shift=3),
}


def sources(names: list[str], make: Callable[[], Iterator[bytes]] = whole_products) -> Sources:
    return {name: make() for name in names}


def requests(path: str, lines: Sources, batch: int = 1) -> Request:
    """Takes the lines in turn."""
    turns = itertools.cycle([(path.format(line), rows) for line, rows in lines.items()])

    def request() -> tuple[str, bytes]:
        target, rows = next(turns)
        return target, b"[%b]" % b",".join(itertools.islice(rows, batch))

    return request


def ready_made(request: Request) -> Request:
    """A few requests over and over, so that the client does not hold a quick server back."""
    return itertools.cycle([request() for _ in range(40)]).__next__


@dataclass
class Connection:
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    @classmethod
    async def open(cls, port: int) -> "Connection":
        return cls(*await asyncio.open_connection("127.0.0.1", port))

    async def post(self, path: str, body: bytes) -> None:
        self.writer.write(
            b"POST %b HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
            b"Content-Length: %d\r\n\r\n%b" % (path.encode(), len(body), body)
        )
        head = await self.reader.readuntil(b"\r\n\r\n")
        length = head.partition(b"content-length: ")[2].partition(b"\r")[0]
        reply = await self.reader.readexactly(int(length))
        if head[9:12] != b"200":
            raise RuntimeError(f"{path} answered {head[9:12].decode()}: {reply.decode()}")


async def drive(
    port: int, request: Request, seconds: float, rate: float = 0, connections: int = CONNECTIONS
) -> list[float]:
    """Each request's latency. With a `rate`, one that is late counts from when it was due."""
    start, tickets = time.perf_counter(), itertools.count()
    latencies: list[float] = []

    async def keep_sending() -> None:
        connection = await Connection.open(port)
        while (now := time.perf_counter()) < start + seconds:
            due = start + next(tickets) / rate if rate else now
            if due > now:
                await asyncio.sleep(due - now)
                due = time.perf_counter()
            await connection.post(*request())
            latencies.append(time.perf_counter() - due)
        connection.writer.close()

    await asyncio.gather(*(keep_sending() for _ in range(connections)))
    return latencies


async def send(port: int, request: Request, count: int) -> None:
    """Exactly `count` requests, as fast as they are taken."""
    tickets = iter(range(count))

    async def keep_sending() -> None:
        connection = await Connection.open(port)
        for _ in tickets:
            await connection.post(*request())
        connection.writer.close()

    await asyncio.gather(*(keep_sending() for _ in range(10)))


def _arrival(product: int, values: bytes) -> bytes:
    second, micro = divmod(time.time_ns() // 1000, 10**6)
    fields = product, _clock(second), micro, values
    return b'{"product":"P%d","time":"%b.%06dZ","values":%b}' % fields


@lru_cache(maxsize=1)
def _clock(second: int) -> bytes:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second)).encode()


@cache
def _readings(stages: int, shift: float, faults: int) -> list[list[float]]:
    random = np.random.default_rng(0)
    steps = random.normal(size=(_POOL, stages))
    steps[:, [stages * (n + 1) // (faults + 1) for n in range(faults)]] += shift
    start, noise = random.normal(size=(_POOL, 1)), random.normal(size=(_POOL, stages))
    rows: list[list[float]] = (start + steps.cumsum(axis=1) + noise).round(4).tolist()
    return rows


@cache
def _values(stages: int, shift: float, faults: int) -> list[bytes]:
    names = [f"m{i}" for i in range(stages)]
    rows = _readings(stages, shift, faults)
    return [msgspec.json.encode(dict(zip(names, row, strict=True))) for row in rows]
