"""The eight tests for special causes of Nelson (1984), Journal of Quality Technology 16(4)."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike, NDArray

Mask = NDArray[np.bool_]

RULES = {
    1: "a point beyond the control limits",
    2: "nine points in a row on one side of the centre line",
    3: "six points in a row rising or falling",
    4: "fourteen points in a row going up and down in turn",
    5: "two of three points beyond two sigma on one side",
    6: "four of five points beyond one sigma on one side",
    7: "fifteen points in a row within one sigma",
    8: "eight points in a row beyond one sigma, on both sides",
}
SPANS = {1: 1, 2: 9, 3: 6, 4: 14, 5: 3, 6: 5, 7: 15, 8: 8}
"""How many points each rule looks at."""


def broken_rules(
    scores: ArrayLike, rules: Collection[int] = RULES, values: ArrayLike | None = None
) -> dict[int, Mask]:
    """For each rule, the points that complete its pattern.

    `scores` are distances from the centre line in sigmas. Rules 3 and 4 follow `values`, the
    points as plotted, which differ from the scores in order where sample sizes differ.

    >>> broken_rules([0.3, 2.4, 0.1, 2.2, 3.5], [1, 5])[5].tolist()
    [False, False, False, True, True]
    """
    if unknown := set(rules) - set(RULES):
        raise ValueError(f"Nelson's rules are numbered 1 to 8, so there is no rule {min(unknown)}")
    z = np.round(np.clip(np.asarray(scores, np.float64), -1e6, 1e6), 9)  # on a line is not beyond
    plotted = z if values is None else np.asarray(values, np.float64)
    rise = np.diff(plotted, prepend=plotted[:1])
    steps = np.sign(rise) * (np.abs(rise) > 1e-14 * np.abs(plotted))  # equal means may round apart
    turns = steps * np.r_[0, steps][:-1] < 0
    tests = {
        1: lambda: np.abs(z) > 3,
        2: lambda: _ends(z > 0, 9) | _ends(z < 0, 9),
        3: lambda: _ends(steps > 0, 5) | _ends(steps < 0, 5),
        4: lambda: _ends(turns, 12),
        5: lambda: _ends(z > 2, 2, 3) | _ends(z < -2, 2, 3),
        6: lambda: _ends(z > 1, 4, 5) | _ends(z < -1, 4, 5),
        7: lambda: _ends(np.abs(z) <= 1, 15),
        8: lambda: _ends(np.abs(z) > 1, 8) & ~_ends(z > 1, 8) & ~_ends(z < -1, 8),
    }
    return {rule: tests[rule]() for rule in sorted(set(rules))}


def _ends(holds: Mask, count: int, among: int | None = None) -> Mask:
    """The points where it holds, and has held for `count` of the last `among` points."""
    totals = np.cumsum(holds)
    before = np.r_[np.zeros(among or count), totals][: len(totals)]
    ends: Mask = holds & (totals - before >= count)
    return ends
