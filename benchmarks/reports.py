"""What capability, the period report and the export cost over a long history."""

import argparse
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from starlette.testclient import TestClient

from app.service import create_app
from app.settings import Settings
from app.stores.embedded import embedded_stores

LINE = "/v1/lines/line"
BATCH = 20_000
ROUTES = {
    "Capability": "capability",
    "Capability by machine": "capability?by=machine",
    "Period report": "report",
    "A control chart": "control-chart?measurement=m0&limit=125",
    "Export by product": "products",
}
IDLE_SECONDS = 3


def definition(width: int) -> dict[str, object]:
    """Two variants, a label, subgroups and limits everywhere. The last measurement is skewed."""
    limits = {"lsl": -20, "usl": 20}
    return {
        "stages": [
            {"name": f"s{n}", "measurements": [{"name": f"m{n}", **limits}]} for n in range(width)
        ],
        "variant_field": "type",
        "label_fields": ["machine"],
        "subgroup": {"size": 5},
    }


def rows(first: int, count: int, width: int) -> str:
    readings = np.random.default_rng(first).normal(size=(count, width)).cumsum(axis=1) / 2
    readings[:, -1] = np.exp(readings[:, -1] / width**0.5)
    lines = (
        f"P{n},{1_700_000_000 + n},{'AB'[n // 1000 % 2]},M{n % 3},{','.join(map(str, row))}"
        for n, row in enumerate(readings.round(3).tolist(), first)
    )
    return "\n".join(
        [f"product,time,type,machine,{','.join(f'm{n}' for n in range(width))}", *lines]
    )


def postgres_seconds() -> float:
    servers = psutil.Process().children(recursive=True)
    return sum(sum(each.cpu_times()[:4]) for each in servers if "postgres" in each.name())


def cost(work: Callable[[], object]) -> list[float]:
    """Seconds, and CPU seconds of the service and of Postgres."""
    before = time.perf_counter(), time.process_time(), postgres_seconds()
    work()
    return list(np.subtract((time.perf_counter(), time.process_time(), postgres_seconds()), before))


def beside(client: TestClient, work: Callable[[], object]) -> list[float]:
    """The most megabytes added, and the median and p99 of another line's POSTs in milliseconds."""
    process, done, waits = psutil.Process(), threading.Event(), []
    resident = [process.memory_info().rss]

    def send() -> None:
        while not done.wait(0.05):
            start = time.perf_counter()
            client.post("/v1/lines/other/measurements", json={"x": start}).raise_for_status()
            waits.append(1000 * (time.perf_counter() - start))
            resident.append(process.memory_info().rss)

    with ThreadPoolExecutor(1) as pool:
        sender = pool.submit(send)
        try:
            work()
            time.sleep(0.1)
        finally:
            done.set()
        sender.result()
    return [(max(resident) - resident[0]) / 1e6, *np.quantile(waits, [0.5, 0.99])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arrivals", type=int, default=1_000_000)
    parser.add_argument("--measurements", type=int, default=10)
    options = parser.parse_args()
    count, width = options.arrivals, options.measurements
    with tempfile.TemporaryDirectory() as folder, embedded_stores(Path(folder, "stores")) as urls:
        settings = Settings(data_dir=Path(folder, "service"), **vars(urls))
        with TestClient(create_app(settings), base_url="http://localhost") as client:
            other = {"stages": [{"name": "s", "measurements": ["x"]}]}
            client.put("/v1/lines/other", json=other | {"baseline": {"learn_from": 100_000}})
            client.put(LINE, json=definition(width)).raise_for_status()
            for first in range(0, count, BATCH):
                body = rows(first, min(BATCH, count - first), width)
                client.post(f"{LINE}/measurements", content=body).raise_for_status()
            while client.get(LINE).json()["charted"] < count:
                time.sleep(1)
            print(f"{count:,} arrivals of {width} measurements. Targets: 10 s and 500 MB.")
            headings = "s", "CPU s", "Postgres s", "more MB", "ingest ms", "its p99"
            print(" " * 24 + "".join(f"{heading:>12}" for heading in headings))
            work: dict[str, Callable[[], object]] = {
                "Nothing (the baseline)": lambda: time.sleep(IDLE_SECONDS)
            }
            for name, route in ROUTES.items():
                work[name] = lambda r=route: client.get(f"{LINE}/{r}").raise_for_status()
            for name, each in work.items():
                loaded = beside(client, each)
                print(f"{name:<24}" + "".join(f"{n:>12.1f}" for n in [*cost(each), *loaded]))


if __name__ == "__main__":
    main()
