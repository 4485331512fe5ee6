import csv
import re
from html import unescape

import numpy as np
import pytest

from app.reports import export, record
from tests.api import KNOWN, UNHURRIED, by_station, products

START = 1_772_442_000  # 2026-03-02 09:00 UTC


@pytest.fixture(autouse=True)
def _small_pages(monkeypatch):
    """So that subgroups and products straddle pages and stretches."""
    monkeypatch.setattr(record, "_PAGE_ROWS", 37)
    monkeypatch.setattr(record, "_STRETCH_ROWS", 83)
    monkeypatch.setattr(export, "_PAGE", 11)


def line_of(api, name, measurements, rows, **keys):
    stages = [{"name": "mill", "measurements": measurements}]
    api.define(UNHURRIED | {"stages": stages} | keys, name)
    assert api.feed(rows, name)["accepted"] == len(rows)
    return lambda route, **query: api.ok("GET", f"/v1/lines/{name}/{route}", **query)


def words(page):
    return " ".join(unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", page, flags=re.S)).split())


@pytest.mark.parametrize("subgroup", [{"field": "sample"}, {"size": 5}], ids=["field", "size"])
def test_piston_rings_get_the_limits_of_the_baselines_range(api, shared_data, subgroup):
    table = np.loadtxt(shared_data / "textbook/pistonrings.txt", skiprows=1, usecols=(0, 1))
    rows = [{"bore": bore, "sample": int(sample)} for bore, sample in table.tolist()]
    bore, name = {"name": "bore", "lsl": 73.95, "usl": 74.05}, f"rings {next(iter(subgroup))}"
    keys = {"subgroup": subgroup, "label_fields": ["sample"], "baseline": {"learn_from": 125}}
    keys["monitors"] = [{"chart": "xbar-r", "measurement": "bore"}]
    get = line_of(api, name, [bore], rows, **keys)
    api.run(api.runtime.caught_up, name, 120)
    assert [alarm["opened"]["position"] for alarm in api.alarms(name)] == [185]

    chart = get("control-chart", measurement="bore")
    assert chart["base"] == {"first": 1, "last": 125, "samples": 25}
    assert chart["points"][0]["lcl"] == pytest.approx(73.98805, abs=6e-6)
    assert [point["position"] for point in chart["points"] if point["rules"]] == [185, 190, 195]
    assert chart["spread"]["centre"] == pytest.approx(0.02276)
    assert get("control-chart", measurement="bore", limit=3)["points"] == chart["points"][-3:]
    later = get("control-chart", measurement="bore", base_first=126)
    assert later["centre"] == pytest.approx(table[125:, 0].mean())
    tried = get("control-chart", measurement="bore", limit=1, trial=[74.02, 74.03])["points"][-1]
    assert (tried["position"], tried["n"], tried["rules"]) == (None, 2, [1])

    assert get("capability", last=125)["capability"][0]["cpk"] == pytest.approx(1.663, abs=1e-3)
    ranges = np.ptp(table[10:, 0].reshape(-1, 5), axis=1)  # position 10 is left of its subgroup
    (row,) = get("capability", first=10)["capability"]
    assert row["sd_within"] == pytest.approx(ranges.mean() / 2.32593, rel=1e-5)
    report = words(api.get(f"/v1/lines/{name}/report").text)
    assert "The line was learning up to position 125" in report
    assert "Points: 40. Limits from positions 1 to 125." in report
    assert "a point beyond the control limits: 3." in report
    assert "UCL 74.01430" in report


def test_capability_is_by_variant_label_and_time(api):
    rng = np.random.default_rng(0)
    rows = [
        {"time": START + n, "type": "AB"[n // 50 % 2], "machine": f"M{n % 2}"} for n in range(400)
    ]
    for row in rows:
        row["depth"] = rng.normal(5 + (row["type"] == "B") + 0.2 * (row["machine"] == "M1"), 0.02)
    depth = {"name": "depth", "limits": {"A": {"usl": 5.1}, "B": {"usl": 6.3}}}
    get = line_of(api, "types", [depth], rows, variant_field="type", label_fields=["machine"])

    found = get("capability", by="machine", since="2026-03-02T09:01:40Z")["capability"]
    assert [(r["variant"], r["group"], r["n"], r["outside"]) for r in found] == [
        ("A", "M0", 75, 0),
        ("A", "M1", 75, 75),
        ("B", "M0", 75, 0),
        ("B", "M1", 75, 0),
    ]
    own = np.array([r["depth"] for r in rows[100:] if (r["type"], r["machine"]) == ("B", "M1")])
    assert found[3]["ppk"] == pytest.approx((6.3 - own.mean()) / (3 * own.std(ddof=1)))
    assert (found[3]["pp"], sum(found[3]["histogram"]["counts"])) == (None, 75)

    chart = get("control-chart", measurement="depth", label="machine:M1", base_first=101)
    assert (chart["variant"], len(chart["points"])) == ("B", 100)
    assert chart["centre"] == pytest.approx(own.mean())


def test_counts_are_charted_against_their_own_sample_sizes(api):
    sizes, counts = [50, 200, 80, 125], [5, 12, 9, 10]
    rows = [{"bad": c, "n": n, "ok": c % 2} for c, n in zip(counts, sizes, strict=True)]
    bad = {"name": "bad", "type": "defectives", "sample_size_field": "n"}
    get = line_of(api, "counts", [bad, {"name": "ok", "type": "pass_fail"}], rows)
    rate = sum(counts) / sum(sizes)
    limits = [rate + 3 * (rate * (1 - rate) / n) ** 0.5 for n in sizes]
    points = get("control-chart", measurement="bad")["points"]
    assert [point["ucl"] for point in points] == pytest.approx(limits)
    fails = get("control-chart", measurement="ok", chart="np", size=2)["points"]
    assert [point["value"] for point in fails] == [1, 1]


def test_corrections_count_and_a_voided_reading_keeps_its_place_in_its_subgroup(api):
    rows = [{"x": x} for x in (1, 2, 3, 11, 99, 13, 21, 22, 230, 31, 32, 33)]
    get = line_of(api, "typed", [{"name": "x", "usl": 50}], rows, subgroup={"size": 3})
    for position, value in ((5, None), (9, 23)):
        fix = {"position": position, "measurement": "x", "value": value, "by": "Jo"}
        api.ok("POST", "/v1/lines/typed/corrections", fix | {"comment": "typing error"})
    points = get("control-chart", measurement="x")["points"]
    assert [(point["n"], point["value"]) for point in points] == [(3, 2), (2, 12), (3, 22), (3, 32)]
    (row,) = get("capability")["capability"]
    assert (row["n"], row["outside"]) == (11, 0)
    d2, d3 = np.array([[1.693, 1.128, 1.693, 1.693], [0.888, 0.853, 0.888, 0.888]])
    assert row["sd_within"] == pytest.approx(np.average(2 / d2, weights=(d2 / d3) ** 2), rel=1e-3)
    assert "230 → 23" in words(api.get("/v1/lines/typed/report").text)


def test_a_line_without_times_goes_by_when_it_received_them(api):
    get = line_of(api, "untimed", [{"name": "x", "usl": 99}], [{"x": n} for n in range(30)])
    api.feed([{"x": n} for n in range(12)], "untimed")
    boundary = api.stored("untimed")[30]["received"]
    counts = [
        get("capability", **{end: boundary})["capability"][0]["n"] for end in ("until", "since")
    ]
    assert counts == [30, 12]


def test_the_export_has_a_row_per_product_in_the_lines_time_zone(api):
    whole = products(30)
    whole[0]["product"] = "=1+1"
    api.define(UNHURRIED | {"timezone": "Europe/Berlin"}, "export")
    api.feed([*by_station(whole), {"product": "P2", "time": START + 900, "m": 7.5}], "export")

    def exported(**query):
        return list(csv.reader(api.get("/v1/lines/export/products", params=query).iter_lines()))

    header, *rows = exported()
    assert header[2:] == [
        "first time (Europe/Berlin)",
        "last time (Europe/Berlin)",
        "variant",
        *"smd",
    ]
    assert rows[0][:4] == ["'=1+1", "1", "2026-03-02 10:00:10", "2026-03-02 10:02:32"]
    whole[1]["values"]["m"] = 7.5
    assert [list(map(float, row[5:])) for row in rows] == [[*p["values"].values()] for p in whole]
    assert exported(since="2026-03-02T09:01:00Z", until="2026-03-02T09:01:20Z")[1:] == rows[5:7]


def test_the_report_tells_the_alarms_of_its_period_with_their_causes(api):
    api.define(KNOWN, "hood")
    (alarm,) = api.feed(products(60) + products(15, 61, mill=8))["alarms"]
    api.ok("POST", f"/v1/alarms/{alarm}/cause", {"by": "Jo", "cause": "<b>loose</b> clamp"})
    page = api.get("/v1/lines/hood/report").text
    assert "<b>" not in page
    assert "<script" not in page
    assert api.alarms()[0]["sentence"] in words(page)
    assert "cause: <b>loose</b> clamp" in words(page)
    assert "Whole line 1 0 1 0" in words(page)
    for query in ({"until": "2026-03-02T09:05:00Z"}, {"since": "2027-01-01"}):
        assert "No alarm was active" in api.get("/v1/lines/hood/report", params=query).text


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("control-chart?measurement=s", 'no reading of "s"'),
        ("control-chart?measurement=z", 'no measurement "z"'),
        ("control-chart?measurement=s&label=shift:1", "the line has none"),
        ("capability?by=shift", 'cannot group by "shift"'),
        ("report?first=9&last=3", "ends before it begins"),
    ],
)
def test_a_request_that_does_not_suit_names_the_cause(api, query, cause):
    api.define(UNHURRIED, "empty")
    reply = api.get(f"/v1/lines/empty/{query}")
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True), reply.text
