"""Faults that users of such tools run into, each sent to the real service."""

import csv
import gzip
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.servers import wait_until

EXAMPLES = Path(__file__).parents[3] / "examples"
START = 1772442000
MODEL = {"a": 1, "c": 1, "process_sd": 1, "measurement_sd": 1, "initial_mean": 0, "initial_sd": 1}
STAGES = [{"name": "saw", "measurements": ["weight"]}, {"name": "mill", "measurements": ["depth"]}]
KNOWN = {"baseline": {"model": MODEL}, "arl0": 200}


class Line:
    def __init__(self, client, name, definition):
        self.client, self.name, self.path = client, name, f"/v1/lines/{name}"
        self.client.put(self.path, json=definition).raise_for_status()

    def post(self, body, **options):
        content = json.dumps(body) if isinstance(body, list | dict) else body
        response = self.client.post(f"{self.path}/measurements", content=content, **options)
        assert response.status_code == 200, response.text
        return response.json()

    def get(self, path=""):
        return self.client.get(self.path + path).raise_for_status().json()

    def stored(self):
        arrivals = self.get("/measurements?limit=1000")["arrivals"]
        return [(arrival["product"], arrival["values"]) for arrival in arrivals]

    def alarms(self):
        alarms = self.client.get("/v1/alarms", params={"line": self.name}).json()["alarms"]
        return sorted(
            (a["opened"]["position"], a["opened"]["product"], a["stages"]) for a in alarms
        )


@pytest.fixture
def line(api):
    def create(name="line", definition=None, **settings):
        return Line(api, name, definition or {"stages": STAGES} | settings)

    return create


def products(count, fault_from=None, serial=str):
    """Nearly on target, so that only the fault can raise an alarm."""
    values = np.random.default_rng(0).normal(0, 0.3, (count, 2)).round(3)
    values[fault_from or count :, 1] += 12
    return [
        {"product": serial(i), "time": START + i, "weight": weight, "depth": depth}
        for i, (weight, depth) in enumerate(values.tolist())
    ]


def as_csv(rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def tags(*updates):
    return {"values": [{"id": i, "v": v, "q": True, "t": START * 1000 + t} for i, v, t in updates]}


def example(name):
    return yaml.safe_load((EXAMPLES / name / "line.yaml").read_text())


def test_one_bad_row_in_a_thousand(line):
    rows = products(1000)
    rows[500]["time"] = "later"
    made = line(baseline={"learn_from": 5000})
    reply = made.post(as_csv(rows))
    assert (reply["accepted"], [r["row"] for r in reply["rejected"]]) == (999, [502])
    assert len(made.stored()) == 999
    [rejected] = made.get("/rejected")["rejected"]
    assert '"later"' in rejected["reason"]


def test_a_retry_that_overlaps_the_last_batch(line):
    rows, made = products(15), line()
    made.post(rows[:10])
    reply = made.post(as_csv(rows[6:]))
    assert (reply["accepted"], reply["duplicates"], made.get()["position"]) == (5, 4, 15)


def test_a_batch_sent_newest_first(line):
    rows, forward, backward = products(60, 40), line("a", **KNOWN), line("b", **KNOWN)
    forward.post(rows)
    backward.post(rows[::-1])
    assert backward.alarms() == forward.alarms() == [(41, "40", ["mill"])]


def test_two_serials_with_one_timestamp(line):
    made = line()
    made.post(f"saw,product=A weight=1 {START}\nsaw,product=B weight=1 {START}\n")
    assert made.stored() == [("A", {"weight": 1}), ("B", {"weight": 1})]


def test_padded_serials_and_leading_zeros(line):
    made = line()
    made.post([{"product": "007\0\0", "weight": 1}, {"product": 7, "weight": 2}])
    made.post("product,depth\n 007  ,3\n")
    assert [s["values"] for s in made.get("/products/007")["stages"]] == [
        {"weight": 1},
        {"depth": 3},
    ]
    assert len(made.get("/products/7")["arrivals"]) == 1


def test_a_serial_counter_that_rolls_over(line):
    made = line(**KNOWN)
    rows = products(60, 45, serial=lambda i: str(i % 20))
    accepted = [made.post(rows[at : at + 20])["accepted"] for at in (0, 20, 40)]
    assert (accepted, made.alarms()) == ([20, 20, 20], [(46, "5", ["mill"])])


def test_tags_reordered_or_absent(line):
    made = line(product_field="sn")
    made.post(tags(("sn", "A", 0), ("weight", 1, 0), ("depth", 2, 0)))
    made.post(tags(("depth", 4, 1000), ("weight", 3, 1000), ("sn", "B", 1000)))
    made.post(tags(("depth", 5, 2000), ("sn", "C", 2000), ("other", 0, 3000)))
    wait_until(lambda: len(made.stored()) == 3)  # a tag that the line ignores completes nothing
    assert made.stored() == [
        ("A", {"weight": 1, "depth": 2}),
        ("B", {"weight": 3, "depth": 4}),
        ("C", {"weight": 3, "depth": 5}),
    ]


def test_the_first_readings_of_a_baseline_missing(line):
    rows = products(260, 240)
    for row in rows[:40]:
        row["depth"] = "Missing"
    made = line(baseline={"learn_from": 200}, arl0=2000)
    made.post(as_csv(rows))
    assert wait_until(made.alarms, 180) == [(241, "240", ["mill"])]


def test_station_files_sent_one_after_another(line, shared_data):
    definition = yaml.safe_load((shared_data / "cylinders/line.yaml").read_text())
    definition["stages"][2]["product_field"] = "part_id_cylinder_bottom"
    made = line(definition=definition | {"baseline": {"learn_from": 5000}})
    for station in ("saw", "milling", "assembly"):
        reply = made.post((shared_data / f"cylinders/stations/{station}.csv").read_bytes())
        assert reply["rejected"] == []
    with (shared_data / "cylinders/parts.csv").open() as joined:
        expected = next(csv.DictReader(joined))
    stages = made.get(f"/products/{expected.pop('part_id')}")["stages"]
    found = {name: value for stage in stages for name, value in stage["values"].items()}
    assert found == {name: float(value) for name, value in expected.items() if name != "time"}


def test_the_telegraf_example_gzipped_and_chunked(line):
    configured = re.findall(r'{name = "(\w+)"', (EXAMPLES / "telegraf/telegraf.conf").read_text())
    polls = [['"A"', 0.5, "true", '"Z"', 0.8]] * 3
    body = "".join(
        rf'opcua,id=ns\=2;i\={node} {name}={value},Quality="OK (0x0)" {START}{200 * poll + node:03}'
        "\n"
        for poll, values in enumerate(polls)
        for node, (name, value) in enumerate(zip(configured, values, strict=True))
    )
    made, zipped = line(definition=example("telegraf")), gzip.compress(body.encode())
    headers = {"Content-Encoding": "gzip", "Content-Type": "text/plain"}
    made.post(iter([zipped[:20], zipped[20:]]), headers=headers)
    assert made.stored() == [("A", {"weight": 0.5, "cut_ok": 1}), ("Z", {"depth": 0.8})]


def test_the_kepware_example(line, shared_data):
    made = line(definition=example("kepware"))
    reply = made.post((shared_data / "gateways/kepware.json").read_bytes())
    assert reply["accepted"] == 3
    assert made.stored()[2] == ("P-0003", {"weight": 0.579, "cut_ok": 1})


def test_the_ignition_example(line):
    payload = re.search(r"```json(.*)```", (EXAMPLES / "ignition/README.md").read_text(), re.DOTALL)
    made = line(definition=example("ignition"))
    made.post(payload[1])
    assert made.stored() == [("P-17", {"weight": 0.58})]


def test_arbitrary_bytes_are_never_a_server_error(line):
    made, random = line(), np.random.default_rng(0)
    seeds = [as_csv(products(2)), json.dumps(products(2)), json.dumps(tags(("weight", 1, 0)))]
    for attempt in range(90):
        body = np.frombuffer(seeds[attempt % 3].encode(), np.uint8).copy()
        body[random.integers(0, len(body), 2)] = random.choice([0, 34, 92, 237, 255, attempt], 2)
        response = made.client.post(f"{made.path}/measurements", content=body.tobytes())
        assert response.status_code < 500, body.tobytes()
