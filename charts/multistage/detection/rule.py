"""A decision rule over all of a line's statistics of one kind."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from charts.chart import Floats
from charts.multistage.detection.cusum_tail import Approximation, cusum_p_values, cusum_quantiles
from charts.multistage.detection.step_up import benjamini_yekutieli, harmonic, two_stage

RuleName = Literal["fdr-cusum", "fdr-shewhart", "fdr-ewma", "multiple-cusum", "multiple-shewhart"]

_RANKS = 32
"""Later ranks are held to this one's bound, which keeps the cost per reading flat on long lines."""


@dataclass(frozen=True)
class Rule:
    """An FDR chart runs a step-up procedure at level `limit` over its statistics' p-values:
    two-stage for Shewhart, Benjamini-Yekutieli otherwise. A multiple chart signals when any one
    statistic reaches `limit`. Without a limit, calibration finds one.
    """

    chart: RuleName
    limit: float | None = None
    k: float = 0.5
    """The CUSUM's reference value."""
    p_values: Approximation = "corrected"
    weight: float = 0.2
    """The EWMA's weight on the newest product."""

    @property
    def family(self) -> str:
        return self.chart.partition("-")[2]

    @property
    def is_fdr(self) -> bool:
        return self.chart.startswith("fdr")

    def bounds(self, tests: int) -> Floats:
        """The rule signals when, for some r, r of the statistics reach the r-th of these."""
        if self.limit is None:
            raise ValueError(f"{self.chart} has no limit: calibrate it first")
        if not self.is_fdr:
            return np.array([self.limit])
        level = self.limit / ((1 + self.limit) if self.family == "shewhart" else harmonic(tests))
        return self._quantiles(level * np.arange(1, min(tests, _RANKS) + 1) / tests)

    def rejects(self, statistics: Floats) -> NDArray[np.bool_]:
        """Which statistics the paper's procedure holds to be out of control."""
        assert self.limit is not None
        if not self.is_fdr:
            return statistics >= self.limit
        if self.family == "cusum":
            return benjamini_yekutieli(
                cusum_p_values(statistics, self.k, self.p_values), self.limit
            )
        procedure = two_stage if self.family == "shewhart" else benjamini_yekutieli
        return procedure(2 * ndtr(-statistics), self.limit)

    def at(self, chance: float, tests: int) -> "Rule":
        """This rule, with the limit that some healthy statistic is past with about this chance."""
        if not self.is_fdr:
            limit = float(self._quantiles(np.array([chance / tests]))[0])
        elif self.family == "shewhart":
            limit = chance / (1 - chance)
        else:
            limit = chance * harmonic(tests)
        return replace(self, limit=limit)

    def _quantiles(self, p: Floats) -> Floats:
        p = np.minimum(p, 0.45)
        if self.family == "cusum":
            return np.maximum(cusum_quantiles(p, self.k, self.p_values), 0.05)
        quantiles: Floats = -ndtri(p / 2)
        return quantiles
