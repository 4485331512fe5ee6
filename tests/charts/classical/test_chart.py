import numpy as np
import pytest
from scipy import stats

from charts import Batch
from charts.classical import ClassicalChart, ControlLimits, Samples, broken_rules
from charts.classical.chart import false_alarm_rate
from charts.classical.counts import learn_count_limits, upper_tail_scores
from charts.classical.samples import Sampling

SINGLE = ClassicalChart(ControlLimits("i-mr", 0, 1), Sampling())
MEANS = ClassicalChart(ControlLimits("xbar-r", 0, 1), Sampling(4))


def turns(chart, values, keys=None, state=None):
    batch = Batch.of(values)
    if keys is not None:
        batch = Batch(batch.values, batch.positions, batch.products, labels=np.array([keys]).T)
    verdicts = chart.update(chart.start() if state is None else state, batch)
    return [(v.row + 1, v.active, v.findings[0].rule, v.findings[0].onset) for v in verdicts]


def test_a_signal_names_its_rule_and_lasts_while_the_points_lean_its_way():
    chart = ClassicalChart(SINGLE.limits, Sampling(), (2, 5))
    values = [-0.1, 2.5, 0.2, 2.5, 1.5, 1.5, 1.5, -0.1, 0.1, -0.1, 0]
    assert turns(chart, values) == [(4, True, 5, 2), (10, False, 5, 2)]


def test_a_full_subgroup_is_judged_at_once_and_a_short_one_when_the_next_begins():
    assert turns(MEANS, [2, 2, 2, 2], [7, 7, 7, 7]) == [(4, True, 1, 1)]
    assert turns(MEANS, [2, 2, 2], [7, 7, 7]) == []
    assert turns(MEANS, [2, 2, 2, 0], [7, 7, 7, 8]) == [(4, True, 1, 1)]


def test_a_wide_range_signals_with_no_shift():
    (verdict,) = MEANS.update(MEANS.start(), Batch.of([-3, 3, 0, 0]))
    assert (verdict.findings[0].rule, verdict.findings[0].shift) == (1, None)


def test_an_accepted_level_is_the_new_centre_and_a_dismissed_one_is_not():
    for act, expected in ((MEANS.accept, 0), (MEANS.dismiss, 1)):
        state = MEANS.start()
        act(state, MEANS.update(state, Batch.of([2.0] * 8))[-1].findings)
        assert len(turns(MEANS, [2.0] * 4, state=state)) == expected


@pytest.mark.parametrize("rule", range(2, 9))
def test_it_signals_where_the_whole_series_breaks_the_rule(rule):
    pattern = [np.tile([1.6, -1.6], 10), np.zeros(20), np.linspace(0, 4, 20)]
    values = np.concatenate(pattern) + np.random.default_rng(0).normal(0, 0.05, 60)
    chart = ClassicalChart(SINGLE.limits, Sampling(), (rule,))
    state = chart.start()
    first = next(n for n, value in enumerate(values) if chart.update(state, Batch.of([value])))
    assert first == broken_rules(values, [rule])[rule].argmax()


def test_the_false_alarm_rate_is_that_of_the_distribution():
    counts = ClassicalChart(ControlLimits("c", 4, 2), Sampling())
    assert false_alarm_rate(counts, np.ones(1), 0) == pytest.approx(
        stats.poisson.sf(10, 4), rel=0.15
    )
    runs = ClassicalChart(SINGLE.limits, Sampling(), (2,))
    assert 1 / false_alarm_rate(runs, np.ones(1), 0) == pytest.approx(2**9, rel=0.15)


def test_tail_scores_are_those_of_scipy():
    counts = np.array([9, 14, 25])
    cases = [
        (ControlLimits("p", 0.1, 0.3), stats.binom(50, 0.1)),
        (ControlLimits("u", 0.1, 0.1**0.5), stats.poisson(5)),
        (ControlLimits("u", 0.1, 0.3**0.5, 3**0.5), stats.nbinom(2.5, 1 / 3)),
    ]
    for limits, law in cases:
        scores = upper_tail_scores(limits, Samples.of_counts(counts, 50))
        assert scores == pytest.approx(stats.norm.isf(law.sf(counts - 1)))


@pytest.mark.parametrize(("mean", "spread"), [(0.05, 1), (3, 1), (40, 4)])
def test_learned_probability_limits_keep_to_the_rate_despite_a_wild_count(mean, spread):
    law = stats.poisson(mean) if spread == 1 else stats.nbinom(mean / (spread - 1), 1 / spread)
    history = np.r_[law.rvs(500, random_state=0), 10 * mean + 30]
    limits = learn_count_limits("c", Samples.of_counts(history))
    counts = np.arange(400)
    first = counts[upper_tail_scores(limits, Samples.of_counts(counts)) > stats.norm.isf(1e-3)][0]
    assert law.sf(first - 1) < 2e-3
    assert first <= 1.1 * law.isf(1e-3) + 2
