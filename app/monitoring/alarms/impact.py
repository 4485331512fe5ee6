"""What a fault means for the customer: the parts that it puts out of specification."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from app.monitoring.alarms.record import Impact, NamedFinding, Priority
from app.monitoring.definition import LineDefinition
from charts.chart import Floats

_NOTABLE = 0.001
"""The share out of specification above which a fault can be urgent."""
_HARMLESS_RISE = 1.25
_PASSED_ON = 0.05  # in standard deviations: less than this does not reach a measurement


class Healthy(NamedTuple):
    """The line without its faults, by column."""

    level: Floats
    sd: Floats
    effects: Floats
    """Column s: how every reading moves when the process moves measurement s by one unit."""


def assess(
    definition: LineDefinition, healthy: Healthy, findings: Sequence[NamedFinding]
) -> tuple[tuple[Impact, ...], Priority]:
    """Carry the findings down the line to every measurement with limits, taken as normal."""
    lower, upper = definition.bounds(findings[0].variant)
    bounded = (np.isfinite(lower) | np.isfinite(upper)) & (healthy.sd > 0)
    moved, variance, reached = np.zeros(len(lower)), healthy.sd**2, np.zeros(len(lower), bool)
    urgent, harmless = False, True
    for finding in findings:
        column, shift = definition.column_of[finding.measurement], finding.shift or 0.0
        matters, own = definition.measurements[column].matters, np.arange(len(lower)) == column
        size = {"variance": 0.0, "defect_rate": shift}.get(finding.kind, abs(shift))
        urgent |= matters is not None and size > matters
        if finding.kind == "defect_rate":
            harmless &= shift < 0 or matters is not None
        elif finding.kind == "outlier":
            inside = (
                bounded[column] and lower[column] <= healthy.level[column] + shift <= upper[column]
            )
            harmless &= bool(inside) or (matters is not None and not bounded[column])
        elif finding.shift is None or finding.kind == "rule":  # its points were picked as extreme
            harmless = False
        else:
            effects = own if finding.cause == "gauge" else healthy.effects[:, column]
            touched = bounded & (own | (np.abs(effects * shift) > _PASSED_ON * healthy.sd))
            if finding.kind == "variance":
                extra = np.clip(healthy.sd[column] + shift, 0, 1e100) ** 2 - healthy.sd[column] ** 2
                variance = np.maximum(variance + effects**2 * extra, 1e-300)
            else:
                moved += effects * shift
            reached |= touched
            harmless &= finding.kind != "wear"  # it goes on growing
            harmless &= bool(touched.any()) or (matters is not None and finding.kind != "variance")
    impacts = []
    for j in np.flatnonzero(reached).tolist():
        usually = _outside(healthy.level[j], healthy.sd[j], lower[j], upper[j])
        now = _outside(healthy.level[j] + moved[j], np.sqrt(variance[j]), lower[j], upper[j])
        impacts.append(Impact(definition.measurements[j].name, now, usually))
        urgent |= now > _NOTABLE and now >= 2 * usually
        harmless &= now <= max(_NOTABLE, _HARMLESS_RISE * usually)
    impacts.sort(key=lambda each: each.usually - each.out_of_spec)
    return tuple(impacts), "high" if urgent else "low" if harmless else "normal"


def _outside(level: float, sd: float, lower: float, upper: float) -> float:
    share = ndtr((lower - level) / sd) + ndtr((level - upper) / sd)
    return float(f"{share:.2g}") if share > 1e-9 else 0.0
