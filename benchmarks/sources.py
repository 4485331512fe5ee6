"""Products a second over MQTT at QoS 1, beside single POSTs. One worker, one line of 30 stages.

The two take turns. The broker is Mosquitto, with its default of 20 messages in flight. As the HTTP
client does, the publisher runs on this machine while the rate is taken.
"""

import argparse
import asyncio
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import uvloop

from benchmarks import service_load as load
from benchmarks.service_rig import Rate, Rig, fresh_rig, stopwatch
from tests.broker import Mosquitto

TURNS = 3
_AHEAD = 800
"""Messages that may wait at the broker, which drops those beyond 1,000."""


class Publisher:
    """Writes MQTT packets itself, to leave the service the CPU."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self._writer = writer
        self.sent = 0
        self._write(0x10, b"\0\4MQTT\4\2\0\0\0\5bench")

    def publish(self, topic: bytes, payload: bytes) -> None:
        self.sent += 1
        number = (1 + self.sent % 65_535).to_bytes(2)
        self._write(0x32, len(topic).to_bytes(2) + topic + number + payload)

    def _write(self, kind: int, body: bytes) -> None:
        size = len(body)
        length = bytes([size]) if size < 128 else bytes([size % 128 + 128, size // 128])
        self._writer.write(bytes([kind]) + length + body)


async def mqtt_rate(rig: Rig, port: int, line: str, products: Iterator[bytes]) -> Rate:
    def stored() -> int:
        position: int = rig.service.client.get(f"/v1/lines/{line}").json()["position"]
        return position

    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    publisher, first = Publisher(writer), stored()
    acknowledgements = asyncio.create_task(reader.read())
    rate = stopwatch(rig.service)
    deadline = time.perf_counter() + rig.seconds
    while time.perf_counter() < deadline:
        for _ in range(_AHEAD - (publisher.sent - (stored() - first))):
            publisher.publish(b"line", next(products))
        await asyncio.sleep(0.04)
    while stored() - first < publisher.sent:
        await asyncio.sleep(0.02)
    measured = rate(publisher.sent)
    acknowledgements.cancel()
    writer.close()
    return measured


async def compare(rig: Rig, broker: Mosquitto) -> None:
    posted, published = rig.lines(2)
    source = {"kind": "mqtt", "url": broker.url, "topics": ["line"], "line": published}
    rig.service.client.put("/v1/sources/broker", json=source).raise_for_status()
    while not rig.service.client.get("/v1/sources/broker").json()["connected"]:
        await asyncio.sleep(0.2)
    products, ratios = load.whole_products(), []
    await mqtt_rate(rig, broker.port, published, products)
    for _ in range(TURNS):
        posts = await rig.rate(load.sources([posted]))
        mqtt = await mqtt_rate(rig, broker.port, published, products)
        print(f"  {f'POSTs, {load.CONNECTIONS} connections':24}{posts}\n  {'MQTT':24}{mqtt}")
        ratios.append(mqtt.per_second / posts.per_second)
    print(f"  MQTT over POSTs: {statistics.median(ratios):.2f} (median; must be 1 or more)")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sources", description=__doc__)
    parser.add_argument("--seconds", type=float, default=4, help="of load, for each figure")
    seconds = parser.parse_args().seconds
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder)) as broker,
        fresh_rig(seconds) as rig,
    ):
        uvloop.run(compare(rig, broker))


if __name__ == "__main__":
    main()
