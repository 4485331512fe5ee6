import threading
from itertools import pairwise

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from app.notify import channel
from app.notify.outbox import AT_ONCE, give_up
from tests.app.notify.plant import LIMITED, add_target, all_sent, break_mill, repair
from tests.receivers import Receiver, Scrape
from tests.servers import reserved_port, sql, wait_until


def target(api, name="andon"):
    return api.ok("GET", f"/v1/targets/{name}")


def test_a_target_gets_the_subscribers_events_signed(worker, receiver):
    api = worker(public_url="https://qa.example")
    api.define()
    repair(api, break_mill(api))
    earlier = len(api.events())
    secret = add_target(api, f"{receiver.url}/in?x=1", authorization="Bearer t")["secret"]
    alarm = break_mill(api)
    api.ok("POST", f"/v1/alarms/{alarm['id']}/ack", {"by": "Jürgen"})
    repair(api, alarm)

    assert receiver.types(4) == [
        f"alarm.{each}" for each in ("opened", "acknowledged", "repaired", "cleared")
    ]
    link = f"https://qa.example/#/alarms/{alarm['id']}"
    for delivery, event in zip(receiver.accepted, api.events()[earlier:], strict=True):
        verified = Webhook(secret).verify(delivery.body, delivery.headers)
        assert verified == event | {"timestamp": event["time"], "link": link}
        assert (delivery.path, delivery.headers["authorization"]) == ("/in?x=1", "Bearer t")
    with pytest.raises(WebhookVerificationError):
        Webhook(b"another secret").verify(delivery.body, delivery.headers)
    assert len({each.headers["webhook-id"] for each in receiver.accepted}) == 4


def test_targets_choose_lines_and_types(api, receiver, settings):
    add_target(api, f"{receiver.url}/doors", "doors", lines=["doors"])
    add_target(api, f"{receiver.url}/notices", "notices", events=["notice.*", "alarm.cleared"])
    for line in ("hood", "doors"):
        api.define(LIMITED, line)
        api.feed({"s": 101}, line)
        api.ok("POST", f"/v1/lines/{line}/repaired")
    all_sent(settings.database_url)
    assert sorted((d.path, d.message["line"], d.message["type"]) for d in receiver.accepted) == [
        ("/doors", "doors", "line.repaired"),
        ("/doors", "doors", "notice.out_of_spec"),
        ("/notices", "doors", "notice.out_of_spec"),
        ("/notices", "hood", "notice.out_of_spec"),
    ]


def test_a_refused_message_is_retried_and_holds_back_only_its_own_alarm(api, receiver):
    add_target(api, receiver.url)
    api.define()
    first = break_mill(api)
    receiver.messages(1)

    def tries():
        return [each for each in receiver.attempts if each.message["type"] == "alarm.repaired"]

    receiver.answer = lambda delivery: 500 if delivery.message["type"] == "alarm.repaired" else 204
    repair(api, first)
    second = break_mill(api)
    wait_until(lambda: len(receiver.accepted) == 2 and len(tries()) >= 2)
    assert receiver.messages()[1]["alarm"]["id"] == second["id"]
    wait_until(lambda: len(tries()) >= 3)
    assert len({each.headers["webhook-id"] for each in tries()}) == 1
    pauses = [later.received - sooner.received for sooner, later in pairwise(tries())]
    assert pauses[0] >= 0.8
    assert pauses[1] >= 1.6

    receiver.answer = lambda delivery: 204
    add_target(api, receiver.url)
    assert receiver.types(4)[2:] == ["alarm.repaired", "alarm.cleared"]


def test_a_backlog_for_a_failing_target_is_tried_sparingly(api):
    measurements = [{"name": f"m{number}", "usl": 0} for number in range(5 * AT_ONCE)]
    api.define(LIMITED | {"stages": [{"name": "saw", "measurements": measurements}]})
    with Receiver(lambda delivery: 500) as refusing, Receiver(lambda delivery: 503) as down:
        add_target(api, refusing.url, "refusing")
        add_target(api, down.url, "down")
        api.feed({each["name"]: 1 for each in measurements})
        wait_until(lambda: len(refusing.attempts) > 2 * AT_ONCE and down.attempts[AT_ONCE + 1 :])
    for receiver, second_round in [(refusing, AT_ONCE), (down, 1)]:
        times = sorted(each.received for each in receiver.attempts)
        for end in (AT_ONCE, AT_ONCE + second_round):
            assert times[end] - times[end - 1] >= 0.8


def test_dead_and_hanging_receivers_delay_no_other_and_lose_nothing(api, receiver):
    release = threading.Event()
    with reserved_port() as port, Receiver(lambda delivery: release.wait(60) and 204) as hanging:
        add_target(api, f"http://127.0.0.1:{port}", "a-dead")
        add_target(api, hanging.url, "b-hanging")
        add_target(api, receiver.url, "c-well")
        api.define()
        alarm = break_mill(api)
        wait_until(lambda: hanging.attempts and target(api, "a-dead")["problem"])
        repair(api, alarm)
        expected = receiver.types(3)
        assert len(hanging.attempts) == 1
        assert target(api, "b-hanging")["problem"] is None  # so nothing waited for its time-out
        assert target(api, "a-dead")["problem"] == "it cannot be connected to"
        scrape = Scrape(api)
        assert scrape.by("target", "target_failing") == {"a-dead": 1, "b-hanging": 0, "c-well": 0}
        assert scrape.value("target_pending_messages", target="a-dead") == 3
        release.set()
        with Receiver(port=port) as revived:
            assert revived.types(3) == hanging.types(3) == expected
            wait_until(lambda: target(api, "a-dead")["problem"] is None)


def test_a_redirect_is_a_failure_and_an_answer_has_a_time_limit(api, receiver, monkeypatch):
    add_target(api, receiver.url)
    receiver.answer = lambda delivery: (307, {"Location": f"{receiver.url}/elsewhere"})
    outcome = api.ok("POST", "/v1/targets/andon/test")
    assert not outcome["delivered"]
    assert "redirects are not followed" in outcome["problem"]
    assert [each.path for each in receiver.attempts] == ["/"]

    add_target(api, receiver.url.replace("http:", "https:"))
    monkeypatch.setattr(channel, "ANSWER_SECONDS", 0.2)
    assert not api.ok("POST", "/v1/targets/andon/test")["delivered"]

    release = threading.Event()
    add_target(api, receiver.url)
    receiver.answer = lambda delivery: release.wait(60) and 204
    assert api.ok("POST", "/v1/targets/andon/test")["problem"] == "no answer within 0.2 s"
    release.set()


def test_retry_after_is_honoured_and_old_messages_are_given_up(api, receiver, caplog):
    receiver.answer = lambda delivery: (429, {"Retry-After": "120"})
    add_target(api, receiver.url)
    api.define(LIMITED)
    api.feed({"s": 101, "m": 101})
    wait_until(lambda: target(api)["problem"] == "answered 429 Too Many Requests")
    assert api.sql("SELECT free_at > now() + '100 s' FROM targets") == ["t"]

    api.sql("UPDATE outbox SET created_at = now() - interval '73 h' WHERE body LIKE '%saw%'")
    api.run(give_up, api.runtime.database)
    assert (target(api)["pending"], target(api)["abandoned"]) == (1, 1)
    assert "Gave up on 1 undelivered" in caplog.text

    receiver.answer = lambda delivery: 204
    add_target(api, receiver.url)
    assert [message["notice"]["stage"] for message in receiver.messages(1)] == ["mill"]


def test_410_disables_a_target_until_a_test_passes_and_nothing_is_lost(api, receiver):
    receiver.answer = lambda delivery: 410
    add_target(api, receiver.url)
    api.define(LIMITED)
    api.feed({"s": 101})
    wait_until(lambda: target(api)["disabled"])
    assert "410 Gone" in target(api)["problem"]
    with Receiver() as other:
        add_target(api, other.url, "other")
        api.sql("UPDATE targets SET free_at = now()", "UPDATE outbox SET due_at = now()")
        api.feed({"m": 101})
        other.messages(1)
    assert not api.ok("POST", "/v1/targets/andon/test")["delivered"]
    assert [each.message["type"] for each in receiver.attempts[1:]] == ["target.test"]

    receiver.answer = lambda delivery: 204
    assert api.ok("POST", "/v1/targets/andon/test")["delivered"]
    assert receiver.types(3)[1:] == ["notice.out_of_spec"] * 2
    assert not target(api)["disabled"]


def test_several_workers_send_each_event_once_and_in_order(worker, receiver, settings):
    workers = [worker(), worker(), worker()]
    add_target(workers[0], receiver.url)
    workers[0].define(LIMITED)
    for turn in range(12):  # each request begins and ends a notice at both stages
        workers[turn % 3].feed([{"s": 101, "m": 101}] + [{"s": 0, "m": 0}] * 50)
    all_sent(settings.database_url)
    events = workers[0].events()
    assert len(events) == len(receiver.attempts) == 48
    for stage in ("saw", "mill"):
        assert [m["id"] for m in receiver.messages() if m["notice"]["stage"] == stage] == [
            event["id"] for event in events if event["notice"]["stage"] == stage
        ]


def test_a_message_in_flight_at_a_kill_is_sent_again_and_no_secret_is_logged(
    serve, worker, receiver, settings
):
    release = threading.Event()
    receiver.answer = lambda delivery: (
        release.wait(60) and 500 if len(receiver.attempts) == 2 else 500
    )
    service = serve(log_level="debug")
    body = {"url": f"{receiver.url}/path-token", "authorization": "Key header-token"}
    secret = service.client.put("/v1/targets/andon", json=body).json()["secret"]
    service.client.put("/v1/lines/hood", json=LIMITED)
    service.client.post("/v1/lines/hood/measurements", json=[{"s": 101}] + [{"s": 0}] * 50)
    wait_until(lambda: len(receiver.attempts) == 2)
    service.kill()
    receiver.answer = lambda delivery: 204
    release.set()

    claimed = "claim IS NOT NULL AND free_at < now() + '25 s'"
    skip_the_wait = f"UPDATE targets SET free_at = now() WHERE {claimed} RETURNING name"
    assert sql(settings.database_url, skip_the_wait) == ["andon"]
    worker()
    assert [message["notice"]["active"] for message in receiver.messages(2)] == [True, False]
    assert len({each.headers["webhook-id"] for each in receiver.attempts[:3]}) == 1
    log = service.log.read_text()
    assert "A target is failing: answered 500" in log
    assert not any(hidden in log for hidden in (secret[6:], "path-token", "header-token"))


def test_a_notice_ends_though_its_stage_was_renamed(api, receiver):
    add_target(api, receiver.url)
    api.define(LIMITED)
    api.feed({"s": 101})
    api.define(LIMITED | {"stages": [LIMITED["stages"][0] | {"name": "band saw"}]})
    api.feed([{"s": 0}] * 50)
    assert [message["notice"]["active"] for message in receiver.messages(2)] == [True, False]
    assert api.ok("GET", "/v1/notices") == {"notices": []}


def test_what_no_event_will_end_is_ended_for_targets(api, receiver):
    add_target(api, receiver.url)
    api.define()
    api.define(LIMITED, "doors")
    alarm = break_mill(api)
    api.feed({"s": 101}, "doors")
    receiver.messages(2)
    api.delete("/v1/lines/hood")
    api.define(LIMITED | {"stages": LIMITED["stages"][1:]}, "doors")
    endings = {message["line"]: message for message in receiver.messages(4)[2:]}
    assert endings["hood"]["type"] == "alarm.cleared"
    assert endings["hood"]["alarm"].items() >= {"id": alarm["id"], "cleared_by": "deleted"}.items()
    assert endings["doors"]["notice"].items() >= {"measurement": "s", "active": False}.items()
    assert api.ok("GET", "/v1/notices") == {"notices": []}
