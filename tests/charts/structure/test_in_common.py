import numpy as np

from charts.structure.in_common import shared_keys

ROW = np.arange(400)


def shared(keys, added, seed=0):
    return shared_keys(np.random.default_rng(seed).normal(size=400) + added, keys, 340)


def test_a_value_among_others_is_shared_if_only_its_products_are_off():
    operator = ROW % 3 + 1
    assert shared(operator, 3 * (ROW >= 340) * (operator == 2)) == [2]


def test_an_offset_that_was_always_there_is_not_shared():
    operator = ROW % 3 + 1
    assert shared(operator, 1.5 * (ROW >= 340) + 4 * (operator == 2)) == []


def test_a_shift_is_shared_only_if_the_fault_began_with_it():
    assert shared((ROW + 60) // 100 % 3 + 1, 3 * (ROW >= 340)) == [2]
    assert shared(ROW // 100 % 3 + 1, 3 * (ROW >= 340)) == []
    assert shared(np.ones(400, dtype=int), 3 * (ROW >= 340)) == []


def test_unrelated_labels_are_seldom_shared():
    random = np.random.default_rng(1)
    found = [shared(random.integers(1, 5, 400), 2 * (ROW >= 340), seed) for seed in range(200)]
    assert sum(map(bool, found)) <= 2
