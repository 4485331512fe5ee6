import numpy as np
import pytest

from charts.levels.state import order_statistic


@pytest.mark.parametrize("seed", range(20))
def test_an_order_statistic_is_that_of_a_sort(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 12, rng.integers(1, 40)).astype(float)
    ranks = range(len(values))
    assert [order_statistic(values.copy(), rank) for rank in ranks] == sorted(values)
