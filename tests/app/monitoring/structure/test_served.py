"""The demo's machining line in the service, with a last gauge that reads a sample."""

import numpy as np

from app.demo.lines import HOUSINGS
from tests.api import diagnoses, offline
from tests.servers import wait_until

LINE = {
    **HOUSINGS.definition,
    "stages": [*HOUSINGS.definition["stages"], {"name": "gauge", "measurements": ["plug"]}],
    "baseline": {"learn_from": 400},
}


def housings():
    random = np.random.default_rng(1)
    make, rows = HOUSINGS.process(random), []
    for number in range(1, 1101):
        [(_, fields)] = make(number, {"boring": 0.02} if number > 1000 else {})
        if number % 5 == 0:
            fields = {**fields, "plug": random.normal(fields["bore"], 0.002)}
        rows.append({"product": f"P{number}", "time": 1_700_000_000 + number, **fields})
    return rows


def test_a_new_worker_carries_on_and_the_alarms_are_those_of_analyze(worker):
    rows, api = housings(), worker()
    api.define(LINE)
    api.feed(rows[:1020])
    wait_until(lambda: api.line()["charted"] == 1020, 180)
    api = worker()
    api.feed(rows[1020:])

    line, alarms = api.line(), api.alarms()
    assert (line["baseline"]["version"], line["learning"]) == (2, None)
    assert [(f["stage"], f["stream"]) for a in alarms for f in a["findings"]] == [("boring", "M3")]
    assert diagnoses(alarms) == offline(LINE, rows)
    [tool] = line["tools"]
    assert (tool["tool"], tool["products"], tool["limit"]) == ("T6", 100, 45.016)
    assert 140 < tool["products_left"] < 280  # 0.018 mm of room, at about 0.006 mm in 100
