"""A classical chart that runs live, and signals when a point breaks one of its rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from charts.chart import Batch, Finding, Floats, Ints, State, Trace, Verdict
from charts.classical.counts import upper_tail_scores
from charts.classical.limits import OF_DEFECTIVES, OF_SUBGROUPS, ControlLimits
from charts.classical.rules import SPANS, broken_rules
from charts.classical.samples import Samples, Sampling

QUIET_POINTS = 3
"""A signal ends after so many in a row that break no rule, and lean its way by under a sigma."""
_CONTEXT = max(SPANS.values())
_LARGEST = 1e150
_OF_SPREAD = -1
_WITH_DIRECTION = (1, 2, 3, 5, 6)

# The state's "signal": the rule or 0, the onset, the last position it touched, quiet points since.
_RULE, _ONSET, _LAST, _QUIET = range(4)
# Its "sums" of departures and sizes since the signal: up to the last point touched, and in all.
_FAULTY, _SEEN = range(2)


class Judged(NamedTuple):
    """An entry per sample in each array."""

    rules: Ints
    """The lowest rule that it breaks, -1 if only its spread is beyond its limits, or else 0."""
    levels: Floats


class _Point(NamedTuple):
    rule: int
    onset: int
    """Where the pattern of that rule began."""
    last: int
    size: float
    departure: float
    score: float


class _Points(NamedTuple):
    samples: Samples
    firsts: Ints
    lasts: Ints
    """The positions of each one's first and last reading."""
    rows: Ints
    """Where in the batch each was judged."""


@dataclass(frozen=True)
class ClassicalChart:
    """A subgroup is judged once it has `sampling.subgroup` readings, or the next one begins.

    The first column of `Batch.labels`, if there is one, tells subgroups apart.
    """

    limits: ControlLimits
    sampling: Sampling
    rules: tuple[int, ...] = (1,)
    column: int = 0
    size_column: int | None = None
    """With each count's sample size."""
    score_limit: float | None = None
    """For counts, in place of the rules: the normal score of an upper probability limit."""

    def start(self) -> State:
        return {
            "readings": np.empty(0),  # of the subgroup that is not complete
            "places": np.empty((2, 0), np.int64),  # their positions and keys
            "points": np.empty((2, 0)),  # the latest means and sizes
            "firsts": np.empty(0, np.int64),  # where those began
            "signal": np.zeros(4, np.int64),
            "sums": np.zeros((2, 2)),
            "moved": np.zeros(1),  # the centre line, by acceptance
            "level": np.zeros(1),
        }

    def levels(self, state: State) -> Floats:
        levels = np.zeros(1 + (self.size_column is not None))
        levels[self.column] = state["level"][0]
        return levels

    def judge(self, samples: Samples) -> Judged:
        if self.score_limit is not None:
            levels = upper_tail_scores(self.limits, samples) / self.score_limit
            return Judged((levels > 1).astype(np.int64), np.maximum(levels, 0))
        plotted, spread = self.limits.plot(samples), self.limits.plot_spread(samples)
        levels, rules = np.abs(plotted.scores) / 3, np.zeros(len(samples), np.int64)
        if 1 not in self.rules:
            levels = np.minimum(levels, 0.99)
        elif spread is not None:
            rules[broken_rules(spread.scores, [1])[1]] = _OF_SPREAD
            levels = np.fmax(levels, np.abs(spread.scores) / 3)
        broken = broken_rules(plotted.scores, self.rules, plotted.values)
        for rule in reversed(broken):
            rules[broken[rule]] = rule
        return Judged(rules, np.clip(levels, rules != 0, 1e6))

    def samples(self, history: Batch) -> Samples:
        """Those of a history, whose last subgroup is taken as complete."""
        rows = self._read(history)
        sizes = None if self.size_column is None else history.values[rows, self.size_column]
        return self.sampling.samples(history.values[rows, self.column], sizes, _keys(history, rows))

    def accept(self, state: State, findings: Sequence[Finding]) -> None:
        """Move the centre line to where the points have been."""
        state["moved"] += sum(finding.shift or 0 for finding in findings)
        self.dismiss(state, findings)

    def dismiss(self, state: State, findings: Sequence[Finding]) -> None:
        """Forget the points so far. A subgroup that has begun goes on."""
        fresh = self.start()
        state.update({name: fresh[name] for name in ("points", "firsts", "signal", "level")})

    def update(self, state: State, batch: Batch, trace: Trace | None = None) -> list[Verdict]:
        rows = self._read(batch)
        points = self._complete(state, batch, rows)
        known, levels, verdicts = len(state["firsts"]), state["level"], []
        if len(points.rows):
            limits = self.limits.moved(float(state["moved"][0]))
            means, sizes = state["points"]
            samples = Samples.joined(replace(Samples.of_counts(means), sizes=sizes), points.samples)
            firsts = np.concatenate([state["firsts"], points.firsts])
            judged = replace(self, limits=limits).judge(samples)
            for at, rule in enumerate(judged.rules[known:].tolist(), known):
                if rule or state["signal"][_RULE]:
                    size, departure = samples.sizes[at], samples.means[at] - limits.mean
                    onset = firsts[max(at + 1 - SPANS[abs(rule) or 1], 0)]
                    last, score = points.lasts[at - known], departure * size**0.5 / limits.sd
                    if self._follow(state, _Point(rule, onset, last, size, departure, score)):
                        verdicts.append(self._verdict(state, int(points.rows[at - known])))
            levels = np.concatenate([levels, judged.levels[known:]])
            state["points"] = np.array([samples.means[-_CONTEXT:], samples.sizes[-_CONTEXT:]])
            state["firsts"], state["level"] = firsts[-_CONTEXT:].copy(), levels[-1:].copy()
        if trace is not None:
            trace.level[rows, self.column] = levels[np.searchsorted(points.rows, rows, "right")]
        if state["signal"][_RULE] and len(batch):
            verdicts.append(self._verdict(state, len(batch) - 1))
        return list({verdict.row: verdict for verdict in verdicts}.values())

    def _read(self, batch: Batch) -> Ints:
        read = ~np.isnan(batch.values[:, self.column])
        if self.size_column is not None:
            read &= batch.values[:, self.size_column] > 0
        return np.flatnonzero(read)

    def _complete(self, state: State, batch: Batch, rows: Ints) -> _Points:
        """The samples that these rows complete. What is left over stays in the state."""
        readings = np.clip(batch.values[rows, self.column], -_LARGEST, _LARGEST)
        positions = batch.positions[rows]
        if not self.sampling.subgroup:
            sizes = None if self.size_column is None else batch.values[rows, self.size_column]
            return _Points(self.sampling.samples(readings, sizes), positions, positions, rows)
        keys = _keys(batch, rows)
        waiting = len(state["readings"])
        readings, places = (
            np.r_[state["readings"], readings],
            np.c_[state["places"], [positions, keys]],
        )
        samples = self.sampling.samples(readings, None, places[1])
        whole = (samples.sizes == self.sampling.subgroup) | (places[1, samples.last] == 0)
        known_at = samples.last + ~whole  # a short subgroup is known to be over at the next reading
        samples, known_at = samples[known_at < len(readings)], known_at[known_at < len(readings)]
        used = int(samples.sizes.sum())
        state["readings"], state["places"] = readings[used:].copy(), places[:, used:].copy()
        firsts, lasts = places[0, samples.first], places[0, samples.last]
        return _Points(samples, firsts, lasts, rows[known_at - waiting])

    def _follow(self, state: State, point: _Point) -> bool:
        """Take in a point. Returns whether the signal begins or ends with it."""
        signal, sums = state["signal"], state["sums"]
        begins = not signal[_RULE]
        if begins:
            signal[_RULE], signal[_ONSET], sums[:] = point.rule, point.onset, 0
        sums[_SEEN] += point.size * point.departure, point.size
        leans = signal[_RULE] in _WITH_DIRECTION and point.score * np.sign(sums[_FAULTY, 0]) > 1
        if point.rule or leans:
            signal[_LAST], signal[_QUIET], sums[_FAULTY] = point.last, 0, sums[_SEEN]
            return begins
        signal[_QUIET] += 1
        return bool(signal[_QUIET] == QUIET_POINTS)

    def _verdict(self, state: State, row: int) -> Verdict:
        """Also ends a signal that has been quiet for long enough."""
        rule, onset, last, quiet = state["signal"].tolist()
        total, size = state["sums"][_FAULTY].tolist()
        active = quiet < QUIET_POINTS
        shift, ended = total / size if rule in _WITH_DIRECTION else None, None if active else last
        if not active:
            state["signal"][:] = 0
        finding = Finding(
            self.column, self.limits.chart, "rule", onset, shift, ended=ended, rule=abs(rule)
        )
        return Verdict(row, active, (finding,))


def _keys(batch: Batch, rows: Ints) -> Ints:
    return np.ones(len(rows), np.int64) if batch.labels is None else batch.labels[rows, 0]


def false_alarm_rate(chart: ClassicalChart, sizes: Floats, seed: int) -> float:
    """Signals per point on an ideal process with the chart's own limits, by simulation.

    `sizes` are those of the samples to expect.
    """
    rng, limits = np.random.default_rng(seed), chart.limits
    count = int(np.clip(2_000_000 // sizes.mean(), 20_000, 200_000))
    sizes = rng.choice(sizes, count if limits.chart in OF_SUBGROUPS else 200_000)
    if limits.chart in OF_SUBGROUPS:
        keys = np.repeat(np.arange(1, count + 1), sizes.astype(int))
        samples = Samples.of_subgroups(rng.normal(limits.mean, limits.sd, len(keys)), keys)
    elif limits.chart == "i-mr":
        samples = Samples.of_counts(rng.normal(limits.mean, limits.sd, len(sizes)))
    else:
        between = limits.sd**2 * max(1 - limits.dispersion**-2, 0) / sizes + 1e-12 * limits.mean**2
        rates = rng.gamma(limits.mean**2 / between, between / limits.mean)
        if limits.chart in OF_DEFECTIVES:
            samples = Samples.of_counts(
                rng.binomial(sizes.astype(int), np.minimum(rates, 1)), sizes
            )
        else:
            samples = Samples.of_counts(rng.poisson(rates * sizes), sizes)
    signals = np.flatnonzero(chart.judge(samples).rules)
    return float((np.diff(signals, prepend=-QUIET_POINTS - 1) > QUIET_POINTS).sum() / len(samples))
