"""Records what this release stores, for later ones to open: `python -m tests.app.stored.make`.

It writes a dump of the database, and beside it what the API said of that data and the rows that
come next. Run it for a release that changes a stored format, and never replace an earlier pair.
"""

import json
import lzma
import subprocess
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np

from app.service import create_app
from app.settings import Settings
from app.stores.embedded import embedded_stores
from app.stores.embedded.postgres import client_program
from tests.api import KNOWN, STAGES, Api, products
from tests.servers import wait_until

MIXED = {
    "variant_field": "type",
    "stages": [
        {"name": "press", "measurements": [{"name": "force", "unit": "kN", "usl": 56}]},
        {"name": "coat", "measurements": ["thickness"]},
        {
            "name": "inspect",
            "measurements": [
                {"name": "blisters", "type": "defectives", "sample_size": 30},
                {"name": "sealed", "type": "pass_fail"},
            ],
        },
    ],
    "baseline": {"learn_from": 300},
    "arl0": 5000,
    "monitors": [
        {"chart": "cuscore", "measurement": "force", "limit": 12},
        {
            "chart": "wavelet",
            "measurement": "thickness",
            "levels": {"process": 1, "gauge": 1, "mean": 2},
            "limits": {"process": 12, "gauge": 12, "mean": 4},
        },
        {"chart": "fdr-cusum"},
        {"chart": "fdr-shewhart"},
        {"chart": "fdr-ewma"},
        {"chart": "bssm"},
    ],
}
TAGGED = {
    "product_field": "L.Serial",
    "stages": [{"name": "saw", "measurements": [{"name": "weight", "source": "L.W"}]}],
}
FOLLOWING = {
    "label_fields": ["shift"],
    "stages": STAGES,
    "baseline": {"learn_from": 300},
    "arl0": 5000,
}
SHOWN = [
    "/v1/alarms",
    "/v1/lines/hood/rejected",
    "/v1/lines/hood/baselines",
    "/v1/lines/mixed/baselines/1",
    "/v1/lines/mixed/measurements?first=800",
]


def reports(count, first, variant="A", faulty=False):
    """Of `MIXED`, whose inspection reports separately. When `faulty`, every stage is."""
    random = np.random.default_rng(first)
    force = 50 + random.normal(size=count) + 5 * faulty
    thickness = 8 + random.normal(size=count) * (4 if faulty else 1)
    blisters = random.binomial(30, 0.4 if faulty else 0.1, count)
    sealed = random.random(count) > 0.1
    rows = []
    for n in range(count):
        part = {"product": f"P{first + n}", "time": 1_772_442_000 + 10 * (first + n)}
        measured = {"force": round(force[n], 2), "thickness": round(thickness[n], 2)}
        rows.append(part | measured | {"type": variant})
        rows.append(part | {"blisters": int(blisters[n]), "sealed": bool(sealed[n])})
    return rows


def labelled(count, first, **shifts):
    return [row | {"shift": "night"} for row in products(count, first, **shifts)]


def tags(second, **values):
    at = 1_772_442_000_000 + 1000 * second
    return {"values": [{"id": f"L.{tag}", "v": v, "q": True, "t": at} for tag, v in values.items()]}


def live_a_little(api):
    api.define(KNOWN)
    api.feed([*products(20), *products(10, 21, mill=7), {"time": "yesterday", "s": 1}])
    api.ok("POST", "/v1/alarms/1/ack", {"by": "night shift", "comment": "on my way"})
    api.ok("POST", "/v1/alarms/1/repaired", {"by": "fitter"})

    api.define(MIXED, "mixed")
    api.feed(reports(320, 1), "mixed")
    wait_until(lambda: api.line("mixed")["charted"] == 640, 600)
    api.feed(reports(60, 321, "B"), "mixed")
    api.feed(reports(25, 381, faulty=True), "mixed")
    api.define(MIXED | {"timezone": "Europe/Berlin"}, "mixed")  # a command, and so a checkpoint
    last = reports(3, 406, faulty=True)
    api.feed(last, "mixed")

    api.define(FOLLOWING, "following")
    api.feed(labelled(320, 1), "following")
    wait_until(lambda: api.line("following")["charted"] == 320, 600)
    api.feed(labelled(120, 321, mill=5), "following")
    api.define(FOLLOWING | {"timezone": "Europe/Berlin"}, "following")  # a checkpoint, as above

    api.define(TAGGED, "tagged")
    api.feed(tags(0, Serial="A", W=1.5), "tagged")
    wait_until(lambda: api.line("tagged")["position"] == 1)
    return {
        "shown": {path: api.get(path).json() for path in SHOWN},
        "events": api.events(),
        "next": {
            "sent before": last,
            "faulty": reports(5, 409, faulty=True),
            "repaired": reports(150, 414),
            "the rest of B": reports(240, 564, "B"),
            "tags": [tags(10, Serial="B"), tags(20, Serial="C")],
            "still standing": labelled(60, 441, mill=5),
            "back": labelled(40, 501),
            "known model": products(10, 31, drill=7),
        },
    }


def main():
    with tempfile.TemporaryDirectory() as folder, embedded_stores(Path(folder, "stores")) as urls:
        settings = Settings(database_url=urls.database_url, redis_url=urls.redis_url)
        with Api(create_app(settings), base_url="http://localhost") as api:
            record = live_a_little(api)
        command = [client_program("pg_dump"), "--no-owner", "--no-privileges", urls.database_url]
        dump = subprocess.run(command, capture_output=True, check=True).stdout
    for suffix, content in [("sql", dump), ("json", json.dumps(record).encode())]:
        path = Path(__file__).with_name(f"{version('stagewatch')}.{suffix}.xz")
        with path.open("xb") as file:
            file.write(lzma.compress(content, preset=9))


if __name__ == "__main__":
    main()
