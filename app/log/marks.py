"""The product and time at the positions that alarms and notices speak of."""

from collections import deque

from app.log.head import Head
from app.monitoring.alarms.record import Mark
from app.monitoring.arrivals import NO_TIME, Arrivals
from app.stores.postgres import Driver

RECENT_MARKS = 128
_STORED = "SELECT position, product, time FROM arrivals WHERE line_id = $1 AND position = ANY($2)"


class Marks:
    """One line's. Most are at hand, so that a commit seldom has to look one up."""

    def __init__(self) -> None:
        self.shown: dict[int, dict[int, Mark]] = {}
        """Those of each active alarm, by the position that opened it."""
        self.recent: deque[tuple[str | None, int]] = deque(maxlen=RECENT_MARKS)
        """Of the arrivals charted last, where an alarm's onset usually lies."""

    async def find(
        self, db: Driver, head: Head, wanted: set[int], part: Arrivals | None, first: int
    ) -> dict[int, Mark]:
        """`part`, from position `first`, need not be stored yet."""
        marks = {at: mark for own in self.shown.values() for at, mark in own.items()}
        for position in wanted - marks.keys():
            row, back = position - first, position - head.charted - 1
            if part is not None and 0 <= row < len(part):
                marks[position] = Mark(product=part.products[row], time=int(part.times[row]))
            elif -len(self.recent) <= back < 0:
                product, time = self.recent[back]
                marks[position] = Mark(product=product, time=time)
        if missing := wanted - marks.keys():
            marks |= dict.fromkeys(missing, Mark(product=None, time=NO_TIME))
            for position, product, time in await db.fetch(_STORED, head.id, list(missing)):
                marks[position] = Mark(product=product, time=time)
        return marks

    def note_charted(self, arrivals: Arrivals, count: int) -> None:
        self.recent.extend(zip(arrivals.products[:count], arrivals.times.tolist(), strict=False))
