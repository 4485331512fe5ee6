"""What a scrape of a large plant costs, and what scrapes and dead receivers do to ingest."""

import argparse
import asyncio
import socket
import statistics
import sys
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import numpy as np
import uvloop
from prometheus_client import CollectorRegistry, Gauge, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from app.web.background import repeating
from benchmarks import service_load as load
from benchmarks.service_rig import INGEST, Rig, fresh_rig

SCRAPE_EVERY = 15
STEADY_RATE = 1_000


async def scrape(rig: Rig, lines: load.Sources) -> None:
    walls, cpus = [], []
    for _ in range(5):
        await rig.fill(lines, 5 * len(lines), batch=5)  # so that every line has moved on
        before = sum(rig.service.process.cpu_times()[:2])
        reply = rig.service.client.get("/metrics").raise_for_status()
        cpus.append(sum(rig.service.process.cpu_times()[:2]) - before)
        walls.append(reply.elapsed.total_seconds())
    series, library = _library_seconds(reply.text)
    cpu = statistics.median(cpus)
    print(f"A scrape of {len(lines):,} lines of {load.STAGES} stages, median of {len(cpus)}")
    print(
        f"  {series:,} series, {len(reply.content) / 1e6:.1f} MB,"
        f" {reply.num_bytes_downloaded / 1e6:.2f} MB zipped, in {statistics.median(walls):.2f} s"
    )
    print(f"  worker CPU {cpu:.2f} s: {cpu / SCRAPE_EVERY:.1%} of a core every {SCRAPE_EVERY} s")
    print(f"  prometheus_client takes {library:.2f} s of CPU only to write the same series")


async def ingest(rig: Rig, lines: load.Sources) -> None:
    print(f"One product per POST: the peak rate, and the latency at {STEADY_RATE:,} a second")
    await _report_ingest(rig, lines, "no scrape, no target")
    async with _outputs_at_work(rig):
        await _report_ingest(rig, lines, "scraped, 2 dead targets")
        targets = rig.service.client.get("/v1/targets").json()["targets"]
    print(f"  {sum(target['pending'] for target in targets):,} messages were waiting at the end")


async def _report_ingest(rig: Rig, lines: load.Sources, label: str) -> None:
    rate = await rig.rate(lines)
    request = load.requests(INGEST, lines)
    latencies = await load.drive(rig.service.port, request, rig.seconds, STEADY_RATE)
    median, p99 = 1e3 * np.percentile(latencies, [50, 99])
    print(f"  {label:24}{rate}  median {median:.1f} ms, p99 {p99:.1f} ms")


@asynccontextmanager
async def _outputs_at_work(rig: Rig) -> AsyncIterator[None]:
    """A webhook that never answers, an Alertmanager that refuses connections, and scrapes."""
    client = rig.service.client
    with socket.create_server(("127.0.0.1", 0)) as hanging, socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        for kind, receiver in [("webhook", hanging), ("alertmanager", refusing)]:
            target = {"kind": kind, "url": f"http://127.0.0.1:{receiver.getsockname()[1]}"}
            client.put(f"/v1/targets/{kind}", json=target).raise_for_status()

        def fetch() -> None:
            with client.stream("GET", "/metrics") as reply:
                for _ in reply.raise_for_status().iter_raw():
                    pass  # unzipping it would hold up the load

        async with repeating(lambda: asyncio.to_thread(fetch), SCRAPE_EVERY):
            yield


def _library_seconds(page: str) -> tuple[int, float]:
    """The number of series, and what the usual client library takes to write them."""
    samples = [s for family in text_string_to_metric_families(page) for s in family.samples]
    registry, gauges = CollectorRegistry(), {}
    for sample in samples:
        if sample.name not in gauges:
            gauges[sample.name] = Gauge(sample.name, "", list(sample.labels), registry=registry)
        gauges[sample.name].labels(**sample.labels).set(sample.value)
    start = time.process_time()
    generate_latest(registry)
    return len(samples), time.process_time() - start


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=1_000)
    parser.add_argument("--seconds", type=float, default=SCRAPE_EVERY, help="for each figure")
    options = parser.parse_args(arguments)
    with fresh_rig(options.seconds) as rig:
        lines = load.sources(rig.lines(options.lines, known=True))
        uvloop.run(scrape(rig, lines))
        uvloop.run(ingest(rig, lines))


if __name__ == "__main__":
    main(sys.argv[1:])
