"""The healthy line in the one form that the live charts read, whether given or learned.

A reading is first forecast from its measurement's own past. What is left is forecast from the same
for a few upstream measurements of its product, its *support*. For a state-space line those weights
are the Kalman filter unrolled, so the remainder is the filter's innovation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from charts.chart import CannotFit, Floats, Ints
from charts.multistage.model.state_space import StateSpaceLine

CLIP_LIMIT = 4.0
"""Innovations are clipped to this many standard deviations before they enter any sum."""
TAIL_SCORES = np.array([0.0, 2.0, 3.0, 3.5, 4.0, 4.5, 5.0, 6.0, 7.0])
"""The normal scores at which `LineModel.tails` is tabulated."""
MIN_SUPPORT, MAX_SUPPORT = 8, 31

_NEGLIGIBLE_WEIGHT, _NOTABLE_WEIGHT, _CLOSE_WEIGHT = 0.002, 0.1, 0.5
_MAX_VARIANCE_RATIO = 1e11


@dataclass(frozen=True)
class OwnPast:
    """forecast = level + Σ lags[l] · (reading l + 1 back - level), per measurement.

    The level is `mean`, or for a wandering measurement an EWMA with weight `smoothing`.
    """

    mean: Floats
    lags: Floats
    smoothing: Floats
    sd: Floats
    """Of the forecast's error."""
    marginal_sd: Floats
    """Of the readings themselves."""
    repeats: NDArray[np.bool_]
    """Whether a slow instrument's last result is sent again, which is then no new reading."""

    @classmethod
    def none(cls, mean: Floats, sd: Floats) -> "OwnPast":
        zeros = np.zeros(len(mean))
        return cls(mean, np.zeros((len(mean), 1)), zeros, sd, sd, zeros > 0)

    @property
    def remembers(self) -> NDArray[np.bool_]:
        """Which measurements are forecast from their own past at all."""
        return np.asarray((self.smoothing > 0) | self.lags.any(axis=1))


@dataclass(frozen=True)
class LineModel:
    """Every array has a row per measurement."""

    stage_of: Ints
    own: OwnPast
    support: Ints
    """Upstream columns, most important first, padded with -1."""
    weights: Floats
    sd: Floats
    """Of the innovation. 0 marks a measurement that is not watched."""
    covariance: Floats
    """Of the own-past errors, for reweighting the support when part of it is missing."""
    effects: Floats
    """Column s: how every reading moves when the process moves measurement s by one unit."""
    exact: NDArray[np.bool_]
    """Whether its `effects` are exact. If not, a fault may mix the process and gauge signatures."""
    centre: Floats
    """The healthy mean of the clipped innovation."""
    trust: Floats
    """Scales the innovation so that its long sums, not just its single values, have unit spread."""
    tails: Floats
    """By side (low, high), the innovation as rare as each of `TAIL_SCORES` is for a normal."""
    volatility: Floats
    """The long-run variance of the squared clipped innovation: 2 for independent normal ones."""
    learned_from: Floats
    """How many readings its weights were fitted to; infinite if they were given."""

    @classmethod
    def of(cls, line: StateSpaceLine) -> "LineModel":
        """The model of a line whose parameters are known and whose noise is normal."""
        with np.errstate(over="ignore", invalid="ignore"):
            covariance = line.covariance()
        count = len(covariance)
        if not np.isfinite(covariance).all():
            raise CannotFit("the model's variance grows without bound; check a")
        support, weights, sd = unroll(covariance)
        own = OwnPast.none(line.mean(), np.sqrt(covariance.diagonal()))
        return cls(
            line.stage_of,
            own,
            support,
            weights,
            sd,
            covariance,
            line.effects(),
            exact=np.ones(count, dtype=bool),
            centre=np.zeros(count),
            trust=np.ones(count),
            tails=np.tile(TAIL_SCORES, (count, 2, 1)),
            volatility=np.full(count, 2.0),
            learned_from=np.full(count, np.inf),
        )

    @cached_property
    def mean_error(self) -> Floats:
        """The standard error of each measurement's mean score on a healthy line."""
        return self.trust / np.sqrt(np.maximum(self.learned_from, 1))

    @cached_property
    def exposure(self) -> Floats:
        """Row j, column s: the standard error of j's mean score per unit of a fault at s.

        A learned weight is slightly off, so a large fault upstream is never taken off exactly.
        """
        exposure = np.zeros(self.effects.shape)
        for j in np.flatnonzero(np.isfinite(self.learned_from) & (self.sd > 0)):
            strength = np.abs(self.weights[j]) * self.own.sd[self.support[j]]
            parents = self.support[j, strength > _NOTABLE_WEIGHT * self.sd[j]]
            moved = np.abs(self.effects[parents]) / self.own.sd[parents, None]
            exposure[j] = moved.max(axis=0, initial=0)
            exposure[j, parents] = 1 / self.sd[parents]
            exposure[j] *= self.mean_error[j]
        np.fill_diagonal(exposure, 0)
        return exposure


def checked_downstream(model: LineModel) -> NDArray[np.bool_]:
    """Which measurements a later stage follows so closely that it vouches for their gauge.

    Readings that follow their own past may move together without one causing the other.
    """
    steady = ~model.own.remembers
    checked = np.zeros(len(steady), bool)
    for j in np.flatnonzero(steady & (model.sd > 0)):
        support = model.support[j]
        close = np.abs(model.weights[j]) * model.own.sd[support] > _CLOSE_WEIGHT * model.sd[j]
        checked[support[close & (model.stage_of[support] < model.stage_of[j])]] = True
    return checked & steady


def unroll(covariance: Floats) -> tuple[Ints, Floats, Floats]:
    """Each measurement's support, weights and innovation sd, as far back as the weights matter."""
    supports, weights, sd = [], [], np.zeros(len(covariance))
    for column, variance in enumerate(covariance.diagonal()):
        support = np.arange(column - 1, max(column - MAX_SUPPORT, 0) - 1, -1)
        weight, left = _regress(covariance, column, support)
        if left <= variance / _MAX_VARIANCE_RATIO:
            raise CannotFit(
                "the model leaves it no noise of its own; raise measurement_sd or check a", column
            )
        matters = np.abs(weight) * sd[support] > _NEGLIGIBLE_WEIGHT * np.sqrt(left)
        support = support[: max(MIN_SUPPORT, matters.nonzero()[0].max(initial=0) + 1)]
        weight, left = _regress(covariance, column, support)
        supports.append(support)
        weights.append(weight)
        sd[column] = np.sqrt(left)
    return padded(supports, -1).astype(np.int64), padded(weights, 0), sd


def padded(rows: list[np.ndarray], filler: float) -> np.ndarray:
    table = np.full((len(rows), max(1, *map(len, rows))), float(filler))
    for index, row in enumerate(rows):
        table[index, : len(row)] = row
    return table


def _regress(covariance: Floats, column: int, support: Ints) -> tuple[Floats, float]:
    shared = covariance[support, column]
    weight = np.linalg.solve(covariance[np.ix_(support, support)], shared)
    return weight, float(covariance[column, column] - weight @ shared)
