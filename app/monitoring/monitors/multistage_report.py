"""What the baseline report says of the FDR charts."""

import numpy as np

from app.monitoring.alarms.describe import amount
from app.monitoring.monitors.monitor import UNSTABLE, Brief, Built
from charts.baseline.history import MIN_READINGS
from charts.baseline.line import LearnedLine
from charts.baseline.sensitivity import caught_shifts, held_out_signals
from charts.multistage import MultistageChart

_FEW_READINGS = 100
_UNSTABLE_SHARE = 0.05
_SLOW_SWINGS = 1.5
_SHAPE_WARNINGS = {
    "heavy": "It has heavy tails, so a single reading must be far out to signal.",
    "skewed": "It is skewed, so a single reading must be far out on its long side to signal.",
    "coarse": "It takes only a few values, so a single step up or down does not signal.",
    "copy": "It copies upstream measurements, so only a departure from them is blamed on it.",
}


def described(brief: Brief, chart: MultistageChart, learned: LearnedLine | None) -> Built:
    """`learned` is None for a given model."""
    model, shifts = chart.model, caught_shifts(chart)
    built = Built(chart, left_out=None if learned is None else learned.left_out)
    built.report["limits"] = [
        {
            "chart": rule.chart,
            "alpha": rule.limit if rule.is_fdr else None,
            "limit": float(chart.detector.bounds[rule.family][0]),
            "rule": "published" if chart.published else "signature",
        }
        for rule in chart.rules
    ]
    for index in range(len(brief.measurements)):
        if learned is not None and not model.sd[index]:
            built.entries[index] = {"charts": []}
            built.warnings[index] = (
                f"It had {learned.readings[index]} readings and needs {MIN_READINGS}. "
                "Relearn once it reports."
            )
            continue
        entry = built.entries[index] = {
            "charts": [rule.chart for rule in chart.rules],
            "warnings": [] if learned is None else _cautions(index, learned),
            "mean": float(model.own.mean[index]),
            "sd": float(model.own.marginal_sd[index]),
        }
        if learned is not None and learned.shapes[index] == "constant":
            built.learned[index] = f"Constant at {entry['mean']:.10g}; any change signals."
            continue
        entry["detectable_shift"] = float(shifts[index])
        built.learned[index] = _behaviour(brief, index, chart, learned is None)
    if learned is not None:
        products, signals = len(learned.held_out), held_out_signals(chart, learned.held_out)
        rate = signals / products
        built.report["held_out"] = {"products": products, "signals": signals, "rate": rate}
    return built


def _behaviour(brief: Brief, index: int, chart: MultistageChart, given: bool) -> str:
    model, unit = chart.model, brief.measurements[index].unit
    mean, sd = float(model.own.mean[index]), float(model.own.marginal_sd[index])
    digits = int(np.clip(np.log10(abs(mean) / sd + 1) + 3, 3, 12))
    if model.own.smoothing[index]:
        text = f"Wanders, by about {amount(model.own.sd[index], unit)} a reading."
    else:
        text = f"{'Given as' if given else 'Steady at'} {mean:.{digits}g}, sd {amount(sd, unit)}."
        if model.own.lags[index].any():
            text += " Follows its own past."
    weights, support = model.weights[index], model.support[index]
    strength = np.abs(weights) * model.own.sd[support] / model.own.sd[index]
    names = [brief.measurements[k].name for k in support[strength > 0.1][:4]]
    return text + (f" Moves with {', '.join(names)}." if names else "")


def _cautions(index: int, learned: LearnedLine) -> list[str]:
    model, count, shape = learned.chart.model, int(learned.readings[index]), learned.shapes[index]
    cautions = [_SHAPE_WARNINGS[shape]] if shape in _SHAPE_WARNINGS else []
    if model.own.smoothing[index]:
        cautions.append("It wanders, so a slow drift signals only far beyond where it has been.")
    if model.own.repeats[index]:
        cautions.append("Its last result is resent between updates; repeats are not charted.")
    if model.trust[index] < 1 / _SLOW_SWINGS:
        cautions.append(
            f"It swings slowly or far when healthy, so a lasting shift must be "
            f"{1 / model.trust[index]:.1f} times as large to signal."
        )
    if count < _FEW_READINGS:
        cautions.append(f"Only {count} readings: its limits are wide to allow for that.")
    removed = int(learned.left_out[:, index].sum())
    if removed > max(_UNSTABLE_SHARE * count, 2) and shape not in ("coarse", "constant"):
        cautions.append(f"{removed} of its {count} readings were wild, which is {UNSTABLE}.")
    return cautions
