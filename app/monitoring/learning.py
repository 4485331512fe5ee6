"""When a line has seen enough to learn from."""

import numpy as np
from numpy.typing import NDArray

from app.monitoring.definition import LineDefinition
from app.monitoring.state import Learning
from charts.chart import Floats

PATIENCE = 1.5
"""A stage that is short of readings is waited for until another has this many times enough."""
_MORE_PATIENCE = 3
_SAMPLED = 3  # a gauge that reads fewer than one product in so many is not waited for
_ENOUGH_OF_A_SAMPLE = 100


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
        if learning.began and learning.readings[stage] == 1:
            learning.began[stage] = max(learning.readings)
    if not product:
        learning.unnamed += 1
    elif len(learning.products) < wanted:
        learning.products.add(product)
    most = max(learning.readings)
    if most >= _patience(learning) * wanted:
        return True
    if learning.products_seen() < wanted:
        return False
    short = [stage for stage, count in enumerate(learning.readings) if 2 * count < wanted]
    return all(most >= wanted and _is_sampled(learning, stage) for stage in short)


def short_stages(definition: LineDefinition, values: Floats) -> set[int]:
    """Those with too few readings in this history to be left at that."""
    enough = min(definition.baseline.learn_from / 2, _ENOUGH_OF_A_SAMPLE)
    counts = stages_read(definition, values).sum(axis=0)
    return set(np.flatnonzero(counts < enough).tolist()) if counts.max() >= 2 * enough else set()


def tally_new(
    definition: LineDefinition, learning: Learning, values: Floats, position: int
) -> bool:
    """As `tally`, where `learning.only` is learned. Its range begins with their first reading."""
    stages = {definition.stage_of[c] for c in learning.only if values[c] == values[c]}
    for stage in stages:
        learning.readings[stage] += 1
    if not any(learning.readings):
        learning.first = position + 1
    else:
        learning.passed += bool(values[0] == values[0])
    return bool(stages) and progress(definition, learning) == 1


def progress(definition: LineDefinition, learning: Learning) -> float:
    """From 0 to 1, by whichever rule is nearest to ending learning."""
    wanted = definition.baseline.learn_from
    complete = min(learning.products_seen(), 2 * min(learning.readings))
    if learning.only:
        complete = min(learning.readings[definition.stage_of[column]] for column in learning.only)
        if learning.passed > _SAMPLED * complete:
            wanted = min(wanted, _ENOUGH_OF_A_SAMPLE)
    return min(1.0, max(complete, max(learning.readings) / _patience(learning)) / wanted)


def _patience(learning: Learning) -> float:
    return PATIENCE if learning.began else _MORE_PATIENCE


def _is_sampled(learning: Learning, stage: int) -> bool:
    count = learning.readings[stage]
    if not learning.began or count < 3:
        return False
    return max(learning.readings) - learning.began[stage] > _SAMPLED * count
