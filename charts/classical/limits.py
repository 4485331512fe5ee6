"""Three-sigma limits for the seven charts, after Montgomery's Statistical Quality Control."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from charts.chart import CannotFit, Floats
from charts.classical.constants import range_moments, spread_moments
from charts.classical.samples import Samples

Kind: TypeAlias = Literal["xbar-r", "xbar-s", "i-mr", "p", "np", "c", "u"]

OF_SUBGROUPS = ("xbar-r", "xbar-s")
OF_DEFECTIVES = ("p", "np")
OF_COUNTS = (*OF_DEFECTIVES, "c", "u")
LARGEST_FOR_RANGES = 50


@dataclass(frozen=True)
class Plotted:
    """An entry per sample in each array. `values` is NaN where a sample has no spread."""

    values: Floats
    centres: Floats
    sigmas: Floats
    lower: Floats
    upper: Floats

    @property
    def scores(self) -> Floats:
        """Distances from the centre line, in sigmas."""
        distances = self.values - self.centres
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(distances == 0, 0, distances / self.sigmas)


@dataclass(frozen=True)
class ControlLimits:
    """
    >>> limits = ControlLimits.fit("c", Samples.of_counts([14, 18, 17, 15]))
    >>> limits.plot(Samples.of_counts([30])).upper.tolist()
    [28.0]
    """

    chart: Kind
    mean: float
    """Of one reading, or the count per part or unit."""
    sd: float
    """Of one reading, part or unit."""
    dispersion: float = 1.0
    """Laney's sigma-z, which `sd` includes: how much more counts vary than sampling explains."""

    @classmethod
    def fit(cls, chart: Kind, samples: Samples, laney: bool = False) -> "ControlLimits":
        """From all the samples, unscreened. `laney` is the correction of Laney (2002)."""
        if len(samples) < 2:
            raise CannotFit(f"limits need at least 2 samples, and there are {len(samples)}")
        mean = float(np.average(samples.means, weights=samples.sizes))
        if chart in OF_COUNTS:
            if samples.means.min() < 0 or (chart in OF_DEFECTIVES and samples.means.max() > 1):
                raise CannotFit("a count is below 0, or above the size of its sample")
            plain = cls(chart, mean, (mean * (1 - mean * (chart in OF_DEFECTIVES))) ** 0.5)
            if not laney or not plain.sd:
                return plain
            dispersion = _sd_by_moving_range(plain.plot(samples).scores)
            return cls(chart, mean, plain.sd * dispersion, dispersion)
        if chart == "i-mr":
            sd = _sd_by_moving_range(samples.means)
        else:
            _check_sizes(chart, samples)
            total, weight = samples.sigma_sums(of_ranges=chart == "xbar-r")
            if not weight:
                raise CannotFit("every subgroup has one reading; use i-mr")
            sd = total / weight
        if not sd:
            within = " within subgroups" * (chart != "i-mr")
            raise CannotFit(f"the readings do not vary{within}, so they give no limits")
        return cls(chart, mean, sd)

    def moved(self, shift: float) -> "ControlLimits":
        """Around another mean, which for counts also changes the spread."""
        if not shift or self.chart not in OF_COUNTS:
            return replace(self, mean=self.mean + shift)
        bounded = self.chart in OF_DEFECTIVES
        mean = min(max(self.mean + shift, self.mean / 100), 0.999 if bounded else np.inf)
        return replace(self, mean=mean, sd=self.dispersion * (mean * (1 - mean * bounded)) ** 0.5)

    def plot(self, samples: Samples) -> Plotted:
        """The means, single readings, rates or counts."""
        scale = samples.sizes if self.chart in ("np", "c") else np.ones(len(samples))
        values, centres = scale * samples.means, scale * self.mean
        if self.chart in ("np", "c"):
            values = values.round(9)
        sigmas = scale * self.sd / np.sqrt(samples.sizes)
        lower, upper = centres - 3 * sigmas, centres + 3 * sigmas
        if self.chart in OF_COUNTS:
            lower = np.maximum(lower, 0)
        if self.chart in OF_DEFECTIVES:
            upper = np.minimum(upper, scale)
        return Plotted(values, centres, sigmas, lower, upper)

    def plot_spread(self, samples: Samples) -> Plotted | None:
        """The ranges, standard deviations or moving ranges. Counts have no such chart."""
        if self.chart in OF_COUNTS:
            return None
        if self.chart == "i-mr":
            values = np.abs(np.diff(samples.means, prepend=np.nan))
        else:
            _check_sizes(self.chart, samples)
            spreads = samples.ranges if self.chart == "xbar-r" else samples.sds
            values = np.where(samples.sizes > 1, spreads, np.nan)
        mean, sd = spread_moments(samples.sizes, of_ranges=self.chart != "xbar-s")
        centres, sigmas = mean * self.sd, sd * self.sd
        lower = np.maximum(centres - 3 * sigmas, 0)
        return Plotted(values, centres, sigmas, lower, centres + 3 * sigmas)


def _sd_by_moving_range(values: Floats) -> float:
    return float(np.abs(np.diff(values)).mean() / range_moments(2)[0])


def _check_sizes(chart: Kind, samples: Samples) -> None:
    if chart == "xbar-r" and (largest := samples.sizes.max(initial=0)) > LARGEST_FOR_RANGES:
        raise CannotFit(f"a subgroup of {largest:.0f} is too large for its range; use xbar-s")
