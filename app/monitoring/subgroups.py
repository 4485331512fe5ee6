"""Tells the classical monitors which rows belong to one subgroup, through `Batch.labels`.

The keys follow the other labels: one column for a `field`, or one per measurement for a `size`.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from app.monitoring.arrivals import Arrivals
from app.monitoring.definition import LineDefinition
from app.monitoring.structure.roles import keys_of
from charts import Batch
from charts.chart import Ints


def with_subgroups(
    definition: LineDefinition,
    batch: Batch,
    arrivals: Arrivals,
    rows_of: Mapping[str, Ints | None],
    counted: dict[str, dict[str, int]],
) -> Batch:
    """`rows_of` has each variant's rows, or None for all. Their readings are added to `counted`.

    That count outlasts baselines, so a chart that starts within a subgroup still ends it on time.
    """
    subgroup = definition.subgroup
    if subgroup is None or not (subgroup.size or definition.has_classical_monitors):
        return batch
    if subgroup.size is None:
        keys = keys_of(arrivals.label(subgroup.field or ""))[:, None]
    else:
        keys = np.zeros(batch.values.shape, np.int64)
        for variant, rows in rows_of.items():
            own, where = counted.get(variant, {}), slice(None) if rows is None else rows
            before = [own.get(name, 0) for name in definition.column_of]
            ordinals = np.cumsum(~np.isnan(arrivals.values[where]), axis=0) + before
            counted[variant] = dict(zip(definition.column_of, ordinals[-1].tolist(), strict=True))
            keys[where] = (ordinals - 1) // subgroup.size + 1
    if not definition.has_classical_monitors:
        return batch
    return replace(batch, labels=keys if batch.labels is None else np.hstack([batch.labels, keys]))


def subgrouped(definition: LineDefinition, batch: Batch, column: int) -> Batch:
    """With that measurement's subgroups, if the line names any, as its only label."""
    subgroup = definition.subgroup
    if subgroup is None or batch.labels is None or not definition.has_classical_monitors:
        return replace(batch, labels=None)
    index = column - len(definition.measurements) if subgroup.size else -1
    return replace(batch, labels=batch.labels[:, [index]])
