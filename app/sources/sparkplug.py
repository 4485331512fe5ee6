"""Sparkplug B: a host that follows each edge node's births, sequence and deaths."""

import json
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from app.readers import Rejected, Unreadable
from app.readers.fields import Fields
from app.readers.layout.source import Item, TagUpdate
from app.readers.layout.sparkplug import sparkplug_updates
from app.sources.broker import Connection, Received
from app.sources.definition import Sparkplug
from app.sources.link import Link, lost
from app.sources.messages import Message, unreadable
from app.sources.sparkplug_payload import decode, rebirth_request

_FIRST_PATIENCE, _LONGEST_PATIENCE = 2.0, 300.0
"""Seconds before a birth is asked for again."""
_REMEMBERED_NODES = 100
_KINDS = {f"{who}{what}" for who in "ND" for what in ("BIRTH", "DATA", "DEATH")}


async def run(source: Sparkplug, link: Link) -> None:
    connection = Connection(source, link.health.memory["client_id"], clean=True)
    client, state_topic, began = connection.client, f"spBv1.0/STATE/{source.host_id}", time.time()

    def state(online: bool) -> str:
        return json.dumps({"online": online, "timestamp": int(1000 * began)})

    def ask_for_birth(node: str) -> None:
        group, name = node.split("/")
        client.publish(f"spBv1.0/{group}/NCMD/{name}", rebirth_request(int(1000 * time.time())))

    if source.host_id:
        client.will_set(state_topic, state(False), qos=1, retain=True)
    async with connection.opened():
        await connection.subscribe(source.topics + [state_topic] * bool(source.host_id))
        link.connected()
        host = Host(link, ask_for_birth)
        await link.deliver([host.resume()])
        announce = bool(source.host_id)
        try:
            while True:
                if announce:
                    client.publish(state_topic, state(True), qos=1, retain=True)
                asked = time.time()
                batch = await connection.receive()
                states = [each.payload for each in batch if each.topic == state_topic]
                announce = bool(source.host_id and states) and b"true" not in states[-1]
                if messages := [message for each in batch for message in host.hear(each)]:
                    await link.deliver(messages)
                host.chase()
                connection.acknowledge(batch)
                link.heard(batch[-1].time / 1e6 if batch else asked)
        finally:
            if source.host_id:  # a will is not sent after an orderly goodbye
                client.publish(state_topic, state(False), qos=1, retain=True)


@dataclass(slots=True)
class _Node:
    heard: float | None
    """When its last message came that followed on from the one before."""
    born: bool = False
    broken: bool = True
    """Whether something may have been missed since its birth."""
    dead: bool = False
    birth_number: str | None = None
    sequence: int = 0
    next_request: float = 0.0
    patience: float = _FIRST_PATIENCE
    aliases: dict[str, str] = field(default_factory=dict)
    types: dict[str, dict[str, int | None]] = field(default_factory=dict)
    """Of each metric, by the path of its device or of the node itself."""


class Host:
    def __init__(self, link: Link, ask_for_birth: Callable[[str], None]) -> None:
        self._link = link
        self._ask_for_birth = ask_for_birth
        self._nodes: dict[str, _Node] = {}
        self._feeding: dict[str, list[list[str]]] = link.health.memory.setdefault("tags", {})
        """By path, the names of the metrics that the line uses."""
        self._born_before: list[str] = link.health.memory.setdefault("nodes", [])
        self._owners: Counter[str] = Counter()

    def resume(self) -> Message:
        """The nodes that were known before are asked for their births at once."""
        link = self._link
        for path, tags in list(self._feeding.items()):
            if not any(link.fields.role(name) for names in tags for name in names):
                del self._feeding[path]
        feeders = ["/".join(path.split("/")[:2]) for path in self._feeding]
        self._nodes = {name: _Node(link.away_since) for name in feeders or self._born_before}
        if feeders:
            link.gap("Sparkplug keeps no data for a host that is away")
        return self._lost("")

    def chase(self) -> None:
        for name, node in self._nodes.items():
            if node.broken and not node.dead and time.time() > node.next_request:
                node.next_request = time.time() + node.patience
                node.patience = min(2 * node.patience, _LONGEST_PATIENCE)
                self._ask_for_birth(name)
        dead = [name for name, node in self._nodes.items() if node.dead and self._feeds(name)]
        self._link.health.problem = f'the edge node "{dead[0]}" is offline' if dead else None

    def hear(self, received: Received) -> list[Message]:
        levels, payload = received.topic.split("/"), received.payload
        if len(levels) not in (4, 5) or levels[2] not in _KINDS or received.message.retain:
            return []
        self._link.received(1)
        name, path = f"{levels[1]}/{levels[3]}", "/".join([levels[1], *levels[3:]])
        node = self._nodes.setdefault(name, _Node(self._link.away_since))
        try:
            document = decode(payload)
        except Unreadable as error:
            rejected = [unreadable(received.topic, payload[:200].hex().encode(), error)]
            return [Message(received.topic, payload, lambda _: rejected)]
        document.setdefault("timestamp", received.time)
        if levels[2] == "NDEATH":
            return self._died(name, node, document)
        messages = []
        if levels[2] == "NBIRTH":
            messages += self._born(name, node, document)
        elif not node.born or int(document.get("seq", -1)) != (node.sequence + 1) % 256:
            messages += self._break(name, node, "skipped a sequence number")
        node.sequence, node.dead = int(document.get("seq", node.sequence + 1)), False
        if levels[2] == "DDEATH":
            messages.append(self._lost(path))
        elif node.born:
            birth = levels[2].endswith("BIRTH")
            metrics = list(self._named(node, path, document.get("metrics", ()), birth))
            if None in metrics:
                messages += self._break(name, node, "sent a metric that its birth had not named")
            document["metrics"] = list(filter(None, metrics))
            messages.append(self._message(received, path, document, birth))
        if not node.broken:
            node.heard = received.time / 1e6
        return messages

    def _born(self, name: str, node: _Node, document: dict[str, Any]) -> list[Message]:
        number, messages = _birth_number(document), []
        if node.born and number != node.birth_number:
            messages = self._break(name, node, "connected anew")
        if node.broken and self._feeds(name):
            self._link.gap(f'the edge node "{name}" was not heard until its birth', node.heard)
        for metrics in node.types.values():
            self._owners.subtract(metrics.keys())
        node.born, node.broken, node.birth_number = True, False, number
        node.aliases, node.types, node.patience = {}, {}, _FIRST_PATIENCE
        if name not in self._born_before and len(self._born_before) < _REMEMBERED_NODES:
            self._born_before.append(name)
        return messages

    def _died(self, name: str, node: _Node, document: dict[str, Any]) -> list[Message]:
        """A death can come after the next birth, and is then that of an earlier connection."""
        if node.born and _birth_number(document) != node.birth_number:
            return []
        messages = self._break(name, node, "went offline")
        node.born, node.dead = False, True
        return messages

    def _break(self, name: str, node: _Node, what: str) -> list[Message]:
        if node.born and self._feeds(name):
            self._link.gap(f'the edge node "{name}" {what}', node.heard)
        node.broken = True
        return [self._lost(name)] if node.born else []

    def _named(
        self, node: _Node, path: str, metrics: list[dict[str, Any]], birth: bool, within: str = ""
    ) -> Iterator[dict[str, Any] | None]:
        """Each with its name and type, or None where the birth did not give them."""
        types = node.types.setdefault(path, {})
        for metric in metrics:
            alias = f"{path}\0{metric.get('alias')}"
            name = within + metric["name"] if metric.get("name") else node.aliases.get(alias)
            if birth and name is not None:
                self._owners[name] += name not in types
                types[name] = metric.get("datatype")
                if "alias" in metric:
                    node.aliases[alias] = name
            if name not in types:
                yield None
            elif (template := metric.get("template_value")) is None:
                yield metric | {"name": name, "datatype": metric.get("datatype", types[name])}
            elif not template.get("is_definition"):
                shared = {key: metric[key] for key in ("timestamp",) if key in metric}
                members = [shared | member for member in template.get("metrics", ())]
                yield from self._named(node, path, members, birth, f"{name}/")

    def _message(
        self, received: Received, path: str, document: dict[str, Any], birth: bool
    ) -> Message:
        updates = list(sparkplug_updates(1, document, path, birth))
        feeding, fields = self._feeding.get(path, []), self._link.fields
        shared = set()
        for update in updates:
            if isinstance(update, TagUpdate):
                self._link.saw(update.names[0], update.value)
                if self._owners[update.names[-1]] > 1:
                    shared.add(update.names[-1])
                if any(map(fields.role, update.names)) and list(update.names) not in feeding:
                    self._feeding[path] = feeding = [*feeding, list(update.names)]

        def items(fields: Fields) -> list[Item]:
            return [_unless_ambiguous(update, shared, fields) for update in updates]

        return Message(received.topic, received.payload, items)

    def _feeds(self, name: str) -> bool:
        return any(f"{path}/".startswith(f"{name}/") for path in self._feeding)

    def _lost(self, under: str) -> Message:
        paths = [path for path in self._feeding if not under or f"{path}/".startswith(f"{under}/")]
        return lost(tuple(names) for path in paths for names in self._feeding[path])


def _unless_ambiguous(update: TagUpdate | Rejected, shared: set[str], fields: Fields) -> Item:
    if isinstance(update, TagUpdate) and update.names[-1] in shared:
        whole, name = update.names
        if fields.role(name) and not fields.role(whole):
            reason = f'several devices have a metric "{name}"; name one in full, as "{whole}"'
            return Rejected(update.row, reason, str(update.value)[:200])
    return update


def _birth_number(document: dict[str, Any]) -> str | None:
    numbers = (m for m in document.get("metrics", ()) if m.get("name") == "bdSeq")
    return next((str(m.get("long_value", m.get("int_value"))) for m in numbers), None)
