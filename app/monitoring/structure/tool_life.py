"""How many products each wearing tool has left."""

from typing import Any

from app.monitoring.baseline import Line
from app.monitoring.state import LineState
from app.monitoring.structure.roles import text_of
from charts.structure.runs import Wear

_MARGIN = 2.0
"""Standard deviations from a limit at which a tool is spent: one part in 40 is then outside."""
_CLEAR_RATE = 4.0  # standard errors


def tools_in_use(line: Line, state: LineState) -> list[dict[str, Any]]:
    """An entry for each tool and measurement that wears towards a limit, the most urgent first."""
    definition, latest = line.definition, dict[tuple[int, int], tuple[int, dict[str, Any]]]()
    for name, variant in state.variants.items():
        structure = None if variant.baseline is None else line.baselines[variant.baseline].structure
        if structure is None or not variant.structure:
            continue
        lower, upper = definition.bounds(name)
        for wear in structure.wear(variant.structure):
            limit = float((upper if wear.rate > 0 else lower)[wear.column])
            measurement = definition.measurements[wear.column]
            entry = {
                "stage": definition.stages[definition.stage_of[wear.column]].name,
                "measurement": measurement.name,
                "stream": text_of(variant.names, wear.stream),
                "tool": text_of(variant.names, wear.tool),
                "products": wear.age,
                "level": wear.level,
                "wear_per_product": wear.rate,
                "limit": limit,
                "unit": measurement.unit,
                "products_left": _products_left(wear, limit),
            }
            place = wear.column, wear.stream
            if wear.position > latest.get(place, (0,))[0]:
                latest[place] = wear.position, entry
    entries = [entry for _, entry in latest.values() if entry["products_left"] is not None]
    return sorted(entries, key=lambda entry: entry["products_left"])


def _products_left(wear: Wear, limit: float) -> int | None:
    if not wear.wears and abs(wear.rate) < _CLEAR_RATE * wear.rate_error:
        return None
    left = (limit - wear.level) / wear.rate - _MARGIN * wear.sd / abs(wear.rate)
    return max(int(left), 0) if left < 1e9 else None
