"""One alarm for each fault, as the service stores, shows and handles them."""

import json

import numpy as np

from app.lines.retention import apply_retention
from app.log import advancing
from tests.api import KNOWN, LEARNED, STAGES, by_station, diagnoses, offline, products
from tests.app.alarms.test_suspects import listed, numbered
from tests.receivers import Scrape

QUIET = KNOWN | {"arl0": 1_000_000}
LIMITED = QUIET | {
    "stages": [*STAGES[:2], {"name": "drill", "measurements": [{"name": "d", "matters": 20}]}]
}
TWO_FAULTS = products(20) + products(80, 21, saw=8) + products(20, 101, saw=8, drill=8)


def test_a_later_fault_has_its_own_alarm_and_the_first_keeps_its_record(api):
    api.define(LIMITED)
    api.feed(TWO_FAULTS)
    saw, drill = api.alarms()
    assert [(a["stages"], a["priority"], bool(a["standing"])) for a in (saw, drill)] == [
        (["saw"], "normal", True),
        (["drill"], "low", False),
    ]
    assert (api.line()["alarm"], api.line()["alarms"]) == (saw["id"], [saw["id"], drill["id"]])
    assert api.ok("GET", "/v1/alarms", state="standing")["alarms"] == [saw]
    assert api.ok("GET", "/v1/alarms", priority="low")["alarms"] == [drill]
    assert [e["alarm"]["id"] for e in api.events() if e["type"] == "alarm.standing"] == [saw["id"]]
    api.ok("POST", f"/v1/alarms/{saw['id']}/ack", {"by": "night shift"})
    scrape = Scrape(api)
    assert scrape.value("alarm_active") == scrape.value("alarm_unacknowledged") == 1
    assert scrape.by("state", "active_alarms") == {"standing": 1, "fresh": 1}
    for labels in ('acknowledged="true"', 'priority="normal"', 'stage="saw"'):
        (series,) = [s for s in scrape.text.splitlines() if "stage_alarms{" in s and labels in s]
        assert 'stage="saw"' in series

    api.feed(products(80, 121, drill=8))
    (found,) = api.ok("GET", "/v1/alarms", stage="saw")["alarms"]
    assert (found["cleared_by"], found["sentence"][:13]) == ("evidence", "saw: s up by ")
    assert listed(api, found) == numbered(21, 120)
    assert api.line()["alarms"] == [drill["id"]]


def test_accepting_one_alarm_leaves_the_other_and_the_next_change_is_heard(api, worker):
    api.define(QUIET)
    api.feed(TWO_FAULTS)
    saw, drill = (f"/v1/alarms/{alarm['id']}" for alarm in api.alarms())
    assert api.post(f"{saw}/accept", json={"stages": ["mill"]}).status_code == 409
    accepted = api.ok("POST", f"{saw}/accept", {"by": "quality"})
    assert (accepted["cleared_by"], api.ok("GET", drill)["cleared"]) == ("accepted", None)
    assert api.ok("POST", f"{saw}/accept", {"by": "quality"}) == accepted
    assert "has cleared" in api.post(f"{saw}/accept").json()["detail"]
    assert api.ok("GET", "/v1/audit", line="hood")["entries"][0]["action"] == "alarm.accepted"
    assert api.ok("POST", f"{drill}/repaired")["cleared_by"] == "repaired"

    other = worker()
    assert other.feed(products(100, 121, saw=8))["alarms"] == []
    other.feed(products(10, 221, saw=16))
    (finding,) = [f for f in api.alarms()[2]["findings"] if f["kind"] == "mean"]
    assert (finding["stage"], round(finding["shift"] / 8)) == ("saw", 1)


def test_a_variant_that_has_stopped_holds_no_alarm_no_suspects_and_no_arrivals(worker, monkeypatch):
    def of(variant, rows):
        return [row | {"variant": variant} for row in rows]

    monkeypatch.setattr(advancing, "CHECKPOINT_EVERY", 500)
    api = worker(retention_days=2)
    api.define(QUIET | {"variant_field": "type"})
    api.feed(of("A", products(20) + products(20, 21, mill=8)))
    api.ok("POST", f"/v1/alarms/{api.line()['alarm']}/ack", {"by": "night shift"})
    api.feed(of("B", products(5_000, 41) + products(10, 5_041, mill=8)))
    first, second = api.alarms()
    assert (first["cleared_by"], listed(api, first)) == ("idle", numbered(21, 40))
    assert (second["variant"], second["acknowledged"], second["cleared"]) == ("B", None, None)

    api.sql("UPDATE arrivals SET received_at = now() - interval '3 days'")
    api.run(apply_retention, api.runtime)
    assert int(api.sql("SELECT count(*) FROM arrivals")[0]) < 2_500
    assert listed(api, first) == numbered(21, 40)


def test_a_gauge_that_reports_hours_late_adds_no_good_part_and_hides_no_bad_one(api):
    whole = products(100) + products(200, 101, mill=5, drill=5) + products(700, 301)
    rows = by_station(whole, lag=0)
    for row in rows:
        row["time"] += 4_000 * ("d" in row["values"])
    api.define(QUIET)
    api.feed(sorted(rows, key=lambda row: row["time"]))
    alarms = api.alarms()
    assert {stage for alarm in alarms for stage in alarm["stages"]} == {"mill", "drill"}
    for alarm in alarms:
        assert len(set(listed(api, alarm)) ^ set(numbered(101, 300))) <= 4


def test_events_stay_in_proportion_while_every_stage_scatters(api):
    stages = [{"name": f"s{n}", "measurements": [f"m{n}"]} for n in range(10)]
    api.define(KNOWN | {"stages": stages, "arl0": 1_000})
    random = np.random.default_rng(0)
    noise = random.normal(size=(2, 4_000, 10))
    readings = 1.6 * (random.normal(size=(4_000, 1)) + noise[0].cumsum(axis=1) + noise[1])
    api.feed([{f"m{n}": value for n, value in enumerate(row)} for row in readings.tolist()])
    assert api.alarms()
    assert len(json.dumps(api.events())) < 100 * len(readings)


def test_a_baseline_that_follows_hears_each_verdict_once_and_shows_how_far_it_moved(api):
    rows = products(100) + products(70, 101, drill=10)
    api.define(LEARNED)
    api.feed(rows)
    assert diagnoses(api.alarms()) == offline(LEARNED, rows)
    moved = {each["measurement"]: round(each["moved"] / 10) for each in api.line()["moved"]}
    assert moved == {"s": 0, "m": 0, "d": 1}
    alarm = f"/v1/alarms/{api.line()['alarm']}"
    for cause in ("a chip", "a worn bit"):
        api.ok("POST", f"{alarm}/cause", {"cause": cause})
    api.ok("POST", f"{alarm}/false-alarm")
    judged = "SELECT command ->> 'real' FROM commands WHERE command ->> 'type' = 'judged'"
    assert api.sql(f"{judged} ORDER BY revision") == ["true", "false"]


def test_an_alarm_that_the_release_stored_is_served_complete_and_left_as_it_is(api):
    api.define()
    api.feed(products(10, mill=9))
    api.ok("POST", "/v1/lines/hood/repaired")
    (whole,) = api.alarms()
    added = ("standing", "priority", "impact", "in_common")
    added += ("rule", "ended", "stream", "lot", "tool")
    old = {key: value for key, value in diagnoses([whole])[0].items() if key not in added}
    old["findings"] = [{k: v for k, v in f.items() if k not in added} for f in old["findings"]]
    api.sql(f"UPDATE alarms SET document = '{json.dumps(old)}'")
    served = api.ok("POST", f"/v1/alarms/{whole['id']}/false-alarm")
    assert (served["standing"], served["priority"], served["impact"]) == (None, "normal", [])
    assert served["findings"][0].keys() == whole["findings"][0].keys()
    assert api.events()[-1]["alarm"] == served
    assert json.loads(api.sql("SELECT document FROM alarms")[0]) == old
