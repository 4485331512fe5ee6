"""A control chart of a whole period, however long, in a bounded number of columns."""

from dataclasses import dataclass, field

import numpy as np

from app.quality.control_chart import Base
from app.quality.series import ChartChoice, Series
from app.quality.stretch import CannotStudy, Stretch
from charts import CannotFit
from charts.chart import Floats
from charts.classical import Samples, broken_rules
from charts.classical.limits import Plotted
from charts.classical.rules import SPANS

MAX_COLUMNS = 400
_CONTEXT = max(SPANS.values())


@dataclass
class Pane:
    """Each column stands for `stride` points in a row.

    Its entries are the least of: value, -value, lcl, -ucl, centre, -signals, position and time.
    """

    points: int = 0
    signals: dict[int, int] = field(default_factory=dict)
    """By rule."""
    stride: int = 1
    columns: Floats = field(default_factory=lambda: np.empty((8, 0)))

    def add(self, plotted: Plotted, rules: tuple[int, ...], places: Floats) -> None:
        """`places` has the position and time of the new points, which end `plotted`."""
        new = slice(len(plotted.values) - places.shape[1], None)
        signals = np.zeros(places.shape[1])
        for rule, broken in broken_rules(plotted.scores, rules, plotted.values).items():
            self.signals[rule] = self.signals.get(rule, 0) + int(broken[new].sum())
            signals[broken[new]] = -1
        values = plotted.values[new]
        lines = plotted.lower[new], -plotted.upper[new], plotted.centres[new]
        table = np.vstack([values, -values, *lines, signals, places])
        firsts = np.r_[
            np.arange(self.columns.shape[1]) * self.stride, self.points + np.arange(len(values))
        ]
        self.points += len(values)
        while self.points > MAX_COLUMNS * self.stride:
            self.stride *= 2
        starts = np.searchsorted(firsts, np.arange(0, self.points, self.stride))
        self.columns = np.fmin.reduceat(np.hstack([self.columns, table]), starts, axis=1)


class Overview:
    """Without a `base`, the limits come from the first `learn_from` readings that it is given."""

    def __init__(self, choice: ChartChoice, variant: str, base: Base | None, before: int) -> None:
        self.choice, self.variant, self.base = choice, variant, base
        self.level, self.spread = Pane(), Pane()
        self.problem: str | None = None
        self._before = before
        self._waiting: Series | None = None
        self._context = Samples.of_counts([])
        self._learn_from = 0

    def add(self, stretch: Stretch) -> None:
        if self.problem is None and self.variant in stretch.by_variant:
            series = Series.of(self.choice, self.variant, stretch, self._before)
            self._waiting = Series.joined([self._waiting, series]) if self._waiting else series
            self._before += len(series)
            self._learn_from = stretch.definition.baseline.learn_from
            if self.base or self._waiting.wanted.sum() >= self._learn_from:
                self._chart(self._waiting, held_back=1)

    def finish(self) -> None:
        if self.problem is None and self._waiting and self._waiting.wanted.any():
            self._chart(self._waiting, held_back=0)

    def _chart(self, series: Series, held_back: int) -> None:
        """The last subgroup may go on in the next stretch."""
        samples = series.samples(self.choice)
        if len(samples) <= held_back:
            return
        self._waiting = series[int(samples.first[-1]) :].copy() if held_back else None
        samples = samples[: len(samples) - held_back]
        places = np.array([series.positions[samples.last], series.times[samples.last]], float)
        samples = Samples.joined(self._context, samples)
        self._context = samples[np.arange(len(samples)) >= len(samples) - _CONTEXT]
        try:
            self.base = self.base or Base.of(self.choice, series.leading(self._learn_from))
            if spread := self.base.limits.plot_spread(samples):
                self.spread.add(spread, (1,), places)
            self.level.add(self.base.limits.plot(samples), self.choice.rules, places)
        except (CannotStudy, CannotFit) as error:
            self.problem = str(error)
