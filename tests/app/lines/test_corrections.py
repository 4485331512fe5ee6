from app.baselines.store import Lesson, read_history
from app.log.stored import Archive
from app.monitoring.codec import encode_state
from app.monitoring.definition_text import check_definition
from tests.api import UNHURRIED, products

CORRECTIONS = "/v1/lines/hood/corrections"


def correct(api, position, measurement, value):
    body = {"position": position, "measurement": measurement, "value": value}
    return api.post(CORRECTIONS, json=body | {"by": "Jo", "comment": "slipped point"})


def history(api, definition):
    """What a baseline would now be learned from."""
    lesson = Lesson(1, "", 1, api.line()["position"])
    database = api.runtime.database
    return api.run(read_history, database, Archive(1), check_definition(definition), lesson)[0]


def test_pictures_use_a_correction_while_alarms_and_replay_stay_as_they_were(api):
    rows = products(40)
    rows[9]["values"]["m"] = 125.0
    api.define()
    api.feed(rows)

    def pictured():
        picture = api.ok("GET", "/console/lines/hood/picture", measurement="m")
        return picture["measurements"][1]["series"]["values"]

    alarms, (state, changes) = api.alarms(), api.replayed()
    assert (alarms[0]["opened"]["position"], pictured()[9]) == (10, 125)
    arrival = correct(api, 10, "m", 1.25).json()
    assert correct(api, 10, "m", 1.25).json() == arrival == api.stored()[9]
    (note,) = arrival["corrections"]
    assert (arrival["values"]["m"], note["original"], note["by"]) == (1.25, 125, "Jo")
    assert pictured()[9] == 1.25
    assert "m" not in correct(api, 10, "m", None).json()["values"]
    assert len([value for value in pictured() if value is not None]) == 39

    again, changes_again = api.replayed()
    assert (api.alarms(), changes_again) == (alarms, changes)
    assert encode_state(again) == encode_state(state)
    voided, corrected, _ = api.ok("GET", "/v1/audit")["entries"]
    assert (corrected["subject"], corrected["comment"]) == (
        "position 10, product P10",
        "slipped point",
    )
    assert corrected["changes"] == [{"path": "m", "old": 125, "new": 1.25}]
    assert (voided["action"], voided["changes"][0]["new"]) == ("reading.voided", None)


def test_a_correction_follows_the_product_downstream_until_it_is_measured_again(api):
    api.define(UNHURRIED)
    for values in ({"s": 1}, {"m": 20}, {"d": 3}, {"m": 20}, {"d": 4}):
        api.feed({"product": "A", "time": 1_772_442_000 + api.line()["position"], **values})
    api.feed([{"product": "B", "s": 1}, {"product": "B", "m": 50}])
    correct(api, 2, "m", 2)
    correct(api, 7, "m", 5)
    api.feed({"product": "B", "d": 3})
    past = history(api, UNHURRIED)
    assert past.values[[1, 3, 6], 1].tolist() == [2, 20, 5]
    assert past.earlier[[2, 4, 7], 1].tolist() == [2, 20, 5]


def test_a_correction_that_could_not_have_been_sent_is_refused(api):
    rejects = {"name": "bad", "type": "defectives", "sample_size_field": "seen"}
    api.define(UNHURRIED | {"stages": [{"name": "check", "measurements": ["x", rejects]}]})
    api.feed({"bad": 3, "seen": 50})
    for arguments, status, cause in [
        ((2, "bad", 1), 404, "no arrival at position 2"),
        ((1, "x", 1), 422, 'no reading of "x"'),
        ((1, "bad", 0.5), 422, "whole number"),
        ((1, "seen", 2), 422, "the count 3 is above"),
        ((1, "seen", None), 422, "needs its sample size"),
    ]:
        reply = correct(api, *arguments)
        assert (reply.status_code, cause in reply.json()["detail"]) == (status, True), reply.text
    for lacking in ({"value": 1, "comment": " "}, {"value": 1}, {"comment": "why"}):
        body = {"position": 1, "measurement": "bad", **lacking}
        assert api.post(CORRECTIONS, json=body).status_code == 422
    assert "corrections" not in api.stored()[0]
