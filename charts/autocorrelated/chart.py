"""The live chart of one autocorrelated measurement, whichever statistics it runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from charts.autocorrelated.bank import Bank
from charts.autocorrelated.cuscore import SPIKE, STEP, settled_signature
from charts.autocorrelated.diagnosis import KINDS, MEAN, OUTLIER, VARIANCE, WINDOW
from charts.autocorrelated.process import ProcessModel
from charts.autocorrelated.scatter import explain_scatter
from charts.autocorrelated.statistic import Statistic
from charts.autocorrelated.tracking import HEALTHY, TRACK, Design, Memory, Tuning, watch
from charts.chart import Batch, Finding, Floats, Ints, State, Trace, Verdict

_LEAST_SHIFT = 0.3
_NO_DETAIL = np.empty((3, 0))


@dataclass(frozen=True)
class SeriesChart:
    """Runs the statistics of either paper on one column, and tells what each signal means.

    `cuscore_chart` and `wavelet_chart` make one, and show its use.
    """

    name: str
    model: ProcessModel
    statistics: tuple[Statistic, ...]
    limits: tuple[float, ...]
    on_residuals: bool
    """Whether the statistics are given residuals rather than readings."""
    odds: tuple[float, float, float]
    """The prior log odds that a signal means a moved mean, a changed variance, an outlier."""
    shape: tuple[float, ...] = STEP
    """How a fault moves the mean, reading by reading; the last value holds."""
    wild: float = 5.0
    """The residual beyond which a reading is an outlier, whatever the statistics say."""
    margin: float = 5.0
    """The residual that signals by itself, for pictures."""
    mean_error: float = 0.0
    """The standard error of the model's mean."""

    def start(self) -> State:
        design = self._design
        return {
            "track": np.zeros(1, TRACK).view(np.int64),
            "forecast": np.zeros(len(design.ar)),
            "statistics": Bank(design.specs, design.weights).blank_memory(),
            "recovery": np.zeros(design.repair.shape),
            "residuals": np.zeros(WINDOW),
            "positions": np.zeros(WINDOW, dtype=np.int64),
            "told_residuals": np.zeros(WINDOW),
        }

    def update(self, state: State, batch: Batch, trace: Trace | None = None) -> list[Verdict]:
        if batch.values.shape[1] != 1:
            raise ValueError(f"{self.name} charts one measurement, not {batch.values.shape[1]}")
        memory = _memory(state)
        detail = _NO_DETAIL if trace is None else np.full((3, len(batch)), np.nan)
        verdicts = [
            Verdict(row, _active(memory), (self._finding(memory),))
            for row in self._news(memory, batch.values.ravel(), batch.positions, detail)
        ]
        last = len(batch) - 1
        if _active(memory) and last > (verdicts[-1].row if verdicts else -1):
            verdicts.append(Verdict(last, True, (self._finding(memory),)))
        if trace is not None:
            trace.level[:, 0], trace.expected[:, 0] = detail[:2]
            trace.margin[:, 0] = detail[2] * self.margin
        return verdicts

    def levels(self, state: State) -> Floats:
        return np.array(state["track"].view(TRACK)["level"])

    def rebase(self, state: State, columns: Sequence[int], moved: Floats, levels: Floats) -> None:
        """See `Rebasing`. With one column that is a fresh start, unless the move is slight."""
        if len(columns) or abs(moved[0]) > self.model.forecast_sd / 2:
            state.update(self.start())

    def alarm_lengths(self, readings: Floats) -> Ints:
        """How many readings each alarm lasts, when a fresh chart is given these."""
        memory = _memory(self.start())
        turns: list[int] = []
        for row in self._news(memory, readings, np.arange(len(readings)), _NO_DETAIL):
            if _active(memory) != len(turns) % 2:
                turns.append(row)
        return np.diff([*turns, len(readings)])[::2].astype(np.int64)

    def _news(
        self, memory: Memory, readings: Floats, positions: Ints, detail: Floats
    ) -> Iterator[int]:
        """Chart the readings, pausing after each row that opens, renames or clears an alarm."""
        row = watch(self._design, memory, readings, positions, 0, detail)
        while row < len(readings):
            yield row
            row = watch(self._design, memory, readings, positions, row + 1, detail)

    def _finding(self, memory: Memory) -> Finding:
        track = memory.track[0]
        kind, onset = int(track["told_kind"]), int(track["told_onset"])
        if kind == VARIANCE:
            scatter = explain_scatter(self.model, memory.told_residuals[: track["told_readings"]])
            return Finding(0, self.name, KINDS[kind], onset, *scatter)
        shift = float(track["told_size"])
        reach = 1.96 * float(np.hypot(track["told_error"], self.mean_error * (kind == MEAN)))
        return Finding(0, self.name, KINDS[kind], onset, shift, (shift - reach, shift + reach))

    @cached_property
    def _design(self) -> Design:
        model, unit = self.model, self.model.forecast_sd
        by_kind = {MEAN: self.shape, OUTLIER: SPIKE}
        settled = {kind: settled_signature(model, shape, 1e-4) for kind, shape in by_kind.items()}
        signatures = np.zeros((len(KINDS), max(map(len, settled.values()))))
        for kind, signature in settled.items():
            signatures[kind] = signature[-1]
            signatures[kind, : len(signature)] = signature
        falls = any(s.rule == "spread" and s.sign < 0 for s in self.statistics)
        ar, gains, sds = model.predictor
        spike, step = settled[OUTLIER], settled_signature(model, STEP)
        tuning = Tuning(
            mean=float(model.mean),
            unit=unit,
            wild=float(self.wild),
            on_residuals=self.on_residuals,
            falls=falls,
            gauge_correlation=float(spike[1:] @ spike[:-1] / (spike @ spike)),
            least_shift=float(_LEAST_SHIFT + 3 * abs(step[-1]) * self.mean_error / unit),
            final=float(self.shape[-1]),
        )
        return Design(
            tuning,
            ar,
            gains,
            sds / unit,
            *Bank.of(self.statistics, self.limits),
            signatures,
            np.array(self.odds, dtype=np.float64),
            step[None],
        )


def _memory(state: State) -> Memory:
    return Memory(state["track"].view(TRACK), *(state[name] for name in Memory._fields[1:]))


def _active(memory: Memory) -> bool:
    return bool(memory.track[0]["phase"] != HEALTHY)
