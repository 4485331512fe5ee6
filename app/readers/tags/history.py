"""One tag's updates, and which of them is a product's."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import pairwise
from operator import attrgetter

from app.monitoring.arrivals import NO_TIME
from app.readers.tags.carry_over import Settling, Update

place = attrgetter("era", "time")
_time = attrgetter("time")


class Doubtful(Exception):
    """The timestamps do not show which value was the product's."""


class History:
    def __init__(self, updates: list[Update]) -> None:
        self.updates = updates

    def add(self, update: Update) -> None:
        updates = self.updates
        if updates and place(update) < place(updates[-1]):
            updates.insert(bisect_right(updates, place(update), key=place), update)
        else:
            updates.append(update)

    def in_era(self, era: int, time: int) -> Update | None:
        """What the tag held then if each era followed the one before, as when a clock is set."""
        index = len(self.updates)
        if index and place(self.updates[-1]) > (era, time):
            index = bisect_right(self.updates, (era, time), key=place)
        return self.updates[index - 1] if index else None

    def by_time(self, time: int) -> Update | None:
        """What it held then if all times are true, and the updates only came out of order."""
        if self._is_one_era():
            index = bisect_right(self.updates, time, key=_time)
            return self.updates[index - 1] if index else None
        before = (self.updates[at - 1] for first, at, _ in self._eras(time) if at > first)
        return max(before, key=_time, default=None)

    def after(self, time: int) -> Update | None:
        later = (self.updates[at] for _, at, stop in self._eras(time) if at < stop)
        return min(later, key=_time, default=None)

    def since(self, time: int) -> list[Update]:
        """At least those that are no older."""
        first = bisect_left(self.updates, time, key=_time) if self._is_one_era() else 0
        return self.updates[first:]

    def between(self, era: int, start: int, end: int) -> list[Update]:
        first = bisect_left(self.updates, (era, start), key=place)
        return self.updates[first : bisect_right(self.updates, (era, end), key=place)]

    def of(self, product: Settling, wait: int) -> Update | None:
        """None if the tag had no value yet. Raises Doubtful.

        Nothing tells a backlog from a clock that was set back, so a value must be right for both,
        or bear the product's own time.
        """
        if product.turn < product.turns - 1:
            tied = self.between(product.era, product.time, product.time + wait)
            if len(tied) == product.turns:
                return tied[product.turn]
            if tied and (tied[-1].time > product.time or tied[-1].number > product.number):
                raise Doubtful
        own, timed = self.in_era(product.era, product.end), self.by_time(product.end)
        if own is timed or (own and timed and own.value == timed.value):
            if timed and timed.until is not None and timed.until <= product.end:
                raise Doubtful
            return timed
        if own and own.era == product.era and own.time >= product.time - wait:
            return own
        if timed and timed.era > product.era and timed.time >= product.time - wait:
            return timed
        raise Doubtful

    def forget(self, keep: int, settling: list[Settling]) -> None:
        """All but the latest, and those that a product may yet need."""
        updates = self.updates
        if len(updates) <= keep + keep // 2:  # so that it is not done for every payload
            return
        needed = [*updates[-keep:], max(reversed(updates), key=_time)]
        for product in settling:
            needed += filter(
                None, (self.in_era(product.era, product.end), self.by_time(product.end))
            )
        kept = set(map(id, needed))
        for update, following in pairwise(updates):
            if id(following) not in kept and following.era == update.era and update.until is None:
                update.until = following.time
        updates[:] = [update for update in updates if id(update) in kept]

    def _is_one_era(self) -> bool:
        return not self.updates or self.updates[0].era == self.updates[-1].era

    def _eras(self, time: int) -> Iterator[tuple[int, int, int]]:
        """Where each starts, passes `time` and stops, the latest first."""
        stop = len(self.updates)
        while stop:
            era = self.updates[stop - 1].era
            first = bisect_left(self.updates, (era, NO_TIME), hi=stop, key=place)
            yield first, bisect_right(self.updates, time, first, stop, key=_time), stop
            stop = first
