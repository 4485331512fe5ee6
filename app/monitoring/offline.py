"""A line run in memory: the same `step` as live, with arrays in place of the stores."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
from msgspec import structs

from app.monitoring import commands
from app.monitoring.alarms.describe import alarm_document
from app.monitoring.alarms.record import Alarm, AlarmChange, Change, Mark, Notice
from app.monitoring.arrivals import Arrivals
from app.monitoring.baseline import Baseline, Line
from app.monitoring.changing import commands as changing
from app.monitoring.changing.spans import Episode, fit_spans, spans_of, steady_span, taken_off
from app.monitoring.definition import LineDefinition
from app.monitoring.fitting import CannotLearn, fit_baseline
from app.monitoring.product_memory import ProductMemory
from app.monitoring.state import start
from app.monitoring.step import step
from charts import Trace
from charts.chart import Ints


class Rehearsal:
    """Feed it arrivals, with duplicates already removed, and ask for the alarms.

    `baseline` is used in place of learning. Positions start after `position`. With `keep_trace`,
    `charted` gathers every arrival and its `Trace`, for pictures.
    """

    def __init__(
        self,
        definition: LineDefinition,
        baseline: Baseline | None = None,
        keep_trace: bool = False,
        position: int = 0,
    ) -> None:
        self.definition = definition
        self.baselines: dict[int, Baseline] = {}
        self.line = Line(definition, self.baselines)
        self.state = start(definition, position)
        self.activations: list[tuple[int, str, int]] = []
        """The position after which each variant took each baseline version."""
        self.notices: list[Notice] = []
        self.charted: list[tuple[Arrivals, Trace]] = []
        self._keep_trace = keep_trace
        self._alarms: dict[int, Alarm] = {}
        self._memory = ProductMemory(definition)
        self._lessons: deque[tuple[Arrivals, Ints]] = deque()
        self._taught: dict[str, tuple[Arrivals, Ints]] = {}
        self._starts: list[int] = []
        self._marks: list[tuple[np.ndarray, np.ndarray]] = []
        if baseline is not None:
            self.use(baseline.report["variant"] or "", baseline)
        elif self.state.due is not None:
            self.use("", fit_baseline(definition, "", None, ()))

    def use(self, variant: str, baseline: Baseline) -> None:
        """Chart the variant with this baseline from the next arrival on."""
        version = len(self.baselines) + 1
        self.baselines[version] = baseline
        self.activations.append((self.state.position, variant, version))
        self._record(commands.activate(self.line, self.state, variant, version))

    def learn(self, history: Arrivals) -> None:
        """Learn each variant's baseline from all of `history`. Raises `CannotLearn`."""
        history = ProductMemory(self.definition).complete(history)
        positions = np.arange(1, len(history) + 1)
        by_variant = self.definition.variant_field is not None and self.definition.learns
        variants = dict.fromkeys(v or "" for v in history.variants) if by_variant else {}
        failures = []
        for name in variants or [""]:
            try:
                self.use(name, fit_baseline(self.definition, name, history, positions, whole=True))
            except CannotLearn as error:
                failures.append(error)
        if len(failures) == max(len(variants), 1):
            raise failures[0]

    def feed(self, arrivals: Arrivals) -> None:
        if not len(arrivals):
            return
        arrivals = self._memory.complete(arrivals)
        self._starts.append(self.state.position + 1)
        names = [product or "" for product in arrivals.products]
        self._marks.append((np.array(names, np.dtypes.StringDType()), arrivals.times.copy()))
        while len(arrivals):
            arrivals = arrivals[self._step(arrivals) :]

    def alarms(self) -> list[dict[str, Any]]:
        """Every alarm so far, oldest first, as the API would show it."""
        return [
            {"id": number, **alarm_document(alarm, {p: self.mark(p) for p in alarm.positions()})}
            for number, alarm in enumerate(self._alarms.values(), start=1)
        ]

    def active(self) -> list[Alarm]:
        """Oldest first, with their newest estimates."""
        return [self._alarms[alarm.opened] for alarm in self.state.alarms]

    def records(self) -> list[Alarm]:
        """Every alarm so far, oldest first."""
        return list(self._alarms.values())

    def mark(self, position: int) -> Mark:
        part = bisect_right(self._starts, position) - 1
        products, times = self._marks[part]
        row = position - self._starts[part]
        return Mark(str(products[row]) or None, int(times[row]))

    def _step(self, arrivals: Arrivals) -> int:
        first = self.state.position + 1
        trace = Trace.blank(arrivals.values.shape) if self._keep_trace else None
        self._record(step(self.line, self.state, arrivals, trace)[1])
        count = self.state.position - first + 1
        if trace is not None:
            kept = Trace(trace.level[:count], trace.expected[:count], trace.margin[:count])
            self.charted.append((arrivals[:count], kept))
        self._keep_lessons(arrivals[:count], first)
        if self.state.due is not None:
            self._fit(self.state.due.variant, self.state.due.first)
        return count

    def _keep_lessons(self, arrivals: Arrivals, first: int) -> None:
        """Hold on to the rows of the variants that are learning, and to no others."""
        learning = {name: v.learning.first for name, v in self.state.variants.items() if v.learning}
        needed = min(learning.values(), default=first + len(arrivals))
        while self._lessons and self._lessons[0][1].max(initial=0) < needed:
            self._lessons.popleft()
        if not learning:
            return
        by_variant = self.definition.variant_field is not None
        rows = np.flatnonzero([not by_variant or (v or "") in learning for v in arrivals.variants])
        self._lessons.append((arrivals[rows], first + rows))

    def _fit(self, variant: str, first: int) -> None:
        positions = np.concatenate([positions for _, positions in self._lessons])
        rows = np.flatnonzero(positions >= first)
        history = Arrivals.joined([arrivals for arrivals, _ in self._lessons])[rows]
        learning = self.state.variants[variant].learning
        try:
            if learning is not None and learning.only:
                self._extend(variant, learning.only, history, positions[rows])
            else:
                self.use(variant, fit_baseline(self.definition, variant, history, positions[rows]))
                self._taught[variant] = history, positions[rows]
                changing.learn_what_is_new(self.line, self.state, variant)
        except CannotLearn as error:
            commands.fit_failed(self.line, self.state, str(error))

    def _extend(self, name: str, columns: list[int], history: Arrivals, positions: Ints) -> None:
        """Add the measurements that the variant's baseline was fitted without waiting for."""
        definition, variant, first = self.definition, self.state.variants[name], int(positions[0])
        assert variant.baseline is not None
        episodes = [
            Episode(alarm.opened, alarm.onset, alarm.cleared)
            for alarm in self._alarms.values()
            if alarm.variant == name and (alarm.cleared or first) >= first
        ]
        names = [definition.measurements[column].name for column in columns]
        span = steady_span(first, self.state.position, names, episodes)
        spans = [s for s in spans_of(definition, self.baselines[variant.baseline]) if not s.alarms]
        spans.append(structs.replace(span, taken_off=taken_off(definition, variant)))
        before, known = self._taught[name]
        whole = Arrivals.joined([before, history]), np.concatenate([known, positions])
        version = len(self.baselines) + 1
        self.baselines[version] = fit_spans(definition, name, *whole, spans, ())
        self.activations.append((self.state.position, name, version))
        self._record(changing.extend(self.line, self.state, name, version))
        if not span.alarms:
            self._taught[name] = whole

    def _record(self, changes: Iterable[Change]) -> None:
        for change in changes:
            if isinstance(change, AlarmChange):
                self._alarms[change.alarm.opened] = change.alarm
            else:
                self.notices.append(change)
