import csv

from app.alarms.routes import ALARM
from tests.api import KNOWN, by_station, products


def test_alarms_are_searched_and_paged(api):
    api.define(KNOWN, "other")
    api.feed(products(10, mill=8), "other")
    api.define()
    for first, stage in [(1, "saw"), (21, "drill"), (41, "saw")]:
        api.ok("POST", "/v1/lines/hood/repaired")
        api.feed(products(10, first) + products(10, first + 10, **{stage: 9}))
    api.ok("POST", "/v1/alarms/3/ack", {"by": "night shift"})
    api.ok("POST", "/v1/alarms/2/false-alarm")

    def found(**query):
        return [alarm["id"] for alarm in api.ok("GET", "/v1/alarms", **query)["alarms"]]

    assert found() == [4, 3, 2, 1]
    assert found(line="hood", order="oldest") == [2, 3, 4]
    assert found(line="none") == []
    assert found(stage="saw") == [4, 2]
    assert found(state="active") == [4, 1]
    assert found(state=["cleared", "unacknowledged"]) == found(state="false_alarm") == [2]
    assert found(product="P35") == [3]
    assert found(product="P25") == []
    assert found(since="2026-03-02T09:04:00Z", until="2026-03-02T09:07:00Z") == [3]
    page = api.ok("GET", "/v1/alarms", limit=3)
    assert found(cursor=page["next"]) == [1]
    assert api.ok("GET", "/v1/alarms", limit=4)["next"] is None
    assert api.get("/v1/alarms?limit=1001").status_code == 422

    documented, real = ALARM, page["alarms"][0]
    assert real.keys() == documented.keys()
    assert real["findings"][0].keys() == documented["findings"][0].keys()


def test_the_suspects_are_the_products_that_passed_the_faulty_stage(api):
    api.define()
    rows = by_station(products(40) + products(20, 41, mill=9) + products(80, 61))
    api.feed(rows)
    (alarm,) = api.alarms()
    assert {stage for entry in alarm["history"] for stage in entry["stages"]} == {"mill"}
    expected = [f"P{number}" for number in range(41, 61)]

    url = f"/v1/alarms/{alarm['id']}/products"
    page = api.ok("GET", url, limit=15)
    rest = api.ok("GET", url, cursor=page["next"])
    assert [each["product"] for each in page["products"] + rest["products"]] == expected
    header, *lines = api.get(url, params={"format": "csv"}).text.splitlines()
    assert header == "position,product,time,variant"
    assert [line.split(",")[1] for line in lines] == expected


def test_alarms_go_by_time_if_asked_and_come_as_csv(api):
    for line, first in [("hood", 500), ("late", 1), ("untimed", 1)]:
        api.define(KNOWN, line)
        api.feed(products(10, first, timed=line != "untimed", mill=9), line)
    api.ok("POST", "/v1/alarms/2/cause", {"by": "fitter", "cause": "=clamp"})
    page = api.ok("GET", "/v1/alarms", sort="time", limit=2)
    rest = api.ok("GET", "/v1/alarms", sort="time", cursor=page["next"], stage="MILL")
    untimed, hood, late = page["alarms"] + rest["alarms"]
    assert [untimed["id"], hood["id"], late["id"]] == [3, 1, 2]
    assert (untimed["opened"]["time"], hood["opened_at"]) == (None, hood["opened"]["time"])

    reply = api.get("/v1/alarms?sort=time&limit=1", headers={"Accept": "text/csv"})
    table = list(csv.DictReader(reply.text.splitlines()))
    assert [row["opened_at"] for row in table] == [a["opened_at"] for a in (untimed, hood, late)]
    wanted = {"line": "late", "stages": "mill", "onset_product": "P1", "cause": "'=clamp"}
    assert table[2].items() >= wanted.items()


def test_an_unknown_query_parameter_is_named_and_the_request_still_served(api):
    api.define()
    sent = api.post("/v1/lines/hood/measurements?db=plant", json=products(3))
    assert (sent.json()["accepted"], sent.json()["unknown_parameters"]) == (3, ["db"])
    reply = api.get("/v1/lines/hood/measurements?lot=L045&limit=2&sch%C3%B6n%0A")
    assert (len(reply.json()["arrivals"]), reply.json()["unknown_parameters"]) == (
        2,
        ["lot", "schön\n"],
    )
    for path in ("/v1/alarms?format=csv&", "/v1/alarms/7?", "/healthz?", "/v1/lines?"):
        assert api.get(f"{path}lot=1").headers["Stagewatch-Unknown-Parameters"] == "lot"
    with api.subscribe("lot=1") as socket:
        assert (b"stagewatch-unknown-parameters", b"lot") in socket.extra_headers
    known = api.get("/v1/alarms?format=json&line=hood")
    assert "unknown" not in f"{known.text}{known.headers}"
