"""Phase I screening of subgroup means, after Sun (2006).

Limits are drawn from all subgroups, those beyond are removed, and the limits are drawn again until
none is beyond. Shifted subgroups drag the centre line with them, so removing all that are beyond
throws away good ones too; removing only the most extreme each time does not.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri, stdtr, stdtrit

from charts.baseline.esd import resolution
from charts.chart import CannotFit, Floats, Ints
from charts.classical.constants import c4, range_moments

Limits: TypeAlias = Literal["traditional", "bonferroni", "fdr"]
Removal: TypeAlias = Literal["one-at-a-time", "discard-all"]
Spread: TypeAlias = Literal["pooled", "ranges"]
Mask: TypeAlias = NDArray[np.bool_]

TRADITIONAL_SIGMAS = 3.0
_FEWEST_SUBGROUPS = 3
_LARGEST_READING = 1e150


@dataclass(frozen=True)
class SubgroupScreening:
    """What `screen_subgroups` found. Arrays have an entry per subgroup, in order of appearance."""

    labels: tuple[Hashable, ...]
    means: Floats
    """NaN for a subgroup with no reading."""
    sizes: Ints
    removed: Ints
    """Indices of the subgroups left out, in the order they were removed."""
    centre: float
    sd: float
    """Of single readings; like `centre`, from the subgroups that were kept."""
    lower: Floats
    upper: Floats
    """The final limits for each subgroup's mean. Under FDR, those the most extreme must pass."""
    beyond: Ints
    """Indices of all subgroups outside the final limits, those after `learn_from` included."""
    unstable: bool
    """Subgroups were still beyond the limits when the cap on removals was reached."""


@dataclass(frozen=True)
class Histories:
    """Subgroup summaries: a row per history, so that a study can screen many at once."""

    means: Floats
    sizes: Floats
    squares: Floats
    """Sums of squared deviations within each subgroup."""
    ranges: Floats | None = None
    """If given, the standard deviation is estimated from these."""
    least_sd: float = 0.0

    def __getitem__(self, rows: Ints) -> "Histories":
        ranges = None if self.ranges is None else self.ranges[rows]
        parts = self.means[rows], self.sizes[rows], self.squares[rows]
        return Histories(*parts, ranges, self.least_sd)


@dataclass(frozen=True)
class _Estimate:
    """Columns with an entry per history."""

    centre: Floats
    sd: Floats
    freedom: Floats
    subgroups: Floats
    readings: Floats


def screen_subgroups(
    values: ArrayLike,
    subgroups: int | Sequence[Hashable] | None = None,
    *,
    limits: Limits = "fdr",
    removal: Removal = "one-at-a-time",
    alpha: float = 0.05,
    spread: Spread = "pooled",
    max_removed: float = 0.25,
    learn_from: int | None = None,
) -> SubgroupScreening:
    """Remove the subgroups whose means do not belong with the others', after Sun (2006).

    Subgroups may differ in size, and NaN is a missing reading.
    `values` is a row per subgroup, or a flat series with `subgroups` giving the size of consecutive
    subgroups or each reading's label. `alpha` is the overall false-alarm rate of Bonferroni and FDR
    limits; traditional ones lie at three sigma. At most the fraction `max_removed` of subgroups is
    removed. With `learn_from`, only that many are screened, and the rest are judged against them.

    >>> rows = [[5.0, 5.2], [4.9, 5.1], [7.0, 7.1], [5.1, 4.8], [5.0, 4.9], [5.2, 5.0]]
    >>> screen_subgroups(rows).removed.tolist()
    [2]
    """
    _check_options(limits, removal, alpha, spread, max_removed)
    labels, history = _summarise(*_grouped(values, subgroups), spread)
    sizes = history.sizes[0]
    trial = (sizes > 0) & (
        np.arange(len(sizes)) < (len(sizes) if learn_from is None else learn_from)
    )
    if trial.sum() < _FEWEST_SUBGROUPS:
        raise CannotFit(
            f"screening needs at least {_FEWEST_SUBGROUPS} subgroups with readings, "
            f"not {trial.sum()}"
        )
    if sizes[trial].max() < 2:
        raise CannotFit("every subgroup has one reading; screen them as single readings instead")
    cap = min(int(max_removed * trial.sum()), int(trial.sum()) - 2)
    turn, unstable = iterate(history, trial[None], limits, removal, alpha, cap)
    removed = np.flatnonzero(turn[0])
    kept = trial & (turn == 0)
    final = _estimate(history, kept)
    margin = _margins(final, np.where(sizes > 0, sizes, np.nan), kept[0], limits, alpha)
    centre = float(final.centre[0, 0])
    means = np.where(sizes > 0, history.means[0], np.nan)
    return SubgroupScreening(
        labels=labels,
        means=means,
        sizes=sizes.astype(np.int64),
        removed=removed[np.argsort(turn[0, removed], kind="stable")],
        centre=centre,
        sd=float(final.sd[0, 0]),
        lower=centre - margin,
        upper=centre + margin,
        beyond=np.flatnonzero(np.abs(means - centre) > margin + _rounding(final.centre[0])),
        unstable=bool(unstable[0]),
    )


def iterate(
    histories: Histories, kept: Mask, limits: Limits, removal: Removal, alpha: float, cap: int
) -> tuple[Ints, Mask]:
    """The pass on which each subgroup was removed (0 if kept), and which histories met the cap."""
    kept = kept.copy()
    turn = np.zeros(kept.shape, dtype=np.int64)
    unstable = np.zeros(len(kept), dtype=np.bool_)
    active = np.arange(len(kept))
    passes = 0
    while len(active):
        passes += 1
        beyond, distance = one_pass(histories[active], kept[active], limits, alpha)
        signalled = beyond.any(axis=1)
        active, beyond, distance = active[signalled], beyond[signalled], distance[signalled]
        room = cap - (turn[active] > 0).sum(axis=1)
        unstable[active[room == 0]] = True
        if removal == "one-at-a-time":
            room = np.minimum(room, 1)
        rank = np.argsort(np.argsort(np.where(beyond, -distance, np.inf), axis=1), axis=1)
        going = beyond & (rank < room[:, None])
        turn[active] += passes * going
        kept[active] &= ~going
        active = active[room > 0]
    return turn, unstable


def one_pass(histories: Histories, kept: Mask, limits: Limits, alpha: float) -> tuple[Mask, Floats]:
    """Which kept subgroups are beyond the limits that they give, and how far out each lies."""
    fit = _estimate(histories, kept)
    gap = np.abs(histories.means - fit.centre)
    with np.errstate(divide="ignore", invalid="ignore"):
        if limits == "traditional":
            error = fit.sd / np.sqrt(histories.sizes)
        else:  # (6), for unequal sizes: a subgroup is part of the centre it is compared with
            error = fit.sd * c4(fit.freedom) * np.sqrt(1 / histories.sizes - 1 / fit.readings)
        distance = np.where(kept & (gap > _rounding(fit.centre)), gap / error, 0.0)
    if limits == "traditional":
        return distance > TRADITIONAL_SIGMAS, distance
    # The t distribution is slow, and what is not significant even as a normal deviate needs none.
    p = np.ones(kept.shape)
    far = distance > -ndtri(alpha / 2)
    p[far] = 2 * stdtr(np.broadcast_to(fit.freedom, far.shape)[far], -distance[far])
    if limits == "bonferroni":
        return p <= alpha / fit.subgroups, distance
    ordered = np.sort(p, axis=1)
    passing = ordered <= alpha * np.minimum(np.arange(1, kept.shape[1] + 1) / fit.subgroups, 1)
    return p <= np.where(passing, ordered, -1.0).max(axis=1, keepdims=True), distance


def traditional_false_alarm_rate(subgroups: int, size: int) -> float:
    """The chance that three-sigma limits reject any subgroup of a healthy history, by (8)."""
    freedom = subgroups * (size - 1)
    t = TRADITIONAL_SIGMAS * math.sqrt(subgroups / (subgroups - 1)) / c4(freedom)
    return float(1 - (1 - 2 * stdtr(freedom, -t)) ** subgroups)


def bonferroni_sigmas(subgroups: float, freedom: float, alpha: float) -> float:
    """How many standard errors of a subgroup's distance from the centre the limits of (9) allow."""
    return float(-stdtrit(freedom, alpha / (2 * subgroups)) * c4(freedom))


def _margins(fit: _Estimate, sizes: Floats, kept: Mask, limits: Limits, alpha: float) -> Floats:
    sd = float(fit.sd[0, 0])
    if limits == "traditional":
        return TRADITIONAL_SIGMAS * sd / np.sqrt(sizes)
    sigmas = bonferroni_sigmas(fit.subgroups[0, 0], fit.freedom[0, 0], alpha)
    variance: Floats = 1 / sizes + np.where(kept, -1, 1) / fit.readings[0]
    return sigmas * sd * np.sqrt(variance)


def _rounding(centre: Floats) -> Floats:
    """Means of a constant series differ by this much."""
    return 1e-13 * np.abs(centre)


def _estimate(histories: Histories, kept: Mask) -> _Estimate:
    def total(terms: Floats | Mask) -> Floats:
        return np.asarray((terms * kept).sum(axis=1, keepdims=True), dtype=np.float64)

    subgroups, readings = total(kept), total(histories.sizes)
    centre = total(histories.sizes * histories.means) / readings
    if histories.ranges is None:
        freedom = np.maximum(readings - subgroups, 1.0)
        sd = np.sqrt(total(histories.squares) / freedom) / c4(freedom)
    else:
        sizes, places = np.unique(histories.sizes, return_inverse=True)
        moments = np.array([range_moments(max(int(size), 2)) for size in sizes])
        mean, variance = moments.T[:, places.reshape(kept.shape)]
        weights = (histories.sizes > 1) * mean**2 / variance
        precision = np.maximum(total(weights), 1.0)
        sd = total(weights * histories.ranges / mean) / precision
        freedom = precision / 2 + 0.25  # of a standard deviation that is as precise
    return _Estimate(centre, np.maximum(sd, histories.least_sd), freedom, subgroups, readings)


def _check_options(limits: str, removal: str, alpha: float, spread: str, fraction: float) -> None:
    choices = ("limits", limits, Limits), ("removal", removal, Removal), ("spread", spread, Spread)
    for name, given, allowed in choices:
        if given not in get_args(allowed):
            raise ValueError(f'{name} must be one of {", ".join(get_args(allowed))}, not "{given}"')
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha:g}")
    if not 0 <= fraction <= 1:
        raise ValueError(f"max_removed is a fraction from 0 to 1, not {fraction:g}")


def _grouped(
    values: ArrayLike, subgroups: int | Sequence[Hashable] | None
) -> tuple[Floats, Sequence[Hashable]]:
    """The readings in a row, and the label of each. Unlabelled subgroups count from 1."""
    readings = np.asarray(values, dtype=np.float64)
    if subgroups is None and readings.ndim == 2:
        readings, subgroups = readings.ravel(), np.size(readings, axis=1)
    if subgroups is None or readings.ndim != 1:
        raise ValueError("give a row per subgroup, or a flat series and its subgroups")
    if (np.abs(readings) > _LARGEST_READING).any():
        raise CannotFit(f"a reading is beyond ±{_LARGEST_READING:g}; use NaN for a missing one")
    if isinstance(subgroups, int):
        if subgroups < 2:
            raise ValueError(f"a subgroup needs at least 2 readings, not {subgroups}")
        return readings, (np.arange(len(readings)) // subgroups + 1).tolist()
    if len(subgroups) != len(readings):
        raise ValueError(f"there are {len(readings)} readings but {len(subgroups)} subgroup labels")
    return readings, subgroups


def _summarise(
    readings: Floats, labels: Sequence[Hashable], spread: Spread
) -> tuple[tuple[Hashable, ...], Histories]:
    places: dict[Hashable, int] = {}
    groups = np.array([places.setdefault(label, len(places)) for label in labels], dtype=np.int64)
    present = ~np.isnan(readings)
    readings, groups, count = readings[present], groups[present], len(places)
    sizes = np.bincount(groups, minlength=count).astype(np.float64)
    means = np.bincount(groups, readings, count) / np.maximum(sizes, 1)
    deviations = readings - means[groups]
    squares = np.bincount(groups, deviations**2, count).astype(np.float64)
    ranges = None
    if spread == "ranges":
        highest, lowest = np.zeros(count), np.zeros(count)
        np.maximum.at(highest, groups, deviations)
        np.minimum.at(lowest, groups, deviations)
        ranges = (highest - lowest)[None]
    # A coarse gauge can read the same throughout a subgroup; rounding alone spreads this much.
    least_sd = resolution(readings) / math.sqrt(12)
    return tuple(places), Histories(means[None], sizes[None], squares[None], ranges, least_sd)
