import numba
import numpy as np

from charts.multistage.simd import lane, larger, load, reaches, smaller, splat, store, vector


def every_operation(numbers, out):
    a, b = load(numbers, 0), load(numbers, 1)
    store(out, 0, a + b)
    store(out, 1, a - b)
    store(out, 2, a * splat(lane(b, 3)))
    store(out, 3, a / b)
    store(out, 4, larger(a, b))
    store(out, 5, smaller(a, b))
    store(out, 6, vector(lane(a, 3), lane(a, 2), lane(b, 1), lane(b, 0)))
    return reaches(a, b)


def test_compiled_quads_give_exactly_what_numpy_does():
    compiled, rng, answers = numba.njit(every_operation), np.random.default_rng(0), set()
    for _ in range(300):
        numbers = rng.choice([-2.5, 0.1, 0.1, 3.0, np.nan, 1e150, rng.normal()], (2, 4))
        ours, theirs = np.empty((7, 4)), np.empty((7, 4))
        answers.add(answer := compiled(numbers, ours))
        assert answer == every_operation(numbers, theirs)
        np.testing.assert_array_equal(ours, theirs)
    assert answers == {True, False}
