"""Which arrivals a study covers, and their times as people read them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.definition import LineDefinition
from app.quality.stretch import Stretch
from app.readers.values.times import EPOCH, MICROSECOND
from charts.chart import Ints


@dataclass(frozen=True)
class Period:
    """Positions `first` to `last`, less the arrivals with another time or other labels."""

    first: int
    last: int
    since: datetime | None = None
    until: datetime | None = None
    labels: Mapping[str, Collection[str]] = field(default_factory=dict)
    """A row must have one of the values of each."""
    variants: Collection[str] = ()

    @property
    def times(self) -> tuple[int, int]:
        """`since` and `until` as entries of `Arrivals.times`, or the ends of time."""
        start = (self.since - EPOCH) // MICROSECOND if self.since else NO_TIME + 1
        return start, (self.until - EPOCH) // MICROSECOND if self.until else -(NO_TIME + 1)

    def holds(self, times: Ints) -> NDArray[np.bool_]:
        """An arrival without a time goes by its position alone."""
        start, end = self.times
        return np.asarray((times >= start) & (times < end) | (times == NO_TIME))

    def stretch(
        self,
        definition: LineDefinition,
        positions: Ints,
        arrivals: Arrivals,
        voided: Sequence[tuple[int, int]] = (),
    ) -> Stretch:
        wanted = self.holds(arrivals.times) & (positions >= self.first) & (positions <= self.last)
        conditions = [(arrivals.label(name), texts) for name, texts in self.labels.items()]
        for column, texts in [*conditions, (arrivals.variants, self.variants)]:
            if texts:
                wanted &= [text in texts for text in column]
        return Stretch(definition, positions, arrivals, wanted, voided)


def as_moment(microseconds: int) -> datetime:
    """Of an entry of `Arrivals.times`."""
    return EPOCH + timedelta(microseconds=int(microseconds))


def local_time(moment: datetime, zone: tzinfo) -> str:
    """In a form that spreadsheets take as a time. The hour that clocks repeat gets its offset."""
    local = moment.astimezone(zone)
    repeated = local.replace(fold=1 - local.fold).utcoffset() != local.utcoffset()
    return (local if repeated else local.replace(tzinfo=None)).isoformat(" ", "seconds")
