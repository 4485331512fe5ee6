import msgspec

from app.console import painter, queries, tails
from app.console.report import contents
from app.monitoring.definition_text import check_definition
from app.monitoring.offline import Rehearsal
from app.readers import read_payload
from app.stores.postgres import json_text
from tests.api import KNOWN, STAGES, UNHURRIED, by_station, products

LIMITED = UNHURRIED | {"stages": [{"name": "saw", "measurements": [{"name": "s", "usl": 1}]}]}


def picture(api, **view):
    return api.ok("GET", "/console/lines/hood/picture", measurement=list("smd"), **view)


def replayed_picture(api, monkeypatch, **view):
    """From the last checkpoint, with nothing carried over from an earlier picture."""

    async def no_tail(*_):
        return None

    with monkeypatch.context() as patch:
        patch.setattr(painter.Tails, "window", no_tail)
        return picture(api, **view)


def test_the_live_picture_is_that_of_the_report(api):
    rows = by_station(products(60) + products(25, 61, mill=6) + products(40, 86))
    api.define()
    for start in range(0, len(rows), 125):
        api.feed(rows[start : start + 125])
        live = picture(api, count=1000)

    definition = check_definition(KNOWN)
    rehearsal = Rehearsal(definition, keep_trace=True)
    rehearsal.feed(read_payload(definition, json_text(rows).encode()).arrivals)
    reported = contents(definition, rehearsal, "")["picture"]
    assert live == msgspec.json.decode(msgspec.json.encode(reported))
    assert {span["stage"] for span in live["heat"]["blamed"]} == {1}


def test_following_a_line_shows_what_a_replay_would_whatever_happens_to_it(api, monkeypatch):
    def check(**view):
        assert picture(api, **view) == replayed_picture(api, monkeypatch, **view)

    api.define()
    check()
    api.feed(products(100) + products(20, 101, drill=6))
    check(count=30)
    check(count=110)
    api.ok("POST", "/v1/lines/hood/repaired", {})
    check(count=30)
    api.feed(products(50, 121))
    check(count=10)
    assert {"position": 120, "label": "repaired"} in picture(api)["milestones"]
    api.define(KNOWN | {"stages": STAGES[::-1]})
    api.feed(products(20, 171))
    check(count=10)
    check(count=100)
    assert api.delete("/v1/lines/hood").is_success
    api.define()
    api.feed(products(200, 1000))
    check(count=100)


def test_following_a_line_replays_only_what_is_new(api, monkeypatch):
    api.define()
    api.feed(products(500))
    picture(api)
    api.feed(products(3, 501))
    charted, step = [], tails.Charting.step

    async def counting(charting, db, arrivals, trace=None):
        charted.append(len(arrivals))
        return await step(charting, db, arrivals, trace)

    monkeypatch.setattr(tails.Charting, "step", counting)
    assert picture(api)["measurements"][0]["series"]["positions"] == list(range(204, 504))
    assert charted == [3]


def test_a_range_is_bounded_and_may_lie_in_the_past(api):
    api.define(UNHURRIED)
    rows = products(50)
    api.feed(rows)
    series = picture(api, count=5, last=20)["measurements"][1]["series"]
    assert series["values"] == [row["values"]["m"] for row in rows[15:20]]
    assert series["levels"] == [None] * 5
    assert picture(api, count=5, last=999)["last"] == 50
    assert api.get("/console/lines/hood/picture?count=5001").status_code == 422
    assert api.get("/console/lines/other/picture").status_code == 404


def test_the_pareto_chart_ranks_stages_and_leaves_out_false_alarms(api):
    api.define()
    for number, stage in enumerate(["saw", "drill", "drill", "mill"]):
        api.feed(products(15, 100 * number + 1, **{stage: 12}))
        api.ok("POST", "/v1/lines/hood/repaired", {})
    api.ok("POST", f"/v1/alarms/{api.alarms()[-1]['id']}/false-alarm", {})
    assert api.ok("GET", "/console/lines/hood/pareto") == {
        "alarms": 3,
        "stages": [{"stage": "drill", "alarms": 2}, {"stage": "saw", "alarms": 1}],
    }


def test_past_notices_come_in_pages_newest_first(api, monkeypatch):
    monkeypatch.setattr(queries, "NOTICES_PER_PAGE", 2)
    for line in ("a", "b", "c"):
        api.define(LIMITED, line)
        api.feed([{"product": line, "s": 5}], line)
    first = api.ok("GET", "/console/notices")
    second = api.ok("GET", "/console/notices", cursor=first["next"])
    assert [notice["line"] for notice in first["notices"] + second["notices"]] == ["c", "b", "a"]
    assert second["next"] is None
    assert [n["product"] for n in api.ok("GET", "/console/notices", line="b")["notices"]] == ["b"]


def test_a_draft_is_a_valid_definition_and_says_what_it_left_out(api):
    rows = "".join(f"P{n},{n % 7}.5,{n % 5}.25,shift {n} was fine\n" for n in range(60))
    draft = api.post("/console/draft", content=f"part_id,weight,depth,remark\n{rows}").json()
    assert [m.name for m in check_definition(draft["definition"]).measurements] == [
        "weight",
        "depth",
    ]
    assert ["remark" in reason for reason in draft["left_out"]] == [True]

    refused = api.post("/console/draft", content="name,remark\nJo,fine\nAl,good too\nEd,so so\n")
    assert refused.status_code == 422
    assert "numbers" in refused.json()["detail"]


def test_pages_forbid_inline_and_foreign_scripts(api):
    for path in ("/", "/docs"):
        policy = api.get(path).headers["Content-Security-Policy"].split("; ")
        assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy)
        assert not any("unsafe" in directive for directive in policy)
    assert api.get("/static/%2e%2e/pages.py").status_code == 404
