"""One reading's innovation, whatever came before it: gaps, wild readings, or no past at all.

A wild reading would echo twice: into the innovations of the stages after it, and into the next
forecast from its own past. Both get the benefit of the doubt. Each is worked out as if the wild
value were real and as if it were a glitch, and the less surprising answer is kept.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats
from charts.compiled import allocating, inlined, inner
from charts.multistage.innovations.memory import Memory, advance, find_flight, own_forecast
from charts.multistage.model.line_model import CLIP_LIMIT
from charts.multistage.model.tables import Tables, leak, reweight, to_normal_score

ORDINARY = 2.0
"""No reading signals within this many standard deviations, so its tails are not looked up."""

_ABSURD = 1000.0  # standard deviations of the baseline's readings
_CLAMP = 1e5  # standard deviations: keeps absurd readings from overflowing anything

DETAIL = np.dtype(
    [
        ("residual", "f8"),  # reading - forecast, in the user's units
        ("sd", "f4"),  # 0 where there is no reading
        ("extra", "f4"),  # for sizes: what clipping cut off or, with an own past, reading - mean
        ("missing", "u4"),  # a bit for each missing entry of the support
        ("held", "u4"),  # the reading before was wild, and this one has stayed with it
    ]
)


class Product(NamedTuple):
    """What is known of the product in hand, by measurement and in the user's units."""

    errors: Floats
    """Of the own-past forecasts. NaN where a reading tells downstream nothing."""
    wild: Floats
    """A wild innovation: whole, and as clipped."""
    doubt: Floats
    """How much of each error is owed to wild readings."""
    disturbed: NDArray[np.bool_]
    """One flag: some reading so far was wild."""
    weights: Floats
    """Scratch: those of the reading in hand."""
    swept: Floats


@allocating
def blank_product(count: int, width: int) -> Product:
    """For `count` measurements, each with a support of up to `width`."""
    errors, wild, doubt = np.empty(count), np.empty((count, 2)), np.empty(count)
    weights, swept = np.empty(width), np.empty((width, width))
    return Product(errors, wild, doubt, np.empty(1, np.bool_), weights, swept)


@inlined
def add_context(
    tables: Tables, memory: Memory, product: Product, j: int, reading: float, key: int
) -> None:
    """Put into `product` a `reading` of upstream measurement `j` that was charted earlier.

    `key` is the product's, by which `memory` finds its own-past error.
    """
    error = find_flight(memory, j, key)[1] if tables.warm_up[j] else reading - tables.mean[j]
    if tables.repeats[j] or np.isnan(error):
        return
    error, forecast = _clamped(error, tables.own_sd[j]), 0.0
    for a in range(tables.support_size[j]):
        forecast += tables.weights[j, a] * product.errors[np.uint64(tables.support[j, a])]
    innovation = (error - forecast) / tables.sd[j] - tables.centre[j]
    if abs(innovation) <= CLIP_LIMIT and not product.disturbed[0]:
        product.errors[j] = error  # a short cut: with no gap and nothing wild, that is all
    else:
        forecast, sd, _ = _from_upstream(tables, product, j)
        _innovation(tables, product, j, error, forecast, sd)


@inner
def standardise(
    tables: Tables, memory: Memory, product: Product, j: int, reading: float, out: np.void
) -> tuple[float, float]:
    """Chart a new `reading` of measurement `j` on `product`, and advance its `memory`.

    Fills in `out`, a `DETAIL`, and returns the score and the normal score.
    """
    own, mean, smoothing = memory.own[j], tables.mean[j], tables.smoothing[j]
    has_past, cold = tables.warm_up[j] > 0, own["readings"] < tables.warm_up[j]
    expected = mean if cold else own_forecast(tables.lags, memory.past, j, own["level"])
    error = _clamped(reading - expected, tables.own_sd[j])
    was_wild, own["was_wild"] = own["was_wild"], 0.0
    score, normal_score, fed = np.nan, 0.0, expected + error

    if own["away"] and _comes_home(own, reading, error, tables.own_sd[j]):
        # The way back from a jump is no new fault; the past starts again from here.
        fed, own["level"] = reading, reading if smoothing else mean
        for lag in range(memory.past.shape[1]):
            memory.past[j, lag] = reading
        out["sd"], out["extra"] = tables.marginal_sd[j], reading - mean
    elif cold and smoothing:
        # It may have wandered far since the baseline, but an absurd value is no place to start.
        if abs(error) > _ABSURD * tables.marginal_sd[j] or error != reading - expected:
            out["residual"], out["sd"] = reading - expected, tables.marginal_sd[j]
            return np.nan, to_normal_score(tables.tails, j, error / tables.own_sd[j])
    elif cold:
        # Without a past, a reading is judged alone, and tells downstream nothing.
        normal_score = to_normal_score(tables.tails, j, error / tables.marginal_sd[j])
        out["residual"], out["sd"] = reading - expected, tables.marginal_sd[j]
        fed = fed if abs(error) <= CLIP_LIMIT * tables.marginal_sd[j] else expected
    else:
        clamped_off = reading - expected - error
        forecast, sd, missing = _from_upstream(tables, product, j)
        if own["doubt"] != 0:
            echo = own["doubt"] * (tables.lags[j, 0] + smoothing * (1 - tables.persistence[j]))
            if abs(error + echo - forecast) < abs(error - forecast):  # that was a glitch
                error += echo
                memory.past[j, 0] -= own["doubt"]
                own["level"] -= smoothing * own["doubt"]
            else:
                out["held"] = was_wild != 0 and abs(echo) > 2 * sd
                own["away"] |= out["held"]
        clean, clipped, cut_off = _innovation(tables, product, j, error, forecast, sd)
        if not np.isnan(clean):
            score = clipped * tables.trust[j]
            normal_score = (
                to_normal_score(tables.tails, j, clean) if abs(clean) > ORDINARY else abs(clean)
            )
            extra = reading - mean if has_past else cut_off * sd + clamped_off
            out["residual"], out["sd"] = clean * sd + clamped_off, sd
            out["extra"], out["missing"] = min(max(extra, -1e38), 1e38), missing
        if abs(clean) > CLIP_LIMIT:
            own["was_wild"] = normal_score if clean > 0 else -normal_score
            if was_wild * clean > 0:
                # Where tails are heavy, two in a row tell what one cannot.
                normal_score = max(normal_score, (normal_score + abs(was_wild)) / np.sqrt(2.0))
                own["away"] = has_past
            elif not own["away"]:
                own["home"] = expected if smoothing else mean

    if has_past:
        own["doubt"] = product.doubt[j]
        advance(memory.past, own, j, smoothing, fed)
    return score, normal_score


@inlined
def _clamped(error: float, sd: float) -> float:
    """`error`, kept within a number of `sd`s whose square cannot overflow."""
    return min(max(error, -_CLAMP * sd), _CLAMP * sd)


@inlined
def _comes_home(own: np.void, reading: float, error: float, sd: float) -> bool:
    """Whether `reading`, with own-past `error` of usual size `sd`, undoes the jump in `own`."""
    from_home = abs(reading - own["home"])
    jumps_back = abs(error) > max(CLIP_LIMIT * sd, 2 * from_home)
    own["away"] = not jumps_back and from_home > 2 * sd
    return bool(jumps_back)


@inner
def _from_upstream(tables: Tables, product: Product, j: int) -> tuple[float, float, int]:
    """The forecast of `j`'s own-past error from `product`, its sd, and the gaps that mattered."""
    support, errors, weights = tables.support[j], product.errors, product.weights
    missing, needed = 0, False
    for a in range(tables.support_size[j]):
        if np.isnan(errors[support[a]]):
            missing, needed = missing | 1 << a, needed or tables.weights[j, a] != 0
    missing = missing if needed else 0
    forecast, sd = 0.0, reweight(tables, j, missing, weights, product.swept)
    for a in range(tables.support_size[j]):
        if weights[a] != 0:
            forecast += weights[a] * errors[support[a]]
            product.doubt[j] += weights[a] * product.doubt[support[a]]
    return forecast, sd, missing


@inner
def _innovation(
    tables: Tables, product: Product, j: int, error: float, forecast: float, sd: float
) -> tuple[float, float, float]:
    """Standardise `error` less `forecast` by `sd`, and note on `product` if `j`'s reading is wild.

    Returns the innovation without echoes; the same as it enters sums; and what clipping cut off.
    """
    product.errors[j] = error
    innovation = (error - forecast) / sd - tables.centre[j]
    clean, kept = innovation, 0.0
    if product.disturbed[0]:
        clean, kept = _without_echo(tables, product, j, innovation, forecast, sd)
    clipped = min(max(clean + kept, -CLIP_LIMIT), CLIP_LIMIT)
    product.doubt[j] += sd * (innovation - clean if abs(clean) <= CLIP_LIMIT else innovation)
    if abs(clean) > CLIP_LIMIT:
        product.wild[j, 0], product.wild[j, 1], product.disturbed[0] = (
            clean * sd,
            (clipped - kept) * sd,
            True,
        )
    return clean, clipped, clean + kept - clipped


@inlined
def _without_echo(
    tables: Tables, product: Product, j: int, innovation: float, forecast: float, sd: float
) -> tuple[float, float]:
    """`j`'s `innovation` less the leak of the wild readings on `product`; and that leak, clipped.

    `forecast` and `sd` are those that standardised it. NaN if the leak is so large that neither
    signature can be taken off with any accuracy.
    """
    process = gauge = process_kept = gauge_kept = 0.0
    for a in range(tables.support_size[j]):
        k = tables.support[j, a]
        whole, clipped = product.wild[k, 0], product.wild[k, 1]
        if whole != 0:
            share = leak(tables, j, k, product.weights) / sd
            process, process_kept = process + share * whole, process_kept + share * clipped
            share = -product.weights[a] / sd
            gauge, gauge_kept = gauge + share * whole, gauge_kept + share * clipped
    clean, kept = innovation - process, process_kept
    if abs(innovation - gauge) < abs(clean):
        clean, kept = innovation - gauge, gauge_kept
    between = (innovation - process) * (innovation - gauge) < 0
    vague = 0.25 * max(abs(process), abs(gauge)) + 0.05 * abs(forecast) / sd
    if abs(clean) > CLIP_LIMIT and (between or abs(clean) < vague):
        return np.nan, 0.0
    return clean, kept
