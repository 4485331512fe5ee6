import numpy as np
import pytest
from scipy.linalg import solve_triangular

from charts import Batch, CannotFit
from charts.multistage import MultistageChart, Rule, StageModel, StateSpaceLine
from charts.multistage.innovations.batch import innovate
from charts.multistage.model.line_model import LineModel

LINES = {
    "paper": StateSpaceLine.of([StageModel.of()] * 12),
    "per stage": StateSpaceLine.of(
        [StageModel.of(a, c, 0.2, 0.1, 5) for a, c in ((1, 1), (1.15, 2), (-0.9, 0.5), (0, 1))],
        3,
        2,
    ),
    "vector": StateSpaceLine.of(
        [
            StageModel.of([[1, 0.5], [0, 1]], [[1, 0], [1, 1], [0, 2]], [1, 0.5], [0.3, 1, 2]),
            StageModel.of([[1, -1]], [[1], [2]], 0.5, 0.4),
            StageModel.of([[1], [0.5]], [[1, 1]]),
        ],
        initial_mean=[1, -2],
    ),
}


@pytest.fixture(params=LINES)
def line(request):
    return LINES[request.param]


def with_gaps(line, products):
    rng = np.random.default_rng(1)
    readings = line.simulate(products, rng)
    readings[products // 2 :][rng.random(readings[products // 2 :].shape) < 0.25] = np.nan
    return readings


def live(line, batch):
    chart = MultistageChart(LineModel.of(line), (Rule("fdr-cusum", 0.01),))
    return innovate(chart.detector.signatures.tables, chart.start(), batch)[0].score


def test_simulated_products_have_the_stated_mean_and_covariance(line):
    readings = line.simulate(100_000, np.random.default_rng(2))
    sd = readings.std(axis=0)
    np.testing.assert_allclose((readings.mean(axis=0) - line.mean()) / sd, 0, atol=0.015)
    difference = np.cov(readings.T) - line.covariance()
    np.testing.assert_allclose(difference / np.outer(sd, sd), 0, atol=0.02)


def test_the_filter_equals_the_cholesky_factor_of_what_was_read(line):
    readings = with_gaps(line, 40)
    for product, found in zip(readings, line.innovations(readings), strict=True):
        read = ~np.isnan(product)
        factor = np.linalg.cholesky(line.covariance()[np.ix_(read, read)])
        expected = solve_triangular(factor, (product - line.mean())[read], lower=True)
        np.testing.assert_allclose(found[read], expected, atol=1e-9)
        assert np.isnan(found[~read]).all()


def test_the_live_chart_scores_what_the_filter_gives(line):
    readings = with_gaps(line, 60)
    np.testing.assert_allclose(
        live(line, Batch.of(readings)), line.innovations(readings), atol=0.03
    )


def test_readings_that_come_alone_score_as_the_whole_product_does(line):
    readings = line.simulate(30, np.random.default_rng(3))
    count = readings.shape[1]
    rows, own = np.repeat(readings, count, axis=0), np.tile(np.arange(count), 30)[:, None]
    batch = Batch(
        values=np.where(np.arange(count) == own, rows, np.nan),
        positions=np.arange(len(rows)) + 1,
        products=np.repeat(np.arange(30) + 1, count),
        earlier=np.where(np.arange(count) < own, rows, np.nan),
    )
    alone = np.nansum(live(line, batch), axis=1).reshape(30, count)
    np.testing.assert_allclose(alone, live(line, Batch.of(readings)), atol=1e-12)


def test_a_unit_shift_leaks_downstream_by_the_golden_ratio():
    line = StateSpaceLine.of([StageModel.of()] * 30)
    signature = line.innovations(line.effects()[:, 15])[0]
    np.testing.assert_allclose(signature[14:18], [0, 0.618, 0.236, 0.090], atol=5e-4)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: StageModel.of(process_sd=-1), "process_sd cannot be negative"),
        (lambda: StageModel.of(a=np.eye(2)), "a has 2 rows, but c reads a state of 1"),
        (lambda: StageModel.of(measurement_sd=[1, 2]), "measurement_sd needs one number"),
        (
            lambda: StateSpaceLine.of([StageModel.of(), StageModel.of(c=[[1, 1]])]),
            "a of stage 2 takes a state of 2",
        ),
    ],
)
def test_a_model_that_does_not_fit_together_is_refused(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_a_reading_without_noise_of_its_own_is_refused():
    line = StateSpaceLine.of([StageModel.of(process_sd=0, measurement_sd=0)] * 2)
    with pytest.raises(CannotFit, match="no noise of its own") as refusal:
        LineModel.of(line)
    assert refusal.value.column == 1
