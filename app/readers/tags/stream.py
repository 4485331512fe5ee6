"""Takes a payload's tag updates in, and hands the products that are complete to the collector.

Each change of a product tag makes one arrival, from the last value of each of its stages' tags a
settling time later. Gateways send only changes, so last values carry over between payloads.
"""

from collections import defaultdict
from math import nan
from typing import NamedTuple

import msgspec
from xxhash import xxh3_64_intdigest

from app.monitoring.arrivals import NO_TIME
from app.monitoring.definition import LineDefinition
from app.readers.arrivals.collector import Collector
from app.readers.layout.source import TagUpdate
from app.readers.parsed import BadCell, Parsed
from app.readers.tags.assembly import Assembly
from app.readers.tags.carry_over import Progress, Update, Value, dump, load
from app.readers.tags.history import History, place
from app.readers.tags.station import Station
from app.readers.values.labels import printable, read_label

_REMEMBERED_PAYLOADS = 32
_REMEMBERED_UPDATES = 200
"""Shared among the tags, since all of them are stored again with each commit."""


class _Change(NamedTuple):
    time: int
    tag: str
    value: Value
    number: int
    update: TagUpdate


class TagStream:
    def __init__(
        self, collector: Collector, definition: LineDefinition, stored: bytes | None
    ) -> None:
        self._collector = collector
        self._fields = fields = collector.fields
        self._account = collector.account
        self._idle = definition.idle_serials
        self._state = state = load(stored, definition.settling_ms)
        self._histories = {tag: History(updates) for tag, updates in state.updates.items()}
        self._assembly = Assembly(collector, definition, self._history)
        self._tags = [f"measurement:{m.name}" for m in fields.measurements]
        self._field_of = {f"product:{name}": name for name in fields.product_fields}
        own: dict[str, list[History]] = {name: [] for name in fields.product_fields}
        for tag, index in zip(self._tags, fields.product_of, strict=True):
            self._field_of[tag] = fields.product_fields[index]
            own[self._field_of[tag]].append(self._history(tag))
        self._stations = {
            name: Station(
                state.stations.setdefault(name, Progress()),
                self._history(f"product:{name}"),
                own.get(name, []),
                1000 * definition.settling_ms,
            )
            for name in dict.fromkeys([*fields.product_fields, *state.stations])
        }
        self._changes: list[_Change] = []
        self._bad_quality = 0
        self._seen = state.seen

    def __len__(self) -> int:
        return len(self._changes)

    def hand_over(self, parsed: Parsed) -> None:
        state = self._state
        state.updates = {tag: h.updates for tag, h in self._histories.items() if h.updates}
        parsed.tags, parsed.settling = dump(state), state.settling
        parsed.late = self._assembly.late

    def add(self, update: TagUpdate) -> None:
        if update.kind == "lost":
            return self._interrupt(update)
        try:
            time = self._collector.cells.times.read(update.time)
            if time == NO_TIME:
                raise BadCell("a tag update needs a timestamp")
            self._seen = max(self._seen, time)
            found = self._read(update)
        except BadCell as error:
            return self._reject(update, str(error))
        self._bad_quality += not update.good and not found
        for tag, value in found:
            self._state.count += 1
            if update.kind == "state" and (held := self._history(tag).updates):
                time = max(time, held[-1].time + 1)  # it is so now, whenever it last changed
            self._changes.append(_Change(time, tag, value, self._state.count, update))
        return None

    def _read(self, update: TagUpdate) -> list[tuple[str, Value]]:
        """The tag's value under each of its roles."""
        fields, cells = self._fields, self._collector.cells
        role = next(filter(None, map(fields.role, update.names)), None)
        label = next(filter(None, map(fields.label, update.names)), None)
        found: list[tuple[str, Value]] = []
        # The serial at a component's own station is not the one that is being built in elsewhere.
        if label and not (role and role.kind == "product"):
            text = cells.label(update.value, label, update.row) if update.good else None
            found.append((f"label:{label}", text))
        if role is None or role.kind in ("time", "label"):
            self._account.unknown([] if found else [printable(update.names[-1])])
        elif role.kind == "measurement":
            value = nan
            try:
                if update.good:
                    value = cells.reading(update.value, role.number, update.row)
            except BadCell as error:
                self._account.unread(update.row, fields.measurements[role.number].name, str(error))
            found.append((self._tags[role.number], value if value == value else None))
        elif update.good:  # when the link returns, the same serial is not a new product
            tag, text = "variant", read_label(update.value)
            if role.kind == "product":
                tag = f"product:{fields.product_fields[max(role.number, 0)]}"
                text = None if text in self._idle else text
            found.append((tag, text))
        return found

    def apply(self) -> None:
        """Works through the updates that were added, in the order of their own timestamps."""
        self._take_in()
        self._state.seen = self._seen if self._state.settling else self._state.seen
        clock = max(station.progress.clock for station in self._stations.values())
        self._complete({name: own.due(self._seen, clock) for name, own in self._stations.items()})
        keep = min(max(_REMEMBERED_UPDATES // len(self._histories), 4), 32)
        everywhere = [p for station in self._stations.values() for p in station.settling]
        for tag, history in self._histories.items():
            station = self._stations.get(self._field_of.get(tag, ""))
            settling = everywhere if station is None else station.settling
            history.forget(keep + 2 * len(settling), settling)

    def finish(self) -> None:
        """Completes the products that are still settling."""
        counts = {name: len(station.settling) for name, station in self._stations.items()}
        self._complete(counts, quiet=True)
        for station in self._stations.values():
            station.progress.unrest = 0

    def _interrupt(self, lost: TagUpdate) -> None:
        """A product cannot wait for what may be lost, and the tag's value is now unknown."""
        for tag, _ in self._read(lost._replace(value=None, good=True)):
            if (name := self._field_of.get(tag)) is None:
                continue
            if self._changes:
                self._take_in()
                self._complete({name: self._stations[name].due(self._seen, NO_TIME)})
            station, history = self._stations[name], self._history(tag)
            for product in station.take(len(station.settling)):
                self._assembly.complete(name, product, interrupted=True)
            if history is not station.serials and history.updates:
                time = max(history.updates[-1].time, station.progress.clock) + 1
                history.add(Update(self._state.era, time, None, self._state.count, is_state=True))

    def _take_in(self) -> None:
        changes = self._new(sorted(self._changes, key=lambda change: change.time))
        self._changes = []
        by_field: dict[str | None, list[_Change]] = defaultdict(list)
        for change in changes:
            by_field[self._field_of.get(change.tag)].append(change)
        for name, station in self._stations.items():
            if heard := [change for change in by_field[name] if change.update.kind == "change"]:
                station.hear([c.time for c in heard], _serial_times(heard))
        unnamed = self._fields.product_fields == ["product"] and not (
            self._stations["product"].serials.updates or _serial_times(changes, states=True)
        )
        for change in changes:
            self._file(change, unnamed)
        for name, own in self._stations.items():
            if not unnamed and not own.serials.updates and by_field[name]:
                self._account.warn(
                    f'the product tag "{name}" has not been seen yet, so its stages make no'
                    " arrivals; product_field must be the id of the tag that holds the serial"
                )

    def _new(self, changes: list[_Change]) -> list[_Change]:
        """Without what a gateway sends again. Begins a new era if the serials go back."""
        state = self._state
        digest = xxh3_64_intdigest(msgspec.msgpack.encode([change[:3] for change in changes]))
        bad_quality, self._bad_quality = self._bad_quality, 0
        if changes and digest in state.payloads:
            return []
        if changes:
            state.payloads = [*state.payloads, digest][-_REMEMBERED_PAYLOADS:]
        known = {
            (update.time, tag, update.value): update
            for tag in {change.tag for change in changes}
            for update in self._history(tag).since(changes[0].time)
        }
        new = list({_identity(c): c for c in changes if c[:3] not in known}.values())
        firsts = {c.tag: c.time for c in reversed(new) if _serial_times([c])}
        if any(self._stations[self._field_of[t]].goes_back(state.era, firsts[t]) for t in firsts):
            state.era += 1
        self._rejoin({change[:3]: known[change[:3]] for change in changes if change[:3] in known})
        self._account.bad_quality += bad_quality + sum(not change.update.good for change in new)
        return new

    def _rejoin(self, resent: dict[tuple[int, str, Value], Update]) -> None:
        """A replay that reaches what is remembered shows that the eras are one."""
        era = self._state.era
        stale = {key: update for key, update in resent.items() if update.era < era}
        for update in stale.values():
            update.era = era
        for tag in {tag for _, tag, _ in stale}:
            self._history(tag).updates.sort(key=place)
        for name, station in self._stations.items() if stale else ():
            for product in station.settling:
                if (product.time, f"product:{name}", product.product) in stale:
                    product.era = era
            station.settling.sort(key=place)

    def _file(self, change: _Change, unnamed: bool) -> None:
        is_state = change.update.kind == "state"
        update = Update(self._state.era, change.time, change.value, change.number, is_state)
        station = self._stations.get(self._field_of.get(change.tag, ""))
        history, row = self._history(change.tag), change.update.row
        if station is not None and history is station.serials:
            station.add_serial(update, row, change.update.order)
            return
        if station is not None and not is_state:
            if unnamed:
                station.add_sample(update, history, row)
            elif station.has_passed(update):
                held = history.by_time(update.time)
                if held is None or held.value != update.value:
                    self._reject(change.update, "it came after its product had been stored")
        history.add(update)

    def _complete(self, counts: dict[str, int], quiet: bool = False) -> None:
        """A product's earlier stations go with it, so that its readings stay in flow order."""
        latest: dict[str | None, int] = {}
        for name, station in reversed(self._stations.items()):
            count = counts.get(name, 0)
            for index, product in enumerate(station.settling[count:] if latest else (), count):
                if product.end < latest.get(product.product, NO_TIME):
                    count = index + 1
            counts[name] = count
            latest |= {product.product: product.time for product in station.settling[:count]}
        taken = [(p, name) for name, own in self._stations.items() for p in own.take(counts[name])]
        for product, name in sorted(taken, key=lambda pair: place(pair[0])):
            cut_off = self._stations[name].is_cut_off(product, self._state.era, quiet)
            self._assembly.complete(name, product, cut_off)
        self._collector.by_time = not self._assembly.late

    def _history(self, tag: str) -> History:
        if tag not in self._histories:
            self._histories[tag] = History([])
        return self._histories[tag]

    def _reject(self, update: TagUpdate, reason: str) -> None:
        raw = {"id": update.names[0], "v": update.value, "q": update.good, "t": update.time}
        self._account.reject(update.row, f'"{printable(update.names[0])}": {reason}', raw)


def _serial_times(changes: list[_Change], states: bool = False) -> list[int]:
    serials = (change for change in changes if change.tag.startswith("product:"))
    return [change.time for change in serials if states or change.update.kind == "change"]


def _identity(change: _Change) -> object:
    """Equal values at one time may be two products'. Equal serials cannot."""
    return change[:3] if change.tag.startswith("product:") else (change.tag, change.number)
