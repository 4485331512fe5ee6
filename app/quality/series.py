"""One measurement's readings of one variant, on their way to a control chart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.monitoring.classical import check_chart, sampling_for, subgroup_for, usual_chart
from app.monitoring.definition import LineDefinition
from app.monitoring.monitors.classical import ClassicalSettings
from app.monitoring.schema import Measurement, Subgroup
from app.quality.stretch import CannotStudy, Stretch, column_named
from charts.chart import Floats, Ints
from charts.classical import Samples
from charts.classical.limits import OF_COUNTS, Kind
from charts.classical.rules import RULES


@dataclass(frozen=True)
class ChartChoice:
    measurement: Measurement
    column: int
    chart: Kind
    rules: tuple[int, ...]
    laney: bool
    subgroup: Subgroup | None

    @classmethod
    def of(
        cls,
        definition: LineDefinition,
        name: str,
        chart: Kind | None = None,
        rules: Sequence[str] = (),
        laney: bool | None = None,
        size: int | None = None,
    ) -> "ChartChoice":
        """What is left out is as the line's monitor has it, or as usual.

        `rules` are texts such as "1,2,5" or "all".
        """
        column = column_named(definition, name)
        measurement = definition.measurements[column]
        subgroup = Subgroup(size=size) if size else definition.subgroup
        monitor = _monitor(definition, measurement, chart)
        chart = chart or (monitor.chart if monitor else usual_chart(measurement, subgroup))
        laney = bool(monitor and monitor.laney) if laney is None else laney
        try:
            check_chart(measurement, chart)
        except ValueError as error:
            raise CannotStudy(str(error)) from None
        if laney and chart not in OF_COUNTS:
            raise CannotStudy(f"Laney's correction is for p, np, c and u charts, not {chart}")
        chosen = _rules(rules) or tuple(sorted(set(monitor.rules if monitor else [1])))
        subgroup = subgroup_for(measurement, chart, subgroup)
        return cls(measurement, column, chart, chosen, laney, subgroup)


@dataclass(frozen=True)
class Series:
    """An entry per reading in each array."""

    before: int
    """How many readings came before these, since subgroups of a fixed size count from the first."""
    positions: Ints
    values: Floats
    sizes: Floats
    keys: Ints
    wanted: NDArray[np.bool_]
    times: Ints
    products: NDArray[Any]
    subgroups: NDArray[Any]

    @classmethod
    def of(cls, choice: ChartChoice, variant: str, stretch: Stretch, before: int = 0) -> "Series":
        rows = stretch.read(choice.column, variant)
        values = stretch.columns[choice.column, rows]
        sizes = np.full(len(rows), float(choice.measurement.sample_size or 1))
        if field := choice.measurement.sample_size_field:
            sizes = stretch.columns[stretch.definition.column_of[field], rows]
        label = choice.subgroup and choice.subgroup.field
        return cls(
            before,
            stretch.positions[rows],
            values,
            sizes,
            stretch.subgroup_keys[rows],
            stretch.wanted[rows] & (sizes > 0) & ~np.isnan(values),
            stretch.arrivals.times[rows],
            stretch.products[rows],
            stretch.label(label)[rows] if label else np.full(len(rows), None),
        )

    @classmethod
    def joined(cls, parts: Sequence["Series"]) -> "Series":
        """One or more, end to end."""
        arrays = zip(*(part._arrays() for part in parts), strict=True)
        return cls(parts[0].before, *map(np.concatenate, arrays))

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: slice) -> "Series":
        start = rows.indices(len(self))[0]
        return Series(self.before + start, *(array[rows] for array in self._arrays()))

    def copy(self) -> "Series":
        """A slice would keep the whole in memory."""
        return Series(self.before, *(array.copy() for array in self._arrays()))

    def between(self, first: int | None, last: int | None) -> "Series":
        start = int(np.searchsorted(self.positions, first or 0))
        return self[
            start : None if last is None else np.searchsorted(self.positions, last, "right")
        ]

    def leading(self, count: int) -> "Series":
        """Up to the wanted reading with this number."""
        return self[: int(np.searchsorted(self.wanted.cumsum(), count)) + 1]

    def samples(self, choice: ChartChoice) -> Samples:
        """Of the wanted readings. Their `first` and `last` index this series."""
        rows, size = np.flatnonzero(self.wanted), choice.subgroup and choice.subgroup.size
        keys = (self.before + rows) // size + 1 if size else self.keys[rows]
        sampling = sampling_for(choice.measurement, choice.subgroup)
        samples = sampling.samples(self.values[rows], self.sizes[rows], keys)
        return replace(samples, first=rows[samples.first], last=rows[samples.last])

    def _arrays(self) -> list[NDArray[Any]]:
        return [value for name, value in vars(self).items() if name != "before"]


def _monitor(
    definition: LineDefinition, measurement: Measurement, chart: Kind | None
) -> ClassicalSettings | None:
    for each in (m for m in definition.monitors or () if isinstance(m, ClassicalSettings)):
        if (
            chart in (None, each.chart)
            and each.measurement.casefold() == measurement.name.casefold()
        ):
            return each
    return None


def _rules(texts: Sequence[str]) -> tuple[int, ...]:
    words = {word.strip() for text in texts for word in text.split(",")} - {""}
    if unknown := words - {"all", *map(str, RULES)}:
        raise CannotStudy(f'there is no rule "{min(unknown)}"; write 1 to 8, as in 1,2,5, or all')
    return tuple(rule for rule in RULES if words & {"all", str(rule)})
