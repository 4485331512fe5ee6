import time

import numpy as np
import pytest
from starlette.testclient import TestClient

from app.access.caller import Role
from app.access.keys import create_key
from app.metrics import exposition, feature, standings
from app.metrics.exposition import METRICS
from app.metrics.tallies import BOUNDS, Tallies
from app.problem import Unavailable
from app.runtime import Ingested
from app.service import create_app
from tests.api import KNOWN, UNHURRIED, products
from tests.app.notify.plant import LIMITED, add_target, break_mill, repair
from tests.receivers import Receiver, Scrape, promtool
from tests.servers import wait_until

COUNTERS = ("arrivals", "duplicates", "rejected_rows", "bad_quality_values")
BAD_QUALITY = 'opcua s=1.5,Quality="StatusBad (0x80000000)" 1772442000000000000\nopcua m=2 1'


def counts(client):
    scrape = Scrape(client)
    return [scrape.value(f"{name}_total") for name in COUNTERS]


def ratios(client):
    return Scrape(client).by("stage", "stage_statistic_ratio")


def test_an_alarm_shows_at_its_stage_on_every_worker(worker):
    api, other = worker(), worker()
    api.define()
    api.feed(products(20))
    wait_until(lambda: any(ratios(other).values()))
    healthy = Scrape(other)
    assert healthy.by("stage", "stage_in_alarm") == {"saw": 0, "mill": 0, "drill": 0}
    assert max(healthy.by("stage", "stage_statistic_ratio").values()) < 1
    assert healthy.value("learning") == healthy.value("alarm_active") == 0

    alarm = break_mill(api)
    for client in (api, other):
        scrape = Scrape(client)
        assert scrape.by("stage", "stage_in_alarm") == {"saw": 0, "mill": 1, "drill": 0}
        found = scrape.by("stage", "stage_statistic_ratio", line="hood", monitor="multistage")
        shown = {stage["name"]: stage["level"] for stage in api.line()["stages"]}
        assert found == pytest.approx(shown, abs=1e-4)
        assert found["mill"] >= 1
        assert scrape.value("alarm_active") == scrape.value("alarm_unacknowledged") == 1
    api.ok("POST", f"/v1/alarms/{alarm['id']}/ack", {"by": "night shift"})
    assert Scrape(other).value("alarm_unacknowledged") == 0
    repair(api, alarm)
    after = Scrape(other)
    assert (after.value("alarm_active"), after.value("alarms_opened_total")) == (0, 1)
    break_mill(api)
    assert [Scrape(each).value("alarms_opened_total") for each in (other, api, other)] == [2] * 3


def test_counts_add_up_across_workers_outlive_them_and_go_with_their_line(worker, settings):
    api = worker()
    api.define(UNHURRIED)
    start = time.time()
    api.feed([*products(10), {"time": "soon", "s": 1}])
    with TestClient(create_app(settings), base_url="http://localhost") as other:
        other.post("/v1/lines/hood/measurements", json=products(10)[:3])
        other.post("/v1/lines/hood/measurements", content=BAD_QUALITY)
    scrape = Scrape(api)
    assert counts(api) == counts(worker()) == [11, 3, 1 + 1, 1]
    buckets = list(scrape.by("le", "decision_seconds_bucket").values())
    assert buckets == sorted(buckets)
    assert buckets[-1] == scrape.value("decision_seconds_count") == 3
    assert 0 < scrape.value("decision_seconds_sum") < time.time() - start
    assert int(start) <= scrape.value("last_arrival_timestamp_seconds") <= time.time()
    assert scrape.value("learning") == 1
    assert scrape.value("learning_progress_ratio") == api.line()["learning"]["progress"]

    api.feed(products(10))
    api.delete("/v1/lines/hood")
    api.define(UNHURRIED)
    assert counts(api) == [0, 0, 0, 0]
    api.delete("/v1/lines/hood")
    assert Scrape(api).samples == []


def test_counts_wait_out_an_outage(api, monkeypatch):
    api.define(UNHURRIED)
    tallies, line_id = Tallies(api.runtime.database), api.run(api.runtime.head, "hood").id
    request = Ingested(
        line="hood", line_id=line_id, accepted=0, duplicates=2, rejected=0, bad_quality=0, seconds=1
    )

    def refuse(_):
        raise Unavailable("down")

    tallies.observe(request)
    with monkeypatch.context() as outage:
        outage.setattr("app.metrics.tallies.driver", refuse)
        with pytest.raises(Unavailable):
            api.run(tallies.save)
    tallies.observe(request)
    api.run(tallies.save)
    scrape = Scrape(api)
    assert scrape.value("duplicates_total") == 4
    buckets = scrape.by("le", "decision_seconds_bucket")
    assert [buckets[str(bound)] for bound in BOUNDS] == [2 * (bound >= 1) for bound in BOUNDS]


def test_every_kind_of_monitor_has_its_statistic(api):
    process = {"mean": 0, "ar": [0.5], "process_sd": 1}
    defects = {"fraction_defective": 0.1, "a": 1, "c": 1, "process_sd": 0.2, "initial_sd": 0.2}
    burrs = {"name": "burrs", "type": "defectives", "sample_size": 30}
    stages = [*KNOWN["stages"][:2], {"name": "inspection", "measurements": [burrs]}]
    monitors = [
        {"chart": "cuscore", "measurement": "s", "model": process},
        {"chart": "wavelet", "measurement": "m", "model": process},
        {"chart": "bssm", "model": defects},
    ]
    api.define({"stages": stages, "monitors": monitors, "arl0": 20})
    noise = np.random.default_rng(1).normal(size=60).tolist()
    api.feed([{"s": 6 + each, "m": 6 + 4 * each, "burrs": 20} for each in noise])
    samples = [s for s in Scrape(api).samples if s.name == "stagewatch_stage_statistic_ratio"]
    assert {(s.labels["stage"], s.labels["monitor"]): s.value >= 1 for s in samples} == {
        ("saw", "cuscore"): True,
        ("mill", "wavelet"): True,
        ("inspection", "bssm"): True,
    }


def test_a_scrape_charts_nothing_unless_a_worker_took_its_statistics_with_it(worker, monkeypatch):
    monkeypatch.setattr(feature, "LINES_PER_SAVE", 0)  # as if each were killed before it saves
    api, other = worker(), worker()
    api.define()
    api.feed(products(20))
    before = ratios(api)
    break_mill(api)
    lagging = Scrape(other)
    assert lagging.by("stage", "stage_statistic_ratio") == before
    assert (lagging.value("arrivals_total"), lagging.value("alarm_active")) == (21, 1)

    monkeypatch.setattr(standings, "OVERDUE_SECONDS", 0)
    assert ratios(other) == ratios(api) != before


def test_a_busy_plant_saves_its_lines_in_turn(worker, monkeypatch):
    monkeypatch.setattr(feature, "LINES_PER_SAVE", 1)
    monkeypatch.setattr(feature, "SAVE_SECONDS", 0.02)
    api, other = worker(), worker()
    lines = ("doors", "hood", "roof")
    for line in lines:
        api.define(UNHURRIED, line)
    assert set(Scrape(other).by("line", "learning_progress_ratio").values()) == {0}

    def all_are_heard_of():
        for line in lines:
            api.feed({"s": 1, "m": 1, "d": 1, "product": str(time.monotonic_ns())}, line)
        scrape = Scrape(other)
        metrics = ("learning_progress_ratio", "decision_seconds_count")
        return all(scrape.value(metric, line=line) for metric in metrics for line in lines)

    wait_until(all_are_heard_of)


def test_an_older_statistic_does_not_replace_a_newer_one(worker, monkeypatch):
    monkeypatch.setattr(feature, "LINES_PER_SAVE", 0)
    api, other = worker(), worker()
    api.define()
    api.feed(products(20))
    break_mill(other)
    newer = ratios(other)
    assert newer["mill"] >= 1
    assert ratios(api) == newer


def test_names_stay_text_data_adds_no_label_and_promtool_accepts_every_metric(worker, tmp_path):
    api = worker(folder_root=tmp_path)
    odd = 'a "b" \\n {c}, Ü'
    api.define(KNOWN | {"variant_field": "kind"}, "Tür 2")
    api.define(LIMITED | {"stages": [LIMITED["stages"][0] | {"name": odd}]})
    api.ok("POST", "/v1/lines/hood/shelve", {"stage": odd, "duration": 60})
    api.feed({"s": 101, "product": "from-data", "from-data": 1})
    assert api.feed({"s": 99, "kind": "from-data"}, "Tür 2")["alarms"]
    wait_until(lambda: Scrape(api).by("stage", "active_notices") == {odd: 1})
    api.ok("PUT", "/v1/sources/gauge", {"kind": "folder", "path": "gauge", "line": "hood"})
    with Receiver() as receiver:
        add_target(api, receiver.url)
        scrape = Scrape(api)
    assert set(scrape.by("line", "arrivals_total")) == {"hood", "Tür 2"}
    assert "from-data" not in scrape.text
    assert all(f"\nstagewatch_{metric}" in scrape.text for metric in METRICS)
    promtool("check", "metrics", page=scrape.text)


@pytest.mark.parametrize("encoding", ["gzip", "identity"])
def test_a_large_page_is_the_same_from_its_own_process(api, monkeypatch, encoding):
    api.define(UNHURRIED, "Tür 2")
    api.feed(products(3), "Tür 2")
    inline = api.get("/metrics").text
    monkeypatch.setattr(exposition, "INLINE_SERIES", 0)
    monkeypatch.setattr(exposition, "generate_latest", None)
    assert api.get("/metrics", headers={"Accept-Encoding": encoding}).text == inline
    assert 'stagewatch_arrivals_total{line="Tür 2"} 3' in inline


def test_a_key_sees_only_its_lines(api):
    for line in ("hood", "doors"):
        api.define(LIMITED, line)
        api.ok("POST", f"/v1/lines/{line}/shelve", {"stage": "saw", "duration": 60})
        api.feed({"s": 101}, line)
    wait_until(lambda: len(Scrape(api).by("line", "active_notices")) == 2)

    async def make_key():
        async with api.runtime.database.transaction() as connection:
            return await create_key(connection, "door crew", Role.READ, ["doors"])

    with Receiver() as receiver:
        add_target(api, receiver.url)
    api.headers["Authorization"] = f"Bearer {api.run(make_key)}"
    wait_until(lambda: api.get("/v1/targets").status_code == 403)
    assert {sample.labels.get("line") for sample in Scrape(api).samples} == {"doors"}
    for listing in ("shelves", "notices"):
        assert [each["line"] for each in api.ok("GET", f"/v1/{listing}")[listing]] == ["doors"]
        assert api.get(f"/v1/{listing}?line=hood").status_code == 403
