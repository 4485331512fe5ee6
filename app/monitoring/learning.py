"""When a line has seen enough to learn from."""

import numpy as np
from numpy.typing import NDArray

from app.monitoring.definition import LineDefinition
from app.monitoring.state import Learning
from charts.chart import Floats

PATIENCE = 3
"""A stage that is short of readings is waited for until another has this many times enough."""


def stages_read(definition: LineDefinition, values: Floats) -> NDArray[np.bool_]:
    """For each row and stage, whether the row has any of the stage's readings."""
    starts = np.searchsorted(definition.stage_of, np.arange(len(definition.stages)))
    read: NDArray[np.bool_] = np.logical_or.reduceat(~np.isnan(values), starts, axis=1)
    return read


def tally(definition: LineDefinition, learning: Learning, stages: list[int], product: int) -> bool:
    """Count one arrival, which read `stages`. True if learning ends with it."""
    wanted = definition.baseline.learn_from
    for stage in stages:
        learning.readings[stage] += 1
    if not product:
        learning.unnamed += 1
    elif len(learning.products) < wanted:
        learning.products.add(product)
    if max(learning.readings) >= PATIENCE * wanted:
        return True
    return learning.products_seen() >= wanted and 2 * min(learning.readings) >= wanted


def tally_new(
    definition: LineDefinition, learning: Learning, values: Floats, position: int
) -> bool:
    """As `tally`, where `learning.only` is learned. Its range begins with their first reading."""
    stages = {definition.stage_of[c] for c in learning.only if values[c] == values[c]}
    for stage in stages:
        learning.readings[stage] += 1
    if not any(learning.readings):
        learning.first = position + 1
    return bool(stages) and progress(definition, learning) == 1


def progress(definition: LineDefinition, learning: Learning) -> float:
    """From 0 to 1, by whichever rule is nearest to ending learning."""
    wanted = definition.baseline.learn_from
    complete = min(learning.products_seen(), 2 * min(learning.readings))
    if learning.only:
        complete = min(learning.readings[definition.stage_of[column]] for column in learning.only)
    return min(1.0, max(complete, max(learning.readings) / PATIENCE) / wanted)
