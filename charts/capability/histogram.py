"""A histogram whose bins suit the gauge."""

from typing import Any

import numpy as np

from charts.capability.distributions import Cdf
from charts.chart import Floats


def histogram(readings: Floats, cdf: Cdf | None) -> dict[str, Any]:
    """`expected` are the counts under `cdf`. Readings far from all others count as `beyond`."""
    low, high = np.quantile(readings, [0.01, 0.99], method="nearest")
    reach = 2 * (high - low) or np.inf
    shown = np.unique(readings[(readings >= low - reach) & (readings <= high + reach)])
    span = shown[-1] - shown[0]
    width = span / int(np.clip(len(readings) ** 0.5, 6, 40)) or abs(shown[0]) or 1.0
    # Bins that hold now two and now three of a gauge's steps would look like a comb.
    step = max(np.diff(shown).min(), width * 1e-6) if span else width
    width = max(round(width / step), 1) * step
    edges = shown[0] - step / 2 + width * np.arange(int((span + step / 2) // width) + 2)
    counts = np.histogram(readings, edges)[0]
    return {
        "edges": edges.tolist(),
        "counts": counts.tolist(),
        "expected": cdf and (len(readings) * np.diff(cdf(edges))).round(2).tolist(),
        "beyond": len(readings) - int(counts.sum()),
    }
