"""What a calibrated multistage chart can be expected to do, for the baseline report."""

import numpy as np

from charts.chart import Floats
from charts.multistage.chart import MultistageChart
from charts.multistage.detection.calibration import count_signals
from charts.multistage.model.line_model import CLIP_LIMIT, TAIL_SCORES
from charts.multistage.model.tables import PROCESS

PRODUCTS = 10


def caught_shifts(chart: MultistageChart) -> Floats:
    """By measurement, about the least step that signals within `PRODUCTS`; NaN if unwatched."""
    model, detector = chart.model, chart.detector
    own, gains = model.own, detector.signatures.gains[:, PROCESS]
    if chart.published:
        gains = model.sd / model.trust
    # An own past soon catches up with a step, and the innovations see only what it has not.
    unseen, level = np.ones((PRODUCTS, len(gains))), np.zeros(len(gains))
    for age in range(1, PRODUCTS):
        level += own.smoothing * (1 - level)
        unseen[age] = 1 - level * (1 - own.lags.sum(axis=1)) - own.lags[:, :age].sum(axis=1)
    ages = np.arange(1, PRODUCTS + 1)[:, None]
    seen = np.maximum(np.cumsum(unseen, axis=0), 1e-3)
    shifts = np.full(len(gains), np.inf)
    for family, rule in detector.rules.items():
        bound = detector.bounds[family][0]
        if family == "shewhart":
            needed = detector.reach * model.sd
        elif family == "cusum":
            needed = ((bound + rule.k * ages) / seen).min(axis=0) * gains
        else:
            rise = (1 - (1 - rule.weight) ** PRODUCTS) / np.sqrt(rule.weight / (2 - rule.weight))
            needed = bound / rise * PRODUCTS / seen[-1] * gains
        shifts = np.minimum(shifts, needed)
    return np.where(model.sd > 0, shifts, np.nan)


def held_out_signals(chart: MultistageChart, innovations: Floats) -> int:
    """How often the chart signals on standardised innovations, restarting after each."""
    model = chart.model
    normal_score = np.full(innovations.shape, np.nan)
    for column, (low, high) in enumerate(model.tails):
        knots, scores = np.r_[-low[:0:-1], high], np.r_[TAIL_SCORES[:0:-1], TAIL_SCORES]
        normal_score[:, column] = np.interp(innovations[:, column], knots, scores)
    score = np.clip(innovations, -CLIP_LIMIT, CLIP_LIMIT) * model.trust
    return count_signals(chart.detector, [(np.ascontiguousarray(score), normal_score)])
