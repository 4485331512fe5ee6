"""The compiled recursions against plain ones, written from the formulas."""

import numpy as np
import pytest

from charts.multistage import Rule, StageModel, StateSpaceLine
from charts.multistage.detection.recursions import Detector
from charts.multistage.model.line_model import LineModel
from charts.multistage.model.signatures import Signatures
from charts.multistage.model.tables import Tables

LINE = StateSpaceLine.of([StageModel.of()] * 3)


def unit_signatures():
    """Column s: the mean innovations under a process shift at stage s, scaled to length 1."""
    shifted = np.linalg.solve(np.linalg.cholesky(LINE.covariance()), LINE.effects())
    return shifted / np.linalg.norm(shifted, axis=0)


def charted(rule, scores, matched):
    detector = Detector(Signatures(Tables.of(LineModel.of(LINE)), matched), [rule])
    state = detector.start()
    assert detector.run(state, scores, abs(scores), detector.signatures.regular)[0] == len(scores)
    return state[rule.family].reshape(3, -1)


def plain_cusum(scores, signature, k):
    """Page's recursion on the log-likelihood ratio of each reading in turn."""
    total = 0.0
    for score, part in zip(scores.ravel(), np.resize(signature, scores.size), strict=True):
        total = max(total + part * (score - k * part), 0.0)
    return total


def plain_ewma(scores, weight):
    """Divided by its settled standard deviation."""
    level = np.zeros(scores.shape[1])
    for row in scores:
        level = (1 - weight) * level + weight * row
    return level / np.sqrt(weight / (2 - weight))


@pytest.mark.parametrize("matched", [False, True])
def test_the_cusums(matched):
    scores = np.random.default_rng(0).normal([0.9, -0.8, 0.1], 1, (40, 3))
    signatures = unit_signatures() if matched else np.eye(3)
    expected = [[plain_cusum(scores, sign * d, 0.4) for sign in (1, -1)] for d in signatures.T]
    assert np.max(expected) > 5
    sums = charted(Rule("multiple-cusum", 1000.0, k=0.4), scores, matched)
    np.testing.assert_allclose(sums[:, :2], expected, atol=1e-9)


def test_the_ewmas():
    scores = np.random.default_rng(0).normal(0.5, 1, (40, 3))
    smoothed = charted(Rule("fdr-ewma", 1e-12, weight=0.3), scores, matched=False)
    np.testing.assert_allclose(smoothed[:, 0], plain_ewma(scores, 0.3))
