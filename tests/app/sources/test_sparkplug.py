import json
import time

import pytest

from app.sources.sparkplug_payload import _Payload
from tests.plant import EdgeNode
from tests.servers import wait_until

METRICS = {"Serial": ("String", "born"), "Weight": ("Float", 0.5), "Offset": ("Int16", -87)}
MEASUREMENTS = {"weight": "plant/edge/saw/Weight", "offset": "Offset"}


def source(broker, **more):
    return {"kind": "sparkplug", "url": broker.url, **more}


@pytest.fixture
def node(tmp_path, broker):
    with EdgeNode(tmp_path, broker, **METRICS) as running:
        yield running


class Clock:
    """The node's, in milliseconds. Its products are a second apart, though sent at once."""

    def __init__(self):
        self.time = 1000 * int(time.time()) + 60_000

    def __call__(self):
        self.time += 1000
        return self.time


def test_aliases_signs_nulls_quality_and_history(feed, broker, node):
    line = feed(MEASUREMENTS, source(broker), product_field="Serial").connected()
    node.send({"Weight": 0.581})  # its birth is long gone, so this asks for another
    assert line.tags("plant/edge/saw/Offset")["plant/edge/saw/Offset"] == "-87"
    clock, stale = Clock(), {"Quality": {"type": "Int32", "value": 500}}
    node.send({"Serial": "A"}, time=clock())
    node.send({"Serial": "B", "Weight": 0.6, "Offset": -3}, time=clock(), compress=True)
    node.send({"Serial": "C", "Weight": None}, time=clock())
    node.send({"Serial": "D", "Weight": 0.7}, time=clock())
    node.send({"Offset": 4}, time=clock.time, properties=stale)
    assert line.products(4) == [
        ("A", {"weight": 0.581, "offset": -87}),
        ("B", {"weight": 0.6, "offset": -3}),
        ("C", {"offset": -3}),
        ("D", {"weight": 0.7}),
    ]
    node.send({"Weight": 9}, time=clock.time - 600_000, isHistorical=True)
    for number in range(260):  # the sequence number wraps
        node.send({"Offset": number}, time=clock.time + 400 + number)
    node.send({"Serial": "E"}, time=clock())
    assert line.products(5)[4] == ("E", {"weight": 0.7, "offset": 259})
    assert line.health()["gaps"] == 0


def test_a_skipped_message_and_a_death_are_gaps_and_lend_no_value(feed, broker, node):
    line = feed(MEASUREMENTS, source(broker), product_field="Serial", settling_ms=50).connected()
    node.send({"Weight": 1})
    line.tags("plant/edge/saw/Weight")
    node.send({"Serial": "A"})
    line.products(1)
    node.send({"Weight": 2}, dropped=True)
    node.send({"Serial": "B", "Offset": 5}, time=1000 * int(time.time()) - 100)
    (gap,) = line.health(lambda health: health["gaps"])["latest_gaps"]
    assert gap["reason"] == 'the edge node "plant/edge" skipped a sequence number'
    wait_until(lambda: node.ask("births") == 3)
    node.send({"Serial": "C"})
    products = dict(line.products(3))
    assert products["B"].get("weight") in (None, 2)
    assert products["C"] == {"weight": 2, "offset": 5}

    node.kill()
    assert "is offline" in line.notices("source_down", "source_gap")["source_down"]
    node.start()
    line.notices("source_gap")
    assert line.health()["gaps"] == 2
    assert len(line.products(3)) == 3


def test_a_primary_host_says_when_it_is_there(feed, broker, service):
    with broker.client("spBv1.0/STATE/quality") as client:
        line = feed(MEASUREMENTS, source(broker, host_id="quality")).connected()
        wait_until(lambda: client.received)
        service.delete(line.path)
        wait_until(lambda: len(client.received) >= 2)
    online, *offline = (json.loads(message.payload) for message in client.received)
    assert online["online"] is True
    assert offline in ([online | {"online": False}] * n for n in (1, 2))  # the will may follow


def test_untyped_data_templates_an_old_death_and_a_name_on_two_devices(feed, broker):
    """What the npm client cannot be made to send."""
    line = feed({"offset": "Saw/Offset", "weight": "Weight"}, source(broker), product_field="No")
    line.connected()
    clock, sequence = Clock(), iter(range(9))

    def send(topic, *metrics):
        numbered = {} if "DEATH" in topic else {"seq": next(sequence)}
        payload = _Payload(timestamp=clock(), metrics=metrics, **numbered).SerializeToString()
        client.publish(f"spBv1.0/plant/{topic}", payload, 1).wait_for_publish()

    def saw(**member):
        return {"alias": 2, "template_value": {"metrics": [{"name": "Offset", **member}]}}

    with broker.client() as client:
        serial = {"name": "No", "alias": 1, "datatype": 7, "int_value": 0}
        birth = saw(datatype=2, int_value=1) | {"name": "Saw", "datatype": 19}
        send("NBIRTH/n", {"name": "bdSeq", "long_value": 4}, serial, birth)
        send("NDEATH/n", {"name": "bdSeq", "long_value": 3})
        send("NDATA/n", {"alias": 1, "int_value": 17}, saw(int_value=4294967209))
        for device in "ab":
            send(f"DBIRTH/n/{device}", {"name": "Weight", "datatype": 10, "double_value": 1})
        client.publish("spBv1.0/plant/NDATA/other", b"\xff\xff", 1).wait_for_publish()
    assert line.products(1) == [("17", {"offset": -87})]
    ambiguous, unreadable = line.rejected(2)
    assert 'name one in full, as "plant/n/b/Weight"' in ambiguous
    assert unreadable == "spBv1.0/plant/NDATA/other: this is not a Sparkplug B payload"
    assert line.health()["gaps"] == 0
