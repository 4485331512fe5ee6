"""A model of the healthy line, and the line that it belongs to."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from app.monitoring.definition import LineDefinition
from charts import Batch, Chart, State, Trace, Verdict
from charts.autocorrelated import SeriesChart
from charts.autocorrelated.process import information_per_reading
from charts.chart import Rebasing
from charts.levels.model import LevelModel
from charts.levels.tracker import LevelTracker
from charts.multistage import MultistageChart
from charts.structure.chart import Structure


@dataclass(frozen=True)
class Monitor:
    """A calibrated chart, and the columns of the line that it reads."""

    columns: tuple[int, ...]
    chart: Chart

    @cached_property
    def rebasing(self) -> Rebasing | None:
        """The chart, if it is one of levels, which sees readings with known shifts taken off."""
        return self.chart if isinstance(self.chart, Rebasing) else None

    @property
    def whole_line(self) -> bool:
        return isinstance(self.chart, MultistageChart)

    def update(self, state: State, batch: Batch, trace: Trace | None = None) -> list[Verdict]:
        """Chart its own columns of the line's batch."""
        whole = len(self.columns) == batch.values.shape[1]
        return self.chart.update(state, batch if whole else batch.select(self.columns), trace)


@dataclass(frozen=True)
class Baseline:
    layout: str
    """`LineDefinition.layout` when it was made: it suits any definition with the same."""
    monitors: tuple[Monitor, ...]
    """Where two name one measurement, the earlier one's finding is shown."""
    report: dict[str, Any]
    levels: LevelModel | None = None
    """None if the monitors' own models are all that is known, as for those of release 0.1.0."""
    structure: Structure | None = None
    """None for a plain chain of single machines."""

    @cached_property
    def tracker(self) -> LevelTracker:
        count = len(self.report["measurements"])
        mean, sd, serial = np.zeros(count), np.zeros(count), np.zeros(count, bool)
        line, columns, information = None, [], {}
        for monitor in self.monitors:
            own, chart = list(monitor.columns), monitor.chart
            if isinstance(chart, MultistageChart):
                line, columns, past = chart.model, own, chart.model.own
                mean[own], sd[own] = past.mean, np.where(line.sd > 0, past.marginal_sd, 0)
                serial[own] = past.remembers
            elif isinstance(chart, SeriesChart):
                process = chart.model
                mean[own], sd[own], serial[own] = (
                    process.mean,
                    process.sd,
                    bool(process.ar or process.ma),
                )
                information[own[0]] = information_per_reading(process)
        model = self.levels or LevelModel.given(mean, sd, serial)
        return LevelTracker(model, line, columns, information)


@dataclass(frozen=True)
class Line:
    definition: LineDefinition
    baselines: Mapping[int, Baseline]
    """By version. Only those that the state refers to need be present."""
