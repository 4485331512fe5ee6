"""A capability study: each measurement against its limits, by variant and by a label."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import hypot
from typing import Any

import numpy as np

from app.monitoring.definition import LineDefinition
from app.monitoring.schema import Limits, Measurement
from app.quality.stretch import CannotStudy, Stretch, known_labels, rows_by_text
from charts.capability.histogram import histogram
from charts.capability.indices import FEWEST_READINGS, Capability, capability
from charts.capability.summary import Summary
from charts.chart import Ints

INDICES = ("cp", "cpk", "pp", "ppk")
MAX_ROWS = 5_000
_KEPT_IN_ALL, _KEPT_FOR_ONE = 4_000_000, 20_000
"""Readings held for histograms and for fitting distributions. All else uses every reading."""
_FEW = 30


@dataclass
class _Group:
    limits: Limits
    summary: Summary
    outside: int = 0


class CapabilityStudy:
    """Add stretches in their order. Its memory does not grow with their number.

    `by` is a label, or `stream` for each stage's own. `counted` gives, by variant and column, the
    readings before the first stretch, so that subgroups of a fixed size begin where they did.
    """

    def __init__(
        self,
        definition: LineDefinition,
        by: str | None = None,
        columns: Sequence[int] = (),
        counted: Mapping[str, Ints] | None = None,
    ) -> None:
        self._definition = definition
        self.labels = _labels_by_column(definition, by)
        """For each column, the label that it is grouped by."""
        self._columns = [
            column
            for column in columns or range(len(definition.measurements))
            if (measurement := definition.measurements[column]).type != "companion"
            and any(measurement.limits_for(v).bounded for v in ["", *(measurement.limits or ())])
        ]
        self._counted = {variant: counts.copy() for variant, counts in (counted or {}).items()}
        self._groups: dict[tuple[int, str, str], _Group] = {}

    def add(self, stretch: Stretch) -> None:
        if not self._columns:
            return
        for variant, rows in stretch.by_variant.items():
            wanted = np.flatnonzero(stretch.wanted[rows])
            parts: dict[str | None, dict[str, Ints]] = {None: {"": wanted}}
            for label in filter(None, set(self.labels)):
                found = rows_by_text(stretch.label(label)[rows[wanted]].tolist())
                parts[label] = {text: wanted[places] for text, places in found.items()}
            positions = stretch.positions[rows]
            for column in self._columns:
                values = stretch.columns[column, rows]
                read = ~np.isnan(values)
                keys = self._subgroup_keys(stretch, variant, column)
                for text, part in parts[self.labels[column]].items():
                    if len(part := part[read[part]]):
                        group, readings = self._group(column, variant, text), values[part]
                        lower, upper = group.limits.bounds
                        group.outside += int(((readings < lower) | (readings > upper)).sum())
                        own_keys = None if keys is None else keys[part]
                        group.summary.add(readings, positions[part], own_keys)
        for group in self._groups.values():
            group.summary.subsample.shrink(_KEPT_IN_ALL // len(self._groups))

    def rows(self) -> list[dict[str, Any]]:
        """As the API shows them: in flow order, then by variant and label."""
        rows = []
        for (column, variant, text), group in sorted(self._groups.items()):
            if not group.limits.bounded:
                continue
            measurement = self._definition.measurements[column]
            head = {
                "measurement": measurement.name,
                "stage": self._definition.stages[self._definition.stage_of[column]].name,
                "unit": measurement.unit,
                "variant": variant or None,
                "by": self.labels[column],
                "group": text or None,
            }
            rows.append(head | _figures(measurement, group))
        return rows

    def _subgroup_keys(self, stretch: Stretch, variant: str, column: int) -> Ints | None:
        """For each of the variant's rows."""
        subgroup, rows = self._definition.subgroup, stretch.by_variant[variant]
        if subgroup is None or subgroup.size is None:
            return stretch.subgroup_keys[rows] if subgroup else None
        counted = self._counted.setdefault(variant, np.zeros(len(self.labels), np.int64))
        ordinals = counted[column] + np.cumsum(stretch.received[column, rows])
        counted[column] = ordinals[-1]
        keys: Ints = (ordinals - 1) // subgroup.size + 1
        return keys

    def _group(self, column: int, variant: str, text: str) -> _Group:
        if (column, variant, text) not in self._groups:
            if len(self._groups) == MAX_ROWS:
                raise CannotStudy(
                    f"the table would have over {MAX_ROWS:,} rows; choose a shorter period, "
                    "fewer measurements, or a label with fewer values"
                )
            limits = self._definition.measurements[column].limits_for(variant)
            self._groups[column, variant, text] = _Group(limits, Summary(_KEPT_FOR_ONE))
        return self._groups[column, variant, text]


def _labels_by_column(definition: LineDefinition, by: str | None) -> list[str | None]:
    if by in definition.labels:
        return [by] * len(definition.measurements)
    if by in (None, "variant", definition.variant_field):
        return [None] * len(definition.measurements)
    streams = [definition.stages[stage].stream_field for stage in definition.stage_of]
    if by == "stream" and any(streams):
        return streams
    raise CannotStudy(f'cannot group by "{by}"; {known_labels(definition)}')


def _figures(measurement: Measurement, group: _Group) -> dict[str, Any]:
    summary, limits = group.summary, group.limits
    found = capability(summary, *limits.bounds) if measurement.type == "continuous" else None
    indices = found.indices if found else {}
    figures = {
        **limits.model_dump(),
        "n": summary.count,
        "outside": group.outside,
        "mean": summary.mean,
        "sd": summary.sd if summary.count > 1 else None,
        "sd_within": found and found.within.sd,
        "within": found and found.within.method,
        **{name: indices[name].value if name in indices else None for name in INDICES},
        "cpm": None,
        "intervals": {name: [index.low, index.high] for name, index in indices.items()},
        "distribution": found and found.distribution,
        "method": found and ("sigma" if found.distribution == "normal" else "percentile"),
        "percentiles": found and found.percentiles,
        "expected_outside": None,
        "notes": list(_notes(measurement, summary, found)),
    }
    if found and found.cdf:
        below, within = found.cdf(np.array(limits.bounds)).tolist()
        figures["expected_outside"] = below + 1 - within
    if figures["method"] == "sigma" and "pp" in indices and limits.target is not None:
        off_target = hypot(summary.sd, summary.mean - limits.target)
        figures["cpm"] = indices["pp"].value * summary.sd / off_target
    figures["histogram"] = found and histogram(summary.subsample.rows(), found.cdf)
    return figures


def _notes(measurement: Measurement, summary: Summary, found: Capability | None) -> Iterator[str]:
    if measurement.type != "continuous":
        yield "Counts have no indices."
    elif found is None:
        few = summary.count < FEWEST_READINGS
        yield f"Indices need {FEWEST_READINGS} readings." if few else "The readings do not vary."
    else:
        if summary.count < _FEW:
            yield "Few readings: go by the intervals."
        if not found.fits:
            yield f"The readings do not look {found.distribution}: see the histogram."
        if summary.sd > found.within.rms * max(1.15, 1 + 3 / found.within.freedom**0.5):
            yield "The level moves, so Cp and Cpk flatter, and the intervals are too narrow."
