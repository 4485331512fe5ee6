"""Makes products of a stream of tag updates.

Each change of a product tag makes one arrival, from the last value of each of its stages' tags a
settling time later. Gateways send only changes, so last values carry over between payloads.
"""

from collections import defaultdict
from math import nan
from typing import NamedTuple

import msgspec
from xxhash import xxh3_64_intdigest

from app.monitoring.arrivals import NO_TIME
from app.readers.arrivals.collector import Collector
from app.readers.layout.source import TagUpdate
from app.readers.parsed import BadCell, Unreadable
from app.readers.values.labels import printable, read_label

_VERSION = 1
_REMEMBERED_PAYLOADS = 32
_RESEND_MICROSECONDS = 60_000_000
"""An update that is older than its tag's last by more than this shows a clock that was set back."""

_Value = float | str | None


class _Last(msgspec.Struct, array_like=True, frozen=True):
    time: int
    value: _Value


class _Settling(msgspec.Struct, array_like=True):
    field: str
    product: str | None
    time: int
    row: int


class _CarryOver(msgspec.Struct):
    """Stored. Tags go by kind and name, so that it outlives a change of the definition."""

    version: int
    last: dict[str, _Last] = {}
    settling: list[_Settling] = []
    payloads: list[int] = []


class _Change(NamedTuple):
    time: int
    tag: str
    value: _Value
    row: int


class TagStream:
    def __init__(self, collector: Collector, settling_ms: int, stored: bytes | None) -> None:
        self._collector = collector
        self._fields = collector.fields
        self._account = collector.account
        self._wait = settling_ms * 1000
        self._state = _CarryOver(_VERSION)
        if stored:
            self._state = msgspec.msgpack.decode(stored, type=_CarryOver)
            if self._state.version > _VERSION:
                raise Unreadable("this line's tag values were stored by a newer Stagewatch")
        self._tags = [f"measurement:{m.name}" for m in self._fields.measurements]
        self._changes: list[_Change] = []
        self._bad_quality = 0
        self._clock = NO_TIME

    def __len__(self) -> int:
        return len(self._changes)

    @property
    def settling(self) -> bool:
        return bool(self._state.settling)

    def stored(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def add(self, update: TagUpdate) -> None:
        try:
            time = self._collector.cells.times.read(update.time)
            if time == NO_TIME:
                raise BadCell("a tag update needs a timestamp")
            self._clock = max(self._clock, time)
            if (change := self._change(update, time)) is not None:
                self._changes.append(change)
        except BadCell as error:
            raw = {"id": update.names[0], "v": update.value, "q": update.good, "t": update.time}
            self._account.reject(update.row, f'"{printable(update.names[0])}": {error}', raw)

    def _change(self, update: TagUpdate, time: int) -> _Change | None:
        self._bad_quality += not update.good
        role = next(filter(None, map(self._fields.role, update.names)), None)
        if role is None or role.kind == "time":
            self._account.unknown([printable(update.names[-1])])
            return None
        if role.kind == "measurement":
            value = nan
            try:
                if update.good:
                    value = self._collector.cells.reading(update.value, role.number, update.row)
            except BadCell as error:
                name = self._fields.measurements[role.number].name
                self._account.unread(update.row, name, str(error))
            known = value if value == value else None
            return _Change(time, self._tags[role.number], known, update.row)
        if not update.good:
            return None  # when the link returns, the same serial is not a new product
        tag = "variant"
        if role.kind == "product":
            tag = f"product:{self._fields.product_fields[max(role.number, 0)]}"
        return _Change(time, tag, read_label(update.value), update.row)

    def apply(self) -> None:
        """Works through the updates that were added, in the order of their own timestamps."""
        changes = self._fresh(sorted(self._changes, key=lambda change: change.time))
        self._changes = []
        self._collector.by_time = True
        heard = {*self._state.last, *(change.tag for change in changes)}
        silent = [name for name in self._fields.product_fields if f"product:{name}" not in heard]
        unnamed = silent == self._fields.product_fields == ["product"]
        moments: dict[int, list[_Change]] = defaultdict(list)
        for change in changes:
            moments[change.time].append(change)
        for time, together in moments.items():
            self._complete_until(time)
            if unnamed:
                self._sample(together)
            self._at_one_time(together)
        self._complete_until(self._clock)
        for name in [] if unnamed else silent:
            waiting = zip(self._tags, self._fields.product_of, strict=True)
            if any(self._fields.product_fields[i] == name and tag in heard for tag, i in waiting):
                self._account.warn(
                    f'the product tag "{name}" has not been seen yet, so its stages make no'
                    " arrivals; product_field must be the id of the tag that holds the serial"
                )

    def finish(self) -> None:
        """Completes the products that are still settling."""
        for settling in list(self._state.settling):
            self._complete(settling)

    def _fresh(self, changes: list[_Change]) -> list[_Change]:
        """Without what a gateway sends again after a lost reply."""
        digest = xxh3_64_intdigest(msgspec.msgpack.encode([change[:3] for change in changes]))
        bad_quality, self._bad_quality = self._bad_quality, 0
        if changes and digest in self._state.payloads:
            return []
        self._account.bad_quality += bad_quality
        self._state.payloads = [*self._state.payloads, digest][-_REMEMBERED_PAYLOADS:]
        last = self._state.last
        resent_until = {
            change.tag: index
            for index, change in enumerate(changes)
            if last.get(change.tag) == _Last(change.time, change.value)
        }
        fresh = []
        for index, change in enumerate(changes):
            if index <= resent_until.get(change.tag, -1):
                continue
            age = last[change.tag].time - change.time if change.tag in last else 0
            if 0 < age <= _RESEND_MICROSECONDS:
                self._account.warn("tag updates older than their tags' last values were skipped")
                continue
            if age > 0:
                self._account.warn("the tags' timestamps went back; check the gateway's clock")
                self.finish()
            fresh.append(change)
        return fresh

    def _at_one_time(self, changes: list[_Change]) -> None:
        """Product tags go first: values that come with a new serial are not the old product's."""
        for change in sorted(changes, key=lambda change: not change.tag.startswith("product:")):
            before = self._state.last.get(change.tag)
            self._state.last[change.tag] = _Last(change.time, change.value)
            kind, _, field = change.tag.partition(":")
            if kind != "product" or not isinstance(change.value, str):
                continue
            if before is not None and before.value == change.value:
                continue
            for settling in list(self._state.settling):
                if settling.field == field and settling.time != change.time:
                    self._account.warn(
                        f'"{field}" changed again before the settling time was over, which was'
                        " cut short; lower settling_ms"
                    )
                    self._complete(settling)
            if sum(settling.field == field for settling in self._state.settling) > 100:
                self.finish()
            self._state.settling.append(_Settling(field, change.value, change.time, change.row))

    def _complete_until(self, time: int) -> None:
        for settling in list(self._state.settling):
            if settling.time + self._wait < time:
                self._complete(settling)

    def _complete(self, settling: _Settling) -> None:
        self._state.settling.remove(settling)
        values = [nan] * self._fields.width
        for column, tag in enumerate(self._tags):
            last = self._state.last.get(tag)
            own = self._fields.product_fields[self._fields.product_of[column]] == settling.field
            if not own or last is None or not isinstance(last.value, float):
                continue
            if settling.product is not None or last.time >= settling.time:
                values[column] = last.value
        if any(value == value for value in values):
            key = settling.product, settling.time, self._variant()
            self._collector.append(settling.row, key, values)
        else:
            reason = "no usable value: no tag of this product's stages has a good value"
            self._account.reject(settling.row, reason, {settling.field: settling.product})

    def _sample(self, changes: list[_Change]) -> None:
        """In a process with no serials, what is sampled within the settling time is one arrival."""
        readings = [change for change in changes if change.tag != "variant"]
        before = [self._state.last[c.tag].time for c in readings if c.tag in self._state.last]
        if self.settling and max(before, default=NO_TIME) >= self._state.settling[0].time:
            self.finish()
        if readings and not self.settling:
            first = readings[0]
            self._state.settling.append(_Settling("product", None, first.time, first.row))

    def _variant(self) -> str | None:
        last = self._state.last.get("variant")
        return last.value if last is not None and isinstance(last.value, str) else None
