import numba
import numpy as np
import pytest
from scipy.stats import false_discovery_control

from charts.multistage import (
    MultistageChart,
    Rule,
    StageModel,
    StateSpaceLine,
    benjamini_hochberg,
    benjamini_yekutieli,
    cusum_p_values,
    two_stage,
)
from charts.multistage.detection.cusum_tail import cusum_quantiles
from charts.multistage.detection.recursions import step_up
from charts.multistage.model.line_model import LineModel

# Benjamini and Hochberg (1995), section 4.
TRIAL = (
    np.array([1, 4, 19, 95, 201, 278, 298, 344, 459, 3240, 4262, 5719, 6528, 7590, 10_000]) / 1e4
)


@pytest.mark.parametrize(
    ("procedure", "method"), [(benjamini_hochberg, "bh"), (benjamini_yekutieli, "by")]
)
def test_step_up_procedures_agree_with_scipy(procedure, method):
    rng = np.random.default_rng(1)
    for _ in range(200):
        p = rng.random(rng.integers(1, 40)) ** 4
        expected = false_discovery_control(p, method=method) <= 0.05
        assert procedure(p, 0.05).tolist() == expected.tolist()


def test_the_second_stage_finds_more_in_the_classic_example():
    assert benjamini_hochberg(TRIAL, 0.05).sum() == 4
    assert two_stage(TRIAL, 0.05).sum() == 8  # 0.0344 ≤ 8/11 × 0.05/1.05 < 9/11 × ... < 0.0459
    assert not two_stage([0.5, 0.9], 0.05).any()
    assert two_stage([0.001, 0.002], 0.05).all()


@pytest.mark.parametrize("k", [0.25, 0.5, 1.0])
def test_the_markov_and_corrected_tails_match_a_simulated_cusum(k):
    walk = np.cumsum(np.random.default_rng(2).standard_normal(2_000_000) - k)
    cusum = walk - np.minimum.accumulate(walk)
    points = np.array([1.0, 1.5, 2.0]) / k
    seen = (cusum[:, None] >= points).mean(axis=0)
    np.testing.assert_allclose(cusum_p_values(points, k, "markov"), seen, rtol=0.06)
    np.testing.assert_allclose(cusum_p_values(points, k, "corrected"), seen, rtol=0.1)
    np.testing.assert_allclose(cusum_p_values(points, k, "brownian"), np.exp(-2 * k * points))


@pytest.mark.parametrize("approximation", ["markov", "brownian", "corrected"])
def test_quantiles_invert_p_values(approximation):
    p = np.array([0.1, 1e-3, 1e-6, 1e-12])
    found = cusum_p_values(cusum_quantiles(p, 0.5, approximation), 0.5, approximation)
    np.testing.assert_allclose(found, p, rtol=1e-6)
    assert cusum_p_values(0.0, 0.5, approximation) == 1


def test_the_compiled_step_up_rejects_what_the_procedure_does():
    rule, rng = Rule("fdr-cusum", 0.05), np.random.default_rng(3)
    model = LineModel.of(StateSpaceLine.of([StageModel.of()] * 10))
    detector = MultistageChart(model, (rule,), published=True).detector
    state, rejecting, compiled = detector.start(), 0, numba.njit(step_up)
    for _ in range(300):
        sums = rng.exponential(2, (10, 2))
        state["cusum"].reshape(10, 4)[:, :2] = sums
        expected = rule.rejects(sums.ravel()).reshape(10, 2).any(axis=1).nonzero()[0]
        bound = compiled(state["cusum"], detector.bounds["cusum"], np.inf)
        assert (sums >= bound).any(axis=1).nonzero()[0].tolist() == expected.tolist()
        rejecting += len(expected) > 1
    assert rejecting > 30


def test_an_experts_limit_is_kept_and_the_others_are_found():
    line = StateSpaceLine.of([StageModel.of()] * 2)
    chart = MultistageChart.of(line, 100, [Rule("fdr-cusum", 0.003), Rule("multiple-shewhart")])
    assert chart.rules[0].limit == 0.003
    assert chart.rules[1].limit == pytest.approx(2.807, abs=1e-3)  # 2 × 2 × Φ(-2.807) = 1/100
