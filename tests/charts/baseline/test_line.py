import numpy as np
import pytest
from scipy.signal import lfilter

from charts import Batch, CannotFit
from charts.baseline import learn_line
from charts.multistage import StageModel, StateSpaceLine
from charts.multistage.innovations.batch import innovate

ARL0 = 200


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def learn(history):
    return learn_line(Batch.of(history), np.arange(history.shape[1]), ARL0)


def verdicts(learned, readings):
    return learned.chart.update(learned.chart.start(), Batch.of(readings))


def alarms(learned, readings):
    found = verdicts(learned, readings)
    return sum(not verdict.active for verdict in found) + (bool(found) and found[-1].active)


def following(noise, weight):
    return lfilter([1], [1, -weight], noise)


def with_gaps(values, rng):
    return np.where(rng.random(len(values)) < 0.4, np.nan, values)


AWKWARD = {
    "follows its past": lambda rng, x: following(x[:, 1], 0.9),
    "wanders": lambda rng, x: x[:, 1].cumsum(),
    "wears": lambda rng, x: x[:, 1] + np.arange(len(x)) / 100,
    "heavy tails": lambda rng, x: rng.standard_t(3, len(x)),
    "skewed": lambda rng, x: rng.exponential(1, len(x)),
    "three values": lambda rng, x: np.round(0.4 * x[:, 1]),
    "constant": lambda rng, x: np.full(len(x), 21.5),
    "zero": lambda rng, x: np.zeros(len(x)),
    "copy": lambda rng, x: x[:, 0],
    "copy in other units": lambda rng, x: 25.4 * x[:, 0] + 3,
    "gaps": lambda rng, x: with_gaps(x[:, 1] + x[:, 0], rng),
    "resent": lambda rng, x: np.repeat(x[:, 1], 5)[: len(x)],
    "large offset": lambda rng, x: 1e9 + x[:, 1],
    "tiny": lambda rng, x: 1e-12 * x[:, 1],
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_an_awkward_column_floods_nothing_and_hides_no_fault(kind, rng):
    readings = rng.standard_normal((5530, 3))
    readings[:, 1] = AWKWARD[kind](rng, readings)
    readings[5500:, 2] += 3
    learned = learn(readings[:500])
    assert alarms(learned, readings[500:5500]) <= 2.5 * 5000 / ARL0
    last = verdicts(learned, readings[5400:])[-1]
    assert last.active
    assert 2 in [finding.column for finding in last.findings]
    assert np.isfinite([finding.shift for finding in last.findings]).all()


NOISES = {
    "independent": lambda rng, shape: rng.standard_normal(shape),
    "AR 0.9": lambda rng, shape: following(rng.standard_normal(shape[::-1]), 0.9).T,
    "heavy-tailed": lambda rng, shape: rng.standard_t(3, shape),
    "skewed": lambda rng, shape: rng.exponential(1, shape),
}


@pytest.mark.parametrize("noise", NOISES)
def test_baselines_of_500_keep_their_promise_in_the_median(noise, rng):
    achieved = []
    for _ in range(5):
        readings = NOISES[noise](rng, (10_500, 5))
        achieved.append(10_000 / alarms(learn(readings[:500]), readings[500:]))
    assert 0.6 <= np.median(achieved) / ARL0 <= 2.5


def test_any_change_of_a_set_point_signals_at_once(rng):
    readings = np.c_[rng.standard_normal(540), np.full(540, 21.5)]
    readings[520:, 1] = 21.501
    found = verdicts(learn(readings[:500]), readings[510:])
    assert found[0].row == 10
    (finding,) = found[-1].findings
    assert (finding.column, finding.kind, finding.onset) == (1, "mean", 11)
    assert finding.shift == pytest.approx(0.001, rel=0.01)


def test_own_past_and_upstream_weights_are_recovered(rng):
    readings = rng.standard_normal((3000, 3))
    readings[:, 0] = following(readings[:, 0], 0.7)
    readings[:, 2] += 2 * readings[:, 1]
    model = learn_line(Batch.of(readings), [0, 0, 1], ARL0).chart.model
    np.testing.assert_allclose(model.own.lags[:, 0], [0.7, 0, 0], atol=0.04)
    assert model.support[2, 0] == 1
    assert model.weights[2, 0] == pytest.approx(2, abs=0.06)
    np.testing.assert_allclose(model.sd, 1, atol=0.05)


def test_a_chain_with_gauge_noise_is_fitted_as_one(rng):
    line = StateSpaceLine.of([StageModel.of(0.9, measurement_sd=1.5)] * 8)
    chart = learn(line.simulate(3000, rng)).chart
    assert chart.model.exact[1:].all()
    fresh = line.simulate(200, rng)
    scores = innovate(chart.detector.signatures.tables, chart.start(), Batch.of(fresh))[0].score
    assert np.abs(scores - line.innovations(fresh)).mean() < 0.06


def test_the_short_cut_for_calm_rows_changes_no_score(rng):
    readings = rng.standard_normal((900, 4))
    readings[:, 0], readings[:, 1] = following(readings[:, 0], 0.8), readings[:, 1].cumsum()
    readings[:, 2] = rng.standard_t(4, 900) + readings[:, 0]
    chart = learn(readings[:500]).chart
    gappy = readings[500:].copy()
    gappy[:, 3] = np.nan  # a gap in every row, after the columns that are compared
    calm, other = (
        innovate(chart.detector.signatures.tables, chart.start(), Batch.of(values))[0]
        for values in (readings[500:], gappy)
    )
    np.testing.assert_allclose(calm.score[:, :3], other.score[:, :3], atol=1e-9)
    np.testing.assert_allclose(calm.normal_score[:, :3], other.normal_score[:, :3], atol=1e-9)
    for field in calm.detail.dtype.names:
        np.testing.assert_allclose(calm.detail[field][:, :3], other.detail[field][:, :3], atol=1e-5)


def test_wild_readings_are_left_out_and_widen_no_limit(rng):
    readings = rng.standard_normal((500, 2))
    readings[[40, 300], 0] = 50, -1e100
    learned = learn(readings)
    assert np.argwhere(learned.left_out).tolist() == [[40, 0], [300, 0]]
    assert learned.chart.model.sd[0] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("size", [8, 60, 1e6])
def test_a_lone_wild_reading_is_one_outlier_and_has_no_echo(size, rng):
    readings = rng.standard_normal((1060, 3))
    readings[:, 0] = following(readings[:, 0], 0.8)
    readings[:, 1] += readings[:, 0]
    readings[:, 2] += readings[:, 1]
    readings[1030, 0] += size
    opened, cleared = verdicts(learn(readings[:1000]), readings[1000:])
    assert opened.row == 30
    assert not cleared.active
    assert cleared.row <= 35
    assert [(f.column, f.kind, f.onset) for f in cleared.findings] == [(0, "outlier", 31)]


def test_an_absurd_first_reading_is_not_taken_for_a_wandering_level(rng):
    readings = rng.standard_normal((530, 1)).cumsum(axis=0)
    readings[500] = 1e99
    opened, cleared = verdicts(learn(readings[:500]), readings[500:])
    assert (opened.row, cleared.row, cleared.findings[0].kind) == (0, 3, "outlier")


def test_more_measurements_than_products_still_fit(rng):
    readings = rng.standard_normal((2040, 60)) + rng.standard_normal((2040, 1))
    learned = learn(readings[:40])
    assert alarms(learned, readings[40:]) <= 2.5 * 2000 / ARL0
    findings = verdicts(learned, readings[40:70] + 6 * np.eye(60)[9])[-1].findings
    largest = max(findings, key=lambda finding: abs(finding.shift))
    assert (largest.column, largest.shift) == (9, pytest.approx(6, abs=0.6))


def test_missing_first_readings_are_skipped(rng):
    readings = 10 + rng.standard_normal((500, 2))
    readings[:200, 1] = np.nan
    model = learn(readings).chart.model
    assert model.own.mean[1] == pytest.approx(10, abs=0.2)
    assert model.sd[1] == pytest.approx(1, abs=0.15)


def test_too_little_data_says_what_is_needed(rng):
    with pytest.raises(CannotFit, match="it has 12 readings and needs 20"):
        learn(rng.standard_normal((12, 2)))
