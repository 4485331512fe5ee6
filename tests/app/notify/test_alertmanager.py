from datetime import UTC, datetime, timedelta

import pytest

from app.notify.channels.alertmanager import reconcile
from tests.app.notify.plant import LIMITED, add_target, break_mill, repair
from tests.receivers import alertmanager
from tests.servers import reserved_port, wait_until

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
MILL, SAW = ({"labels": {"stage": stage}} for stage in ("mill", "saw"))


@pytest.fixture
def port():
    with reserved_port() as reserved:
        yield reserved


def after(seconds):
    return NOON + timedelta(seconds=seconds)


def test_a_resolved_alert_is_resent_unchanged_for_five_minutes():
    sent = reconcile(reconcile([], [MILL], NOON), [MILL], after(30))
    assert sent == [MILL | {"startsAt": "2026-03-02T12:00:00Z"}]
    resolved = sent[0] | {"endsAt": "2026-03-02T12:01:00Z"}
    sent = reconcile(sent, [SAW], after(60))
    assert sent == [SAW | {"startsAt": "2026-03-02T12:01:00Z"}, resolved]
    assert reconcile(sent, [SAW], after(359)) == sent
    assert reconcile(sent, [SAW], after(360)) == sent[:1]
    assert reconcile([resolved], [MILL], after(120)) == [
        MILL | {"startsAt": "2026-03-02T12:02:00Z"}
    ]


def test_a_clock_that_steps_back_ends_no_alert_before_its_start():
    (alert,) = reconcile(reconcile([], [MILL], NOON), [], after(-5))
    assert alert["endsAt"] == alert["startsAt"]


def test_alertmanager_sees_alarms_and_notices_fire_and_resolve(worker, receiver, tmp_path, port):
    api = worker(public_url="https://qa.example")
    api.define()
    api.define(LIMITED, "doors")

    def notified(status, **labels):
        alerts = [alert for message in receiver.messages() for alert in message["alerts"]]
        return [
            a for a in alerts if a["status"] == status and labels.items() <= a["labels"].items()
        ]

    with alertmanager(tmp_path, receiver.url, port):
        add_target(api, f"http://127.0.0.1:{port}/", kind="alertmanager")
        assert api.ok("POST", "/v1/targets/andon/test")["delivered"]
        alarm = break_mill(api)
        api.feed({"s": 101}, "doors")
        alert = wait_until(lambda: notified("firing", alertname="StagewatchAlarm"))[0]
        assert alert["labels"].items() >= {"line": "hood", "stage": "mill"}.items()
        assert alert["annotations"] == {"summary": alarm["sentence"], "priority": "normal"}
        assert alert["generatorURL"] == f"https://qa.example/#/alarms/{alarm['id']}"
        wait_until(lambda: notified("firing", line="doors", kind="out_of_spec", stage="saw"))

    with alertmanager(tmp_path, receiver.url, port) as restarted:

        def firing():
            return sorted(a["labels"]["line"] for a in restarted.get("/api/v2/alerts").json())

        api.sql("UPDATE targets SET delivered_at = delivered_at - interval '30 s'")
        wait_until(lambda: firing() == ["doors", "hood"])
        api.ok("POST", "/v1/lines/doors/shelve", {"duration": "1h"})
        wait_until(lambda: firing() == ["hood"])
        api.post("/v1/lines/doors/unshelve")
        wait_until(lambda: firing() == ["doors", "hood"])
        repair(api, alarm)
        wait_until(lambda: firing() == ["doors"])
        wait_until(lambda: notified("resolved", alarm=str(alarm["id"])))
        api.delete("/v1/lines/doors")
        wait_until(lambda: firing() == [])
