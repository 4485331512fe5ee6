"""Pairs a reading with the upstream one that was taken a travel time earlier."""

from dataclasses import dataclass

import numpy as np

from charts.chart import Floats, Ints, State

NO_TIME = np.iinfo(np.int64).min
MOST_KEPT = 20_000
"""Readings of one measurement that can be on their way."""

_MOST_LAGS = 1000
_CLEAR = 4.5  # standard errors of a correlation: beyond the largest of that many by chance
_MIN_PAIRS = 30


@dataclass(frozen=True)
class Conveyor:
    """The latest readings of one upstream measurement. Times are in microseconds."""

    column: int
    interval: int
    """The usual time between its readings."""
    kept: int

    @classmethod
    def of(cls, column: int, readings: Floats, times: Ints, delay: int) -> "Conveyor":
        interval = usual_interval(readings, times)
        return cls(column, interval, min(3 * delay // interval + 32, MOST_KEPT))

    def start(self) -> State:
        return {"times": np.zeros(0, dtype=np.int64), "readings": np.zeros(0)}

    def load(self, state: State, readings: Floats, times: Ints) -> "Loaded":
        """Take in a batch's rows."""
        read = ~np.isnan(readings) & (times != NO_TIME)
        before = len(state["times"])
        stamps = np.maximum.accumulate(np.concatenate([state["times"], times[read]]))
        values = np.concatenate([state["readings"], readings[read]])
        state["times"], state["readings"] = stamps[-self.kept :].copy(), values[-self.kept :].copy()
        return Loaded(self, stamps, values, before + read.cumsum())


@dataclass(frozen=True)
class Loaded:
    conveyor: Conveyor
    times: Ints
    readings: Floats
    arrived: Ints
    """By row of the batch, how many of those readings had come by then."""

    def at(self, times: Ints, delay: int) -> Floats:
        """For each row, the reading nearest to `delay` before it; NaN if none is near."""
        if not len(self.times):
            return np.full(len(times), np.nan)
        wanted = np.where(times == NO_TIME, 0, times - delay)
        oldest, newest = np.maximum(self.arrived - self.conveyor.kept, 0), self.arrived - 1
        after = np.searchsorted(self.times, wanted)
        later, earlier = (np.clip(at, oldest, np.maximum(newest, 0)) for at in (after, after - 1))
        nearer = np.abs(self.times[later] - wanted) < np.abs(self.times[earlier] - wanted)
        nearest = np.where(nearer, later, earlier)
        is_near = np.abs(self.times[nearest] - wanted) <= 0.75 * self.conveyor.interval
        return np.where(
            is_near & (newest >= 0) & (times != NO_TIME), self.readings[nearest], np.nan
        )


def usual_interval(readings: Floats, times: Ints) -> int:
    gaps = np.diff(times[~np.isnan(readings) & (times != NO_TIME)])
    return int(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1_000_000


def paired(readings: Floats, times: Ints, delay: int) -> Floats:
    """For each row of a history, the upstream reading from `delay` before it."""
    conveyor = Conveyor.of(0, readings, times, delay)
    return conveyor.load(conveyor.start(), readings, times).at(times, delay)


def learn_delay(upstream: Floats, downstream: Floats, times: Ints) -> int | None:
    """The delay at which some pair of columns changes together most clearly, if any does.

    Changes are compared, not levels: two levels that wander agree at every delay.
    """
    best, most = None, _CLEAR
    for source in map(_clipped, upstream.T):
        interval = usual_interval(source, times)
        loaded = Conveyor(0, interval, len(times) + 1).load(
            Conveyor(0, 1, 1).start(), source, times
        )
        for readings in downstream.T:
            rows = np.flatnonzero(~np.isnan(readings))[-2000:]
            own = Loaded(loaded.conveyor, loaded.times, loaded.readings, loaded.arrived[rows])
            changes = np.diff(_clipped(readings[rows]))
            steps = min(len(loaded.times) // 2, _MOST_LAGS)
            for delay in range(0, steps * interval, interval):
                clarity = _clarity(np.diff(own.at(times[rows], delay)), changes)
                if clarity > most:
                    best, most = delay, clarity
    return best


def _clipped(readings: Floats) -> Floats:
    """A few wild readings would otherwise decide the correlation."""
    read = readings[~np.isnan(readings)]
    return np.clip(readings, *np.quantile(read, [0.01, 0.99])) if len(read) else readings


def _clarity(upstream: Floats, downstream: Floats) -> float:
    """The correlation in standard errors. Changes of white noise have 1.5 times the variance."""
    both = ~np.isnan(upstream)
    if both.sum() < _MIN_PAIRS:
        return 0.0
    x, y = upstream[both], downstream[both]
    return float(abs(x @ y) / np.sqrt(1.5 * (x @ x) * (y @ y) / len(x) + 1e-300))
