"""The list of products, its CSV and the search by product must agree, and be right."""

import csv
import json

from app.lines.retention import apply_retention
from tests.api import STAGES, by_station, products


def listed(api, alarm):
    url = f"/v1/alarms/{alarm['id']}/products"
    reply = api.ok("GET", url)
    names = [each["product"] for each in reply["products"]]
    table = csv.DictReader(api.get(url, params={"format": "csv"}).text.splitlines())
    assert [row["product"] for row in table] == names
    assert reply["count"] == len(names)
    return names


def found_by(api, product):
    return [alarm["id"] for alarm in api.ok("GET", "/v1/alarms", product=product)["alarms"]]


def numbered(first, last, prefix="P"):
    return [f"{prefix}{number}" for number in range(first, last + 1)]


def stored_alarm(api, *findings, variant=None):
    """An alarm of the line `hood`, from (stage, measurement, onset, ended, further members)."""
    document = {
        "variant": variant,
        "findings": [
            {"stage": stage, "measurement": name, "onset": {"position": onset}}
            | {"ended": ended and {"position": ended}, **more}
            for stage, name, onset, ended, more in findings
        ],
    }
    onset = min(finding[2] for finding in findings)
    (number,) = api.sql(
        "WITH new AS (INSERT INTO alarms (line_id, opened, onset, cleared, opened_at, document)"
        f" SELECT id, {onset}, {onset}, position, now(), '{json.dumps(document)}' FROM lines"
        " RETURNING id) TABLE new"
    )
    return {"id": int(number)}


def test_with_stations_far_apart_the_search_agrees_with_the_list(api):
    api.define()
    api.feed(by_station(products(40) + products(20, 41, mill=9) + products(80, 61), lag=20))
    alarm = api.alarms()[0]
    suspects = listed(api, alarm)
    assert set(suspects) >= set(numbered(41, 60))
    assert [name for name in numbered(35, 70) if alarm["id"] in found_by(api, name)] == suspects


def test_each_finding_counts_among_the_arrivals_of_its_own_station(api):
    api.define({"stages": STAGES})
    rows = by_station(products(200), lag=50)
    api.feed(rows)
    at = {(row["product"], *row["values"]): i for i, row in enumerate(rows, start=1)}
    alarm = stored_alarm(
        api,
        ("saw", "s", at["P60", "s"], at["P80", "s"], {}),
        ("drill", "d", at["P70", "d"], at["P90", "d"], {}),
    )
    assert listed(api, alarm) == numbered(60, 90)
    assert [found_by(api, name) for name in ("P59", "P90", "P91")] == [[], [alarm["id"]], []]


def test_only_the_variant_and_the_stream_at_fault_are_suspect_measured_or_not(api):
    stages = [STAGES[0], STAGES[1] | {"stream_field": "machine"}, STAGES[2]]
    api.define({"stages": stages, "variant_field": "type"})
    rows = [
        row | {"variant": "AB"[i % 2], "labels": {"machine": f"M{i % 3}"}}
        for i, row in enumerate(products(30), start=1)
    ]
    del rows[11]["values"]["m"], rows[13]["labels"]
    api.feed(rows)
    alarm = stored_alarm(api, ("mill", "m", 6, 24, {"stream": "M0"}), variant="A")
    assert listed(api, alarm) == ["P6", "P12", "P14", "P18", "P24"]
    assert [found_by(api, name) for name in ("P8", "P9", "P12")] == [[], [], [alarm["id"]]]


def test_suspects_reach_the_assemblies_that_hold_them_and_retention_keeps_those(worker):
    api = worker(retention_days=1)
    stages = [
        {"name": "grinding", "product_field": "shaft", "measurements": ["journal"]},
        {"name": "assembly", "joins": ["shaft"], "measurements": ["gap"]},
        {"name": "test", "measurements": ["noise"]},
    ]
    api.define({"stages": stages, "product_field": "housing"})
    api.feed([{"shaft": f"S{n}", "journal": n} for n in range(1, 10)])
    alarm = stored_alarm(api, ("grinding", "journal", 3, 4, {}))
    api.feed([{"housing": f"H{n}", "shaft": f"S{10 - n}", "gap": n} for n in range(1, 10)])
    api.feed([{"housing": f"H{n}", "noise": n} for n in range(1, 10)])
    assert listed(api, alarm) == ["S3", "S4", "H6", "H7"]
    assert [name for name in numbered(1, 9, "H") if found_by(api, name)] == ["H6", "H7"]
    last = api.ok("GET", f"/v1/alarms/{alarm['id']}/products")["products"][-1]
    assert (last["field"], last["labels"]) == ("housing", {"shaft": "S3"})

    api.ok("POST", "/v1/lines/hood/relearn")
    api.sql("UPDATE arrivals SET received_at = now() - interval '3 days'")
    api.run(apply_retention, api.runtime)
    assert {each["product"] for each in api.stored()} == {
        *numbered(3, 9, "S"),
        *numbered(1, 7, "H"),
    }
    assert listed(api, alarm) == ["S3", "S4", "H6", "H7"]


def test_a_product_is_found_in_any_letter_case_unless_both_exist(api):
    api.define({"stages": STAGES})
    api.feed([{"product": name, "s": 1} for name in ("ab-1", "Ab-1", "Öl-2x", "zz")])
    alarm = stored_alarm(api, ("saw", "s", 2, 3, {}))
    found = [bool(found_by(api, name)) for name in ("ab-1", "Ab-1", "AB-1", "öL-2X", "öl-2", "ZZ")]
    assert (found, listed(api, alarm)) == (
        [False, True, True, True, False, False],
        ["Ab-1", "Öl-2x"],
    )
