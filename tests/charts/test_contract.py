"""What every chart promises, checked for each of them."""

import copy
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy.signal import lfilter

from charts import Batch, Chart, Trace
from charts.autocorrelated import ProcessModel, cuscore_chart, wavelet_chart
from charts.baseline import learn_line
from charts.binary import DefectModel, known_chart
from charts.classical import ClassicalChart, ControlLimits
from charts.classical.chart import false_alarm_rate
from charts.classical.samples import Sampling
from charts.multistage import MultistageChart, Rule, StageModel, StateSpaceLine

ARL0 = 200


class Case(NamedTuple):
    chart: Chart
    draw: Callable
    """Takes a generator, a number of rows, and whether `faulty` has a fault."""
    faulty: int
    arl0: float = ARL0
    """As asked for, or as a classical chart announces it."""


def multistage(*names, published=False):
    line = StateSpaceLine.of([StageModel.of()] * 4)

    def draw(rng, rows, fault):
        return line.simulate(rows, rng) + 4 * fault * line.effects()[:, 2]

    chart = MultistageChart.of(line, ARL0, [Rule(name) for name in names], published=published)
    return Case(chart, draw, 2)


def learned():
    def draw(rng, rows, fault):
        readings = rng.standard_normal((rows, 3))
        readings[:, 0] = lfilter([1], [1, -0.6], readings[:, 0])
        readings[:, 1] += 0.5 * readings[:, 0]
        readings[:, 2] += readings[:, 1] + 4 * fault
        return readings

    history = Batch.of(draw(np.random.default_rng(0), 3000, False))
    return Case(learn_line(history, [0, 1, 1], ARL0).chart, draw, 2)


def series(build):
    model = ProcessModel(ar=(0.6,), ma=(0.3,))

    def draw(rng, rows, fault):
        return model.simulate(rows, rng).reshape(rows, 1) + 5 * fault

    return Case(build(model, arl0=ARL0), draw, 0)


def defects():
    model = DefectModel.chain(
        3, sample_size=30, intercept=-2.2, process_variance=0.1, initial_variance=0.1
    )

    def draw(rng, rows, fault):
        return model.simulate(rng, (rows,), shift=1.5 * fault * model.signatures[1, :, 0]) * 1.0

    return Case(known_chart(model, arl0=ARL0), draw, 1)


def classical(kind, rules, size=0):
    counted = kind == "c"
    limits = ControlLimits(kind, 16 * counted, 4 if counted else 1)
    chart = ClassicalChart(limits, Sampling(size), rules)

    def draw(rng, rows, fault):
        shape = rows, 1
        return (
            1.0 * rng.poisson(16 + 20 * fault, shape)
            if counted
            else rng.normal(3 * fault, 1, shape)
        )

    points = 1 / false_alarm_rate(chart, np.array([size or 1.0]), seed=0)
    return Case(chart, draw, 0, points * (size or 1))


CASES = {
    "default": lambda: multistage("fdr-cusum", "fdr-shewhart"),
    "fdr-shewhart": lambda: multistage("fdr-shewhart"),
    "fdr-ewma": lambda: multistage("fdr-ewma"),
    "published fdr-cusum": lambda: multistage("fdr-cusum", published=True),
    "multiple-cusum": lambda: multistage("multiple-cusum", published=True),
    "multiple-shewhart": lambda: multistage("multiple-shewhart", published=True),
    "learned": learned,
    "cuscore": lambda: series(cuscore_chart),
    "wavelet": lambda: series(wavelet_chart),
    "bssm": defects,
    "xbar-r": lambda: classical("xbar-r", (1, 2, 5), size=3),
    "i-mr": lambda: classical("i-mr", tuple(range(1, 9))),
    "c": lambda: classical("c", (1, 6)),
}


@cache
def built(name):
    return CASES[name]()


@pytest.fixture(params=CASES)
def case(request):
    return built(request.param)


def story(case):
    """Healthy, faulty from position 101 to 200, and healthy again."""
    rng = np.random.default_rng(1)
    parts = [case.draw(rng, rows, fault) for rows, fault in ((100, 0), (100, 1), (700, 0))]
    return np.vstack(parts)


def turns(chart, batch, cuts=()):
    """The verdicts that change what is named, with the state copied at each cut."""
    state, found, before = chart.start(), [], None
    for first, end in zip((0, *cuts), (*cuts, len(batch)), strict=True):
        state = copy.deepcopy(state)
        for verdict in chart.update(state, batch[first:end]):
            named = [(finding.column, finding.kind) for finding in verdict.findings]
            if (verdict.active, named) != before:
                onsets = [finding.onset for finding in verdict.findings]
                position = int(batch.positions[first + verdict.row])
                found.append((position, verdict.active, named, onsets))
            before = (verdict.active, named)
    return found


def test_splitting_the_input_and_copying_the_state_change_nothing(case):
    readings = story(case)
    readings[np.random.default_rng(2).random(readings.shape) < 0.03] = np.nan
    batch = Batch.of(readings)
    whole = turns(case.chart, batch)
    assert len(whole) >= 2
    assert turns(case.chart, batch, range(1, 300)) == whole
    assert turns(case.chart, batch, (7, 103, 104, 199, 333)) == whole


def test_rows_without_readings_are_skipped(case):
    readings = story(case)
    padded = np.full((2 * len(readings), readings.shape[1]), np.nan)
    padded[::2] = readings
    sparse = Batch.of(padded)
    assert turns(case.chart, sparse) == turns(case.chart, sparse[::2][np.arange(len(readings))])


def test_a_fault_is_named_and_the_alarm_ends_after_the_repair(case):
    found = turns(case.chart, Batch.of(story(case)))
    during = [named for position, active, named, _ in found if active and 100 < position <= 200]
    assert any(case.faulty in dict(named) for named in during)
    cleared = next(position for position, active, *_ in found if not active and position > 200)
    # The paper's CUSUMs are not capped, so they fall as slowly as they rose.
    assert cleared < (900 if getattr(case.chart, "published", False) else 260)


@pytest.mark.parametrize("name", [name for name in CASES if name != "learned"])
def test_false_alarms_come_as_often_as_asked(name):
    """A learned chart's rate depends on its history, so baseline/test_line.py takes a median."""
    case, rows = built(name), 300 * ARL0
    batch = Batch.of(case.draw(np.random.default_rng(3), rows, False))
    cleared = sum(not verdict.active for verdict in case.chart.update(case.chart.start(), batch))
    assert 0.8 < rows / cleared / case.arl0 < 1.25


def test_the_trace_ends_at_the_levels_and_changes_no_verdict(case):
    batch, chart = Batch.of(story(case)[:160]), case.chart
    state, trace = chart.start(), Trace.blank(batch.values.shape)
    assert not chart.levels(state).any()
    assert chart.update(state, batch, trace) == chart.update(chart.start(), batch)
    np.testing.assert_allclose(trace.level[-1], chart.levels(state))
    assert np.nanmax(trace.level[100:, case.faulty]) >= 1


def test_an_empty_batch_changes_nothing(case):
    state = case.chart.start()
    assert case.chart.update(state, Batch.of(story(case)[:0])) == []
    assert {k: v.tobytes() for k, v in state.items()} == {
        k: v.tobytes() for k, v in case.chart.start().items()
    }


@pytest.mark.parametrize("name", [name for name in CASES if name != "bssm"])
@pytest.mark.parametrize("absurd", [1e308, -1e308, 1e40])
def test_an_absurd_reading_poisons_nothing(name, absurd):
    case = built(name)
    readings = case.draw(np.random.default_rng(4), 66, False)
    readings[50, 0] = absurd
    state = case.chart.start()
    verdicts = case.chart.update(state, Batch.of(readings))
    numbers = [(f.shift or 0, *(f.interval or (0, 0))) for v in verdicts for f in v.findings]
    assert np.isfinite(numbers).all()
    assert np.isfinite(case.chart.levels(state)).all()
    assert 0 not in [f.column for v in verdicts if v.active and v.row == 65 for f in v.findings]


def test_infinite_readings_are_refused():
    with pytest.raises(ValueError, match="must be finite"):
        Batch.of([1.0, np.inf])
