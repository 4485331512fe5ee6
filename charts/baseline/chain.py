"""Fits a chain with gauge noise, one measurement per stage, by maximum likelihood."""

import numpy as np

from charts.baseline.upstream import Dependence
from charts.chart import Floats
from charts.multistage.model.line_model import unroll
from charts.multistage.model.state_space import StageModel, StateSpaceLine

_MOST_READINGS = 150_000


def learn_chain(errors: Floats) -> Dependence:
    """`errors` have mean zero: a row per product, NaN where missing. Raises `CannotFit`."""
    from scipy.optimize import minimize  # slow to import, and most commands never need it

    count = errors.shape[1]
    unit = np.sqrt(np.nanmean(errors**2, axis=0))
    values = (errors[: max(_MOST_READINGS // count, 2000)] / unit).T.copy()
    products = np.nan_to_num(values[1:] * values[:-1]).sum(axis=1)
    together = (~np.isnan(values[1:] * values[:-1])).sum(axis=1)
    link = np.r_[0, np.clip(products / np.maximum(together, 1), -0.999, 0.999)]
    fresh = 1 - link**2
    # Slopes are searched in units of their own uncertainty, which conditions the problem.
    step = np.sqrt(fresh)

    def cost(guess: Floats) -> tuple[float, Floats]:
        slope, log_process, log_gauge = guess.reshape(3, count)
        value, gradient = _deviance(values, slope * step, np.exp(log_process), np.exp(log_gauge))
        gradient[0] *= step
        # The end stages' split between process and gauge noise is not identified by the data,
        # so each leans gently towards its neighbour's gauge.
        for end, neighbour in ((0, 1), (-1, -2)):
            gap = log_gauge[end] - log_gauge[neighbour] + 2 * np.log(unit[end] / unit[neighbour])
            value += 2 * np.log1p(gap**2)
            gradient[2, [end, neighbour]] += np.array([4, -4]) * gap / (1 + gap**2)
        return value / values.shape[1], gradient.ravel() / values.shape[1]

    noise = np.log(np.r_[fresh[1], fresh[1:]] / 3)
    start = np.r_[link / step, np.log(fresh / 3 + (link == 0) / 2), noise]
    bounds = [(None, None)] * count + [(-20.0, 1.0)] * (2 * count)
    options = {"maxiter": 300, "ftol": 1e-10}
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    slope, process, gauge = best.reshape(3, count)
    slope = slope * step * unit / np.roll(unit, 1)
    stages = [
        StageModel.of(a, 1.0, process_sd, gauge_sd)
        for a, process_sd, gauge_sd in zip(
            slope, unit * np.exp(process / 2), unit * np.exp(gauge / 2), strict=True
        )
    ]
    line = StateSpaceLine.of(stages, initial_sd=0.0)
    covariance = line.covariance()
    support, weights, _ = unroll(covariance)
    return Dependence(support, weights, covariance, line.effects(), 3 * count - 3)


def _deviance(
    values: Floats, slope: Floats, process: Floats, gauge: Floats
) -> tuple[float, Floats]:
    """-2 log likelihood and its gradient, by the disturbance smoother (Durbin and Koopman 2001).

    `values` has a row per stage. The gradient is in the slopes and the log variances.
    """
    read = ~np.isnan(values)
    error, precision = np.empty_like(values), np.empty_like(values)
    gain, filtered, doubt = np.empty_like(values), np.empty_like(values), np.empty_like(values)
    state, spread = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    for j in range(len(values)):
        state, spread = slope[j] * state, slope[j] ** 2 * spread + process[j]
        error[j] = np.where(read[j], values[j] - state, 0)
        precision[j] = read[j] / (spread + gauge[j])
        gain[j] = spread * precision[j]
        filtered[j] = state = state + gain[j] * error[j]
        doubt[j] = spread = spread * (1 - gain[j])
    deviance = float((error**2 * precision).sum() - np.log(precision[read]).sum())

    gradient = np.zeros((3, len(values)))
    pull, firmness = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    for j in reversed(range(len(values))):
        noise = error[j] * precision[j] - gain[j] * pull
        gradient[2, j] = gauge[j] * (precision[j] + gain[j] ** 2 * firmness - noise**2).sum()
        pull, firmness = pull + noise, precision[j] + (1 - gain[j]) ** 2 * firmness
        excess = firmness - pull**2
        gradient[1, j] = process[j] * excess.sum()
        if j:
            gradient[0, j] = 2 * (slope[j] * doubt[j - 1] @ excess - filtered[j - 1] @ pull)
        pull, firmness = slope[j] * pull, slope[j] ** 2 * firmness
    return deviance, gradient
