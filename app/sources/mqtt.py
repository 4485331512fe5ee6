"""MQTT: any payload that can be posted, or a value per topic."""

import time
from functools import partial
from typing import Any

import msgspec
from paho.mqtt.client import topic_matches_sub
from xxhash import xxh3_64_digest

from app.readers.fields import Fields
from app.readers.layout.source import Item, Order, TagKind, TagUpdate
from app.readers.values.readings import good_quality
from app.sources.broker import Connection, Received
from app.sources.definition import Mqtt
from app.sources.link import Link, lost
from app.sources.messages import OVERDUE_SECONDS, Message

_USUAL_QUEUE = 1_000
"""Mosquitto keeps so many messages for an absent client, and drops the rest without a word."""
_BACKLOG_PAUSE = 0.25
"""A backlog comes as fast as we take it, so a pause shows that it is over."""
_VALUE_KEYS = ("value", "v", "val")
_TIME_KEYS = ("timestamp", "time", "ts", "t", "timestamp_ms")


async def run(source: Mqtt, link: Link) -> None:
    memory = link.health.memory
    connection = Connection(source, memory["client_id"], clean=False)
    async with connection.opened():
        if dropped := [topic for topic in memory.get("topics", ()) if topic not in source.topics]:
            connection.client.unsubscribe(dropped)
        await connection.subscribe(source.topics)
        memory["topics"] = source.topics
        link.connected()
        await _account_for_absence(source, link, connection.resumed)
        backlog: int | None = 0
        while True:
            asked = time.time()
            batch = await connection.receive()
            if backlog is not None:
                backlog += len(batch)
                if backlog >= _USUAL_QUEUE:
                    link.gap(
                        f"{_USUAL_QUEUE:,} messages waited, so the broker may have dropped more"
                    )
                if backlog >= _USUAL_QUEUE or time.time() - asked > _BACKLOG_PAUSE:
                    backlog = None
            if batch:
                link.received(len(batch))
                await link.deliver([_message(source, link, each) for each in batch])
                connection.acknowledge(batch)
            link.heard(batch[-1].time / 1e6 if batch else asked)


async def _account_for_absence(source: Mqtt, link: Link, resumed: bool) -> None:
    memory = link.health.memory
    if not resumed:
        link.gap("the broker had not kept our session")
    elif memory.get("qos_0"):
        link.gap("the broker keeps no messages of QoS 0 while we are away")
    topics = [(topic,) for topic in memory.get("tags", ())]
    if resumed and not memory.get("qos_0"):
        # What trailed the last serial now comes late, and only `serial_comes` could place it.
        unplaced = memory.get("unstamped") and source.serial_comes is None
        topics = [(name,) for name in link.fields.product_fields if unplaced]
    if topics:
        await link.deliver([lost(topics)])


def _message(source: Mqtt, link: Link, received: Received) -> Message:
    topic, payload, message, _ = received
    link.saw(topic, payload)
    memory = link.health.memory
    if message.qos == 0 and not message.retain:
        memory["qos_0"] = True
    if link.fields.role(topic):
        if topic not in memory.setdefault("tags", []):
            memory["tags"].append(topic)
        if not payload.lstrip().startswith(b"{"):
            memory["unstamped"] = True
    mark = xxh3_64_digest(topic.encode() + b"\0" + payload, message.mid)
    items = partial(_items, source, received)
    again = bool(message.dup) or time.time() > received.time / 1e6 + OVERDUE_SECONDS
    return Message(topic, payload, items, mark if message.qos else b"", again)


def _items(source: Mqtt, received: Received, fields: Fields) -> list[Item] | None:
    topic, payload, retained = received.topic, received.payload, received.message.retain
    if not any(topic_matches_sub(_unshared(each), topic) for each in source.topics):
        return []  # queued under a subscription that is gone
    role = fields.role(topic)
    update = _value(payload, fields, known=bool(role or fields.label(topic)))
    if update is None:
        return [] if retained or not payload else None
    value, good, stamp = update
    if role and role.kind != "measurement" and type(value) is float and b"{" not in payload:
        value = payload.decode()  # the serial 12E3 is not 12000
    kind: TagKind = "state" if retained else "change"
    order: Order | None = None if stamp else source.serial_comes or "unknown"
    return [TagUpdate(1, (topic,), value, good, stamp or received.time, kind, order)]


def _value(payload: bytes, fields: Fields, known: bool) -> tuple[object, bool, object] | None:
    """The one value of a topic, its quality and its time. None if the payload is more than that."""
    text = payload.strip()
    if len(text) > 4_000:
        return None
    try:
        document: Any = msgspec.json.decode(text)
    except (msgspec.DecodeError, ValueError, RecursionError):
        by_topic = known or any("/" in name for name in fields.own_names)
        one_line = by_topic and b"\n" not in text and not text.startswith((b"{", b"["))
        is_text = one_line and (known or b"=" not in text)
        return (text.decode(errors="replace"), True, None) if is_text else None
    if not isinstance(document, dict | list):
        return document, True, None
    if isinstance(document, list):
        return None
    members = {name.lower(): value for name, value in document.items()}
    key = next((key for key in _VALUE_KEYS if key in members), None)
    if key is None or not (known or _is_bare(members)):
        return None
    stamp = next((members[key] for key in _TIME_KEYS if key in members), None)
    return members[key], good_quality(members.get("quality", members.get("q"))), stamp


def _is_bare(members: dict[str, Any]) -> bool:
    """It names neither a product nor a measurement, as a row would."""
    return members.keys() <= {*_VALUE_KEYS, *_TIME_KEYS, "quality", "q", "unit", "type"}


def _unshared(topic: str) -> str:
    return topic.split("/", 2)[-1] if topic.startswith("$share/") else topic
