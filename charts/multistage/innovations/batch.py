"""From a batch of readings to their standardised innovations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from charts.chart import Batch, Floats, Ints, State
from charts.compiled import inner, kernel
from charts.multistage.innovations.memory import (
    Memory,
    advance,
    find_flight,
    note_flight,
    own_forecast,
)
from charts.multistage.innovations.reading import (
    DETAIL,
    ORDINARY,
    Product,
    add_context,
    blank_product,
    standardise,
)
from charts.multistage.model.line_model import CLIP_LIMIT
from charts.multistage.model.tables import Tables, to_normal_score
from charts.multistage.simd import load, splat, store


class Innovations(NamedTuple):
    score: Floats
    """Standardised and clipped, for sums. NaN where there is nothing to add."""
    normal_score: Floats
    """The size of the innovation as a normal score. NaN where there is no reading."""
    detail: NDArray[np.void]
    born: Ints
    """By row, the position at which its product was first seen; 0 if that was long ago."""

    @classmethod
    def blank(cls, batch: Batch) -> "Innovations":
        shape = batch.values.shape
        return cls(
            np.empty(shape), np.empty(shape), np.empty(shape, DETAIL), batch.positions.copy()
        )


def innovate(tables: Tables, state: State, batch: Batch) -> tuple[Innovations, bool]:
    """Also says whether any reading lacked part of its support."""
    memory, found = Memory.of(state), Innovations.blank(batch)
    earlier = batch.values if batch.earlier is None else batch.earlier
    return found, _innovate(tables, memory, batch.values, earlier, batch.products, found)


@kernel
def _innovate(
    tables: Tables,
    memory: Memory,
    values: Floats,
    earlier: Floats,
    products: Ints,
    found: Innovations,
) -> bool:
    """Fill `found` for every row, and advance `memory`. True if any support was lacking.

    `values`, `earlier` and `products` are those of the `Batch`.
    """
    count, width = tables.weights.shape
    key, scratch = blank_product(count, width), np.zeros((2, count, 4))
    row, gaps = 0, False
    while row < len(values):
        row = _whole_rows(tables, memory, values, products, found, row, scratch[0], scratch[1])
        row, lacking = _other_rows(tables, memory, key, values, earlier, products, found, row)
        gaps |= lacking
    return gaps


@inner
def _whole_rows(
    tables: Tables,
    memory: Memory,
    values: Floats,
    products: Ints,
    found: Innovations,
    first: int,
    errors: Floats,
    innovations: Floats,
) -> int:
    """A short cut, from row `first`, for whole products with nothing wild in or before them.

    It gives what `standardise` would, several times as fast. `errors` and `innovations` are
    scratch, by measurement and product. Returns the first row that it cannot take.
    """
    mean, lags, smoothing, warm_up = tables.mean, tables.lags, tables.smoothing, tables.warm_up
    support, support_size, weights = tables.support, tables.support_size, tables.weights
    repeats, sd, centre = tables.repeats, tables.sd, tables.centre
    trust, tails = tables.trust, tables.tails
    past, owns, flights = memory.past, memory.own, memory.flights
    score, normal_score, detail, born = found
    count, together = len(mean), 4  # products, unless one is forecast from the one before
    for j in range(count):
        own = owns[j]
        if repeats[j] or own["readings"] < warm_up[j]:
            return first
        if own["doubt"] != 0 or own["was_wild"] != 0 or own["away"]:
            return first
        together = 1 if warm_up[j] else together

    for start in range(first, len(values), together):
        rows = min(together, len(values) - start)
        for j in range(count):
            expected = own_forecast(lags, past, j, owns[j]["level"]) if warm_up[j] else mean[j]
            for r in range(rows):
                errors[j, r] = values[np.uint64(start + r), j] - expected
        for j in range(count):
            forecast = splat(0.0)
            for a in range(support_size[j]):
                forecast = forecast + splat(weights[j, a]) * load(errors, support[j, a])
            scaled = (load(errors, j) - forecast) / splat(sd[j])
            store(innovations, j, scaled - splat(centre[j]))
        for r in range(rows):
            row = np.uint64(start + r)
            for j in range(count):
                innovation = innovations[j, r]
                score[row, j], normal_score[row, j] = innovation * trust[j], abs(innovation)
                if not abs(innovation) <= ORDINARY:
                    if not abs(innovation) <= CLIP_LIMIT:
                        return start + r
                    normal_score[row, j] = to_normal_score(tails, j, innovation)
                out = detail[row, j]
                out["residual"], out["sd"] = innovation * sd[j], sd[j]
                out["extra"] = values[row, j] - mean[j] if warm_up[j] else 0.0
                out["missing"] = out["held"] = 0
            for j in range(count if together == 1 else 0):
                if warm_up[j]:
                    advance(past, owns[j], j, smoothing[j], values[row, j])
            for j in range(count if products[row] else 0):
                note_flight(flights, owns[j], j, products[row], born[row], errors[j, r])
    return len(values)


@inner
def _other_rows(
    tables: Tables,
    memory: Memory,
    product: Product,
    values: Floats,
    earlier: Floats,
    products: Ints,
    found: Innovations,
    row: int,
) -> tuple[int, bool]:
    """Chart reading by reading from `row`, until the next row may suit the short cut.

    `product` is scratch. Returns that row, and whether any support was lacking.
    """
    score, normal_score, detail, born = found
    count, gaps, calm = len(tables.mean), False, False
    while row < len(values) and not calm:
        first, last, calm = count, -1, True
        for j in range(count):
            score[row, j] = normal_score[row, j] = product.errors[j] = np.nan
            product.wild[j, 0] = product.doubt[j] = 0.0
            out = detail[row, j]
            out["residual"] = out["sd"] = out["extra"] = out["missing"] = out["held"] = 0
            if not np.isnan(values[row, j]):
                first, last = min(first, j), j
            ahead = values[min(row + 1, len(values) - 1), j]
            calm = calm and tables.sd[j] > 0 and not (tables.repeats[j] or np.isnan(ahead))
        key, product.disturbed[0], nearest = products[row], False, -1
        for j in range(first):
            if tables.sd[j] > 0 and not np.isnan(earlier[row, j]):
                add_context(tables, memory, product, j, earlier[row, j], key)
                nearest = j
        if nearest >= 0:
            born[row] = find_flight(memory, nearest, key)[0]
        for j in range(first, last + 1):
            reading, own = values[row, j], memory.own[j]
            if np.isnan(reading) or tables.sd[j] == 0 or reading == own["last"]:
                continue
            if tables.repeats[j]:
                own["last"] = reading
            score[row, j], normal_score[row, j] = standardise(
                tables, memory, product, j, reading, detail[row, j]
            )
            gaps = gaps or detail[row, j]["missing"] != 0
            if key:
                note_flight(memory.flights, own, j, key, born[row], product.errors[j])
        row += 1
    return row, gaps
