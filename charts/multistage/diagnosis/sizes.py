"""How large a fault is: mean shifts from the fitted terms, and variance from what they leave."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from charts.chart import Floats, Ints
from charts.compiled import inner
from charts.multistage.diagnosis.history import DEPTH, History, Window, entry_at
from charts.multistage.diagnosis.least_squares import AGE, KIND, ONSET, Candidates, Fit
from charts.multistage.model.tables import GAUGE, PROCESS, Tables

_AS_GOOD = 4.0  # a rival within this χ² of the best explanation is an alternative
_TELLS_APART = 6.0
_GONE = 4.0  # a repaired fault's remaining size is within this χ² of nothing
_BEFORE_ONSET = 3  # readings that give a wandering measurement's level


class Shift(NamedTuple):
    onset: int
    size: float
    se: float
    strength: float
    """The χ² of its strongest term."""
    cause: int
    """Its signature, or -1 where the evidence does not tell them apart."""
    rival: int
    """Another measurement that would explain it about as well, or -1."""
    second_rival: int
    ended: bool
    """If so, `size` is what it was before the repair."""


@inner
def read_shift(
    tables: Tables,
    history: History,
    window: Window,
    candidates: Candidates,
    fit: Fit,
    source: int,
    slots: Ints,
) -> Shift:
    """The shift of measurement `source`, from its terms in `slots` of `fit`, oldest first."""
    terms, margins = fit.terms, fit.margins
    oldest, newest = terms[slots[0], AGE], terms[slots[-1], AGE]
    earlier, strength, main, mixed = 0, -1.0, 0, False
    for slot in slots:
        earlier += terms[slot, AGE] > newest
        mixed |= terms[slot, KIND] != terms[slots[0], KIND]
        variance = fit.covariance[slot, slot]
        own = fit.size[slot] ** 2 / variance if variance > 0 else 0.0
        if own > strength or (own == strength and slot > main):
            strength, main = own, slot

    size, se = _total(fit, slots)
    ended, first, end = earlier > 0 and size**2 < _GONE * se**2, 0, newest + 1
    if ended:
        size, se = _total(fit, slots[:earlier])
        first, end = end, terms[slots[earlier - 1], AGE] + 1
    extra = fit.scratch[: end - first]
    for age in range(first, end):
        extra[age - first] = entry_at(history, source, age)["extra"]
    before = _level_before(history, source, oldest, window.depth[source])
    size, se = _in_user_units(tables, source, extra, before, size, se)

    distinct = candidates.usable[source, PROCESS] and candidates.usable[source, GAUGE] and not mixed
    distinct = distinct and min(margins[main, 0, PROCESS], margins[main, 0, GAUGE]) > _TELLS_APART
    rival = second_rival = -1
    for r in range(candidates.rivals.shape[1] - 1, 0, -1):
        if min(margins[main, r, PROCESS], margins[main, r, GAUGE]) < _AS_GOOD:
            rival, second_rival = candidates.rivals[source, r], rival
    onset, cause = (
        window.position[source, terms[slots[0], ONSET]],
        terms[main, KIND] if distinct else -1,
    )
    return Shift(onset, size, se, strength, cause, rival, second_rival, ended)


@inner
def _total(fit: Fit, slots: Ints) -> tuple[float, float]:
    """The summed size of the terms in `slots`, and its standard error."""
    size = variance = 0.0
    for a in slots:
        size += fit.size[a]
        for b in slots:
            variance += fit.covariance[a, b]
    return size, sqrt(max(variance, 0.0))


@inner
def _level_before(history: History, source: int, onset: int, depth: int) -> float:
    """How far `source` stood from its mean just before age `onset`, of `depth` readings kept."""
    end = min(onset + 1 + _BEFORE_ONSET, depth, DEPTH)
    first, total = onset + 1 if end > onset + 1 else onset, 0.0
    end = max(end, first + 1)
    for age in range(first, end):
        total += entry_at(history, source, age)["extra"]
    return total / (end - first)


@inner
def _in_user_units(
    tables: Tables, source: int, extra: Floats, before: float, size: float, se: float
) -> tuple[float, float]:
    """A fitted `size` and `se` of `source`, as the readings' own change.

    Terms are fitted to clipped forecast errors. `extra` holds what that lost, for each reading
    since the onset, and `before` is a wandering measurement's level until then.
    """
    if not tables.warm_up[source]:
        return size + _steady_mean(extra, tables.sd[source]), se
    own_sd, smoothing = tables.own_sd[source], tables.smoothing[source]
    change = _steady_mean(extra, tables.marginal_sd[source])
    if smoothing:
        change -= before
        spread = own_sd * sqrt(1 + smoothing**2 * len(extra) / 3)
    else:
        memory = max(1 - tables.persistence[source], 1e-3)
        spread = min(tables.marginal_sd[source], own_sd / memory / sqrt(len(extra)))
    # A measurement can be wrong for its upstream readings while its own level looks ordinary.
    return (change, spread) if change * size > 0 and abs(change) > abs(size) / 2 else (size, se)


@inner
def _steady_mean(values: Floats, sd: float) -> float:
    """A mean of `values`, of usual spread `sd`, that one absurd reading cannot drag. Sorts them."""
    for end in range(1, len(values)):
        value, at = values[end], end
        while at and values[at - 1] > value:
            values[at], at = values[at - 1], at - 1
        values[at] = value
    middle = values[len(values) // 2]
    reach, total = 4 * sd + 2 * abs(middle), 0.0
    for value in values:
        total += min(max(value, middle - reach), middle + reach)
    return total / len(values)


_USUAL = 1.5  # a variance ratio above this is not yet usual scatter
_HEALTHY_AGAIN = 9.0  # log-likelihood ratio of the newest readings, for usual scatter


@inner
def variance_rise(
    residual: Floats, scale: float, volatility: float, least: float
) -> tuple[float, int, float]:
    """The χ² of a rise in one measurement's variance, its age and its ratio. χ² is 0 if over.

    `scale` is the healthy sd of the `residual`s, and a ratio below `least` is ignored. Heavy tails
    and bursts make a few readings less telling, so the χ² is discounted by the usual `volatility`.
    """
    discount, total, precision = 2 / max(volatility, 2.0), 0.0, 1 / scale**2
    most, onset, rise = 0.0, 0, 0.0
    for age in range(len(residual)):
        total += residual[age] ** 2 * precision
        if total > least * (age + 1) and age >= 2:
            ratio = total / (age + 1)
            gain = discount * (age + 1) * (ratio - 1 - np.log(ratio))
            if gain > most:
                most, onset, rise = gain, age, ratio
    newest = 0.0
    for count in range(1, onset - 1):
        # The newest readings are set against those before them, whose scatter they would dilute.
        newest += residual[count - 1] ** 2 * precision
        before = (rise * (onset + 1) - newest) / (onset + 1 - count)
        if newest < _USUAL * count and before > 1:
            evidence = (count * np.log(before) - newest * (1 - 1 / before)) / 2
            if evidence > _HEALTHY_AGAIN:
                return 0.0, onset, rise
    return most, onset, rise
