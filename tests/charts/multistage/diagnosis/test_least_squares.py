"""The fit and the onset against plain NumPy. The kernels' parts run here as the Python they are."""

import numpy as np
import pytest

from charts import Batch
from charts.multistage import MultistageChart, Rule, StageModel, StateSpaceLine
from charts.multistage.diagnosis.history import History, window_of
from charts.multistage.diagnosis.least_squares import ACTIVE, Candidates, empty_fit, place, refit
from charts.multistage.diagnosis.onset import best_age, median_age, profile
from charts.multistage.model.tables import GAUGE, PROCESS

LINE = StateSpaceLine.of([StageModel.of()] * 4)
ROOT = np.linalg.cholesky(LINE.covariance())
SIGNATURES = {PROCESS: np.linalg.solve(ROOT, LINE.effects()), GAUGE: np.linalg.inv(ROOT)}
SILENT = MultistageChart.of(LINE, 1000, [Rule("multiple-shewhart", 1000.0)])
PRODUCTS = 60


def shifted(rng, stage, size, products):
    readings = LINE.simulate(PRODUCTS, rng)
    readings[-products:] += size * LINE.effects()[:, stage]
    return readings


def prepared(readings):
    """The kernels' inputs, and the innovations with the newest product first."""
    state, signatures = SILENT.start(), SILENT.detector.signatures
    SILENT.update(state, Batch.of(readings))
    window = window_of(History.of(state), signatures.tables, signatures.gains, signatures.regular)
    candidates = Candidates(
        readers=signatures.readers,
        rivals=signatures.rivals,
        stage_of=LINE.stage_of,
        usable=np.ones((4, 2), bool),
        elevated=np.ones(4, bool),
        weight=np.ones(4),
        slack=np.zeros(4),
        peak=np.zeros(4),
        unit=signatures.gains,
        penalty=20.0,
        exact=np.ones(4, bool),
    )
    scores = np.linalg.solve(ROOT, readings.T).T[::-1]
    assert abs(scores).max() < 4  # or the kernels would have clipped some
    return window, candidates, empty_fit(candidates), scores


def regressor(source, kind, age):
    return np.outer(np.arange(PRODUCTS) <= age, SIGNATURES[kind][:, source]).ravel()


def plain_onset(scores, signature):
    """The age with the highest likelihood ratio, and its χ²."""
    gains = (
        np.cumsum(scores @ signature) ** 2 / np.arange(1, PRODUCTS + 1) / (signature @ signature)
    )
    return 1 + gains[1:].argmax(), gains[1:].max()


def plain_median(scores, signature, size):
    likelihood = np.exp(np.cumsum(size * scores @ signature - size**2 * signature @ signature / 2))
    return np.searchsorted(np.cumsum(likelihood), likelihood.sum() / 2)


def test_sizes_covariance_and_residuals_are_those_of_least_squares():
    window, candidates, fit, scores = prepared(shifted(np.random.default_rng(1), 1, 1.0, 30))
    terms = [(1, PROCESS, 29), (2, GAUGE, 11), (1, PROCESS, 5)]
    for slot, term in enumerate(terms):
        place(window, candidates, fit, slot, *term)
        fit.terms[slot, ACTIVE] = 1
    explained = refit(window, candidates, fit)

    design = np.column_stack([regressor(*term) for term in terms])
    sizes = np.linalg.lstsq(design, scores.ravel())[0]
    np.testing.assert_allclose(fit.size[:3], sizes, atol=1e-5)
    np.testing.assert_allclose(fit.covariance[:3, :3], np.linalg.inv(design.T @ design), atol=1e-9)
    left = fit.residual[:, :PRODUCTS].T.ravel()
    np.testing.assert_allclose(left, scores.ravel() - design @ sizes, atol=1e-5)
    assert explained == pytest.approx(np.sum((design @ sizes) ** 2), rel=1e-5)


@pytest.mark.parametrize("kind", [PROCESS, GAUGE])
@pytest.mark.parametrize("products", [7, 25])
def test_the_onset_is_the_likeliest_and_is_reported_by_its_median(kind, products):
    window, candidates, fit, scores = prepared(shifted(np.random.default_rng(1), 2, 1.5, products))
    refit(window, candidates, fit)
    profile(window, candidates, fit, 2)
    sums, signature = fit.profile[:, kind], SIGNATURES[kind][:, 2]

    age, gain = best_age(sums, PRODUCTS)
    assert (age, gain) == pytest.approx(plain_onset(scores, signature), rel=1e-5)
    assert median_age(sums, PRODUCTS, 0.6, age, fit.scratch) == plain_median(scores, signature, 0.6)
