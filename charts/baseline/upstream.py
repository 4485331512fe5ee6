"""Learns which few upstream measurements each one depends on."""

from dataclasses import dataclass

import numpy as np

from charts.baseline.own_past import FOLDS
from charts.chart import Floats, Ints
from charts.multistage.model.line_model import MIN_SUPPORT, padded

_MAX_PARENTS = 4
_MIN_TOGETHER = 30
_EXHAUSTED = 1e-9  # share of the variance left once a column is a copy of others


@dataclass(frozen=True)
class Dependence:
    """The upstream part of a `LineModel`."""

    support: Ints
    weights: Floats
    covariance: Floats
    effects: Floats
    terms: int
    """How many numbers were fitted."""

    def innovations(self, errors: Floats) -> Floats:
        """NaN where a reading, or one that it is forecast from, is missing."""
        left = errors.copy()
        for column, (support, weights) in enumerate(zip(self.support, self.weights, strict=True)):
            used = weights != 0
            left[:, column] -= errors[:, support[used]] @ weights[used]
        return left

    def held_out(self, fitted_on: Floats, errors: Floats) -> Floats:
        """`innovations`, each with weights from the other four fifths of `fitted_on`."""
        left = errors.copy()
        for column, (support, weights) in enumerate(zip(self.support, self.weights, strict=True)):
            parents = support[weights != 0]
            rows = np.flatnonzero(~np.isnan(errors[:, column]))
            for fold in np.array_split(rows, FOLDS) if len(parents) else ():
                others = np.delete(fitted_on[:, [*parents, column]], fold, axis=0)
                left[fold, column] -= errors[np.ix_(fold, parents)] @ _regress(others)[0]
        return left


def learn_dependence(errors: Floats) -> Dependence:
    """`errors` are own-past errors: a row per product, NaN where missing or screened out."""
    count = errors.shape[1]
    parents = [_choose_parents(errors, column) for column in range(count)]
    supports, weights, effects = [], [], np.eye(count)
    for column, chosen in enumerate(parents):
        weight = _regress(errors[:, [*chosen, column]])[0]
        effects[column] += weight @ effects[chosen]
        # Grandparents have no weight, but stand in when a parent is missing.
        support = list(dict.fromkeys([*chosen, *(k for parent in chosen for k in parents[parent])]))
        supports.append(np.array(support[:MIN_SUPPORT]))
        weights.append(np.r_[weight, np.zeros(len(supports[-1]) - len(chosen))])
    terms = count + sum(map(len, parents))
    support_table = padded(supports, -1).astype(np.int64)
    return Dependence(support_table, padded(weights, 0), _covariance(errors), effects, terms)


def _regress(table: Floats) -> tuple[Floats, Floats]:
    """The last column on the others, over complete rows: the weights, and what is left."""
    complete = table[~np.isnan(table).any(axis=1)]
    scale = np.sqrt((complete[:, :-1] ** 2).sum(axis=0)) + 1e-300
    weights = np.linalg.lstsq(complete[:, :-1] / scale, complete[:, -1], rcond=1e-8)[0] / scale
    return weights, complete[:, -1] - complete[:, :-1] @ weights


def _choose_parents(errors: Floats, column: int) -> list[int]:
    """Forward selection by a BIC that also pays for the number of candidates."""
    own = errors[~np.isnan(errors[:, column])][:, : column + 1]
    chosen: list[int] = []
    enough = max(_MIN_TOGETHER, len(own) // 3)
    while column and len(chosen) < min(_MAX_PARENTS, len(own) // 20):
        rows = own[~np.isnan(own[:, chosen]).any(axis=1)]
        read = ~np.isnan(rows)
        left = np.nan_to_num(rows)
        before = (left**2).sum(axis=0)
        basis = np.linalg.qr(rows[:, chosen])[0]
        left = (left - basis @ (basis.T @ left)) * read
        together, spread = read.sum(axis=0), (left**2).sum(axis=0)
        if spread[-1] <= _EXHAUSTED * before[-1]:
            break
        shared = (left[:, -1] @ left) ** 2 / np.maximum(spread * (left[:, -1] ** 2 @ read), 1e-300)
        gains = -together * np.log1p(-np.minimum(shared, 1 - 1e-12))
        gains[(together < enough) | (spread <= _EXHAUSTED * before)] = gains[-1] = 0
        if gains.max() <= np.log(len(rows)) + 2 * np.log(column):
            break
        chosen.append(int(gains.argmax()))
    return chosen


def _covariance(errors: Floats) -> Floats:
    """From whichever products have both readings, made positive semi-definite."""
    read, filled = (~np.isnan(errors)).astype(float), np.nan_to_num(errors)
    squares = (filled**2).T @ read
    sd = np.sqrt(squares.diagonal() / np.maximum(read.sum(axis=0), 1))
    correlation = filled.T @ filled / np.maximum(np.sqrt(squares) * np.sqrt(squares.T), 1e-300)
    values, vectors = np.linalg.eigh(np.where(read.T @ read >= 3, correlation, 0))
    covariance: Floats = (vectors * np.maximum(values, 0)) @ vectors.T * np.outer(sd, sd)
    return covariance
