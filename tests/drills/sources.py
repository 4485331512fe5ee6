"""Five sources feed five lines, while the service is killed and its peers are restarted."""

import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime
from random import Random

from app.stores.embedded import embedded_stores
from tests.broker import Mosquitto
from tests.plant import Controller, EdgeNode
from tests.servers import Service, emptied, reserved_port, wait_until

LOSSLESS = ("rows", "topics", "handshake")
LOSSY = ("sparkplug", "subscription")
_CYCLE = 0.4
_PATIENCE = 180
_TEXT, _NUMBER, _COUNT = ("String", ""), ("Double", 0), ("UInt32", 0)


class Plant:
    """Each line's product `n` is called Pn and weighs n. `made` has the time of each."""

    def __init__(self, stack, folder):
        self.broker = stack.enter_context(Mosquitto(folder, max_queued_messages=100_000))
        self._publishers = {
            line: stack.enter_context(self.broker.client()) for line in ("rows", "topics")
        }
        self._node = stack.enter_context(EdgeNode(folder, self.broker, No=_TEXT, Kg=_NUMBER))
        nodes = {"No": _TEXT, "Kg": _NUMBER, "Held": _TEXT, "HeldKg": _NUMBER}
        self._controller = stack.enter_context(
            Controller(folder, **nodes, Count=_COUNT, Taken=_COUNT)
        )
        self._turn = threading.Lock()
        self.stopped = threading.Event()
        self.made = {line: {} for line in (*LOSSLESS, *LOSSY)}

    def sources(self):
        """For each line: its product field, its measurement's source, and its source."""
        mqtt = {"kind": "mqtt", "url": self.broker.url}
        opcua = {"kind": "opcua", "url": self._controller.url}
        handshake = {"trigger": "ns=1;s=Count", "acknowledge": "ns=1;s=Taken"}
        return {
            "rows": ("product", "weight", mqtt | {"topics": ["rows"]}),
            "topics": ("saw/no", "saw/kg", mqtt | {"topics": ["saw/#"]}),
            "handshake": ("ns=1;s=Held", "ns=1;s=HeldKg", opcua | handshake),
            "sparkplug": ("No", "Kg", mqtt | {"kind": "sparkplug"}),
            "subscription": ("ns=1;s=No", "ns=1;s=Kg", opcua),
        }

    def produce(self, line):
        for number in itertools.count(1):
            if self.stopped.wait(_CYCLE if line in ("topics", *LOSSY) else 0.1):
                return
            getattr(self, f"_make_{line}")(number)
            self.made[line][number] = time.time()

    def restart_broker(self):
        self.broker.stop()
        self.broker.start()

    def restart_controller(self):
        """It forgets what we had acknowledged."""
        with self._turn:
            self._controller.kill()
            self._controller.start()

    def _publish(self, line, topic, document):
        """One at a time: as paho reconnects, a new message can overtake one that it must resend."""
        client, taken = self._publishers[line], threading.Event()
        client.on_publish = lambda *_: taken.set()
        client.publish(topic, json.dumps(document), 1)
        assert taken.wait(_PATIENCE)

    def _make_rows(self, number):
        self._publish("rows", "rows", {"product": f"P{number}", "weight": number})

    def _make_topics(self, number):
        for topic, value in (("saw/no", f"P{number}"), ("saw/kg", number)):
            stamp = 1_772_442_000_000 + 400 * number + 40 * (topic == "saw/kg")
            self._publish("topics", topic, {"value": value, "timestamp": stamp})
            time.sleep(0.04)

    def _make_sparkplug(self, number):
        self._node.send({"No": f"P{number}", "Kg": number})

    def _make_subscription(self, number):
        with self._turn:
            self._controller.set(No=f"P{number}", Kg=number)

    def _make_handshake(self, number):
        def taken():
            time.sleep(0.05)
            with self._turn:
                return self._controller.get("Taken") == number

        with self._turn:
            self._controller.set(Held=f"P{number}", HeldKg=number, Count=number)
        wait_until(taken, 2 * _PATIENCE)


def drill(folder, kills, seed):
    """After each kill, one of the peers is restarted. Returns the audit's counts, by line."""
    draw = Random(seed)
    with ExitStack() as stack:
        stores = stack.enter_context(embedded_stores(folder / "stores"))
        settings = stack.enter_context(emptied(stores, folder))
        port = stack.enter_context(reserved_port())
        service = Service(settings.model_copy(update={"port": port}), folder / "service.log")
        client = stack.enter_context(service.client)
        plant = Plant(stack, folder)
        stack.callback(service.start().stop)
        _connect(client, plant)
        pool = stack.enter_context(ThreadPoolExecutor(len(plant.made)))
        stack.callback(plant.stopped.set)
        running = [pool.submit(plant.produce, line) for line in plant.made]
        for number in range(kills):
            _flows(client, plant)
            time.sleep(3 + draw.random())  # gaps that follow closely are reported as one
            service.kill(children=True)
            service.start()
            _flows(client, plant)
            (plant.restart_controller if number % 4 == 1 else plant.restart_broker)()
        _flows(client, plant)
        plant.stopped.set()
        for each in running:
            each.result()
        return {line: _audit(client, line, made) for line, made in plant.made.items()}


def _connect(client, plant):
    for line, (product, weight, source) in plant.sources().items():
        stages = [{"name": "saw", "measurements": [{"name": "weight", "source": weight}]}]
        definition = {"product_field": product, "baseline": {"learn_from": 100_000}}
        client.put(f"/v1/lines/{line}", json=definition | {"stages": stages}).raise_for_status()
        client.put(f"/v1/sources/{line}", json=source | {"line": line}).raise_for_status()
    for line in plant.made:
        wait_until(lambda line=line: client.get(f"/v1/sources/{line}").json()["connected"], 60)


def _flows(client, plant):
    """Until every line has stored something new."""

    def position(line):
        time.sleep(0.1)
        return client.get(f"/v1/lines/{line}").json()["position"]

    for line, before in {line: position(line) for line in plant.made}.items():
        wait_until(lambda line=line, before=before: position(line) > before + 1, _PATIENCE)


def _audit(client, line, made):
    path = f"/v1/lines/{line}"
    wait_until(lambda: client.get(f"{path}/products/P{max(made)}").is_success, _PATIENCE)
    stored, cursor = [], 0
    while cursor is not None:
        page = client.get(f"{path}/measurements", params={"limit": 1000, "cursor": cursor}).json()
        stored += [(each["product"], each["values"]["weight"]) for each in page["arrivals"]]
        cursor = page["next"]
    health = client.get(f"/v1/sources/{line}").json()
    gaps = [
        [datetime.fromisoformat(gap[end]).timestamp() for end in ("since", "until")]
        for gap in health["latest_gaps"]
    ]
    missed = check_products(line, stored, made, gaps if line in LOSSY else None)
    if missed:
        notices = client.get("/v1/notices", params={"line": line}).json()["notices"]
        assert "source_gap" in [notice["kind"] for notice in notices]
    return {"made": len(made), "stored": len(stored), "missed": missed, "gaps": health["gaps"]}


def check_products(line, stored, made, gaps):
    """With `gaps`, products may be missing, but only within them. Returns how many are."""
    numbers = [int(product[1:]) for product, _ in stored]
    assert [weight for _, weight in stored] == numbers, f"{line}: a product has another's value"
    assert numbers == sorted(set(numbers)), f"{line}: a product is doubled or out of order"
    missed = [n for n in made.keys() - set(numbers) if gaps is None or n > numbers[0]]
    unreported = [
        n for n in missed if not any(a - _CYCLE <= made[n] <= b + _CYCLE for a, b in gaps or ())
    ]
    assert not unreported, f"{line}: lost without a word: {[(n, made[n]) for n in unreported]}"
    return len(missed)
