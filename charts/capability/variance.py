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
    # Pairs of different products need not be consistent with each other.
    values, vectors = np.linalg.eigh(correlation)
    consistent = (vectors * np.maximum(values, 0)) @ vectors.T
    shares = np.full((count, max(stages) + 1), np.nan)
    for column in np.flatnonzero(correlation.diagonal()).tolist():
        chosen = [*_predictors(consistent, together[column], column), column]
        left, parts = consistent[np.ix_(chosen, chosen)], np.zeros(len(chosen))
        for place in range(len(chosen)):
            if left[place, place] > _EXHAUSTED:
                parts[place] = left[-1, place] ** 2 / left[place, place]
                left = _given(left, place)
        shares[column] = np.bincount(np.take(stages, chosen), parts, shares.shape[1]) / parts.sum()
    return shares


def _predictors(correlation: Floats, products: Floats, column: int) -> list[int]:
    """Among many measurements some agree by chance, so each must earn its place, as in BIC.

    They are tried in flow order, which credits a source before whatever passes it on.
    """
    left, chosen = correlation[: column + 1, : column + 1], list[int]()
    for other in range(column):
        own, unexplained, count = left[other, other], left[-1, -1], max(products[other], 1)
        price = np.log(count) + 2 * np.log(len(correlation))
        if (
            min(own, unexplained) > _EXHAUSTED
            and left[-1, other] ** 2 * count > own * unexplained * price
        ):
            chosen.append(other)
            left = _given(left, other)
    return chosen


def _given(covariance: Floats, known: int) -> Floats:
    """What is left of a covariance once one of its variables is known."""
    shared: Floats = np.outer(covariance[known], covariance[known]) / covariance[known, known]
    return covariance - shared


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
