"""The live chart for pass/fail results and counts of defectives.

T_L finds large shifts and an EWMA of each stage's score finds small ones. Either opens the alarm,
and T_L over the samples since the onset says which stages it is about.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from charts.binary.calibration import Limits
from charts.binary.detector import REMEMBERED_SAMPLES, REVIEW, Design, Memory, advance
from charts.binary.diagnosis import Diagnoser
from charts.binary.incident import Incident, Suspects
from charts.binary.layout import lay_out
from charts.binary.model import DefectModel, check_counts
from charts.binary.rates import BLOCK, Rates
from charts.binary.samples import Counts, Ring, empty_tally, gather
from charts.chart import Batch, Finding, Floats, Ints, State, Trace, Verdict

NAME = "bssm"
_HIGHEST_UNNAMED_LEVEL = 0.95
_KEPT_CHARTS = 4
_Part = TypeVar("_Part", Memory, Ring, Suspects, Rates)


@dataclass(frozen=True)
class BssmChart:
    """The live form of the chart of Shang, Tsung and Zou: it names the stages whose rate moved.

    `known_chart` and `learn_chart` make one, and show its use. Its arrays have an entry for each
    of `columns`.
    """

    model: DefectModel
    width: int
    columns: Ints
    """Which of the `width` columns are charted: those with a history to learn from."""
    pass_fail: Ints
    """1 where readings are single results (1 passes, 0 fails), 0 where they are counts."""
    batch_size: int
    smoothing: float
    limits: Limits
    drift: Floats
    """How many times as far the history's EWMA strayed as that of independent samples would."""
    learned_from: Floats | None
    """The number of samples behind the model; None if it was given."""
    refines: bool = False
    """Whether rates that rest on few samples go on learning from those that raise no alarm."""

    def start(self) -> State:
        width = len(self.columns)
        parts = {
            "ring": Ring.empty(REMEMBERED_SAMPLES, width)._asdict(),
            "memory": Memory.empty(len(self._design.owners), width)._asdict(),
            "suspects": Suspects.empty(width)._asdict(),
        }
        state = {f"{part}_{k}": v for part, arrays in parts.items() for k, v in arrays.items()}
        self._rates(state)
        return state | {"tally": empty_tally(width)}

    def update(self, state: State, batch: Batch, trace: Trace | None = None) -> list[Verdict]:
        """Raises `CannotFit`, before charting anything, on a count that cannot be.

        A fault that ends while another lasts gives two verdicts on one row: with it, and without.
        """
        values = np.ascontiguousarray(batch.values[:, self.columns])
        check_counts(values, np.where(self.pass_fail, 1, self.model.sizes))
        readings = Batch(values, batch.positions, batch.products)
        counts = gather(readings, self.pass_fail, self.model.sizes, state["tally"])
        rates, opened, clock = self._rates(state), state["ring_opened"], state["memory_clock"]
        verdicts: list[Verdict] = []
        index, row = 0, 0
        while row < len(batch):
            # Each stretch is charted against one set of rates, and ends where they may change.
            chart, before = self._at(rates), int(opened[0])
            room = BLOCK - before % BLOCK if rates.refining.any() else len(batch)
            stretch = Counts._make(part[index : index + room] for part in counts)
            index += room
            end = int(stretch.rows[-1]) + 1 if index < len(counts.rows) else len(batch)
            statistics = chart._chart(state, stretch, batch.positions, verdicts)
            if trace is not None:
                latest = np.searchsorted(stretch.rows, np.arange(row, end), side="right")
                chart._fill(trace, slice(row, end), values, chart._levels(*statistics)[latest])
            row = end
            due = opened[0] > before and opened[0] % BLOCK == 0
            if due and rates.refining.any() and not clock[REVIEW]:
                rates.refine(_part(state, "ring", Ring), chart._diagnoser)
        last = len(batch) - 1
        if clock[REVIEW] and last >= 0 and not (verdicts and verdicts[-1].row == last):
            suspects = _part(state, "suspects", Suspects)
            verdicts.append(Verdict(last, True, self._findings(suspects, suspects.named)))
        return verdicts

    def accept(self, state: State, findings: Iterable[Finding]) -> None:
        """End these findings, and make the present rate normal for their columns.

        A later stage's rate moves too, as far as the model says that their faults travel to it.
        Charting goes on at once. A new rate rests on few samples, so it goes on being learned.
        """
        incident = self._at(self._rates(state))._incident(state)
        columns = self._named(state, findings)
        for column in columns:
            for moved in incident.present_rates(column):
                incident.rates.move(*moved)
        incident.dismiss(columns)

    def dismiss(self, state: State, findings: Iterable[Finding]) -> None:
        """End these findings, as after a repair. Other findings and all rates stay as they are."""
        self._at(self._rates(state))._incident(state).dismiss(self._named(state, findings))

    def levels(self, state: State) -> Floats:
        levels, chart = np.zeros(self.width), self._at(self._rates(state))
        ewmas, ratios = state["memory_ewmas"][None], state["memory_ratios"][None]
        levels[self.columns] = chart._levels(ewmas, ratios, state["suspects_named"][None])[0]
        return levels

    def _chart(
        self, state: State, counts: Counts, positions: Ints, verdicts: list[Verdict]
    ) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Returns the EWMAs, T_L and the named columns: as they were, and after each count."""
        incident = self._incident(state)
        memory, ring, suspects = incident.memory, incident.ring, incident.suspects
        ewmas = np.empty((len(counts.rows) + 1, len(memory.ewmas)))
        ratios = np.empty((len(counts.rows) + 1, len(memory.ratios)))
        blamed = np.empty(ratios.shape, dtype=np.bool_)
        ewmas[0], ratios[0], blamed[0] = memory.ewmas, memory.ratios, suspects.named
        index = -1
        while index + 1 < len(counts.rows):
            first = index + 1
            index, over = advance(self._design, memory, ring, counts, first, ewmas[1:], ratios[1:])
            blamed[first + 1 : index + 2] = suspects.named
            if index == len(counts.rows):
                break
            row, named = int(counts.rows[index]), suspects.named.copy()
            recovered = over and not incident.continues()
            if recovered or incident.review():
                ends = incident.look_back(suspects.named, int(positions[row]))
                verdicts.append(Verdict(row, False, self._findings(suspects, suspects.named, ends)))
                incident.close(faded=not recovered)
                ewmas[index + 1], ratios[index + 1] = memory.ewmas, memory.ratios
            elif (named != suspects.named).any():
                dropped = named & ~suspects.named
                if dropped.any() and incident.has_changed():
                    ends = incident.look_back(dropped, int(positions[row]))
                    verdicts.append(Verdict(row, True, self._findings(suspects, named, ends)))
                verdicts.append(Verdict(row, True, self._findings(suspects, suspects.named)))
            blamed[index + 1] = suspects.named
        return ewmas, ratios, blamed

    def _rates(self, state: State) -> Rates:
        if "rates_fractions" not in state:  # as in a state that release 0.1.0 stored
            rates = Rates.at_first(self._design.fractions, self._samples, self.refines)
            state.update({f"rates_{field}": array for field, array in rates._asdict().items()})
            state["faded_at"] = np.zeros(1, np.int64)
        return _part(state, "rates", Rates)

    def _at(self, rates: Rates) -> "BssmChart":
        """This chart, with these rates for its healthy ones."""
        if (rates.samples == self._samples).all():
            return self
        key = rates.fractions.tobytes() + rates.samples.tobytes()
        if (chart := self._moved.get(key)) is None:
            if len(self._moved) >= _KEPT_CHARTS:
                self._moved.clear()
            # The limits allow for the error of the first rates, and an accepted one may have more.
            span = 2 / self.smoothing - 1
            doubt = np.sqrt((1 + span / rates.samples) / (1 + span / self._samples))
            chart = self._moved[key] = replace(
                self,
                model=self.model.with_fractions(rates.fractions),
                learned_from=rates.samples.copy(),
                drift=self.drift * np.maximum(doubt, 1),
            )
        return chart

    @cached_property
    def _moved(self) -> dict[bytes, "BssmChart"]:
        return {}

    @cached_property
    def _samples(self) -> Floats:
        given = np.full(len(self.columns), np.inf)
        return given if self.learned_from is None else self.learned_from

    @cached_property
    def _design(self) -> Design:
        design = lay_out(self.model, self.pass_fail, self.batch_size, self.smoothing)
        return design._replace(
            least_score=float(self.limits.least_score),
            ratio_limit=float(self.limits.likelihood_ratio),
            ewma_limits=self.limits.ewma * self.drift[design.owners],
        )

    @cached_property
    def _diagnoser(self) -> Diagnoser:
        return Diagnoser(self._design, self.model.sizes, self.drift, self._samples)

    @cached_property
    def _overlaps(self) -> Floats:
        """The correlation between each two directions' scores."""
        design = self._design
        covariance = design.between + np.diag(design.slopes / self.model.sizes)
        slopes = design.directions * design.slopes / np.sqrt(design.information)[:, None]
        return np.asarray(slopes @ np.linalg.solve(covariance, slopes.T))

    def _incident(self, state: State) -> Incident:
        return Incident(
            self.model,
            self._diagnoser,
            _part(state, "memory", Memory),
            _part(state, "ring", Ring),
            _part(state, "suspects", Suspects),
            _part(state, "rates", Rates),
            state["faded_at"],
        )

    def _named(self, state: State, findings: Iterable[Finding]) -> list[int]:
        """Those of the findings' columns that are still named, as indices into `columns`."""
        wanted = np.isin(self.columns, [finding.column for finding in findings])
        return [int(column) for column in np.flatnonzero(wanted & state["suspects_named"])]

    def _findings(
        self, suspects: Suspects, columns: NDArray[np.bool_], ends: dict[int, int] | None = None
    ) -> tuple[Finding, ...]:
        findings = []
        for column in np.flatnonzero(columns).tolist():
            shift, lower, upper = suspects.shifts[column].tolist()
            rivals = [c for c in suspects.rivals[column] if c >= 0 and not suspects.named[c]]
            findings.append(
                Finding(
                    column=int(self.columns[column]),
                    chart=NAME,
                    kind="defect_rate",
                    onset=int(suspects.onsets[column]),
                    shift=shift,
                    interval=(lower, upper),
                    alternatives=tuple(int(self.columns[rival]) for rival in rivals),
                    ended=ends.get(column) if ends else None,
                )
            )
        return tuple(findings)

    def _levels(self, ewmas: Floats, ratios: Floats, named: NDArray[np.bool_]) -> Floats:
        """A row each. Neighbours' statistics rise with a fault, but only the named may show it."""
        design, named_directions = self._design, named[:, self._design.owners]
        in_alarm = named.any(axis=1, keepdims=True)
        strongest = (np.abs(ewmas) * named_directions).argmax(axis=1)
        explained = self._overlaps[strongest] * ewmas[np.arange(len(ewmas)), strongest][:, None]
        own = np.abs(ewmas - explained * (in_alarm & ~named_directions))
        levels = ratios / design.ratio_limit
        np.maximum.at(levels.T, design.owners, (own / design.ewma_limits).T)
        return np.where(in_alarm & ~named, np.minimum(levels, _HIGHEST_UNNAMED_LEVEL), levels)

    def _fill(self, trace: Trace, rows: slice, values: Floats, levels: Floats) -> None:
        design, sizes = self._design, self.model.sizes
        expected = np.where(self.pass_fail, 1 - design.fractions, design.fractions * sizes)
        missing = np.isnan(values[rows])
        trace.level[rows, self.columns] = np.where(missing, np.nan, levels)
        trace.expected[rows, self.columns] = np.where(missing, np.nan, expected)


def _part(state: State, name: str, kind: type[_Part]) -> _Part:
    return kind(*[state[f"{name}_{field}"] for field in kind._fields])
