"""The stages that share a product tag: when each of their products begins, and is complete."""

from bisect import bisect_right

from app.monitoring.arrivals import NO_TIME
from app.readers.layout.source import Order
from app.readers.tags.carry_over import Progress, Settling, Span, Update
from app.readers.tags.history import History, place

MAX_LAG = 30_000_000
"""The longest that products are held for updates that come out of order."""
_LAG_PRODUCTS = 100
_GRACE = 3_000_000
_GRACE_PAYLOADS = 3
"""A value that came after the last serial, and not after this one, is awaited so much longer."""
_MAX_SETTLING = 1_000
_MAX_TURNS = 100

_Values = list[Update | None]


class Station:
    def __init__(self, progress: Progress, serials: History, tags: list[History], wait: int):
        self.progress = progress
        self.settling = progress.settling
        self.serials = serials
        self._tags = tags
        self._wait = wait
        self._heard = self._advanced = False

    def goes_back(self, era: int, serial_time: int) -> bool:
        """Whether a serial of this time is too old to be put in its place."""
        done = self.progress.completed
        if done is not None and done.era == era and serial_time < done.time:
            return True
        return serial_time + MAX_LAG < self.progress.serial_time

    def has_passed(self, update: Update) -> bool:
        """Whether the product that an update's time belongs to is complete."""
        done = self.progress.completed
        if done is None or done.era != update.era or update.time > done.end:
            return False
        first = self.settling[0] if self.settling else None
        return first is None or update.time < first.time - self._wait

    def hear(self, times: list[int], serial_times: list[int]) -> None:
        """Notes the sorted times of what is new in a payload."""
        progress = self.progress
        recent = bisect_right(times, progress.clock - MAX_LAG)
        if recent < len(times) and times[recent] < progress.clock:
            progress.lag = max(progress.lag, progress.clock - times[recent])
            progress.lag_products = _LAG_PRODUCTS
        self._heard, self._advanced = True, times[-1] > progress.clock
        if serial_times and serial_times[0] < progress.serial_time:
            progress.unrest = 2
        elif self._advanced:
            progress.unrest = max(progress.unrest - 1, 0)
        progress.clock = times[-1]
        progress.newest = max(progress.newest, progress.serial_time)
        progress.serial_time = serial_times[-1] if serial_times else progress.serial_time
        for product in self.settling:
            product.payloads += 1

    def add_serial(self, update: Update, row: int, order: Order | None) -> None:
        """Only a change makes a product: a polled tag says the same many times."""
        serials, serial = self.serials, update.value
        before = serials.in_era(update.era, update.time), serials.by_time(update.time)
        later = serials.after(update.time)
        serials.add(update)
        if update.is_state or not isinstance(serial, str):
            return
        if any(other and other.value == serial and other.until is None for other in before):
            return
        if later and later.value == serial and not later.is_state:
            same = [p for p in self.settling if (p.product, p.time) == (serial, later.time)]
            if not same:
                return
            self.settling.remove(same[0])
        end = update.time + (0 if order == "last" else self._wait)
        for other in serials.between(update.era, update.time + 1, end):
            if other.value not in (serial, None):
                end = min(end, other.time - 1)
        self._begin(Settling(update.era, update.time, serial, row, end, update.number, order))

    def add_sample(self, update: Update, tag: History, row: int) -> None:
        """With no serials, what is sampled within the settling time is one arrival."""
        index = bisect_right(self.settling, place(update), key=place)
        if index and (sample := self.settling[index - 1]).era == update.era:
            again = tag.between(update.era, sample.time, update.time - 1)
            if update.time <= sample.end and not again:
                return
        end = update.time + self._wait
        if index < len(self.settling):
            end = min(end, self.settling[index].time - 1)
        self._begin(Settling(update.era, update.time, None, row, end))

    def _begin(self, product: Settling) -> None:
        product.late = product.time < self.progress.newest
        index = bisect_right(self.settling, place(product), key=place)
        earlier = self.settling[index - 1] if index else None
        if earlier is not None and earlier.era == product.era:
            tied = self.settling[index - 1 - earlier.turn : index]
            if earlier.time < product.time:
                for other in tied:
                    other.end = min(other.end, product.time - 1)
                    other.followed |= not other.payloads
            elif len(tied) < _MAX_TURNS:
                product.turn = len(tied)
                for other in (*tied, product):
                    other.turns = len(tied) + 1
        self.settling.insert(index, product)

    def due(self, seen: int, line_clock: int) -> int:
        """How many of the settling products are complete.

        `seen` is the newest time of any tag at all, and `line_clock` that of the line's stations.
        """
        progress, settling = self.progress, self.settling
        progress.idle = 0 if self._heard or not settling else progress.idle + 1
        count = 0
        previous = progress.completed
        for index, product in enumerate(settling):
            if product.seen == NO_TIME:
                product.seen = seen
            # Other tags may be on other clocks, so what counts is how far they have moved.
            left_behind = seen - product.seen > self._wait + _GRACE
            left_behind &= progress.idle > _GRACE_PAYLOADS
            own = [tag.in_era(product.era, product.end) for tag in self._tags]
            progress.trails |= any(update and update.time > product.time for update in own)
            if (
                left_behind
                or self._is_complete(product, previous, own)
                or (line_clock > product.end and self._expects_nothing(product, previous, own))
            ):
                count = index + 1
            elif product.era == settling[-1].era:
                break
            previous = Span(product.era, product.time, product.end)
        self._heard = self._advanced = False
        return max(count, len(settling) - _MAX_SETTLING)

    def _is_complete(self, product: Settling, previous: Span | None, own: _Values) -> bool:
        progress = self.progress
        if product.order == "last":
            return True
        if progress.unrest or not self._advanced:
            return False
        past = progress.clock - product.end
        if past <= 0 or product.era < self.settling[-1].era:
            return False
        for tag, update in zip(self._tags, own, strict=True):
            if update is not None and update.time >= product.time:
                continue
            if past <= progress.lag:
                return False
            if update is None or previous is None or not _within(update, previous):
                continue
            if product.followed or (not product.payloads and tag.after(product.end)):
                continue  # the serial's own payload reaches past it
            if past <= _GRACE or (
                update.time > previous.time and product.payloads < _GRACE_PAYLOADS
            ):
                return False
        return True

    def _expects_nothing(self, product: Settling, previous: Span | None, own: _Values) -> bool:
        """Then another station's clock will do, though it may be ahead."""
        progress = self.progress
        if previous is None or progress.trails or progress.lag or progress.unrest or product.late:
            return False
        return all(update is not None and not _within(update, previous) for update in own)

    def is_cut_off(self, product: Settling, era: int, quiet: bool) -> bool:
        """Whether the stream jumped elsewhere in time, perhaps before all its values had come."""
        progress = self.progress
        if not product.late:
            return product.era < era and not quiet and progress.clock <= product.end
        if product.era == era and progress.clock < progress.newest:
            return False
        before = self.serials.by_time(product.time - 1)
        if before is not None and before.number > product.number:
            return False  # newest first: what follows it has come already
        following = filter(None, (tag.after(product.end) for tag in (self.serials, *self._tags)))
        soonest = min(following, key=lambda update: update.time, default=None)
        return soonest is None or soonest.number < product.number

    def take(self, count: int) -> list[Settling]:
        """Hands over the first products."""
        progress, taken = self.progress, self.settling[:count]
        del self.settling[:count]
        if taken:
            progress.completed = Span(taken[-1].era, taken[-1].time, taken[-1].end)
            progress.lag_products = max(progress.lag_products - len(taken), 0)
            progress.lag = progress.lag if progress.lag_products else 0
        return taken


def _within(update: Update, span: Span) -> bool:
    return span.time <= update.time <= span.end
