"""The level tracker: what it is built from, one pass over a batch, and what it has to tell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from charts.chart import Batch, Finding, Floats, State, Trace
from charts.levels.model import LevelModel
from charts.levels.recursion import Conditions, Outputs, read_progress, refresh_one, track
from charts.levels.state import (
    DRIFT,
    ENTRY,
    FAR,
    FOLLOW_CLIP,
    LEVEL_MEMORY,
    RING,
    SILENCE,
    WATCH,
    Layout,
    Memory,
)
from charts.multistage.model.line_model import CLIP_LIMIT, TAIL_SCORES, LineModel

CHART = "level"
_GROSS = 8.0, 45.0  # spreads: the least and the most that a lone reading needs on a steady line
_GROSS_SCORE = 6.0
_STEADY_UNIT = 2.6  # contrasts: on a steady line the tracker is to add few false alarms
_NO_ROWS = np.zeros((0, 0))


@dataclass(frozen=True)
class LevelTracker:
    """Follows each measurement's level, and signals on what is large for that measurement.

    >>> readings = np.random.default_rng(1).normal(size=(360, 1))
    >>> tracker = LevelTracker(LevelModel.learned(readings[:300], follows=True, signal_rate=0))
    >>> state = tracker.start()
    >>> tracker.set_restless(state, 0, True)
    >>> readings[320:] += 5
    >>> taken, news, _ = tracker.update(state, Batch.of(readings[300:]), tracker.conditions())
    >>> [(each.kind, each.onset, round(each.shift)) for each in tracker.findings(state)]
    [('mean', 21, 5)]
    """

    model: LevelModel
    line: LineModel | None = None
    """How the measurements depend on each other, if a multistage chart knows."""
    columns: Sequence[int] = ()
    """Those that `line` describes."""
    information: Mapping[int, float] | None = None
    """`Layout.information` of further columns, where their own charts know it."""

    def start(self) -> State:
        model, count = self.model, len(self.model.centre)
        watches, ring = np.zeros(count, WATCH), np.zeros((count, RING), ENTRY)
        for name in ("level", "long_level", "normal"):
            watches[name] = model.centre
        watches["spread"], watches["resolution"] = model.spread, model.resolution
        watches["scale"] = watches["normal_scale"] = 1.0
        watches["visited"] = watches["passed_on"] = np.nan
        watches["visited"][:, : model.visited.shape[1]] = model.visited
        watches["excursions"] = np.isfinite(model.visited).sum(axis=1) / 2
        for j, latest in enumerate(model.latest):
            readings = latest[~np.isnan(latest)]
            watches["count"][j] = len(readings)
            ring["reading"][j, : len(readings)] = readings
            ring["usual"][j, : len(readings)] = (readings - model.centre[j]).clip(-FAR, FAR)
            if len(readings) and model.serial[j]:
                watches["level"][j] = np.median(readings[-LEVEL_MEMORY:])
        standing = {"offsets": np.zeros((0, count)), "offsets_for": np.zeros(0, np.int64)}
        return {"watches": watches, "ring": ring, "clock": np.zeros(1, np.int64), **standing}

    def conditions(self) -> Conditions:
        """Those of a quiet line without specification limits."""
        unbounded = np.full(len(self.model.centre), np.inf)
        return Conditions(self.model.follows, True, False, -unbounded, unbounded)

    def update(
        self, state: State, batch: Batch, conditions: Conditions, trace: Trace | None = None
    ) -> tuple[int, bool, Batch]:
        """Take in rows until one brings news.

        Returns how many it took, whether the last brought news, and those rows as the other charts
        are to see them.
        """
        earlier = _NO_ROWS if batch.earlier is None else batch.earlier
        drawn = (_NO_ROWS,) * 3 if trace is None else (trace.expected, trace.margin, trace.level)
        out = Outputs(np.empty(batch.values.shape), np.empty(earlier.shape), *drawn)
        taken, news = track(
            self.layout, Memory.of(state), conditions, batch.values, earlier, batch.positions, out
        )
        upstream = None if batch.earlier is None else out.earlier
        seen = Batch(
            out.values, batch.positions, batch.products, upstream, batch.labels, batch.times
        )
        return taken, news, seen if taken == len(batch) else seen[:taken]

    def findings(self, state: State) -> list[Finding]:
        """Steps, drift and gross readings: those that last, and those that have just ended."""
        watches, found = state["watches"], []
        for j in (watches["told"] | (watches["ended"] > 0)).nonzero()[0].tolist():
            watch = watches[j]
            origin = "before" if watch["restless"] and watch["held"] != DRIFT else "home"
            shift = float(watch["fault_level"] - watch[origin])
            scatter = watch["spread"] if watch["restless"] else self.model.contrast[j]
            readings = min(max(int(watch["age"]), 1), LEVEL_MEMORY)
            reach = 2.5 * float(scatter) * (1 / readings + 1 / LEVEL_MEMORY) ** 0.5
            found.append(
                Finding(
                    j,
                    CHART,
                    "drift" if watch["held"] == DRIFT else "mean",
                    int(watch["onset"]),
                    shift,
                    (shift - reach, shift + reach),
                    ended=None if watch["told"] else int(watch["ended"]),
                )
            )
        for j in watches["gross_until"].nonzero()[0].tolist():
            onset, size = int(watches["gross_onset"][j]), float(watches["gross_size"][j])
            found.append(Finding(j, CHART, "outlier", onset, size))
        return found

    def levels(self, state: State) -> Floats:
        """Each column's statistic over its limit."""
        return read_progress(Memory.of(state))

    def set_restless(self, state: State, column: int, restless: bool) -> None:
        """Judge the measurement by its own spread from now on, or again by the baseline's."""
        watch = state["watches"][column]
        watch["restless"], watch["spread"] = restless, self.model.spread[column]
        if restless:
            refresh_one(self.layout, Memory.of(state), column)
        elif not watch["held"]:
            watch["normal"], watch["accepted"] = watch["level"], watch["followed"]

    def relearn(self, state: State, column: int, first: int, last: int, real: bool) -> None:
        """Keep the readings at these positions out of what is usual if their fault was `real`, and
        else take them in."""
        watch, ring, centre = (
            state["watches"][column],
            state["ring"][column],
            self.model.centre[column],
        )
        span = (ring["position"] >= first) & (ring["position"] <= last)
        if real:
            others = ring["usual"][: min(watch["count"], RING)][~span[: watch["count"]]]
            ring["usual"][span] = np.resize(others, span.sum())
            watch["excursions"] = watch["reach"] = 0.0
            watch["visited"] = np.nan
        else:
            ring["usual"][span] = ring["reading"][span] - centre - watch["stepped"]
            watch["excursions"] += 1
        if watch["restless"]:
            refresh_one(self.layout, Memory.of(state), column)

    @cached_property
    def effects(self) -> Floats:
        """Column s: how every reading moves when the process moves measurement s by one unit."""
        effects = np.eye(len(self.model.centre))
        if self.line is not None:
            effects[np.ix_(self.columns, self.columns)] = self.line.effects
        return effects

    @cached_property
    def sd(self) -> Floats:
        """Of each measurement's healthy readings."""
        sd = self.model.spread.copy()
        if self.line is not None:
            sd[list(self.columns)] = self.line.own.marginal_sd
        return np.where(sd > 0, sd, self.model.spread)

    @cached_property
    def layout(self) -> Layout:
        model, line, count = self.model, self.line, len(self.model.centre)
        width = 1 if line is None else line.support.shape[1]
        support, weights = np.full((count, width), -1), np.zeros((count, width))
        serial, residual_sd = model.serial.copy(), self.sd.copy()
        gross, information = np.full(count, _GROSS[1]), np.where(serial, 0.0, 1.0)
        repeats, centre, clip = np.zeros(count, bool), np.zeros(count), FOLLOW_CLIP * model.spread
        for column, share in (self.information or {}).items():
            information[column] = share
        if line is not None:
            columns, own = np.array(self.columns), line.own
            remembers = own.remembers
            support[columns] = np.where(line.support >= 0, columns[line.support], -1)
            # Its weights are for forecast errors, which are the readings only without a past.
            used = ~remembers[:, None] & ~remembers[line.support]
            weights[columns] = line.weights * used
            left_out = (line.weights * own.sd[line.support] * ~used) ** 2
            left = np.sqrt(line.sd**2 + left_out.sum(axis=1))
            residual_sd[columns] = np.where(remembers | (left == 0), residual_sd[columns], left)
            gap = own.mean - model.centre[columns]
            gap += line.centre * line.sd - (weights[columns] * gap[line.support]).sum(axis=1)
            centre[columns], repeats[columns] = np.where(remembers, 0, gap), own.repeats
            clip[columns] = np.where(remembers, clip[columns], CLIP_LIMIT * residual_sd[columns])
            pull = (1 - own.lags.sum(axis=1)) * own.marginal_sd / np.maximum(own.sd, 1e-300)
            shares = line.trust**2 * np.where(remembers, np.minimum(pull, 1) ** 2, 1)
            information[columns], serial[columns] = shares * (own.smoothing == 0), remembers
            tails = [np.interp(_GROSS_SCORE, TAIL_SCORES, each.max(axis=0)) for each in line.tails]
            gross[columns] = np.clip(tails, *_GROSS)
        return Layout(
            centre=model.centre,
            spread=model.spread,
            unit=np.maximum(_STEADY_UNIT * model.contrast, model.spread),
            wander=model.wander,
            serial=serial,
            gross=gross * model.spread,
            support=support,
            weights=weights,
            effects=np.take_along_axis(self.effects, support, axis=1),
            repeats=repeats,
            residual_centre=centre,
            residual_sd=residual_sd,
            residual_clip=clip,
            information=information,
        )


def silent_columns(state: State) -> list[int]:
    """Those that have missed so many products that nothing can be said of them."""
    missed = state["clock"][0] - state["watches"]["last_read"]
    columns: list[int] = np.flatnonzero(missed > SILENCE).tolist()
    return columns


def latest_readings(state: State) -> Floats:
    """Each measurement's newest reading, or its level if it has none."""
    watches = state["watches"]
    newest = state["ring"]["reading"][np.arange(len(watches)), (watches["count"] - 1) % RING]
    return np.where(watches["count"] > 0, newest, watches["level"])


def recent(state: State, column: int, since: int) -> np.ndarray:
    """The measurement's entries from position `since` on, as far as they are kept, oldest first."""
    count = int(state["watches"]["count"][column])
    entries = state["ring"][column, np.arange(max(count - RING, 0), count) % RING]
    kept: np.ndarray = entries[entries["position"] >= max(since, 1)]
    return kept
