"""Finds the distribution of skewed readings, for the percentile method of ISO 22514-2.

Each family is fitted by maximum likelihood to the counts in bins. That copes with a gauge's
rounding and with readings of exactly 0, and has none of the singularities that a free threshold
gives the likelihood of the readings themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, gammainc, ndtr, xlogy

from charts.chart import Floats

TAIL = float(ndtr(-3))
PERCENTILES = np.array([TAIL, 0.5, 1 - TAIL])
FEWEST = 30
FEWEST_FOR_EMPIRICAL = 1000
_FEWEST_BINS = 6
_SKEW_ERRORS = 2.5
_NEAR_ZERO = 5
"""Within so many sigmas, zero may cut a tail short without showing as skewness."""
_EVIDENCE = 6.0
"""By how much BIC must favour a family over the normal distribution."""
_MATTERS = 0.05
"""By what share a tail's length must differ from three sigma."""
_MISFIT = 1e-3

Cdf = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Shape:
    name: str
    percentiles: Floats
    """At `PERCENTILES`."""
    covariance: Floats
    """Of those three estimates."""
    cdf: Cdf | None
    """None for the readings' own percentiles."""
    fits: bool


class _Family(NamedTuple):
    cdf: Callable[[Floats, float], Floats]
    """Of positive values at scale 1, given the shape parameter."""
    start: Callable[[Floats], tuple[float, float]]
    """A rough scale and shape parameter, from positive values."""


def _weibull_start(x: Floats) -> tuple[float, float]:
    return x.mean(), np.log(1.28 / np.log(x).std())


def _folded_start(x: Floats) -> tuple[float, float]:
    ratio = x.mean() / x.std()
    return (x.std(), ratio) if ratio > 1.8 else (1.3 * x.std(), 0.8)


_FAMILIES = {
    "lognormal": _Family(
        lambda x, k: ndtr(np.log(x) / np.exp(k)), lambda x: (np.median(x), np.log(np.log(x).std()))
    ),
    "weibull": _Family(lambda x, k: -np.expm1(-(x ** np.exp(k))), _weibull_start),
    "gamma": _Family(
        lambda x, k: gammainc(np.exp(k), x),
        lambda x: (x.var() / x.mean(), np.log(x.mean() ** 2 / x.var())),
    ),
    "folded normal": _Family(lambda x, k: ndtr(x - k) - ndtr(-x - k), _folded_start),
}


class _Fit(NamedTuple):
    name: str
    cdf: Callable[[Floats, Floats], Floats]
    parameters: Floats
    covariance: Floats
    deviance: float


def skewed_shape(readings: Floats) -> Shape | None:
    """None unless the readings are clearly skewed, and by enough to change an index."""
    ordered = np.sort(readings)
    count = len(ordered)
    centre, sd = float(np.median(ordered)), float(ordered.std())
    if count < FEWEST or not sd:
        return None
    side = _side(ordered)
    origins: list[tuple[int, float | None]] = [(side, None)] if side else []
    if ordered[0] >= 0 and (side or centre < _NEAR_ZERO * sd):
        origins.append((1, -centre / sd))
    if not origins:
        return None
    standard = (ordered - centre) / sd
    edges, counts = _binned(standard)
    if len(counts) < _FEWEST_BINS:
        return None
    with np.errstate(all="ignore"):
        normal = _fit("normal", _normal, np.array([standard.mean(), 0.0]), edges, counts)
        fits = [
            _fit(name, *_model(family, standard, way, origin), edges, counts)
            for name, family in _FAMILIES.items()
            for way, origin in origins
        ]

        def bic(fit: _Fit) -> float:
            return float(fit.deviance + len(fit.parameters) * np.log(count))

        best = min(fits, key=bic)
        suits = chdtrc(len(counts) - 1 - len(best.parameters), best.deviance) > _MISFIT
        if side and not suits and count >= FEWEST_FOR_EMPIRICAL:
            shape = _empirical(ordered)
        elif (side or suits) and bic(best) + _EVIDENCE < bic(normal):
            shape = _fitted(best, centre, sd, bool(suits))
        else:
            return None
    tails = np.diff(shape.percentiles) / (3 * sd)
    usable = tails.min() > 0 and np.isfinite(shape.covariance).all()
    return shape if usable and np.abs(tails - 1).max() > _MATTERS else None


def looks_normal(readings: Floats) -> bool:
    """False if the tails are clearly longer than a normal distribution's, or lopsided."""
    z = (readings - readings.mean()) / (readings.std() or 1)
    skewness, excess = (z * z * z).mean(), (z * z * z * z).mean() - 3
    error = np.sqrt(6 / len(z))
    return bool(abs(skewness) < max(4 * error, 0.3) and excess < max(10 * error, 1))


def _side(ordered: Floats) -> int:
    """1 for a long upper tail, -1 for a long lower one. A few wild readings are no tail."""
    cut = -(-len(ordered) // 200)
    bulk = ordered[cut:-cut]
    if bulk[0] == bulk[-1]:
        return 0
    z = (bulk - bulk.mean()) / bulk.std()
    skewness = (z * z * z).mean()
    return int(np.sign(skewness)) if abs(skewness) > _SKEW_ERRORS * np.sqrt(6 / len(z)) else 0


def _binned(ordered: Floats) -> tuple[Floats, Floats]:
    """Inner edges between distinct readings, closer in rank towards the tails, and the counts."""
    count = len(ordered)
    shares = np.sin(np.linspace(0, np.pi / 2, int(np.clip(count**0.5, 12, 60)) + 1)[1:-1]) ** 2
    ranks = np.clip((shares * count).astype(int), 1, count - 2)
    ranks = np.unique(np.searchsorted(ordered, ordered[ranks], "right"))
    ranks = ranks[ranks < count]
    edges = (ordered[ranks - 1] + ordered[ranks]) / 2
    return edges, np.diff(ranks, prepend=0, append=count) * 1.0


def _normal(x: Floats, parameters: Floats) -> Floats:
    return np.asarray(ndtr((x - parameters[0]) / np.exp(parameters[1])))


def _model(
    family: _Family, standard: Floats, side: int, origin: float | None
) -> tuple[Callable[[Floats, Floats], Floats], Floats]:
    """The distribution function and its starting parameters. With no `origin`, that is fitted."""
    values = side * standard[:: max(len(standard) // 500, 1)]
    begin = values.min() - 0.2 if origin is None else origin
    scale, shape = family.start(np.maximum(values - begin, 1e-3))

    def cdf(x: Floats, parameters: Floats) -> Floats:
        beyond = side * x - (parameters[2] if origin is None else origin)
        shares = family.cdf(np.maximum(beyond, 1e-300) / np.exp(parameters[0]), parameters[1])
        return shares if side > 0 else 1 - shares

    return cdf, np.array([np.log(scale), shape, *[begin] * (origin is None)])


def _fit(
    name: str, cdf: Callable[[Floats, Floats], Floats], start: Floats, edges: Floats, counts: Floats
) -> _Fit:
    from scipy.optimize import leastsq  # slow to import, and most readings never need it

    def residuals(parameters: Floats) -> Floats:
        """Their squares add up to the deviance."""
        below = np.concatenate([[0.0], cdf(edges, parameters), [1.0]])
        expected = np.fmax(below[1:] - below[:-1], 1e-15) * counts.sum()
        deviances = 2 * (xlogy(counts, counts / expected) - counts + expected)
        return np.asarray(np.sign(counts - expected) * np.sqrt(np.maximum(deviances, 0)))

    best, covariance, *_ = leastsq(residuals, start, full_output=True, ftol=1e-5, maxfev=200)
    if covariance is None:
        return _Fit(name, cdf, start, np.eye(len(start)), np.inf)
    return _Fit(name, cdf, best, covariance, float((residuals(best) ** 2).sum()))


def _fitted(fit: _Fit, centre: float, sd: float, suits: bool) -> Shape:
    low, high = np.full(3, -1e4), np.full(3, 1e4)
    for _ in range(50):
        middle = (low + high) / 2
        short = fit.cdf(middle, fit.parameters) < PERCENTILES
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    step = 1e-6
    at = fit.cdf(high, fit.parameters)
    density = (fit.cdf(high + step, fit.parameters) - at) / step
    nudged = fit.parameters + step * np.eye(len(fit.parameters))
    slopes = sd * np.array([(at - fit.cdf(high, each)) / step / density for each in nudged])

    def cdf(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return fit.cdf((x - centre) / sd, fit.parameters)

    return Shape(fit.name, centre + sd * high, slopes.T @ fit.covariance @ slopes, cdf, suits)


def _empirical(ordered: Floats) -> Shape:
    error = np.sqrt(PERCENTILES * (1 - PERCENTILES) / len(ordered))
    shares = np.clip([PERCENTILES - error, PERCENTILES, PERCENTILES + error], 0, 1)
    low, percentiles, high = np.quantile(ordered, shares, method="median_unbiased")
    return Shape("empirical", percentiles, np.diag(((high - low) / 2) ** 2), None, True)
