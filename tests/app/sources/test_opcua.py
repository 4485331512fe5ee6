import time

import pytest

from app.sources import opcua_session
from app.sources.link import Trouble
from tests.plant import Controller, opcua_certificate
from tests.servers import wait_until

NODES = {
    "Serial": ("String", "rest"),
    "Weight": ("Float", 0.5),
    "Depth": ("Double", 7),
    "Count": ("UInt16", 0),
    "Taken": ("UInt16", 0),
    "Done": ("Boolean", False),
    "Seen": ("Boolean", False),
}
MEASUREMENTS = {"weight": "ns=1;s=Weight", "depth": "nsu=urn:server;s=Depth"}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Controller(tmp_path_factory.mktemp("controller"), **NODES) as controller:
        yield controller


@pytest.fixture
def controller(running):
    running.set(**{name: value for name, (_, value) in NODES.items()})
    return running


@pytest.fixture
def connect(feed, controller):
    def make(measurements=MEASUREMENTS, product_field="ns=1;s=Serial", **source):
        source |= {"kind": "opcua", "url": controller.url}
        return feed(measurements, source, product_field=product_field)

    return make


def subscribed(line):
    return line.health(lambda health: health["received"])


def test_a_subscription_is_a_stream_of_tags_and_a_reconnection_is_a_gap(connect, controller):
    line = connect()
    subscribed(line)
    controller.set(Weight=0.581, Serial="A")
    assert line.products(1) == [("A", {"weight": 0.581, "depth": 7})]
    controller.set("BadSensorFailure", Depth=8)
    controller.set(Serial="B")
    assert line.products(2)[1] == ("B", {"weight": 0.581})
    assert line.health()["gaps"] == 0

    line.change(sampling_ms=10)
    (gap,) = line.health(lambda health: health["gaps"])["latest_gaps"]
    assert "only a handshake" in gap["reason"]
    controller.set(Depth=9, Serial="C")
    assert line.products(3)[2] == ("C", {"weight": 0.581, "depth": 9})


def test_an_overflowing_queue_is_a_gap(connect, controller, monkeypatch):
    monkeypatch.setattr(opcua_session, "_QUEUE", 2)
    monkeypatch.setattr(opcua_session, "_PUBLISH_MS", 1000)
    line = connect(sampling_ms=10)
    subscribed(line)
    weights = iter(range(10**6))

    def overflowed():
        controller.set(Weight=next(weights))
        return line.health()["latest_gaps"]

    assert wait_until(overflowed)[-1]["reason"] == "the server's queue overflowed"


def test_tags_can_be_seen_before_any_is_picked_and_a_wrong_one_is_named(connect):
    line = connect({"weight": None}, "product")
    line.problem("the line names no node")
    assert line.tags("ns=1;s=Weight")["ns=1;s=Weight"] == "0.5"
    line.define({"weight": "ns=1;s=Wieght"})
    line.problem('cannot subscribe to "ns=1;s=Wieght": BadNodeIdUnknown')


def test_a_trigger_reads_a_product_even_if_no_value_changed(connect, controller):
    line = connect(product_field="product", trigger="ns=1;s=Count").connected()
    count = iter(range(1, 100))

    def stored():
        """The first change may come before the subscription's first value."""
        controller.set(Count=next(count))
        time.sleep(0.4)
        return len(line.products(0)) >= 2

    wait_until(stored)
    assert line.products(2)[:2] == [(None, {"weight": 0.5, "depth": 7})] * 2


@pytest.mark.parametrize(("trigger", "answer"), [("Count", "Taken"), ("Done", "Seen")])
def test_a_handshake_stores_each_product_once_though_an_answer_is_lost(
    connect, controller, monkeypatch, trigger, answer
):
    write, failures = opcua_session.Session.write, [Trouble("the cable was pulled")]

    async def failing_once(*arguments):
        if failures:
            controller.set(**{trigger: controller.get(trigger)})  # with a new timestamp
            raise failures.pop()
        await write(*arguments)

    monkeypatch.setattr(opcua_session.Session, "write", failing_once)
    nodes = {"trigger": f"ns=1;s={trigger}", "acknowledge": f"ns=1;s={answer}"}
    line = connect(product_field="product", **nodes)
    for value in (1, 2, 3) if trigger == "Count" else (True, False, True, False, True):
        controller.set(**{trigger: value})
        wait_until(lambda: not failures)
        wait_until(lambda value=value: controller.get(answer) == value)
    assert line.products(3) == [(None, {"weight": 0.5, "depth": 7})] * 3
    assert line.health(lambda health: health["duplicates"] == 1)["gaps"] == 0


def test_only_the_named_server_is_trusted(connect, controller, tmp_path):
    own, key = (path.read_text() for path in opcua_certificate(tmp_path, "stagewatch"))
    keys = {"certificate": own, "private_key": key, "server_certificate": own}
    line = connect(username="gauge", password="wrong", **keys)
    line.problem("is not the one in server_certificate")
    line.change(server_certificate=controller.certificate.read_text())
    line.problem("BadUserAccessDenied")
    line.change(password="secret")
    subscribed(line)
    controller.set(Serial="A")
    assert line.products(1) == [("A", {"weight": 0.5, "depth": 7})]
