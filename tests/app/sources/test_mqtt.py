import json
from contextlib import ExitStack

import pytest

from app.service import create_app
from app.sources.broker import Connection
from tests.api import Api
from tests.broker import Mosquitto, certificate
from tests.receivers import Scrape
from tests.servers import reserved_port

WEIGHT = {"weight": None}
BY_TOPIC = {"weight": "plant/saw/weight", "depth": "plant/saw/depth"}
SERIAL = "plant/saw/serial"


def source(broker, **more):
    return {"kind": "mqtt", "url": broker.url, "topics": ["plant/#"], **more}


def publish(broker, *messages, qos=1, retain=False):
    with broker.client() as client:
        sent = [
            client.publish(topic, json.dumps(body) if type(body) is dict else body, qos, retain)
            for topic, body in messages
        ]
        sent[-1].wait_for_publish(30)


def test_any_payload_is_read_and_what_cannot_be_blocks_nothing(feed, broker):
    publish(broker, ("plant/old", {"product": "kept", "weight": 9}), retain=True)
    line = feed(WEIGHT, source(broker)).connected()
    publish(
        broker,
        ("plant/a", {"product": "A", "weight": 1}),
        *[("plant/bad", b"\xff\x00 %d" % number) for number in range(25)],
        ("plant/b", "product,weight\nB,2\n"),
        ("plant/c", "saw,product=C weight=3"),
        ("plant/d", {"product": "D", "weight": "heavy"}),
        ("plant/e", {"product": "E", "weight": 5}),
    )
    assert line.products(4) == [
        (p, {"weight": w}) for p, w in zip("ABCE", (1, 2, 3, 5), strict=True)
    ]
    reasons = line.rejected(26)
    assert [reason.partition(":")[0] for reason in reasons] == ["plant/bad"] * 25 + ["plant/d"]
    health = line.health(lambda health: health["accepted"] == 4)
    assert (health["received"], health["rejected"], health["gaps"]) == (31, 26, 0)


def test_a_value_per_topic_with_timestamps_and_quality(feed, broker):
    def stamped(topic, value, second, **more):
        return topic, {"value": value, "timestamp": f"2026-03-02T09:00:{second:02}Z", **more}

    publish(broker, stamped(SERIAL, "old", 0), stamped(BY_TOPIC["depth"], 7, 0), retain=True)
    line = feed(BY_TOPIC, source(broker), product_field=SERIAL).connected()
    publish(
        broker,
        *(stamped(SERIAL, "A", 10), stamped(BY_TOPIC["weight"], 1.5, 10)),
        *(stamped(BY_TOPIC["weight"], 2.5, 20, quality="Bad"), stamped(SERIAL, "B", 20)),
        ("plant/hall/door", "open"),
    )
    assert line.products(2) == [("A", {"weight": 1.5, "depth": 7}), ("B", {"depth": 7})]
    assert line.tags("plant/hall/door")["plant/hall/door"] == "open"
    assert line.rejected(0) == []


@pytest.mark.parametrize("serial_comes", ["first", "last", None])
def test_a_burst_of_bare_values_is_placed_by_order_or_not_at_all(feed, broker, serial_comes):
    line = feed(BY_TOPIC, source(broker, serial_comes=serial_comes), product_field=SERIAL)
    line.connected()
    pairs = [[(SERIAL, f"1E{n}"), (BY_TOPIC["weight"], f"{n}.5")] for n in (1, 2, 3)]
    publish(
        broker, *(each for pair in pairs for each in pair[:: -1 if serial_comes == "last" else 1])
    )
    truth = [(f"1E{n}", {"weight": n + 0.5}) for n in (1, 2, 3)]
    if serial_comes is None:
        assert all("serial_comes" in reason for reason in line.rejected(2))
        truth = truth[2:]
    assert line.products(len(truth)) == truth


def test_what_was_committed_but_not_acknowledged_is_not_stored_twice(feed, broker, monkeypatch):
    line = feed(WEIGHT, source(broker)).connected()
    with monkeypatch.context() as patch:
        patch.setattr(Connection, "acknowledge", lambda *_: None)
        publish(broker, *[("plant/a", {"weight": 1})] * 3)  # nothing tells these apart
        line.products(3)
    line.change(topics=["plant/+"])
    publish(broker, ("plant/a", {"weight": 2}))
    line.health(lambda health: health["duplicates"] == 3)
    assert [values["weight"] for _, values in line.products(4)] == [1, 1, 1, 2]


def test_an_outage_and_a_lost_session_are_notices_and_metrics(feed, broker, service):
    line = feed(WEIGHT, source(broker)).connected()
    labels = {"source": line.name, "line": line.name}
    broker.stop()
    assert line.name in line.notices("source_down")["source_down"]
    assert Scrape(service).value("source_up", **labels) == 0
    broker.start()
    line.notices()
    assert line.health()["gaps"] == 0

    broker.kill()
    (broker.folder / "mosquitto.db").unlink()
    broker.start()
    assert "had not kept our session" in line.notices("source_gap")["source_gap"]
    scrape = Scrape(service)
    assert [scrape.value(name, **labels) for name in ("source_up", "source_gaps_total")] == [1, 1]
    service.delete(line.path)
    line.notices()


def test_one_worker_owns_a_source_and_another_takes_over(feed, broker, settings):
    def start(stack):
        return stack.enter_context(Api(create_app(settings), base_url="http://localhost"))

    with ExitStack() as second, ExitStack() as first:
        line = feed(WEIGHT, source(broker), api=start(first)).connected()
        line.api = start(second)
        publish(broker, ("plant/a", {"product": "A", "weight": 1}))
        line.products(1)
        assert (broker.folder / "log").read_text().count(" as stagewatch") == 1
        first.close()
        rows = [("plant/a", {"product": f"P{n}", "weight": n}) for n in range(30)]
        publish(broker, *rows)
        assert len(line.products(31)) == 31
        assert line.health(lambda health: health["accepted"] == 31)["gaps"] == 0


def test_a_full_queue_at_the_broker_is_a_gap(feed, broker):
    line = feed(WEIGHT, source(broker)).connected()
    with reserved_port() as nobody:
        line.change(url=f"mqtt://127.0.0.1:{nobody}")
        line.problem("cannot reach")
    publish(broker, *[("plant/a", {"product": f"P{n}", "weight": n}) for n in range(1100)])
    line.change(url=broker.url)
    (gap,) = line.health(lambda health: health["gaps"])["latest_gaps"]
    assert "the broker may have dropped more" in gap["reason"]


def test_the_broker_is_checked_and_secrets_are_not_shown(feed, tmp_path, service):
    own, key = certificate(tmp_path, "stagewatch")
    options = {"require_certificate": "true", "cafile": own}
    with Mosquitto(tmp_path, {"gauge": "s3cret"}, tls=True, **options) as broker:
        keys = {"certificate": own.read_text(), "private_key": key.read_text()}
        line = feed(WEIGHT, source(broker, username="gauge", password="wrong", **keys))
        line.problem("certificate is not trusted")
        del line.source["private_key"], line.source["password"]
        line.change(ca_certificate=broker.certificate.read_text())
        line.problem("Not authorized")
        shown = line.change(password="s3cret")
        line.connected()
        assert (shown["has_password"], shown["has_private_key"]) == (True, True)
        pages = [service.get(path).text for path in ("/v1/sources", "/v1/audit", "/metrics")]
        assert line.name in pages[1]
        assert not any(secret in page for page in pages for secret in ("s3cret", "PRIVATE KEY"))

        del line.source["password"], line.source["certificate"]
        assert not line.change(url=f"{broker.url}/")["has_password"]
