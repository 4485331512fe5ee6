import json

import pytest

from app.notify.channels.mqtt import line_state
from tests.app.notify.plant import add_target, break_mill, repair
from tests.broker import Mosquitto
from tests.servers import wait_until


def test_a_lamp_shows_the_most_urgent_alarm_that_waits_for_someone():
    def lamp(*alarms):
        listed = [
            {"id": n, "sentence": "", "stages": [], "priority": priority, "acknowledged": seen}
            for n, (priority, seen) in enumerate(alarms)
        ]
        state = line_state("hood", listed, "")
        return state["state"], state["priority"]

    assert lamp() == ("clear", None)
    assert lamp(("low", None), ("high", {}), (None, None)) == ("alarm", "normal")
    assert lamp(("low", {}), ("high", {})) == ("acknowledged", "high")


def test_a_lamp_follows_its_line_and_no_event_is_lost_in_an_outage(worker, tmp_path):
    api = worker(public_url="https://qa.example")
    api.define()
    with Mosquitto(tmp_path) as broker:

        def retained():
            with broker.client("plant/andon/hood/state") as lamp:
                return json.loads(wait_until(lambda: lamp.received)[0].payload)

        def shows(state):
            return wait_until(lambda: (found := retained())["state"] == state and found)

        add_target(api, broker.url, kind="mqtt", topic="plant/andon/")
        shows("clear")
        alarm = break_mill(api)
        words = {"sentence": alarm["sentence"], "priority": "normal"}
        words["link"] = f"https://qa.example/#/alarms/{alarm['id']}"
        assert shows("alarm").items() >= words.items()
        api.ok("POST", f"/v1/alarms/{alarm['id']}/ack", {"by": "night shift"})
        shows("acknowledged")
        api.ok("POST", "/v1/lines/hood/shelve", {"duration": "1h", "stage": "mill"})
        shows("clear")
        api.post("/v1/lines/hood/unshelve", json={"stage": "mill"})
        shows("acknowledged")

        wait_until(lambda: api.ok("GET", "/v1/targets/andon")["pending"] == 0)
        broker.kill()
        repair(api, alarm)
        break_mill(api)
        wait_until(lambda: api.ok("GET", "/v1/targets/andon")["problem"])
        hold = "UPDATE targets SET free_at = now() + '1 h' WHERE claim IS NULL RETURNING 1"
        wait_until(lambda: api.sql(hold))
        broker.start()
        with broker.client("plant/andon/+/events") as listener:
            assert api.ok("POST", "/v1/targets/andon/test")["delivered"]
            wait_until(lambda: len(listener.received) == 3)
        events = [json.loads(each.payload) for each in listener.received]
        assert [each["type"] for each in events] == [
            f"alarm.{kind}" for kind in ("repaired", "cleared", "opened")
        ]
        assert events[1].items() >= (words | {"alarm": alarm["id"], "active": False}).items()
        shows("alarm")
        api.delete("/v1/lines/hood")
        shows("clear")


# After a failed handshake, paho leaves its socket to be closed as the last reference goes.
@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket")
def test_a_broker_that_refuses_says_why(api, tmp_path):
    rights = tmp_path / "rights"
    rights.write_text("user qa\ntopic write andon/#\n")
    with Mosquitto(tmp_path, {"qa": "a-token"}, tls=True, acl_file=rights) as broker:
        right = {"username": "qa", "password": "a-token", "topic": "andon"}
        right["ca_certificate"] = broker.certificate.read_text()

        def problem(url=broker.url, **changes):
            assert "a-token" not in str(add_target(api, url, kind="mqtt", **right | changes))
            return api.ok("POST", "/v1/targets/andon/test")["problem"]

        assert problem() is None
        assert "certificate is not trusted" in problem(ca_certificate=None)
        assert problem(password="wrong") == "it refused the connection: not authorized"
        assert problem(topic="elsewhere") == "it refused to publish: not authorized"
        assert "without an MQTT answer" in problem(broker.url.replace("mqtts", "mqtt"))
