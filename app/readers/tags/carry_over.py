"""What a stream of tags keeps between payloads. It is stored with the line.

Tags go by kind and name, so that it outlives a change of the definition. Times are microseconds.
"""

from typing import NamedTuple

import msgspec

from app.monitoring.arrivals import NO_TIME
from app.readers.layout.source import Order
from app.readers.parsed import Unreadable

VERSION = 2

Value = float | str | None


class Update(msgspec.Struct, array_like=True):
    era: int
    """A new era begins when the serials' times go back: a backlog, a replay or a clock set back."""
    time: int
    value: Value
    number: int = 0
    """In the order of receipt."""
    is_state: bool = False
    """It says what the tag holds, and not that it has just changed."""
    until: int | None = None
    """The time of the tag's next update, if that one is no longer remembered."""


class Settling(msgspec.Struct, array_like=True):
    """A product that is still gathering its values."""

    era: int
    time: int
    product: str | None
    row: int
    end: int
    """The last time that is this product's: a settling time on, or just before the next serial."""
    number: int = 0
    order: Order | None = None
    turn: int = 0
    turns: int = 1
    """Serials can share a timestamp. This is the one at `turn` among so many."""
    payloads: int = 0
    """Those that its station has had since."""
    seen: int = NO_TIME
    """`CarryOver.seen` after its own payload."""
    followed: bool = False
    """Whether the next serial came in the same payload, and so did all in between."""
    late: bool = False
    """Whether a later serial came in an earlier payload. It may be a replay."""


class Span(NamedTuple):
    era: int
    time: int
    end: int


class Progress(msgspec.Struct):
    """Of the stages that share a product tag."""

    settling: list[Settling] = []
    """By era and time."""
    clock: int = NO_TIME
    """The newest time in the last payload that had any of their tags."""
    serial_time: int = NO_TIME
    """Likewise, of the product tag."""
    completed: Span | None = None
    """Of the last product."""
    newest: int = NO_TIME
    """The time of the newest serial before the payload in hand."""
    lag: int = 0
    """How far updates have lately come behind the clock."""
    lag_products: int = 0
    """For how many more products that counts."""
    trails: bool = False
    """Whether a value has ever been stamped after its serial."""
    idle: int = 0
    """Payloads in a row that had only other tags."""
    unrest: int = 0
    """Payloads that must go forward before a backlog is taken to be over."""


class CarryOver(msgspec.Struct):
    version: int = VERSION
    updates: dict[str, list[Update]] = {}
    """Each tag's latest, by era and time."""
    stations: dict[str, Progress] = {}
    era: int = 0
    count: int = 0
    seen: int = NO_TIME
    """The newest time of any tag, even one that the line ignores."""
    payloads: list[int] = []
    """Digests of the latest."""
    marks: dict[str, bytes] = {}
    """How far each source has got. Kept here, it is committed together with the arrivals."""

    @property
    def settling(self) -> bool:
        return any(progress.settling for progress in self.stations.values())


class _Versioned(msgspec.Struct):
    version: int


class _FirstVersion(msgspec.Struct):
    last: dict[str, tuple[int, Value]] = {}
    settling: list[tuple[str, str | None, int, int]] = []
    payloads: list[int] = []


_DECODER = msgspec.msgpack.Decoder(CarryOver)


def load(stored: bytes | None, settling_ms: int) -> CarryOver:
    if not stored:
        return CarryOver()
    version = msgspec.msgpack.decode(stored, type=_Versioned).version
    if version > VERSION:
        raise Unreadable("this line's tag values were stored by a newer Stagewatch")
    if version == VERSION:
        return _DECODER.decode(stored)
    old = msgspec.msgpack.decode(stored, type=_FirstVersion)
    state = CarryOver(payloads=old.payloads)
    for tag, (time, value) in old.last.items():
        state.updates[tag] = [Update(0, time, value)]
        state.seen = max(state.seen, time)
        if tag.startswith("product:"):
            end = time + 1000 * settling_ms
            done = (
                None if any(f"product:{s[0]}" == tag for s in old.settling) else Span(0, time, end)
            )
            state.stations[tag.partition(":")[2]] = Progress([], time, time, done, time)
    for field, product, time, row in old.settling:
        settling = Settling(0, time, product, row, time + 1000 * settling_ms, seen=state.seen)
        state.stations.setdefault(field, Progress()).settling.append(settling)
    return state


def dump(state: CarryOver) -> bytes:
    return msgspec.msgpack.encode(state)
