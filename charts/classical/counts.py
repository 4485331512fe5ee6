"""Probability limits for counts. Three sigma is a poor guide where counts are low."""

import numpy as np
from scipy.special import betainc, gammainc, ndtri

from charts.chart import Floats
from charts.classical.limits import OF_DEFECTIVES, ControlLimits, Kind
from charts.classical.samples import Samples

_WILD = 5.0
_PLAIN = 1.0001
"""Up to this ratio of variances, counts are taken as binomial or Poisson."""


def upper_tail_scores(limits: ControlLimits, samples: Samples) -> Floats:
    """For each count, the normal score of the chance of one as high or higher.

    Counts whose variance is above their mean are taken as negative binomial.
    """
    counts, means = np.round(samples.means * samples.sizes), limits.mean * samples.sizes
    some, ratio = np.maximum(counts, 1), limits.dispersion**2
    if limits.chart in OF_DEFECTIVES and ratio * (1 - limits.mean) <= _PLAIN:
        # A wider binomial: as if fewer parts had been inspected.
        others = np.maximum(samples.sizes - some, 0)
        chances = betainc((some - 1) / ratio + 1, others / ratio + 1, limits.mean)
    elif ratio <= _PLAIN:
        chances = gammainc(some, means)
    else:
        ratio = limits.sd**2 / limits.mean
        chances = betainc(some, means / (ratio - 1), 1 - 1 / ratio)
    return np.asarray(-ndtri(np.clip(np.where(counts > 0, chances, 1), 1e-300, 0.5)))


def learn_count_limits(chart: Kind, samples: Samples) -> ControlLimits:
    """For probability limits: without wild counts, and allowing for the doubt in the mean."""
    limits = _fitted(chart, samples)
    tame = upper_tail_scores(limits, samples) < _WILD
    return _fitted(chart, samples[tame]) if tame.mean() > 0.9 else limits


def _fitted(chart: Kind, samples: Samples) -> ControlLimits:
    ControlLimits.fit(chart, samples)  # refuses what are no counts
    inspected = float(samples.sizes.sum())
    mean = (float(samples.means @ samples.sizes) + 0.5) / (inspected + 1)  # never quite 0 or 1
    plain = ControlLimits(chart, mean, (mean * (1 - mean * (chart in OF_DEFECTIVES))) ** 0.5)
    squares = plain.plot(samples).scores ** 2
    squares = np.minimum(squares, _WILD**2 * max(np.quantile(squares, 0.9), 1))
    dispersion = float(max(squares.mean(), 1) * (1 + 1 / len(samples))) ** 0.5
    return ControlLimits(chart, mean, plain.sd * dispersion, dispersion)
