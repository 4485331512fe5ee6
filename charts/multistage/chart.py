"""The live multistage chart: FDR decisions on every reading, and a diagnosis while in alarm."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np

from charts.chart import Batch, Floats, State, Trace, Verdict
from charts.multistage.detection.calibration import Draw, calibrate, normal_scores
from charts.multistage.detection.recursions import NO_LEVELS, Detector
from charts.multistage.detection.rule import Rule
from charts.multistage.diagnosis.episode import Diagnosis
from charts.multistage.diagnosis.history import start_history
from charts.multistage.diagnosis.published import PublishedDiagnosis
from charts.multistage.innovations.batch import Innovations, innovate
from charts.multistage.innovations.memory import Memory, start_memory
from charts.multistage.model.line_model import LineModel
from charts.multistage.model.signatures import Signatures
from charts.multistage.model.state_space import StateSpaceLine
from charts.multistage.model.tables import Tables

DEFAULT_RULES = (Rule("fdr-cusum"), Rule("fdr-shewhart"))

_FALSE_ALARM_LASTS = 20  # products, on average; they count towards the time between alarms
_CHUNK = 65_536  # readings: what stays in the processor's cache between the passes


@dataclass(frozen=True)
class MultistageChart:
    """FDR charts on a line's innovations (Li and Tsung 2009), matched to each fault's signature.

    With `published`, each innovation is charted alone and the rejected stages are named.

    >>> from charts import Batch
    >>> from charts.multistage import StageModel, StateSpaceLine
    >>> line = StateSpaceLine.of([StageModel.of()] * 5)
    >>> readings = line.simulate(80, np.random.default_rng(1))
    >>> readings[50:] += 3 * line.effects()[:, 2]
    >>> chart = MultistageChart.of(line, arl0=1000)
    >>> [finding.column for finding in chart.update(chart.start(), Batch.of(readings))[-1].findings]
    [2]
    """

    model: LineModel
    rules: tuple[Rule, ...]
    published: bool = False

    @classmethod
    def of(
        cls,
        line: StateSpaceLine,
        arl0: float,
        rules: Sequence[Rule] = DEFAULT_RULES,
        *,
        published: bool = False,
        seed: int = 0,
    ) -> "MultistageChart":
        """The chart of a known line, with one false alarm in `arl0` products."""
        model = LineModel.of(line)
        return calibrated(model, arl0, rules, published, [normal_scores(len(model.sd))], seed)

    def start(self) -> State:
        count = len(self.model.sd)
        return {
            **start_memory(self.detector.signatures.tables),
            **self.detector.start(),
            **start_history(count),
            **self._diagnosis.start(),
        }

    def update(self, state: State, batch: Batch, trace: Trace | None = None) -> list[Verdict]:
        count = len(self.model.sd)
        if batch.values.shape[1] != count:
            raise ValueError(f"this chart reads {count} measurements, not {batch.values.shape[1]}")
        signatures, diagnosis = self.detector.signatures, self._diagnosis
        verdicts: list[Verdict] = []
        size = max(_CHUNK // count, 1)
        for offset in range(0, len(batch), size):
            part = batch if len(batch) <= size else batch[offset : offset + size]
            found, gaps = innovate(signatures.tables, state, part)
            rows = signatures.rows(found.detail["missing"].copy()) if gaps else signatures.regular
            levels = NO_LEVELS if trace is None else self._draw(trace, offset, part, found)
            for each in diagnosis.verdicts(state, found, rows, part.positions, levels):
                verdicts.append(Verdict(offset + each.row, each.active, each.findings))
        last = len(batch) - 1
        if last >= 0 and not (verdicts and verdicts[-1].row == last):
            findings = diagnosis.findings(state)
            verdicts += [Verdict(last, True, findings)] if findings else []
        return verdicts

    def levels(self, state: State) -> Floats:
        return self._diagnosis.levels(state)

    def rebase(self, state: State, columns: Sequence[int], moved: Floats, levels: Floats) -> None:
        """See `Rebasing`."""
        memory = Memory.of(state)
        memory.past[:] -= moved[:, None]
        memory.own["home"] -= moved
        memory.own["level"] -= np.where(self.model.own.smoothing > 0, moved, 0)
        for j in columns:
            own, far = memory.own[j], 2 * self.model.own.marginal_sd[j]
            own["doubt"] = own["was_wild"] = own["away"] = 0
            if abs(memory.past[j, 0] - levels[j]) > far:
                memory.past[j] = levels[j]
            if self.model.own.smoothing[j] and abs(own["level"] - levels[j]) > far:
                own["level"] = levels[j]
        if len(columns):
            self._diagnosis.forget(state, list(columns))

    @cached_property
    def detector(self) -> Detector:
        return Detector(Signatures(Tables.of(self.model), not self.published), self.rules)

    scanner = property(attrgetter("detector"), doc="The name that `detector` has in release 0.1.")

    @cached_property
    def _diagnosis(self) -> Diagnosis | PublishedDiagnosis:
        if self.published:
            return PublishedDiagnosis(self.detector)
        return Diagnosis(self.model, self.detector)

    def _draw(self, trace: Trace, offset: int, batch: Batch, found: Innovations) -> Floats:
        """Fill in forecasts and margins; return the part of the trace that takes the levels."""
        rows = slice(offset, offset + len(batch))
        sd = np.where(found.detail["sd"] > 0, found.detail["sd"], np.nan)
        trace.expected[rows] = batch.values - found.detail["residual"] + 0 * sd
        if "shewhart" in self.detector.rules:
            trace.margin[rows] = sd * self.detector.reach
        return trace.level[rows]


def calibrated(
    model: LineModel,
    arl0: float,
    rules: Sequence[Rule],
    published: bool,
    draws: Sequence[Draw],
    seed: int,
) -> MultistageChart:
    if not rules or not arl0 > 2:
        raise ValueError("a chart needs at least one rule, and an arl0 above 2")
    signatures = Signatures(Tables.of(model), not published)
    summing = any(rule.family != "shewhart" and rule.limit is None for rule in rules)
    quiet = max(arl0 - _FALSE_ALARM_LASTS, arl0 / 2) if summing and not published else arl0
    # A learned model's own errors dwarf those of a shorter simulation.
    effort = 0.3 if np.isfinite(model.learned_from).any() else 1.0
    limited = calibrate(signatures, rules, quiet, draws, np.random.default_rng(seed), effort)
    return MultistageChart(model, limited, published)
