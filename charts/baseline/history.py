"""A line's history as own-past errors, with a row per product however its readings arrived."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from charts.baseline.own_past import Past, Series, learn_series, repeated
from charts.chart import Batch, CannotFit, Floats, Ints
from charts.multistage.model.line_model import OwnPast, padded

MIN_READINGS = 20
COPY = 1e-3
"""Of its own spread: the least sd of a column that copies others, or its own past."""

_SET_POINT = 1e-8  # of its value: the sd of a constant, above rounding and below any real change
_FEW_VALUES = 12
_STEP_SHARE = 0.45  # of a coarse gauge's step: the least sd, so that one step is never wild
_RESTLESS = 0.25


@dataclass(frozen=True)
class Whitened:
    own: OwnPast
    readings: Ints
    """How many each measurement had. One with fewer than `MIN_READINGS` is not watched."""
    steps: Floats
    """The step of each coarse gauge; 0 for the others."""
    left_out: NDArray[np.bool_]
    """Shaped like the history: the readings that screening kept out of the fit."""
    errors: Floats
    held_out: Floats
    wild: NDArray[np.bool_]
    """These three have a row per product."""

    @property
    def least_sd(self) -> Floats:
        """The least that each measurement's innovations are taken to vary."""
        varying = np.maximum(_STEP_SHARE * self.steps, COPY * self.own.sd)
        return np.where(self.own.marginal_sd > 0, varying, self.own.sd)


def whiten(history: Batch) -> Whitened:
    """Raises `CannotFit` if no measurement has enough readings."""
    values, read = history.values, ~np.isnan(history.values)
    count = values.shape[1]
    repeats = np.zeros(count, dtype=bool)
    for j in np.flatnonzero(read.any(axis=0)).tolist():
        same = repeated(values[read[:, j], j])
        repeats[j], read[read[:, j], j] = same.any(), ~same
    readings = read.sum(axis=0)
    if readings.max() < MIN_READINGS:
        column = int(readings.argmax())
        raise CannotFit(f"it has {readings[column]} readings and needs {MIN_READINGS}", column)
    read &= readings >= MIN_READINGS

    columns = {j: values[read[:, j], j] for j in np.flatnonzero(read.any(axis=0)).tolist()}
    series = {j: learn_series(column, count) for j, column in columns.items()}
    steady = [j for j, each in series.items() if not each.past.smoothing]
    if len(series) - len(steady) >= max(_RESTLESS * len(series), 2):
        series |= {j: learn_series(columns[j], count, restless=True) for j in steady}

    errors, held_out = np.full(values.shape, np.nan), np.full(values.shape, np.nan)
    left_out, steps = np.zeros(values.shape, dtype=bool), np.zeros(count)
    for j, each in series.items():
        errors[read[:, j], j], held_out[read[:, j], j] = each.errors, each.held_out
        left_out[read[:, j], j], steps[j] = each.wild, _step(columns[j])
    product = _product_rows(history.products, read)
    return Whitened(
        _own_past([series.get(j) for j in range(count)], steps, repeats),
        readings,
        steps,
        left_out,
        _by_product(errors, product),
        _by_product(held_out, product),
        _by_product(np.where(left_out, 1.0, np.nan), product) == 1,
    )


def _step(readings: Floats) -> float:
    """The step of a gauge that shows only a few different values; 0 for any other."""
    levels, counts = np.unique(readings, return_counts=True)
    if not 1 < len(levels) <= min(_FEW_VALUES, len(readings) // 3):
        return 0.0
    if counts.max() == len(readings) - 1:  # a set-point with one glitch
        return 0.0
    return float(np.sort(np.diff(levels))[(len(levels) - 2) // 2])


def _own_past(series: list[Series | None], steps: Floats, repeats: NDArray[np.bool_]) -> OwnPast:
    pasts = [Past(0.0, np.zeros(0)) if each is None else each.past for each in series]
    mean = np.array([past.mean for past in pasts])
    sd = np.array([0.0 if each is None else each.sd for each in series])
    marginal = np.array([0.0 if each is None else each.marginal_sd for each in series])
    sd = np.maximum.reduce([sd, _STEP_SHARE * steps, COPY * marginal, _SET_POINT * np.abs(mean)])
    sd = np.where(sd > 1e-30, sd, 1e-12)
    marginal = np.where((marginal > 0) | (steps > 0), np.maximum(marginal, sd), 0)
    smoothing = np.array([past.smoothing for past in pasts])
    return OwnPast(mean, padded([p.lags for p in pasts], 0), smoothing, sd, marginal, repeats)


def _product_rows(products: Ints, read: NDArray[np.bool_]) -> Ints:
    """Numbers the products. A measurement that is read again starts another."""
    numbers, total = np.empty(len(products), dtype=np.int64), 0
    latest: dict[int, tuple[int, int]] = {}
    for row, packed in enumerate(np.packbits(read, axis=1)):
        product, columns = int(products[row]), int.from_bytes(packed.tobytes())
        number, seen = latest.get(product, (0, columns))
        if columns and (seen & columns or not product):
            number, seen, total = total, 0, total + 1
        numbers[row] = number
        if columns:
            latest[product] = (number, seen | columns)
    return numbers


def _by_product(values: Floats, product: Ints) -> Floats:
    joined = np.full((product.max() + 1, values.shape[1]), np.nan)
    rows, columns = (~np.isnan(values)).nonzero()
    joined[product[rows], columns] = values[rows, columns]
    return joined
