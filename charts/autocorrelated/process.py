"""An autocorrelated measurement: an ARMA process, seen through gauge noise.

    x[t] = ar[0] x[t-1] + ... + a[t] - ma[0] a[t-1] - ...        reading[t] = mean + x[t] + e[t]

The signs are those of Box and Jenkins. Residuals come from a Kalman filter, so they are
independent standard normal values from the very first reading, which has no past.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from charts.chart import CannotFit, Floats
from charts.compiled import inlined, kernel

_MOST_GAINS = 500
_LARGEST_ROOT = 0.99999


class Predictor(NamedTuple):
    """A Kalman filter's gains and forecast errors, by readings seen. The last row is steady."""

    ar: Floats
    gains: Floats
    sds: Floats


@dataclass(frozen=True)
class ProcessModel:
    """An ARMA process plus gauge noise, as in Guo, Paynabar and Jin (2012).

    It must be stationary and invertible; any other raises `CannotFit`.

    >>> round(float(ProcessModel(ar=(0.6,)).autocovariance(1)[0]), 4)
    1.5625
    """

    mean: float = 0.0
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()
    process_sd: float = 1.0
    """Of the shocks a[t] that drive the process."""
    measurement_sd: float = 0.0
    """Of the gauge noise e[t]."""

    def __post_init__(self) -> None:
        numbers = [self.mean, *self.ar, *self.ma, self.process_sd, self.measurement_sd]
        if not (np.abs(numbers) <= 1e100).all():
            raise CannotFit("a model's numbers must be finite, and at most 1e100 in size")
        if self.process_sd < 1e-100 or self.measurement_sd < 0:
            raise CannotFit("process_sd must be above 0, and measurement_sd must not be below 0")
        for name, terms, quality, trouble in (
            ("ar", self.ar, "stationary", "its readings would wander without bound"),
            ("ma", self.ma, "invertible", "its shocks cannot be recovered from its readings"),
        ):
            if largest_root(terms) > _LARGEST_ROOT:
                raise CannotFit(
                    f"the model is not {quality}: with {name} = {list(terms)}, {trouble}. Every "
                    f"root of 1 - {name}[0] z - {name}[1] z² - ... must lie outside the unit circle"
                )

    def recursion(self) -> tuple[Floats, Floats]:
        """The first column of the state's transition matrix, and how a shock loads the state."""
        size = max(len(self.ar), len(self.ma) + 1, 2)
        ar, loading = np.zeros(size), np.zeros(size)
        ar[: len(self.ar)] = self.ar
        loading[0] = 1.0
        loading[1 : len(self.ma) + 1] = np.negative(self.ma)
        return ar, loading

    @cached_property
    def predictor(self) -> Predictor:
        return predictor_of(*self.recursion(), self.process_sd, self.measurement_sd)

    @property
    def sd(self) -> float:
        """The standard deviation of the readings."""
        return float(self.predictor.sds[0])

    @property
    def forecast_sd(self) -> float:
        """The standard deviation of a reading given its past."""
        return float(self.predictor.sds[-1])

    def autocovariance(self, lags: int) -> Floats:
        """Of the readings, at lags 0 to `lags` - 1."""
        ar, loading = self.recursion()
        column = _state_covariance(ar, loading) * self.process_sd**2
        covariance = np.empty(lags)
        for lag in range(lags):
            covariance[lag] = column[0]
            column = ar * column[0] + np.append(column[1:], 0.0)
        covariance[0] += self.measurement_sd**2
        return covariance

    def spectrum(self, frequencies: Floats) -> Floats:
        """Of the readings, at cycles per reading; its average is their variance."""
        ar, loading = self.recursion()
        delays = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(ar) + 1)))
        response = (delays[:, :-1] @ loading) / (1 - delays[:, 1:] @ ar)
        return np.asarray(np.abs(response * self.process_sd) ** 2 + self.measurement_sd**2)

    def residuals(self, readings: ArrayLike) -> Floats:
        """Standardised one-step forecast errors of consecutive readings, none missing."""
        return whiten(*self.predictor, np.asarray(readings, dtype=np.float64) - self.mean)

    def readings(self, residuals: Floats) -> Floats:
        """The readings that have these residuals."""
        return self.mean + _colour(*self.predictor, residuals)

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """Healthy readings, stationary from the first."""
        return self.readings(rng.standard_normal(count))

    def signature(self, shape: Sequence[float] | Floats, length: int) -> Floats:
        """What a fault of this shape, its last value held, adds to the forecast errors.

        This is equation (2) of Shu, Apley and Tsung. A step is `[1]` and a spike `[1, 0]`.
        """
        ar, gains, _ = self.predictor
        fault = np.asarray(shape, dtype=np.float64)[np.minimum(np.arange(length), len(shape) - 1)]
        return whiten(ar, gains[-1:], np.ones(1), fault)


def largest_root(terms: Sequence[float]) -> float:
    """The rate at which the slowest part of a recursion with these terms dies out."""
    return float(np.abs(np.roots([1.0, *np.negative(terms)])).max(initial=0.0))


def predictor_of(ar: Floats, loading: Floats, process_sd: float, gauge_sd: float) -> Predictor:
    unit = max(process_sd, gauge_sd)
    column = _state_covariance(ar, loading) * (process_sd / unit) ** 2
    gains, sds = np.empty((_MOST_GAINS, len(ar))), np.empty(_MOST_GAINS)
    rows = _fill_gains(ar, column, (gauge_sd / unit) ** 2, gains, sds)
    return Predictor(ar, gains[:rows].copy(), sds[:rows] * unit)


def _state_covariance(ar: Floats, loading: Floats) -> Floats:
    """The stationary covariance of the state with its first entry, for unit shocks."""
    size = len(ar)
    transition = np.eye(size, k=1)
    transition[:, 0] = ar
    lyapunov = np.eye(size * size) - np.kron(transition, transition)
    return np.asarray(np.linalg.solve(lyapunov, np.outer(loading, loading).ravel())[:size])


@inlined
def advance(ar: Floats, state: Floats) -> None:
    """Move a state on by one reading, without a shock."""
    first = state[0]
    for i in range(len(ar) - 1):
        state[i] = ar[i] * first + state[i + 1]
    state[-1] = ar[-1] * first


@inlined
def correct(ar: Floats, gains: Floats, row: int, forecast: Floats, error: float) -> None:
    """Turn the forecast of a reading, given its error, into that of the next."""
    advance(ar, forecast)
    for i in range(len(ar)):
        forecast[i] += gains[row, i] * error


@kernel
def _fill_gains(ar: Floats, column: Floats, noise: float, gains: Floats, sds: Floats) -> int:
    """The Chandrasekhar recursions: from a stationary start, the covariance changes by rank one."""
    variance = column[0] + noise
    cross = column.copy()
    advance(ar, cross)
    change, weight = cross.copy(), -1.0 / variance
    for row in range(len(sds)):
        sds[row] = np.sqrt(variance)
        remaining = 0.0
        for i in range(len(ar)):
            gains[row, i] = cross[i] / variance
            remaining -= weight * change[i] ** 2
        if remaining < 1e-14 * variance:
            return row + 1
        first = change[0]
        following = variance + weight * first**2
        advance(ar, change)
        for i in range(len(ar)):
            cross[i] += change[i] * weight * first
            change[i] -= cross[i] / following * first
        weight += (weight * first) ** 2 / variance
        variance = following
    return len(sds)


@kernel
def whiten(ar: Floats, gains: Floats, sds: Floats, deviations: Floats) -> Floats:
    forecast, residuals = np.zeros(len(ar)), np.zeros(len(deviations))
    for t in range(len(deviations)):
        row = min(t, len(sds) - 1)
        error = deviations[t] - forecast[0]
        residuals[t] = error / sds[row]
        correct(ar, gains, row, forecast, error)
    return residuals


@kernel
def _colour(ar: Floats, gains: Floats, sds: Floats, residuals: Floats) -> Floats:
    forecast, deviations = np.zeros(len(ar)), np.zeros(len(residuals))
    for t in range(len(residuals)):
        row = min(t, len(sds) - 1)
        error = residuals[t] * sds[row]
        deviations[t] = forecast[0] + error
        correct(ar, gains, row, forecast, error)
    return deviations


def information_per_reading(model: ProcessModel) -> float:
    """What each of many readings tells of their mean, over what an independent one would."""
    long_run = (model.process_sd * (1 - sum(model.ma)) / (1 - sum(model.ar))) ** 2
    return min(model.sd**2 / max(long_run + model.measurement_sd**2, 1e-300), 1.0)
