"""Each chart against the formulas and the printed constants of the textbooks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from charts import CannotFit
from charts.classical import ControlLimits, Samples

# A2, D3, D4, A3, B3 and B4, as every table of control chart constants has them.
TABLE = {
    2: (1.880, 0, 3.267, 2.659, 0, 3.267),
    5: (0.577, 0, 2.114, 1.427, 0, 2.089),
    10: (0.308, 0.223, 1.777, 0.975, 0.284, 1.716),
    25: (0.153, 0.459, 1.541, 0.606, 0.565, 1.435),
}
SIZES = np.array([40, 120, 75, 200, 60, 90])
COUNTS = np.array([3, 30, 4, 21, 14, 6])


def lines(plotted):
    return plotted.lower, plotted.centres, plotted.upper


def charted(chart, samples, **options):
    limits = ControlLimits.fit(chart, samples, **options)
    return limits.plot(samples), limits.plot_spread(samples)


@pytest.mark.parametrize("size", TABLE)
@pytest.mark.parametrize("chart", ["xbar-r", "xbar-s"])
def test_subgroup_charts_agree_with_the_printed_constants(chart, size):
    table = np.random.default_rng(size).normal(50, 2, (30, size))
    spreads = np.ptp(table, axis=1) if chart == "xbar-r" else table.std(axis=1, ddof=1)
    a, low, high = TABLE[size][:3] if chart == "xbar-r" else TABLE[size][3:]
    means, spread = charted(chart, Samples.of_subgroups(table.ravel(), size=size))
    bar = spreads.mean()
    assert_allclose(means.values, table.mean(axis=1))
    assert_allclose(spread.values, spreads)
    assert_allclose((np.array(lines(means))[:, 0] - table.mean()) / bar, [-a, 0, a], atol=6e-4)
    assert_allclose(np.array(lines(spread))[:, 0] / bar, [low, 1, high], atol=6e-4)


def test_single_readings_use_the_moving_range():
    readings = np.random.default_rng(0).normal(size=40)
    moving = np.abs(readings[1:] - readings[:-1])
    single, spread = charted("i-mr", Samples.of_counts(readings))
    assert_allclose(single.upper, readings.mean() + 2.6587 * moving.mean(), rtol=1e-4)
    assert_allclose(spread.values, [np.nan, *moving])
    assert_allclose(spread.upper, 3.267 * moving.mean(), rtol=2e-4)


@pytest.mark.parametrize("chart", ["xbar-r", "xbar-s"])
def test_unequal_subgroups_each_get_their_own_limits(chart):
    rng = np.random.default_rng(1)
    sizes = rng.integers(1, 8, 6000)
    keys = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    means, spread = charted(chart, Samples.of_subgroups(rng.normal(7, 2, len(keys)), keys))
    assert_allclose(means.upper - means.centres, 6 / np.sqrt(sizes), rtol=0.015)
    assert (np.isnan(spread.values) == (sizes == 1)).all()
    for size in (2, 7):
        scores = spread.scores[sizes == size]
        assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.1)


@pytest.mark.parametrize("laney", [False, True])
@pytest.mark.parametrize("chart", ["p", "np", "c", "u"])
def test_charts_of_counts_follow_their_formulas(chart, laney):
    rate = COUNTS.sum() / SIZES.sum()
    sigmas = np.sqrt((rate * (1 - rate) if "p" in chart else rate) / SIZES)
    if laney:
        z = (COUNTS / SIZES - rate) / sigmas
        sigmas *= np.mean([abs(z[i] - z[i - 1]) for i in range(1, len(z))]) / 1.12838
    scale = SIZES if chart in ("np", "c") else 1
    plotted, spread = charted(chart, Samples.of_counts(COUNTS, SIZES), laney=laney)
    assert spread is None
    assert_allclose(plotted.values, COUNTS / SIZES * scale)
    assert_allclose(plotted.upper, (rate + 3 * sigmas) * scale, rtol=1e-5)
    assert_allclose(plotted.lower, np.maximum(rate - 3 * sigmas, 0) * scale, rtol=1e-5)


def test_a_share_has_no_limit_above_one():
    assert charted("p", Samples.of_counts([4, 5, 3], 5))[0].upper.tolist() == [1, 1, 1]


def test_a_subgroup_ends_with_its_key_or_its_size_and_no_key_stands_alone():
    samples = Samples.of_subgroups(np.arange(9), [4, 4, 4, 4, 0, 0, 9, 4, 4], size=3)
    assert samples.sizes.tolist() == [3, 1, 1, 1, 1, 2]
    assert samples.last.tolist() == [2, 3, 4, 5, 6, 8]


@pytest.mark.parametrize(
    ("chart", "samples", "cause"),
    [
        ("i-mr", Samples.of_counts([1]), "at least 2"),
        ("xbar-s", Samples.of_subgroups([0.1] * 3 + [0.7] * 3, size=3), "do not vary within"),
        ("xbar-r", Samples.of_counts([1, 2, 3]), "use i-mr"),
        ("xbar-r", Samples.of_subgroups(np.arange(200), size=100), "use xbar-s"),
        ("p", Samples.of_counts([1, 9], 5), "above the size"),
    ],
)
def test_samples_that_give_no_limits_say_why(chart, samples, cause):
    with pytest.raises(CannotFit, match=cause):
        ControlLimits.fit(chart, samples)
