"""One measurement's readings, forecasts and statistic, thinned to what a screen can show."""

from typing import Any

import numpy as np

from app.console.pictures.scale import scale
from app.console.pictures.window import Window
from app.monitoring.arrivals import Texts, format_time
from app.monitoring.schema import Limits, Measurement
from charts.chart import Floats, Ints

MAX_POINTS = 1_500
_ENOUGH = 50
"""So many readings with none below zero say that there can be none."""


def series(
    measurement: Measurement, window: Window, column: int, labels: dict[str, Texts]
) -> dict[str, Any]:
    values, levels = window.values(column), window.traced("level", column)
    present = np.flatnonzero(~np.isnan(values))
    rows = present[_telling(values[present], levels[present])]
    expected, margin = (window.traced(name, column)[rows] for name in ("expected", "margin"))
    shared = shared_limits(measurement, window)
    limits = [limit for limit in (shared.lsl, shared.usl) if limit is not None]
    variants = [window.variants[row] for row in rows.tolist()]
    bounds = {variant: measurement.limits_for(variant).bounds for variant in set(variants)}
    known, possible = np.isfinite(expected), _possible(measurement, values[present])
    with np.errstate(over="ignore"):
        departures = (values[rows] - expected)[known]
    return {
        "readings": len(present),
        "thinned": len(rows) < len(present),
        "scale": scale(values[rows], expected, margin, limits, possible)._asdict(),
        "possible": listed(np.array(possible)),
        "departure_scale": scale(departures, np.zeros(len(departures)), margin[known])._asdict(),
        "positions": (window.first + rows).tolist(),
        "products": [window.products[row] for row in rows.tolist()],
        "times": [format_time(time) for time in window.times[rows].tolist()],
        "labels": {
            name: own
            for name, texts in labels.items()
            if any(own := [texts[row] for row in rows.tolist()])
        },
        "values": values[rows].tolist(),
        "outside": [
            not bounds[variant][0] <= value <= bounds[variant][1]
            for variant, value in zip(variants, values[rows].tolist(), strict=True)
        ],
        "expected": listed(expected),
        "margin": listed(margin),
        "levels": listed(levels[rows].round(2)),
    }


def shared_limits(measurement: Measurement, window: Window) -> Limits:
    """Those that hold for every variant in the window, and so can be drawn across it."""
    variants = set(window.variants) if measurement.limits and len(window) else {None}
    first, *others = (measurement.limits_for(variant).model_dump() for variant in variants)
    return Limits(**{k: v for k, v in first.items() if all(each[k] == v for each in others)})


def listed(numbers: Floats) -> list[Any]:
    """For JSON, with null for what is missing."""
    cells = numbers.astype(object)
    cells[~np.isfinite(numbers)] = None
    return list(cells.tolist())


def _possible(measurement: Measurement, values: Floats) -> tuple[float, float]:
    """The least and the most that a reading can be, which the expected band must not pass."""
    if measurement.type != "continuous":
        return 0.0, 1.0 if measurement.type == "pass_fail" else measurement.sample_size or np.inf
    is_share = measurement.unit == "%" and ((values >= 0) & (values <= 100)).all()
    never_negative = len(values) >= _ENOUGH and values.min() >= 0
    return 0.0 if is_share or never_negative else -np.inf, 100.0 if is_share else np.inf


def _telling(values: Floats, levels: Floats) -> Ints:
    """Every index; or of each run, the lowest and highest reading and the highest statistic."""
    count = len(values)
    if count <= MAX_POINTS:
        return np.arange(count)
    size = -(-count // (MAX_POINTS // 3))
    starts = np.arange(0, count, size)
    kept = []
    for scores in (values, -values, np.nan_to_num(levels)):
        padded = np.pad(scores, (0, len(starts) * size - count), constant_values=-np.inf)
        kept.append(starts + padded.reshape(-1, size).argmax(axis=1))
    return np.unique(np.concatenate(kept))
