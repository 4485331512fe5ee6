"""Where a line stands, for the API and for metrics."""

from typing import Any

import numpy as np

from app.monitoring.baseline import Line
from app.monitoring.definition import LineDefinition
from app.monitoring.learning import progress
from app.monitoring.state import LineState, VariantState
from app.monitoring.watch import Watch
from charts.chart import Floats


def line_status(definition: LineDefinition, state: LineState) -> dict[str, Any]:
    """A line is `monitoring` once any of its variants is."""
    variants = {name: _variant(definition, state, each) for name, each in state.variants.items()}
    learning = [each["learning"] for each in variants.values() if each["learning"]]
    monitoring = any(each["status"] == "monitoring" for each in variants.values())
    return {
        "status": "monitoring" if monitoring else "learning",
        "learning": max(learning, key=lambda each: each["progress"], default=None),
        "problem": next((each["problem"] for each in variants.values() if each["problem"]), None),
        "variants": variants,
    }


def measurement_levels(line: Line, state: LineState) -> Floats:
    """Each measurement's largest statistic over its limit, across monitors and variants."""
    levels = np.zeros(len(line.definition.measurements))
    for name, variant in state.variants.items():
        if variant.baseline is not None and variant.levels:
            watch = Watch(line.definition, line.baselines[variant.baseline], name, variant)
            levels = np.fmax(levels, watch.tracker.levels(variant.levels))
            if watch.structure is not None:
                levels = np.fmax(levels, watch.structure.structure.levels(variant.structure))
            for monitor, chart_state in zip(watch.monitors, variant.charts, strict=True):
                columns = list(monitor.columns)
                heeded = [not (monitor.rebasing and watch.is_muted(monitor, j)) for j in columns]
                levels[columns] = np.fmax(
                    levels[columns], monitor.chart.levels(chart_state) * heeded
                )
    return levels


def stage_levels(line: Line, state: LineState) -> dict[str, float]:
    """Each stage's largest statistic over its limit: 1 or more signals."""
    stages = line.definition.stages
    levels = np.zeros(len(stages))
    np.maximum.at(levels, list(line.definition.stage_of), measurement_levels(line, state))
    return {stage.name: level for stage, level in zip(stages, levels.tolist(), strict=True)}


def movements(line: Line, state: LineState) -> list[dict[str, Any]]:
    """How far each measurement now stands from where its baseline was learned, by variant."""
    entries = []
    for name, variant in state.variants.items():
        if variant.baseline is None or not variant.levels:
            continue
        tracker, watches = line.baselines[variant.baseline].tracker, variant.levels["watches"]
        for column in np.flatnonzero(tracker.model.spread).tolist():
            centre, level = float(tracker.model.centre[column]), float(watches["level"][column])
            entries.append(
                {
                    "measurement": line.definition.measurements[column].name,
                    "variant": name or None,
                    "baseline": centre,
                    "level": level,
                    "moved": level - centre,
                    "sd": float(tracker.sd[column]),
                    "restless": bool(watches["restless"][column]),
                }
            )
    return entries


def _variant(definition: LineDefinition, state: LineState, variant: VariantState) -> dict[str, Any]:
    learning = None
    charted = variant.provisional if state.is_as_learned(variant) else None
    if variant.learning is not None and variant.learning.only != charted:
        only = variant.learning.only
        stages = sorted({definition.stage_of[c] for c in only or range(len(definition.stage_of))})
        learning = {
            "progress": progress(definition, variant.learning),
            "products": variant.learning.products_seen(),
            "learn_from": definition.baseline.learn_from,
            "readings": {definition.stages[i].name: variant.learning.readings[i] for i in stages},
            **({"measurements": [definition.measurements[c].name for c in only]} if only else {}),
        }
    return {
        "status": "learning" if variant.baseline is None else "monitoring",
        "baseline": variant.baseline,
        "learning": learning,
        "problem": variant.problem,
    }
