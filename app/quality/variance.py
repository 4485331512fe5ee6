"""A study of which stages each measurement's variance comes from, by variant."""

from collections.abc import Collection
from typing import Any

import numpy as np

from app.monitoring.definition import LineDefinition
from app.monitoring.state import MAX_VARIANTS
from app.quality.stretch import Stretch
from charts.capability.summary import Subsample
from charts.capability.variance import variance_shares

_KEPT_READINGS, _KEPT_ARRIVALS = 2_000_000, 50_000


class VarianceStudy:
    def __init__(self, definition: LineDefinition, shown: Collection[int] = ()) -> None:
        self._shown = shown
        self._definition = definition
        self._columns = [j for j, m in enumerate(definition.measurements) if m.type == "continuous"]
        self._kept: dict[str, Subsample] = {}

    def add(self, stretch: Stretch) -> None:
        if len({self._definition.stage_of[column] for column in self._columns}) < 2:
            return
        values, earlier = stretch.arrivals.values, stretch.arrivals.earlier
        for variant, rows in stretch.by_variant.items():
            if variant in self._kept or len(self._kept) < MAX_VARIANTS:
                kept = self._kept.setdefault(variant, Subsample(_KEPT_ARRIVALS))
                rows = rows[stretch.wanted[rows]]
                rows = rows[kept.admits(stretch.positions[rows])]
                fresh = known = values[rows][:, self._columns]
                if earlier is not None:
                    known = np.where(np.isnan(fresh), earlier[rows][:, self._columns], fresh)
                kept.add(np.stack([fresh, known], axis=1), stretch.positions[rows])
        for kept in self._kept.values():
            kept.shrink(_KEPT_READINGS // (2 * len(self._columns) * len(self._kept)))

    def rows(self) -> list[dict[str, Any]]:
        """A line of one stage has none. Stages with no share are left out."""
        definition, rows = self._definition, list[dict[str, Any]]()
        stages = [definition.stage_of[column] for column in self._columns]
        for variant, kept in sorted(self._kept.items()):
            if not len(table := kept.rows()):
                continue
            shares = variance_shares(table[:, 0], table[:, 1], stages)
            rows += [
                {
                    "measurement": definition.measurements[column].name,
                    "stage": definition.stages[stage].name,
                    "variant": variant or None,
                    "shares": [
                        {"stage": source.name, "share": share}
                        for source, share in zip(definition.stages, own.tolist(), strict=False)
                        if share > 0
                    ],
                }
                for column, stage, own in zip(self._columns, stages, shares, strict=True)
                if not np.isnan(own).any() and (column in self._shown or not self._shown)
            ]
        return sorted(rows, key=lambda row: definition.column_of[row["measurement"]])
