from math import inf

import numpy as np
import pytest
from scipy import stats

from charts.capability.histogram import histogram
from charts.capability.indices import capability
from charts.capability.summary import Summary


def summarised(readings, keys=None, cuts=(), room=20_000):
    summary = Summary(room)
    for rows in np.split(np.arange(len(readings)), cuts):
        summary.add(readings[rows], rows + 1, None if keys is None else keys[rows])
    return summary


def test_piston_rings_give_the_textbook_indices(shared_data):
    path = shared_data / "textbook/pistonrings.txt"
    readings, keys = np.loadtxt(path, skiprows=1, usecols=(0, 1), max_rows=125).T
    found = capability(summarised(readings, keys.astype(int)), 73.95, 74.05)
    assert found.within.sd == pytest.approx(0.009785, abs=1e-6)
    assert (found.indices["cp"].value, found.indices["cpk"].value) == pytest.approx(
        (1.703, 1.663), abs=1e-3
    )
    pp = 0.1 / (6 * readings.std(ddof=1))
    ends = pp * np.sqrt(stats.chi2.ppf([0.025, 0.975], 124) / 124)
    assert found.indices["pp"] == pytest.approx((pp, *ends))


@pytest.mark.parametrize("grouped", [False, True])
def test_intervals_hold_the_truth_19_times_in_20(grouped):
    rng, keys = np.random.default_rng(0), np.arange(100) // 5 + 1 if grouped else None
    found = [capability(summarised(rng.normal(101, 1, 100), keys), 95, 105) for _ in range(400)]
    for name, truth in {"cp": 5 / 3, "cpk": 4 / 3, "pp": 5 / 3, "ppk": 4 / 3}.items():
        held = np.mean([each.indices[name].low < truth < each.indices[name].high for each in found])
        assert 0.92 < held < 0.98, name


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("lognormal", stats.lognorm(0.5)),
        ("lognormal", stats.lognorm(0.6, 20)),
        ("weibull", stats.weibull_min(1.5, scale=3)),
        ("folded normal", stats.foldnorm(0)),
        ("folded normal", stats.foldnorm(1.2)),
        ("gamma", stats.gamma(2)),
    ],
)
def test_skewed_readings_get_the_ppk_of_their_true_percentiles(name, law, side):
    median, high = law.ppf([0.5, 0.99865])
    limits = sorted([side * (median + 1.7 * (high - median)), -side * inf])
    found = capability(summarised(side * law.rvs(4000, random_state=1).round(2)), *limits)
    assert found.indices["ppk"].value == pytest.approx(1.7, rel=0.1)
    assert found.indices["cpk"].value == pytest.approx(1.7, rel=0.1)
    assert found.indices["ppk"].low < 1.7 < found.indices["ppk"].high
    assert found.distribution == name or (side < 0 and found.distribution != "normal")


def test_readings_of_no_family_get_their_own_percentiles():
    rng = np.random.default_rng(2)
    readings = rng.normal(size=8000) + 6 * (rng.random(8000) < 0.1)
    found = capability(summarised(readings), -inf, 12)
    median, high = np.quantile(readings, [0.5, 0.99865])
    assert found.distribution == "empirical"
    assert found.indices["ppk"].value == pytest.approx((12 - median) / (high - median), rel=0.01)


def test_a_wild_reading_is_not_taken_for_a_long_tail():
    readings = np.r_[np.random.default_rng(3).normal(50, 1, 500), 90]
    found = capability(summarised(readings), 44, 56)
    assert (found.distribution, found.fits) == ("normal", False)
    assert histogram(readings, None)["beyond"] == 1


def test_the_parts_that_readings_come_in_change_nothing():
    rng = np.random.default_rng(4)
    readings, keys = rng.normal(1e6, 0.01, 3000), np.cumsum(rng.random(3000) < 0.1) + 1
    whole, parts = (summarised(readings, keys, cuts, 500) for cuts in ((), (1, 2, 77, 1500)))
    assert parts.sd == pytest.approx(readings.std(ddof=1))
    assert parts.within().sd == pytest.approx(whole.within().sd)
    assert parts.subsample.rows().tolist() == whole.subsample.rows().tolist()
    assert len(parts.subsample.rows()) == 500


@pytest.mark.parametrize("readings", [[0.1] * 50, [1.0, 2.0]])
def test_equal_or_few_readings_have_no_indices(readings):
    assert capability(summarised(np.array(readings)), 0, 3) is None


def test_a_coarse_gauge_leaves_no_gaps_in_the_histogram():
    found = histogram(np.random.default_rng(5).normal(5, 0.02, 5000).round(2), None)
    assert np.diff(found["edges"]) == pytest.approx(0.01)
    assert sum(found["counts"]) == 5000
