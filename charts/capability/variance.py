"""Which stages each measurement's variance comes from.

A stage's share is what its readings predict, beyond what the stages before it did: the variation
transmission of Lawless, MacKay and Robinson (1999). What nothing upstream predicts is the
measurement's own stage's, its gauge included.
"""

from collections.abc import Sequence

import numpy as np

from charts.chart import Floats

FEWEST_PRODUCTS = 30
_EXHAUSTED = 1e-9  # share of the variance left once a column is a copy of others


def variance_shares(fresh: Floats, known: Floats, stages: Sequence[int]) -> Floats:
    """A row per measurement and a column per stage. A row adds up to 1, or is NaN.

    `fresh` has each arrival's readings, and `known` also its product's earlier ones. Columns are
    in flow order, and `stages` gives the stage of each.
    """
    correlation, together = _correlation(fresh, known)
    count = len(stages)
    shares = np.zeros((count, max(stages) + 1))
    left = correlation.copy()
    for column, stage in enumerate(stages):
        later = slice(column + 1, None)
        own = max(left[column, column], 0)
        shares[column, stage] += own
        if own < _EXHAUSTED:
            continue
        links, unexplained = left[later, column], np.maximum(left.diagonal()[later], 0)
        # Among many measurements some agree by chance, so a link must earn its place, as in BIC.
        products = np.maximum(together[later, column], 1)
        earned = links**2 * products > own * unexplained * (np.log(products) + 2 * np.log(count))
        most = np.sqrt(own * unexplained)  # pairs of different products need not be consistent
        links = np.clip(links, -most, most) * earned
        shares[later, stage] += links**2 / own
        left[later, later] -= np.outer(links, links) / own
    shares[correlation.diagonal() == 0] = np.nan
    shares /= shares.sum(axis=1, keepdims=True)
    return shares


def _correlation(fresh: Floats, known: Floats) -> tuple[Floats, Floats]:
    """Each pair's, over the products that have both readings, and how many those are."""
    has, had = ~np.isnan(fresh) * 1.0, ~np.isnan(known) * 1.0
    origin = np.nan_to_num(fresh[has.argmax(axis=0), np.arange(fresh.shape[1])])
    unit = np.abs(np.nan_to_num(known - origin)).max(axis=0) + 1e-300
    x, y = np.nan_to_num((fresh - origin) / unit), np.nan_to_num((known - origin) / unit)
    together = has.T @ had
    count = np.maximum(together, 1)
    sum_x, sum_y = x.T @ had, has.T @ y
    spread = ((x**2).T @ had - sum_x**2 / count) * (has.T @ y**2 - sum_y**2 / count)
    usable = (together >= FEWEST_PRODUCTS) & (spread > 0)
    lower = np.tril(
        usable * (x.T @ y - sum_x * sum_y / count) / np.sqrt(np.where(usable, spread, 1))
    )
    return lower + np.tril(lower, -1).T, together
