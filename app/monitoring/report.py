"""The baseline report: what was learned and what to beware of, in plain words."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.monitoring.alarms.describe import amount
from app.monitoring.definition import LineDefinition
from app.monitoring.monitors.monitor import UNSTABLE, Built
from app.monitoring.structure.report import add_structure
from app.monitoring.unrest import Unrest
from charts import Batch
from charts.baseline.sensitivity import PRODUCTS
from charts.levels.model import LevelModel
from charts.structure.learning import LearnedStructure

_TELLING_PRODUCTS = 400
_CAUGHT_IF_RESTLESS = 4.0  # spreads


class Report:
    """Gathers each monitor's part while a baseline is fitted."""

    def __init__(
        self,
        definition: LineDefinition,
        variant: str,
        history: Batch | None,
        products: list[str | None] | None,
        excluded: list[str],
    ) -> None:
        self._definition, self._variant, self._excluded = definition, variant, excluded
        self._history, self._products = history, products
        self._left_out: dict[tuple[int, int], None] = {}
        self._warnings: list[str] = []
        self._members: dict[str, Any] = {"limits": [], "held_out": None, "extra_false_alarms": 0.0}
        readings = [0] * len(definition.measurements)
        if history is not None:
            readings = (~np.isnan(history.values)).sum(axis=0).tolist()
        self._entries: list[dict[str, Any]] = [
            {
                "stage": definition.stages[definition.stage_of[column]].name,
                "measurement": measurement.name,
                "unit": measurement.unit,
                "readings": readings[column],
                "charts": [],
                "learned": "",
                "warnings": [],
                "mean": None,
                "sd": None,
                "detectable_shift": None,
            }
            for column, measurement in enumerate(definition.measurements)
        ]

    def add_left_out(self, columns: list[int], wild: NDArray[np.bool_]) -> None:
        self._left_out |= {(row, columns[index]): None for row, index in np.argwhere(wild).tolist()}

    def add_built(self, columns: list[int], chart: str, built: Built) -> None:
        for index, column in enumerate(columns):
            entry = self._entries[column]
            warnings = [built.warnings[index]] if index in built.warnings else []
            given = {"charts": [chart], "warnings": warnings} | built.entries.get(index, {})
            for name, value in given.items():
                entry[name] = entry[name] + value if isinstance(value, list) else value
            entry["learned"] = f"{entry['learned']} {built.learned.get(index, '')}".strip()
        self._members |= built.report
        self._members["extra_false_alarms"] += built.extra_false_alarms
        if built.left_out is not None:
            self.add_left_out(columns, built.left_out)

    def add_structure(self, learned: LearnedStructure) -> None:
        """After every monitor's part."""
        self._warnings += add_structure(self._definition, learned, self._entries)

    def signal_rate(self) -> float:
        """Signals per product on held-out history. A short one is not taken at its word."""
        held_out = self._members["held_out"] or {"signals": 0, "products": 0}
        return float(held_out["signals"] / max(held_out["products"], _TELLING_PRODUCTS))

    def document(self, failures: list[str], levels: LevelModel | None) -> dict[str, Any]:
        history, warnings = self._history, [*failures, *self._warnings]
        for entry, measurement in zip(self._entries, self._definition.measurements, strict=True):
            if not measurement.watch:
                entry.update(learned="Not watched, as defined.", charts=[], warnings=[])
            elif measurement.type == "companion":
                entry.update(learned="Stored for another measurement's sake.", charts=[])
            elif not entry["charts"]:
                entry["learned"] = "Not watched."
                why = " ".join(entry["warnings"]) or "No monitor covers it."
                warnings.append(f'"{entry["measurement"]}" is not watched. {why}')
        self._say_what_is_caught(levels)
        unstable = [
            f'"{entry["measurement"]}"'
            for entry in self._entries
            if any(UNSTABLE in text for text in entry["warnings"])
        ]
        if unstable:
            warnings.append(
                f"The history of {', '.join(unstable)} is {UNSTABLE}: "
                "relearn from a calmer stretch, or exclude the wild products."
            )
        return {
            "source": "given" if history is None else "learned",
            "variant": self._variant or None,
            "arl0": self._definition.arl0,
            "arrivals": 0 if history is None else len(history),
            "first": None if history is None else int(history.positions[0]),
            "last": None if history is None else int(history.positions[-1]),
            "summary": self._summary() + self._outlook(levels),
            "follows": levels is not None and levels.follows,
            "warnings": warnings,
            "measurements": self._entries,
            **self._members,
            "left_out": [self._screened(row, column) for row, column in sorted(self._left_out)],
            "excluded": self._excluded,
        }

    def _summary(self) -> str:
        aim = f"one false alarm in {self._definition.arl0:,.0f} products"
        if self._history is None:
            return f"Set up from the given model, for {aim}."
        text = f"Learned from {len(self._history):,} arrivals"
        shared = any(plan.shares_arl0 for plan in self._definition.plans)
        text += f", for {aim}." if shared else "."
        if extra := self._members["extra_false_alarms"]:
            text += (
                f" The classical charts {'add' if shared else 'give'} about one false alarm in "
                f"{amount(1 / extra)} products, whatever arl0 is."
            )
        if self._left_out:
            count = len(self._left_out)
            text += f" Screening left out {count} wild reading{'s' if count > 1 else ''}."
        if held_out := self._members["held_out"]:
            count = held_out["signals"]
            often = {0: "never signalled", 1: "signalled once"}.get(
                count, f"signalled {count} times"
            )
            text += (
                " With each part of that history held out in turn, wild readings included, "
                f"the charts {often} in {held_out['products']:,} products."
            )
        return text

    def _is_restless(self, levels: LevelModel) -> bool:
        unrest = Unrest.of(levels)
        unrest.review(0, self._definition.arl0)
        return unrest.line

    def _say_what_is_caught(self, levels: LevelModel | None) -> None:
        restless = levels is not None and levels.follows and self._is_restless(levels)
        for column, entry in enumerate(self._entries):
            if entry["detectable_shift"] is not None and entry["charts"]:
                if levels is not None and restless:
                    entry["detectable_shift"] = _CAUGHT_IF_RESTLESS * float(levels.spread[column])
                shift = amount(entry["detectable_shift"], entry["unit"])
                entry["learned"] += (
                    f" A shift of {shift} is caught within about {PRODUCTS} products."
                )

    def _outlook(self, levels: LevelModel | None) -> str:
        """What that history means for this line."""
        if levels is None:
            return ""
        if not self._is_restless(levels):
            return " The baseline follows slow, small changes." if levels.follows else ""
        if not levels.follows:
            return (
                " This line does not hold still, and its baseline is frozen, so expect it to be in"
                " alarm much of the time. With follow: true it would call only for large changes."
            )
        return (
            " This line does not hold still, so it will call only for what is large for it: a step"
            " of more than about twice a measurement's usual spread, a long drift, or a gross"
            " reading. Expect more calls than the false alarms asked for. Smaller shifts signal"
            " again once the line has run calmly for 500 products."
        )

    def _screened(self, row: int, column: int) -> dict[str, Any]:
        assert self._history is not None
        assert self._products is not None
        name, value = self._entries[column]["measurement"], float(self._history.values[row, column])
        return {
            "position": int(self._history.positions[row]),
            "product": self._products[row],
            "measurement": name,
            "value": value,
            "reason": f"{name} was {value:.6g}, too far from its forecast (generalised ESD test)",
        }
