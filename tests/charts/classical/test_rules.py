from itertools import pairwise

import numpy as np
import pytest

from charts.classical import broken_rules


def steps(window):
    return [b - a for a, b in pairwise(window)]


def most(window, count, sigmas):
    return any(
        side * window[-1] > sigmas and sum(side * z > sigmas for z in window) >= count
        for side in (1, -1)
    )


# Nelson's words, a window at a time: how many points, and what must hold of them.
IN_WORDS = {
    1: (1, lambda w: abs(w[0]) > 3),
    2: (9, lambda w: len(w) == 9 and (min(w) > 0 or max(w) < 0)),
    3: (6, lambda w: len(w) == 6 and (min(steps(w)) > 0 or max(steps(w)) < 0)),
    4: (14, lambda w: len(w) == 14 and all(a * b < 0 for a, b in pairwise(steps(w)))),
    5: (3, lambda w: most(w, 2, 2)),
    6: (5, lambda w: most(w, 4, 1)),
    7: (15, lambda w: len(w) == 15 and max(map(abs, w)) <= 1),
    8: (8, lambda w: len(w) == 8 and min(map(abs, w)) > 1 and min(w) < 0 < max(w)),
}


@pytest.mark.parametrize("rule", IN_WORDS)
def test_each_rule_agrees_with_its_wording(rule):
    rng = np.random.default_rng(rule)
    patterns = [0, 1.5, np.linspace(-9, 9, 40), np.tile([1.8, -1.8], 20)]
    parts = [rng.normal(shape, sd, 40) for shape in patterns * 3 for sd in (0.3, 1)]
    scores = np.concatenate(parts).round(1).tolist()  # rounded, for ties and points on a line
    span, holds = IN_WORDS[rule]
    expected = [holds(scores[max(end - span, 0) : end]) for end in range(1, len(scores) + 1)]
    assert any(expected)
    assert broken_rules(scores, [rule])[rule].tolist() == expected


def test_trends_are_those_of_the_plotted_values():
    assert broken_rules([0, 2, 1, 2, 1, 2], [3], values=range(6))[3][-1]


def test_no_points_break_no_rule_and_there_is_no_ninth():
    assert not any(map(len, broken_rules([]).values()))
    with pytest.raises(ValueError, match="no rule 9"):
        broken_rules([0], [9])
