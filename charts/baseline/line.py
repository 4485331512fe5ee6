"""Learns a multistage chart from healthy history, with nothing for the user to tune."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from charts.baseline.chain import learn_chain
from charts.baseline.history import MIN_READINGS, whiten
from charts.baseline.scaling import block_bootstrap, fresh_scores, learn_scales
from charts.baseline.upstream import Dependence, learn_dependence
from charts.chart import Batch, CannotFit, Floats, Ints
from charts.multistage.chart import DEFAULT_RULES, MultistageChart, calibrated
from charts.multistage.detection.rule import Rule
from charts.multistage.model.line_model import LineModel


@dataclass(frozen=True)
class LearnedLine:
    chart: MultistageChart
    readings: Ints
    """How many each measurement had. One with fewer than 20 is not watched."""
    left_out: NDArray[np.bool_]
    """Shaped like the history: the readings that screening kept out of the fit."""
    shapes: list[str]
    """Of each measurement's errors: `normal`, `heavy`, `skewed`, `coarse`, `constant` or `copy`."""
    held_out: Floats
    """Standardised held-out innovations, a row per product, wild ones included."""


def learn_line(
    history: Batch,
    stage_of: ArrayLike,
    arl0: float,
    rules: Sequence[Rule] = DEFAULT_RULES,
    *,
    published: bool = False,
    seed: int = 0,
) -> LearnedLine:
    """Screen the history, fit it, and calibrate a chart on its held-out errors.

    `stage_of` gives each column's stage. Raises `CannotFit` if no column has enough readings.

    >>> readings = np.random.default_rng(1).normal(size=(400, 3)).cumsum(axis=1)
    >>> chart = learn_line(Batch.of(readings[:300]), [0, 1, 2], arl0=500).chart
    >>> readings[350:, 1:] += 3
    >>> chart.update(chart.start(), Batch.of(readings[300:]))[-1].findings[0].column
    1
    """
    stages, past = np.asarray(stage_of, dtype=np.int64), whiten(history)
    screened = np.where(past.wild, np.nan, past.errors)
    related = (past.own.marginal_sd > 0) & ~past.own.repeats
    fitted_on = np.where(related, screened, np.nan)
    dependence, is_chain = _best_dependence(fitted_on, stages)
    if is_chain:
        # Three numbers a stage leave little to overfit; their cost is added instead of refitting.
        innovations = dependence.innovations(past.held_out) * np.sqrt(1 + 3 / past.readings)
    else:
        innovations = dependence.held_out(fitted_on, past.held_out)
    spoiled = np.isnan(dependence.innovations(screened))
    scales = learn_scales(past, innovations, spoiled, np.random.default_rng(seed))

    model = LineModel(
        stage_of=stages,
        own=past.own,
        support=dependence.support,
        weights=dependence.weights,
        sd=scales.sd,
        covariance=dependence.covariance,
        effects=dependence.effects,
        exact=is_chain & (np.arange(len(stages)) > 0),  # the data leave the first stage's open
        centre=scales.centre,
        trust=scales.trust,
        tails=scales.tails,
        volatility=scales.volatility,
        learned_from=past.readings.astype(float),
    )
    draws = [fresh_scores(scales), block_bootstrap(scales.scores)]
    chart = calibrated(model, arl0, rules, published, draws, seed)
    standardised = innovations / np.where(scales.sd > 0, scales.sd, np.nan) - scales.centre
    return LearnedLine(chart, past.readings, past.left_out, scales.shapes, standardised)


def _best_dependence(errors: Floats, stages: Ints) -> tuple[Dependence, bool]:
    """A chain with gauge noise if the line could be one and BIC allows; else a few regressions."""
    few = learn_dependence(errors)
    count = errors.shape[1]
    linked = np.count_nonzero(few.weights.any(axis=1))
    one_each = len(set(stages.tolist())) == count and not np.isnan(errors).all(axis=0).any()
    if count >= 3 and one_each and 2 * linked >= count:
        with suppress(CannotFit, np.linalg.LinAlgError):
            chain = learn_chain(errors)
            left = np.array([each.innovations(errors) for each in (few, chain)])
            left[:, np.isnan(left).any(axis=0)] = np.nan
            together = (~np.isnan(left[0])).sum(axis=0)
            if together.min() >= MIN_READINGS:
                deviance = np.log(np.maximum(np.nanmean(left**2, axis=1), 1e-300)) @ together
                allowance = np.log(together.mean()) * (few.terms - chain.terms + 1)
                if deviance[1] - deviance[0] < allowance:
                    return chain, True
    return few, False
