"""A line's structure: what is taken off its readings, and the faults that only show in it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from charts.chart import Batch, Finding, Floats, Ints, State, Verdict
from charts.structure import faults
from charts.structure.delay import Conveyor, Loaded
from charts.structure.faults import Change
from charts.structure.runs import Runs, Wear
from charts.structure.streams import Streams
from charts.structure.upstream import Regression, SetPoint, Term, known_readings

LARGEST = 1e50
"""Readings are clipped to this, which keeps products of their squares finite."""


class Healthy(NamedTuple):
    """A measurement over the whole baseline, with all its streams, lots and tools."""

    column: int
    mean: float
    sd: float
    inherited: float
    """The part of that sd which upstream terms bring."""


@dataclass(frozen=True)
class Tracked:
    """One measurement with streams, lots or tools, or all those that stand side by side."""

    columns: tuple[int, ...]
    streams: Streams | None
    runs: Runs | None


@dataclass(frozen=True)
class Structure:
    """Turns readings into those of a plain chain of single machines, for the other charts.

    Of measurements that stand side by side, the first passes on what they have in common.
    """

    width: int
    regressions: tuple[Regression, ...] = ()
    conveyors: tuple[Conveyor, ...] = ()
    tracked: tuple[Tracked, ...] = ()
    unwatched: tuple[int, ...] = ()
    healthy: tuple[Healthy, ...] = ()

    def start(self) -> State:
        state = {"rows": np.zeros(1, dtype=np.int64), "levels": np.zeros(self.width)}
        for name, part in self._parts():
            state |= {f"{name}.{key}": array for key, array in part.start().items()}
        return state

    def update(
        self, state: State, batch: Batch, times: Ints, levels: Floats | None = None
    ) -> tuple[Batch, list[Verdict]]:
        """The batch as the other charts are to see it, and verdicts as from `Chart.update`.

        A verdict also holds the findings that ended on its row. `times` are in microseconds.
        `levels`, shaped like the readings, takes each statistic over its limit.
        """
        parts = _split(state)
        standing = {name: faults.named(parts[name], p.describe) for name, p in self._scanners}
        values, widths = self.regressed(parts, batch, times)
        unseen = batch.positions - state["rows"] - np.arange(len(batch))
        state["rows"] += len(batch)
        changes: list[tuple[str, Change]] = []
        for index, each in enumerate(self.tracked):
            level = self._scan(parts, index, batch, values, widths, unseen, changes)
            for at, column in enumerate(each.columns):
                read = np.flatnonzero(~np.isnan(level[:, at]))
                state["levels"][column] = (
                    level[read[-1], at] if len(read) else state["levels"][column]
                )
            if levels is not None:
                levels[:, each.columns] = level
        for regression in self.regressions:
            column = regression.column
            values[:, column] = regression.narrowed(values[:, column], widths[column])
        values[:, self.unwatched] = np.nan
        _join(state, parts)
        passed = replace(batch, values=values, earlier=self._earlier(batch))
        return passed, self._verdicts(state, standing, changes, len(batch) - 1)

    def regressed(
        self, parts: dict[str, State], batch: Batch, times: Ints
    ) -> tuple[Floats, dict[int, Floats]]:
        """The readings less set-points and upstream terms; and by column, their widths."""
        values, widths = np.clip(batch.values, -LARGEST, LARGEST), {}
        known = np.clip(known_readings(batch), -LARGEST, LARGEST)
        loaded = {
            each.column: each.load(parts[f"conveyor{each.column}"], values[:, each.column], times)
            for each in self.conveyors
        }
        for each in self.regressions:
            readings = values[:, each.column]
            if each.setpoint is not None:
                own = parts[f"setpoint{each.column}"]
                readings = readings - each.setpoint.effect(own, batch, readings)
            sources = [_source(term, batch, known, loaded, times) for term in each.terms]
            values[:, each.column], widths[each.column] = each.left(readings, sources)
        return values, widths

    def findings(self, state: State) -> tuple[Finding, ...]:
        parts = _split(state)
        return _distinct(f for n, p in self._scanners for f in faults.named(parts[n], p.describe))

    def levels(self, state: State) -> Floats:
        levels = state["levels"].copy()
        named = [finding.column for finding in self.findings(state)]
        levels[named] = np.maximum(levels[named], 1)
        return levels

    def end(self, state: State, findings: Collection[Finding], accepted: bool) -> None:
        """Make what these findings name normal if `accepted`, and else take it for repaired."""
        parts = _split(state)
        for name, part in self._scanners:
            part.end(parts[name], findings, accepted)
        state["levels"][[each.column for each in findings]] = 0

    def tool_of(self, state: State, finding: Finding) -> int:
        """The key of the stream's own tool that a finding is about; else 0."""
        parts = _split(state)
        keys = (p.tool_of(parts[n], finding) for n, p in self._scanners if isinstance(p, Runs))
        return next(filter(None, keys), 0)

    def keys_in_use(self, state: State) -> set[int]:
        """Of all the streams, lots and tools that a finding could now name."""
        parts = _split(state)
        return {key for name, part in self._scanners for key in part.keys_in_use(parts[name])}

    def crowded(self, state: State) -> dict[int, int]:
        """By column, the position of the first reading from a stream that was one too many."""
        firsts = ((part, int(state[f"{name}.crowded"][0])) for name, part in self._scanners)
        return {part.columns[0]: at for part, at in firsts if at}

    def suspected(self, state: State) -> set[int]:
        """The columns in which it may be about to name a step."""
        parts = _split(state)
        return {
            part.columns[0]
            for name, part in self._scanners
            if faults.suspects_a_step(parts[name], part.rules.limit)
        }

    def healthy_beside(self, state: State, findings: Collection[Finding]) -> list[Healthy]:
        """`healthy`; but where a finding names a stream, lot or tool, as that one would be."""
        parts, healthy = _split(state), {each.column: each for each in self.healthy}
        for name, part in self._scanners:
            for track, kind in faults.located(parts[name], part.describe, findings):
                column = part.describe(parts[name]["faults"][track, kind]).column
                level, sd = part.healthy(parts[name], track)
                inherited = healthy[column].inherited
                healthy[column] = Healthy(column, level, float(np.hypot(sd, inherited)), inherited)
        return list(healthy.values())

    def effects(self, passed: Floats) -> Floats:
        """How a shift in each column moves every reading, from the same for what is passed on."""
        effects = passed.copy()
        for each in self.regressions:
            for term in each.terms:
                effects[each.column] += term.weight * effects[term.column]
        return effects

    def wear(self, state: State) -> list[Wear]:
        """Each tool in use, with its level at the present set-point."""
        parts, found = _split(state), []
        setpoints = {each.column: each.setpoint for each in self.regressions}
        for name, part in self._scanners:
            for each in part.wear(parts[name]) if isinstance(part, Runs) else ():
                if (aim := setpoints.get(each.column)) is not None:
                    held = float(parts[f"setpoint{each.column}"]["setpoint"][1])
                    each = each._replace(level=each.level + aim.gain * (held - aim.centre))
                found.append(each)
        return found

    @cached_property
    def side_by_side(self) -> dict[int, tuple[int, ...]]:
        """By the column that passes on their common part, all that it stands for."""
        return {each.columns[0]: each.columns for each in self.tracked if len(each.columns) > 1}

    @cached_property
    def _scanners(self) -> list[tuple[str, Streams | Runs]]:
        return [
            (f"{kind}{index}", part)
            for index, each in enumerate(self.tracked)
            for kind, part in (("streams", each.streams), ("runs", each.runs))
            if part is not None
        ]

    def _parts(self) -> Iterator[tuple[str, Streams | Runs | Conveyor | SetPoint]]:
        yield from self._scanners
        yield from ((f"conveyor{each.column}", each) for each in self.conveyors)
        yield from ((f"setpoint{e.column}", e.setpoint) for e in self.regressions if e.setpoint)

    def _scan(
        self,
        parts: dict[str, State],
        index: int,
        batch: Batch,
        values: Floats,
        widths: dict[int, Floats],
        unseen: Ints,
        changes: list[tuple[str, Change]],
    ) -> Floats:
        """Run one entry of `tracked` over `values`, in place. Returns its levels."""
        tracked = self.tracked[index]
        first, columns = tracked.columns[0], list(tracked.columns)
        levels = np.full((len(batch), len(columns)), np.nan)
        width = widths.get(first, np.ones(len(batch)))
        for kind, part in (("streams", tracked.streams), ("runs", tracked.runs)):
            rows = np.flatnonzero(~np.isnan(values[:, columns]).all(axis=1))
            if part is None or not len(rows):
                continue
            name = f"{kind}{index}"
            own = batch if len(rows) == len(batch) else batch[rows]
            if isinstance(part, Streams):
                found = part.scan(parts[name], values[rows].take(columns, axis=1), width[rows], own)
            else:
                found = part.scan(parts[name], values[rows, first], width[rows], own, unseen[rows])
            values[:, columns] = np.nan
            values[rows, first] = found.passed
            levels[rows] = np.fmax(levels[rows], found.levels)
            changes += [(name, Change(int(rows[c.row]), c.findings)) for c in found.changes]
        return levels

    def _earlier(self, batch: Batch) -> Floats | None:
        """Earlier readings as they were passed on, where that can be told from them alone."""
        if batch.earlier is None:
            return None
        earlier = batch.earlier.copy()
        for each in self.regressions:
            sources = [batch.earlier[:, term.column] for term in each.terms]
            left = each.narrowed(*each.left(batch.earlier[:, each.column], sources))
            is_timeless = each.setpoint is None and not any(term.delay for term in each.terms)
            earlier[:, each.column] = left if is_timeless else np.nan
        earlier[:, [*self.unwatched, *(c for each in self.tracked for c in each.columns)]] = np.nan
        return earlier

    def _verdicts(
        self,
        state: State,
        standing: dict[str, tuple[Finding, ...]],
        changes: list[tuple[str, Change]],
        last: int,
    ) -> list[Verdict]:
        verdicts: dict[int, Verdict] = {}
        ended: dict[int, list[Finding]] = {}
        for name, (row, findings) in sorted(changes, key=lambda each: each[1].row):
            standing[name] = tuple(each for each in findings if each.ended is None)
            ended.setdefault(row, []).extend(each for each in findings if each.ended is not None)
            active = _distinct(each for found in standing.values() for each in found)
            verdicts[row] = Verdict(row, bool(active), (*active, *ended[row]))
        if last >= 0 and any(standing.values()):
            verdicts[last] = Verdict(last, True, (*self.findings(state), *ended.get(last, ())))
        return [verdict for verdict in verdicts.values() if verdict.findings]


def _source(
    term: Term, batch: Batch, known: Floats, loaded: dict[int, Loaded], times: Ints
) -> Floats:
    if not term.delay:
        return known[:, term.column]
    by_time = loaded[term.column].at(times, term.delay)
    if batch.earlier is None:
        return by_time
    return np.where(np.isnan(batch.earlier[:, term.column]), by_time, batch.earlier[:, term.column])


def _distinct(findings: Iterator[Finding]) -> tuple[Finding, ...]:
    """One of each kind for a column and label: the latest step, and a lot from its first part."""
    chosen: dict[tuple[object, ...], Finding] = {}
    for finding in sorted(
        findings, key=lambda each: each.onset * (-1 if each.kind == "mean" else 1)
    ):
        chosen.setdefault((finding.column, finding.label, finding.kind), finding)
    return tuple(chosen.values())


def _split(state: State) -> dict[str, State]:
    parts: dict[str, State] = {}
    for key, array in state.items():
        name, _, own = key.partition(".")
        parts.setdefault(name, {})[own] = array
    return parts


def _join(state: State, parts: dict[str, State]) -> None:
    """Put back the arrays that have grown."""
    for name, part in parts.items():
        state.update({f"{name}.{own}": array for own, array in part.items() if own})
