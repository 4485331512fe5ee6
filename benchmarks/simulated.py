"""Simulated lines, run through `monitoring.step` as live arrivals would be."""

import numpy as np

from app.monitoring.alarms.record import Alarm, AlarmChange
from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.baseline import Baseline, Line
from app.monitoring.commands import activate
from app.monitoring.definition import LineDefinition
from app.monitoring.definition_text import check_definition
from app.monitoring.fitting import fit_baseline
from app.monitoring.state import start
from app.monitoring.step import step


def definition_of(stages: int, **entries: object) -> LineDefinition:
    """Stages s0, s1, ... with one measurement each: m0, m1, ..."""
    line = [{"name": f"s{n}", "measurements": [f"m{n}"]} for n in range(stages)]
    return check_definition({"stages": line, **entries})


def whole(values: np.ndarray) -> Arrivals:
    """A product per row."""
    count = len(values)
    return Arrivals([None] * count, np.full(count, NO_TIME), [None] * count, values)


def by_station(values: np.ndarray, lag: int = 1, first: int = 0) -> Arrivals:
    """Each reading alone, as from a line with `lag` products between neighbouring stations."""
    product, stage = np.indices(values.shape).reshape(2, -1)
    order = np.lexsort((stage, product + lag * stage))
    product, stage = product[order], stage[order]
    columns, rows = np.arange(values.shape[1]), values[product]
    return Arrivals(
        [f"P{first + number}" for number in product.tolist()],
        np.full(len(order), NO_TIME),
        [None] * len(order),
        np.where(columns == stage[:, None], rows, np.nan),
        np.where(columns < stage[:, None], rows, np.nan),
    )


def baseline_of(definition: LineDefinition, history: np.ndarray | None = None) -> Baseline:
    if history is None:
        return fit_baseline(definition, "", None, ())
    return fit_baseline(definition, "", whole(history), np.arange(len(history)) + 1, whole=True)


class Run:
    """One run of a line on a ready baseline."""

    def __init__(self, definition: LineDefinition, baseline: Baseline) -> None:
        self.line, self.state = Line(definition, {1: baseline}), start(definition)
        self.alarms: dict[int, Alarm] = {}
        activate(self.line, self.state, "", 1)

    def feed(self, arrivals: Arrivals | np.ndarray) -> Alarm | None:
        """Returns the newest alarm that is active afterwards."""
        batch = arrivals if isinstance(arrivals, Arrivals) else whole(arrivals)
        for change in step(self.line, self.state, batch)[1]:
            if isinstance(change, AlarmChange):
                self.alarms[change.alarm.opened] = change.alarm
        return self.alarms[self.state.alarms[-1].opened] if self.state.alarms else None
