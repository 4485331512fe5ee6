import numpy as np
import pytest

from charts.capability.variance import variance_shares

RNG = np.random.default_rng(0)
A, B, C, D = RNG.normal(size=(4, 20_000))
READINGS = np.column_stack([A, A + B, 100 + 2 * A + B + C, D])
SHARES = np.array([[1, 0, 0], [1 / 2, 1 / 2, 0], [4 / 6, 1 / 6, 1 / 6], [0, 0, 1]])


def test_shares_are_those_of_the_noise_that_each_stage_adds():
    assert variance_shares(READINGS, READINGS, [0, 1, 2, 2]) == pytest.approx(SHARES, abs=0.02)


def test_stations_may_report_separately():
    stage, stages = np.arange(len(READINGS))[:, None] % 3, np.array([0, 1, 2, 2])
    fresh, known = (np.where(seen, READINGS, np.nan) for seen in (stages == stage, stages <= stage))
    assert variance_shares(fresh, known, stages) == pytest.approx(SHARES, abs=0.03)


def test_chance_blames_no_stage_and_a_constant_has_no_shares():
    readings = np.random.default_rng(1).normal(size=(60, 40))
    readings[:, 5] = 0.1
    own = variance_shares(readings, readings, range(40)).diagonal()
    assert np.isnan(own[5])
    assert np.nanmean(own) > 0.98


def test_a_noisy_measurement_keeps_its_own_share_among_many_related_ones():
    rng = np.random.default_rng(0)
    readings = rng.normal(size=(400, 4)) @ rng.normal(size=(4, 30)) / 2 + rng.normal(size=(400, 30))
    shares = variance_shares(readings, readings, list(range(30)))
    assert (shares.diagonal() > 0.8 / readings.var(axis=0)).all()
