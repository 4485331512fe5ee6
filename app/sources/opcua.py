"""OPC UA: a stream of tags, a reading on each trigger, or a handshake that loses nothing.

The nodes are those names in the line's definition that are node ids.
"""

import time

from xxhash import xxh3_64_digest

from app.readers.layout.source import Item, Record, TagUpdate
from app.sources.definition import OpcUa
from app.sources.link import Link, Trouble, lost
from app.sources.messages import Message
from app.sources.opcua_session import Sample, Session, Subscription, opened

_ABSENT = "only a handshake makes a server wait for us"


async def run(source: OpcUa, link: Link) -> None:
    nodes = [name for name in link.fields.own_names if OpcUa.NODE.fullmatch(name)]
    trigger = source.trigger
    if trigger in link.fields.product_fields and source.acknowledge is None:
        trigger = None
    async with opened(source) as session:
        subscription = Subscription(session)
        await subscription.start([trigger] if trigger and nodes else nodes, source.sampling_ms)
        link.connected()
        if not nodes:
            link.health.problem = "the line names no node; pick tags for its measurements"
            link.health.heard_at = None
            while True:
                await subscription.receive()
                await session.show_tags(link)
        if trigger is None:
            await _stream(link, session, subscription, nodes)
        elif source.acknowledge is None:
            await _on_trigger(link, session, subscription, nodes, trigger)
        else:
            await _handshake(link, session, subscription, nodes, trigger, source.acknowledge)


async def _stream(
    link: Link, session: Session, subscription: Subscription, nodes: list[str]
) -> None:
    """Equal values are not sent again, so after a gap only a new subscription says what is so."""
    link.health.problem = subscription.problem
    link.gap(_ABSENT)
    await link.deliver([lost((name,) for name in nodes)])
    unheard = set(nodes)
    while True:
        asked = time.time()
        samples, missed = await subscription.receive()
        if missed:
            link.gap(missed, link.health.heard_at)
            raise Trouble(missed)
        if samples:
            updates = []
            for name, value, good, stamp, _ in samples:
                update = TagUpdate(1, (name,), value, good, stamp)
                updates.append(update._replace(kind="state") if name in unheard else update)
                unheard.discard(name)
            link.received(len(samples))
            await link.deliver([_message(updates)])
        link.heard(asked)
        await session.show_tags(link)


async def _on_trigger(
    link: Link, session: Session, subscription: Subscription, nodes: list[str], trigger: str
) -> None:
    link.health.problem = subscription.problem
    link.gap(_ABSENT)
    last: Sample | None = None
    while True:
        asked = time.time()
        changes, missed = await subscription.receive()
        for change in (change for change in changes if change.good):
            before, last = last, change
            if before is None or not change.value or change.value == before.value:
                continue
            *samples, still = await session.read([*nodes, trigger])
            if change is changes[-1] and still.value == change.value:
                await _store(link, change, samples)
            else:
                missed = "the trigger changed again before the values could be read"
        if missed:
            link.gap(missed, link.health.heard_at)
        link.heard(asked)
        await session.show_tags(link)


async def _handshake(
    link: Link,
    session: Session,
    subscription: Subscription,
    nodes: list[str],
    trigger: str,
    acknowledge: str,
) -> None:
    """The controller holds its values for as long as `acknowledge` differs from `trigger`."""
    at_rest = False
    while True:
        asked = time.time()
        raised, answer = await session.read([trigger, acknowledge])
        if bad := [each.name for each in (raised, answer) if not each.good]:
            raise Trouble(f'cannot read "{bad[0]}": it does not exist, or its quality is bad')
        if raised.variant_type != answer.variant_type:
            raise Trouble("the trigger and acknowledge nodes must have one data type")
        if raised.value and raised.value != answer.value:
            await _store(link, raised, await session.read(nodes), again=True)
        elif not raised.value and not at_rest:
            await link.deliver([], remember=False)  # whatever is raised next is a new product
        at_rest = not raised.value
        if raised.value != answer.value:
            await session.write(acknowledge, raised)
        link.heard(asked)
        await session.show_tags(link)
        await subscription.receive()


async def _store(link: Link, trigger: Sample, samples: list[Sample], again: bool = False) -> None:
    """`again`: it may have been committed by a worker that died before it could acknowledge."""
    cells: dict[str, object] = {"time": trigger.time}
    identity = [trigger.value]
    for name, value, good, _, _ in samples:
        role = link.fields.role(name)
        if role is not None and role.kind == "measurement":
            cells[name] = {"value": value, "quality": good}
        else:
            cells[name] = value if good else None
        # A counter tells products apart, whereas a flag needs the help of their values.
        if trigger.value == 1 or (role is not None and role.kind == "product"):
            identity.append(value)
    message = _message([Record(1, tuple(cells), list(cells.values()), cells)])
    mark = xxh3_64_digest(repr(identity).encode())
    link.received(1)
    await link.deliver([message._replace(mark=mark, again=again)], remember=False)


def _message(items: list[TagUpdate] | list[Record]) -> Message:
    own: list[Item] = [*items]
    return Message("OPC UA", bytes(50 * len(own)), lambda _: own)
