"""Which classical chart suits a measurement, and how its readings are sampled for it."""

from app.monitoring.schema import Measurement, Subgroup
from charts.capability.summary import LARGEST_BY_RANGE
from charts.classical.limits import OF_DEFECTIVES, OF_SUBGROUPS, Kind
from charts.classical.samples import LARGEST_SUBGROUP, Sampling

SUITED: dict[str, tuple[Kind, ...]] = {
    "continuous": ("i-mr", "xbar-r", "xbar-s", "c", "u"),
    "pass_fail": ("p", "np"),
    "defectives": ("p", "np", "c", "u", "i-mr"),
    "defects": ("u", "c", "i-mr"),
    "companion": ("i-mr",),
}
"""By type of measurement. A count need not have been declared as one."""
CHART_NAMES = {
    "xbar-r": ("X-bar/R", "Mean", "Range"),
    "xbar-s": ("X-bar/S", "Mean", "Standard deviation"),
    "i-mr": ("I-MR", "Reading", "Moving range"),
    "p": ("p", "Share defective", None),
    "np": ("np", "Defectives", None),
    "c": ("c", "Defects", None),
    "u": ("u", "Defects per unit", None),
}
"""The chart's own, and those of what its two panes show."""
_USUAL_SUBGROUP, _USUAL_INSPECTED = 5, 50


def usual_chart(measurement: Measurement, subgroup: Subgroup | None) -> Kind:
    if measurement.type == "continuous" and subgroup is not None:
        return "xbar-s" if (subgroup.size or 0) > LARGEST_BY_RANGE else "xbar-r"
    if measurement.type == "defects" and not (measurement.sample_size or measurement.companions):
        return "c"
    return SUITED[measurement.type][0]


def check_chart(measurement: Measurement, chart: Kind) -> None:
    suited = SUITED[measurement.type]
    if chart not in suited:
        raise ValueError(
            f'"{measurement.name}" is of type {measurement.type}, which the {chart} chart does '
            f"not suit; choose from {', '.join(suited)}, or correct its type"
        )


def subgroup_for(
    measurement: Measurement, chart: Kind, subgroup: Subgroup | None
) -> Subgroup | None:
    """None if each reading is a point. Where the line names no subgroups, the usual ones."""
    if chart in OF_SUBGROUPS:
        return subgroup or Subgroup(size=_USUAL_SUBGROUP)
    if chart in OF_DEFECTIVES and measurement.type == "pass_fail":
        return subgroup or Subgroup(size=_USUAL_INSPECTED)
    return None


def sampling_for(measurement: Measurement, subgroup: Subgroup | None) -> Sampling:
    """`subgroup` is that of `subgroup_for`."""
    most = 0 if subgroup is None else subgroup.size or LARGEST_SUBGROUP
    return Sampling(most, measurement.sample_size or 1, measurement.type == "pass_fail")
