"""Ingest rate, alarm latency and memory of one worker, each beside its baseline.

The client, the service and Postgres share the machine. Commits are durable throughout. Lines have
30 stages, a learned baseline that follows and the default monitors, so healthy ones have their
false alarms too.
"""

import argparse
import asyncio
import itertools
import sys
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

import asyncpg
import msgspec
import numpy as np
import uvloop
from websockets.asyncio.client import connect

from benchmarks import service_load as load
from benchmarks.service_load import KINDS, STAGES, sources
from benchmarks.service_rig import INGEST, LINES, Rate, Rig, fresh_rig

RUNS = 3
TURNS = 5
"""Latencies are taken in turn with their baseline's, since one stall of the disk can set a p99."""


async def throughput(batch: int, targets: str, rig: Rig) -> None:
    print(f"{batch} per POST, {load.CONNECTIONS} connections, {LINES} lines ({targets})")
    for kind, make in KINDS.items():
        lines, bare, ours = await rig.running(kind), [], []
        for _ in range(RUNS):
            bare.append(await rig.bare_rate(sources(list(lines), make), batch))
            ours.append(await rig.rate(lines, batch))
        shares = sorted(a.per_second / b.per_second for a, b in zip(ours, bare, strict=True))
        print(f"  {'bare route':20}{Rate.median(bare)}")
        print(f"  {kind:20}{Rate.median(ours)}  of bare: {', '.join(f'{s:.0%}' for s in shares)}")


async def latency(rig: Rig) -> None:
    print("POST to WebSocket alarm at half the peak rate (p99: must 2.5x the plain POST, aim 1.5x)")
    probed, seconds = rig.lines(10), 1.25 * rig.seconds
    for label, make in KINDS.items():
        lines = await rig.running(label)
        half = (await rig.rate(lines)).per_second / 2
        durable = load.requests("/durable/{}", sources(list(lines), make))
        await load.drive(rig.peer.port, durable, 1, half)
        turns = []
        for _ in range(TURNS):
            plain = await load.drive(rig.peer.port, durable, seconds, half)
            alarms, posts = await asyncio.gather(
                _alarm_delays(rig, probed, seconds),
                load.drive(rig.service.port, load.requests(INGEST, lines), seconds, half),
            )
            turns.append({"plain durable POST": plain, "our POST": posts, "POST to alarm": alarms})
        print(f"  {label}, {half:,.0f} POSTs a second")
        _latencies(turns)


async def stall(rig: Rig) -> None:
    print("200 POSTs a second to healthy lines, while one more line is sent all that it takes")
    print("  (p99: must 3x that with no such line, aim 1.5x)")
    port, seconds = rig.service.port, 0.75 * rig.seconds
    healthy = load.requests(INGEST, await rig.running("healthy"))
    await load.drive(port, healthy, 1)
    heavy = {}
    for label, stages, shift, batch in [
        ("healthy, by 500", STAGES, 0, 500),
        ("6 faults, by 500", STAGES, 4, 500),
        ("300 stages, 6 faults, by 50", 10 * STAGES, 4, 50),
    ]:
        line = sources(rig.lines(1, stages), partial(load.whole_products, stages, shift, 6))
        heavy[label] = load.requests(INGEST, line, batch)
    turns = []
    for _ in range(TURNS):
        turns.append({"no such line": await load.drive(port, healthy, seconds, 200)})
        for label, request in heavy.items():
            turns[-1][label], _ = await asyncio.gather(
                load.drive(port, healthy, seconds, 200),
                load.drive(port, request, seconds, connections=1),
            )
    _latencies(turns)


async def start(rig: Rig) -> None:
    print(f"Ready {rig.service.ready_after:.1f} s after the start")
    first, *later = await _alarm_delays(rig, rig.lines(1), 2)
    print(f"  POST to alarm: {1e3 * first:.1f} ms at first, then {1e3 * np.median(later):.1f} ms")


async def scale(rig: Rig) -> None:
    print("Ten times as much, one product per POST, on lines whose model is known")
    lines = sources(rig.lines(LINES, known=True))

    async def report(label: str, these: load.Sources = lines) -> None:
        print(f"  {label:28}{await rig.rate(these)}")

    await rig.fill(lines, 100_000)
    await report("20 lines, 100,000 stored")
    await rig.fill(lines, 900_000)
    await report("1,000,000 stored")
    for count in (50, 500):
        async with _subscribers(rig, count):
            await report(f"{count} subscribers to all")
    many = sources(rig.lines(10 * LINES, known=True))
    await rig.fill(many, 100 * LINES, batch=10)
    await report("200 lines", many)
    longer = partial(load.whole_products, 10 * STAGES)
    await report("300 stages", sources(rig.lines(LINES, 10 * STAGES, known=True), longer))


async def memory(rig: Rig) -> None:
    print("1,000 live lines, MB resident (must 700 and flat, aim 400)")

    def resident() -> str:
        return f"{rig.service.process.memory_info().rss / 1e6:5.0f}"

    print(f"  {'no line':20}{resident()}")
    names = rig.lines(1000)
    print(f"  {'learned':20}{resident()}")
    for label, make in KINDS.items():
        lines, sizes = sources(names, make), []
        for _ in range(4):
            await rig.fill(lines, 250_000, batch=125)
            sizes.append(resident())
        print(f"  {label:20}{''.join(sizes)}  after each quarter of a million arrivals")
        if label == "healthy":
            print(f"  {'one per POST':20}{await rig.rate(lines)}")
            print(f"  {'stored':20}{await _bytes_per_arrival(rig):5} bytes each, with indexes")
    seconds = rig.service.client.get("/v1/lines").elapsed.total_seconds()
    print(f"  {'GET /v1/lines':20}{seconds:5.2f} s")


def _latencies(turns: list[dict[str, list[float]]]) -> None:
    """Each figure is the median over the turns. A turn's first sample is the baseline."""
    figures = {
        label: 1e3 * np.median([np.percentile(turn[label], [50, 99]) for turn in turns], axis=0)
        for label in turns[0]
    }
    baseline = next(iter(figures.values()))[1]
    for label, (median, p99) in figures.items():
        count = sum(len(turn[label]) for turn in turns)
        shown = f"median {median:5.1f} ms  p99 {p99:6.1f} ms  {p99 / baseline:4.1f}x"
        print(f"    {label:28}{shown}  n={count:,}")


async def _alarm_delays(rig: Rig, names: list[str], seconds: float) -> list[float]:
    """From sending a wild product to reading its alarm. Healthy ones then clear it again."""
    healthy, wild = load.whole_products(), load.whole_products(shift=15)
    port, query = rig.service.port, "&".join(f"line={name}" for name in names)
    sent: dict[str, float] = {}
    delays: list[float] = []
    connection = await load.Connection.open(port)
    async with connect(f"ws://127.0.0.1:{port}/v1/events?{query}", proxy=None) as events:

        async def listen() -> None:
            async for message in events:
                now, event = time.perf_counter(), msgspec.json.decode(message)
                product = event["type"] == "alarm.opened" and event["alarm"]["opened"]["product"]
                if product in sent:
                    delays.append(now - sent[product])

        listening, end = asyncio.create_task(listen()), time.perf_counter() + seconds
        for name in itertools.cycle(names):
            if time.perf_counter() > end:
                break
            body = next(wild)
            sent[msgspec.json.decode(body)["product"]] = time.perf_counter()
            await connection.post(INGEST.format(name), body)
            await asyncio.sleep(0.02)
            await connection.post(*load.requests(INGEST, {name: healthy}, 8)())
    await listening
    connection.writer.close()
    return delays


@asynccontextmanager
async def _subscribers(rig: Rig, count: int) -> AsyncIterator[None]:
    url = f"ws://127.0.0.1:{rig.service.port}/v1/events"
    async with AsyncExitStack() as stack:
        for _ in range(count):
            await stack.enter_async_context(connect(url, proxy=None, max_queue=None))
        yield


async def _bytes_per_arrival(rig: Rig) -> int:
    db = await asyncpg.connect(rig.database_url)
    size: int = await db.fetchval(
        "SELECT pg_total_relation_size('arrivals') / count(*) FROM arrivals"
    )
    await db.close()
    return size


PARTS = {
    "start": start,
    "single": partial(throughput, 1, "must 50%, aim 70%; in alarm 40% and 60%"),
    "latency": latency,
    "stall": stall,
    "batch": partial(throughput, 500, "must 25%, aim 40%; by station 10% and 20%"),
    "scale": scale,
    "memory": memory,
}
_FROM_NOTHING = ("scale", "memory")
"""These get stores and a worker of their own."""


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seconds", type=float, default=4, help="of load, for each figure")
    options = parser.parse_args(arguments)
    together = [part for part in PARTS if part in options.only and part not in _FROM_NOTHING]
    apart = [[part] for part in _FROM_NOTHING if part in options.only]
    for parts in filter(None, [together, *apart]):
        with fresh_rig(options.seconds) as rig:
            for part in parts:
                uvloop.run(PARTS[part](rig))


if __name__ == "__main__":
    main(sys.argv[1:])
