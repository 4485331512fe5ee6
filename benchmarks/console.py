"""What the console's pages cost the service, on a line with a short history and with a long one."""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from starlette.testclient import TestClient

from app.service import create_app
from app.settings import Settings
from app.stores.embedded import embedded_stores
from benchmarks import service_load as load

STAGES = 30
BATCH = 2_500
TAIL = 2_400
"""Arrivals after the last checkpoint: about half an interval, which is the mean."""
FAULTY = 100
LIVE = 4
"""Arrivals between two refreshes of a page that follows the line."""
REPEATS = 9
LINE = "/v1/lines/line"
PICTURE = "/console/lines/line/picture?" + "&".join(f"measurement=m{n}" for n in range(12))
_EVERY_PAGE = ["/v1/alarms?state=active&limit=1000", "/v1/notices", "/v1/shelves"]


class Plant:
    def __init__(self, client: TestClient) -> None:
        self.client = client
        self.position = 0
        client.put(LINE, json=load.definition(STAGES, known=True)).raise_for_status()
        self._sources = {False: load.whole_products(STAGES), True: load.whole_products(STAGES, 4)}

    def make(self, count: int, faulty: bool = False) -> None:
        for start in range(0, count, BATCH):
            size = min(BATCH, count - start)
            path, body = load.requests(f"{LINE}/measurements", {"": self._sources[faulty]}, size)()
            self.client.post(path, content=body).raise_for_status()
        self.position += count

    def milliseconds(self, paths: Callable[[int], list[str]], arriving: int = 0) -> float:
        """The median time of a page's requests, one after the other. `paths` gets the repeat."""
        times = []
        for repeat in range(REPEATS):
            self.make(arriving, faulty=True)
            start = time.perf_counter()
            for path in paths(repeat):
                self.client.get(path).raise_for_status()
            times.append(time.perf_counter() - start)
        return 1000 * median(times)


def pages(plant: Plant) -> dict[str, float]:
    """With the line in alarm, as it is when people look."""
    alarm = plant.client.get(LINE).json()["alarm"]
    product = plant.client.get(f"{LINE}/measurements?first=100&limit=1").json()["arrivals"][0]
    overview = [*_EVERY_PAGE, "/v1/lines", "/v1/alarms?state=cleared&limit=5"]
    line = [*_EVERY_PAGE, LINE, "/v1/alarms?line=line&limit=6", f"{LINE}/rejected?limit=10"]
    of_alarm = [*_EVERY_PAGE, LINE, f"/v1/alarms/{alarm}", f"/v1/alarms/{alarm}/products?limit=100"]
    of_product = [
        LINE,
        f"{LINE}/measurements?product={product['product']}&limit=1000",
        f"/v1/alarms?line=line&product={product['product']}",
    ]

    def old_picture(count: int) -> Callable[[int], list[str]]:
        """Each repeat ends earlier than the last, so nothing is reused."""
        return lambda repeat: [f"{PICTURE}&count={count}&last={7_400 - repeat}"]

    return {
        "All lines": plant.milliseconds(lambda _: overview),
        "A line, followed live": plant.milliseconds(lambda _: [*line, PICTURE], LIVE),
        "Pictures of 300 old arrivals": plant.milliseconds(old_picture(300)),
        "Pictures of 5,000 old arrivals": plant.milliseconds(old_picture(5_000)),
        "Alarms by stage": plant.milliseconds(lambda _: ["/console/lines/line/pareto"]),
        "An alarm": plant.milliseconds(lambda _: [*of_alarm, f"{PICTURE}&count=250"], LIVE),
        "A product": plant.milliseconds(lambda _: of_product),
        "Alarm search": plant.milliseconds(lambda _: ["/v1/alarms?line=line&stage=s15&limit=50"]),
        "Past notices": plant.milliseconds(lambda _: ["/console/notices"]),
    }


def measure(history: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, embedded_stores(Path(folder, "stores")) as urls:
        settings = Settings(data_dir=Path(folder, "service"), **vars(urls))
        with TestClient(create_app(settings), base_url="http://localhost") as client:
            plant = Plant(client)
            plant.make(history + TAIL - FAULTY)
            plant.make(FAULTY, faulty=True)
            return pages(plant)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", type=int, default=50_000, help="arrivals; at least 10,000")
    parser.add_argument("--long", type=int, default=500_000, help="arrivals")
    options = parser.parse_args()
    short, long = measure(options.short), measure(options.long)
    print(f"Milliseconds for a refresh, on a line of {STAGES} stages. The target is a ratio of 1.")
    print(f"{'Stored arrivals':<32}{options.short:>10,}{options.long:>12,}{'ratio':>8}")
    for page, baseline in short.items():
        print(f"{page:<32}{baseline:>10.1f}{long[page]:>12.1f}{long[page] / baseline:>8.2f}")


if __name__ == "__main__":
    main()
