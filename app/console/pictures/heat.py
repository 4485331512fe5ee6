"""The heat map: each stage's statistic over its limit, product by product."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.console.pictures.faults import Fault, faults
from app.console.pictures.series import listed
from app.console.pictures.window import Window
from app.monitoring.definition import LineDefinition
from charts.chart import Floats, Ints

MAX_COLUMNS = 1_000
MAX_CELLS = 40_000
_JOINED_ROWS = 20_000
"""In a longer window a column spans so many arrivals that joining by product changes little."""


def heat_map(
    definition: LineDefinition, window: Window, alarms: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """A column is a product, or the mean of `per_column` of them.

    `blamed` has, for each finding, its stage and the columns from its onset to its end.
    """
    stages = range(len(definition.stages))
    read = np.zeros((len(stages), len(window)), dtype=np.bool_)
    for column, stage in enumerate(definition.stage_of):
        read[stage] |= ~np.isnan(window.values(column))
    product_of = np.arange(len(window))
    if len(window) <= _JOINED_ROWS:
        product_of = _in_order_of_entry(_products(window.products, read), read)
    most = min(MAX_COLUMNS, MAX_CELLS // len(stages))
    per_column = int(product_of.max(initial=0)) // most + 1
    column_of = product_of // per_column
    firsts = np.unique(column_of, return_index=True)[1]
    levels = [
        _means(_stage_levels(definition, window, stage), read[stage], column_of, len(firsts))
        for stage in stages
    ]
    names = [stage.name for stage in definition.stages]
    return {
        "stages": names,
        "per_column": per_column,
        "positions": (window.first + firsts).tolist(),
        "products": [window.products[row] for row in firsts.tolist()],
        "levels": [listed(row.round(2)) for row in levels],
        "blamed": [
            {
                "active": not fault.ended,
                "mild": fault.mild,
                "stage": names.index(fault.stage),
                **span,
            }
            for alarm in alarms
            for fault in faults(alarm)
            if fault.stage in names
            and (span := _span(window, fault, read[names.index(fault.stage)], column_of))
        ],
    }


def _products(products: list[str | None], read: NDArray[np.bool_]) -> Ints:
    """Numbers the products as they first appear. A serial seen twice at a stage is a new one."""
    seen: dict[str | None, tuple[int, int]] = {}
    numbers, count = [], 0
    for product, bits in zip(products, np.packbits(read.T, axis=1), strict=True):
        here = int.from_bytes(bits.tobytes())
        number, before = seen.get(product, (count, 0))
        if product is None or before & here:
            number, before = count, 0
        seen[product] = number, before | here
        numbers.append(number)
        count = max(count, number + 1)
    return np.array(numbers, dtype=np.int64)


def _in_order_of_entry(product_of: Ints, read: NDArray[np.bool_]) -> Ints:
    """Renumbers products, so that those already under way as the window starts come first.

    A product entered the line as long before its first reading as others take to get there.
    """
    count = int(product_of.max(initial=-1)) + 1
    entered, previous, lag = np.full(count, np.nan), np.full(count, np.nan), 0.0
    for rows in filter(len, map(np.flatnonzero, read)):
        here = np.full(count, np.nan)
        here[product_of[rows]] = rows
        if len(waits := (here - previous)[~np.isnan(here - previous)]):
            lag += float(np.median(waits))
        entered, previous = np.where(np.isnan(entered), here - lag, entered), here
    ranks = np.argsort(np.argsort(entered, kind="stable"))
    return ranks[product_of]


def _stage_levels(definition: LineDefinition, window: Window, stage: int) -> Floats:
    levels = np.full(len(window), np.nan)
    for column in np.flatnonzero(np.array(definition.stage_of) == stage).tolist():
        np.fmax(levels, window.traced("level", column), out=levels)
    return levels


def _means(levels: Floats, read: NDArray[np.bool_], column_of: Ints, count: int) -> Floats:
    """Not the largest: over many products that reaches the limit on a healthy line too."""
    charted = read & ~np.isnan(levels)
    sums = np.bincount(column_of[charted], levels[charted], count)
    counts = np.bincount(column_of[charted], minlength=count)
    means: Floats = np.divide(sums, counts, out=np.full(count, np.nan), where=counts > 0)
    return means


def _span(
    window: Window, fault: Fault, read: NDArray[np.bool_], column_of: Ints
) -> dict[str, int] | None:
    first, last = fault.onset, fault.ended or window.last
    rows = slice(max(first - window.first, 0), max(last - window.first + 1, 0))
    columns = column_of[rows][read[rows]]
    return {"first": int(columns.min()), "last": int(columns.max())} if len(columns) else None
