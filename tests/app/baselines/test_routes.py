import pytest

from app.monitoring.alarms.record import AlarmChange
from tests.api import LEARNED, diagnoses, products
from tests.servers import wait_until

URL = "/v1/lines/hood/baselines"


@pytest.fixture
def api(api):
    """A line whose mill has run high since product 151, and is in alarm for it."""
    api.define(LEARNED)
    api.feed(products(150) + products(150, 151, mill=8))
    wait_until(lambda: api.line()["charted"] == 300, 180)
    return api


def test_a_candidate_is_learned_previewed_activated_and_given_up_again(api):
    before = api.alarms()
    assert before[-1]["cleared"] is None
    candidate = api.ok("POST", URL, {"first": 161, "last": 300, "exclude": ["P200"]})
    assert (candidate["version"], candidate["active"], candidate["excluded"]) == (
        2,
        False,
        ["P200"],
    )
    assert "P200" in str(candidate["report"])

    assert diagnoses(api.ok("GET", f"{URL}/1/preview", first=101)["alarms"]) == diagnoses(before)
    (inverted, *_) = api.ok("GET", f"{URL}/2/preview")["alarms"]
    assert (inverted["opened"]["position"] < 5, inverted["baseline"]) == (True, 2)
    assert api.alarms() == before

    line = api.ok("POST", f"{URL}/2/activate", {"by": "quality"})
    assert (line["baseline"]["version"], line["alarm"]) == (2, None)
    assert api.alarms()[-1]["actions"][0]["baseline"] == 2
    api.feed(products(20, 301))
    assert api.alarms()[-1]["baseline"] == 2

    api.ok("POST", f"{URL}/1/activate")
    api.feed(products(20, 321, mill=8))
    assert api.alarms()[-1]["baseline"] == 1
    listed = api.ok("GET", URL)["baselines"]
    assert [(b["version"], b["active"], b["first"], b["last"]) for b in listed] == [
        (2, False, 161, 300),
        (1, True, 1, 100),
    ]
    replayed = {c.alarm.opened: c.alarm for c in api.replayed()[1] if isinstance(c, AlarmChange)}
    assert [(a.opened, a.baseline, a.cleared_by) for a in replayed.values()] == [
        (a["opened"]["position"], a["baseline"], a["cleared_by"]) for a in api.alarms()
    ]


def test_relearning_from_now_keeps_monitoring_until_the_new_baseline_is_ready(api):
    line = api.ok("POST", "/v1/lines/hood/relearn")
    assert (line["status"], line["learning"]["progress"]) == ("monitoring", 0)
    assert line["alarm"] is not None
    api.feed(products(100, 301, mill=8))
    line = api.line()
    assert (line["baseline"]["version"], line["alarm"], line["learning"]) == (2, None, None)
    assert api.ok("GET", f"{URL}/2")["first"] == 301
    assert "line.relearn" in [event["type"] for event in api.events()]


def test_a_cancelled_relearn_learns_no_fault_and_a_candidate_says_if_it_did(api):
    api.ok("POST", "/v1/lines/hood/relearn")
    alarm = api.ok("POST", "/v1/lines/hood/cancel-relearn")["alarm"]
    api.feed(products(100, 301, mill=8))
    line = api.line()
    assert (line["baseline"]["version"], line["alarm"], line["learning"]) == (1, alarm, None)
    candidate = api.ok("POST", URL, {"first": 301, "last": 400})
    assert alarm in [each["id"] for each in candidate["under_alarm"]]
    assert api.ok("GET", f"{URL}/1")["under_alarm"] == []


def test_requests_that_cannot_be_met_say_why(api):
    for path, body, status, cause in [
        (URL, {"first": 200, "last": 301}, 422, "300 arrivals"),
        (URL, {"first": 9, "last": 3}, 422, "in order"),
        (URL, {"first": 1, "last": 3}, 422, "readings"),
        (URL, {"first": 1, "last": 99, "exclude": ["P100"]}, 422, '"P100"'),
        (URL, {"first": 1, "last": 99, "exclude": [7]}, 422, 'no product "7"'),
        (URL, {"first": 1, "last": 99, "variant": "A"}, 422, "variant_field"),
        (f"{URL}/7/activate", None, 404, "no baseline 7"),
        ("/v1/lines/hood/cancel-relearn", None, 409, "not relearning"),
        ("/v1/lines/hood/relearn", {"variant": "A"}, 409, 'no variant "A"'),
    ]:
        reply = api.post(path, json=body)
        assert reply.status_code == status, reply.text
        assert cause in reply.json()["detail"]
    assert api.line()["baseline"]["version"] == 1
    assert len(api.ok("GET", URL)["baselines"]) == 1


def test_one_variant_is_relearned_and_the_other_is_left_alone(api):
    rows = products(240) + products(240, 241, mill=8)
    for number, row in enumerate(rows):
        row["type"] = "AB"[number % 2]
    url, definition = "/v1/lines/typed", LEARNED | {"variant_field": "type"}
    api.define(definition, "typed")
    api.feed(rows, "typed")
    unnamed = api.post(f"{url}/baselines", json={"first": 241, "last": 480})
    assert (unnamed.status_code, 'give "variant"' in unnamed.json()["detail"]) == (422, True)

    api.ok("POST", f"{url}/baselines", {"first": 241, "last": 480, "variant": "B"})
    (alarm, *_) = api.ok("GET", f"{url}/baselines/3/preview")["alarms"]
    assert (alarm["variant"], alarm["opened"]["position"] < 10) == ("B", True)
    line = api.ok("POST", f"{url}/baselines/3/activate")
    assert {name: each["baseline"] for name, each in line["variants"].items()} == {"A": 1, "B": 3}
    assert line["alarm"] is not None
    line = api.ok("POST", f"{url}/relearn", {"variant": "A", "keep_monitoring": False})
    assert [each["status"] for each in line["variants"].values()] == ["learning", "monitoring"]
    assert line["alarm"] is None
