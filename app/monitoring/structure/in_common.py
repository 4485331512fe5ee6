"""Says which labels an alarm's bad products share, from the line's latest arrivals."""

from collections.abc import Iterable, Iterator

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from app.monitoring.alarms.record import Alarm, AlarmChange, Change, NamedFinding
from app.monitoring.arrivals import Arrivals, Texts
from app.monitoring.definition import LineDefinition
from app.monitoring.structure.roles import ROLES, keys_of
from charts.chart import Batch, Floats
from charts.structure.in_common import shared_keys

KEPT = 600
"""Arrivals. Once a fault is older, what its products have in common is no longer revised."""

Shared = tuple[tuple[str, str], ...]


class Recent(Struct):
    """The arrivals up to a line's position. Their columns are those of one layout."""

    layout: str
    values: Floats
    """As the charts saw them: without warm-ups, and less what the line's structure explains."""
    variants: Texts
    labels: dict[str, Texts]


def remembered(
    definition: LineDefinition,
    recent: Recent | None,
    arrivals: Arrivals,
    batch: Batch,
    passed: Iterable[Batch],
) -> Recent:
    """`recent` followed by the arrivals, which were charted as `batch` or as its rows `passed`."""
    values = batch.values.copy()
    for rows in passed:
        values[rows.positions - batch.positions[0]] = rows.values
    if recent is None or recent.layout != definition.layout:
        recent = Recent(definition.layout, arrivals.values[:0], [], {})
    before: Texts = [None] * len(recent.variants)
    return Recent(
        recent.layout,
        np.concatenate([recent.values, values]),
        recent.variants + arrivals.variants,
        {
            name: recent.labels.get(name, before) + arrivals.label(name)
            for name in tried(definition)
        },
    )


def trimmed(recent: Recent) -> Recent:
    labels = {name: texts[-KEPT:] for name, texts in recent.labels.items()}
    return Recent(recent.layout, recent.values[-KEPT:].copy(), recent.variants[-KEPT:], labels)


def tried(definition: LineDefinition) -> list[str]:
    """A component's serial, or a subgroup's number, is nothing that products have in common."""
    own = {*definition.joins, definition.subgroup.field if definition.subgroup else None}
    return [name for name in definition.labels if name not in own]


def with_in_common(
    definition: LineDefinition,
    recent: Recent,
    last: int,
    changes: list[Change],
    known: dict[int, Shared],
) -> list[Change]:
    """`recent` ends at position `last`. `known` is by the position that opened each alarm, and is
    kept up to date. Only changes that do not depend on where a batch ends revise it."""
    told: list[Change] = []
    for change in changes:
        if isinstance(change, AlarmChange):
            alarm = change.alarm
            if change.type != "revised":
                end = len(recent.variants) - (last - change.position)
                found = _shared(definition, recent, alarm, change.position, end)
                known[alarm.opened] = known.get(alarm.opened, ()) if found is None else found
            change = replace(change, alarm=replace(alarm, in_common=known.get(alarm.opened, ())))
        told.append(change)
    return told


def _shared(
    definition: LineDefinition, recent: Recent, alarm: Alarm, position: int, end: int
) -> Shared | None:
    """As of `position`, which is that of row `end` - 1. None if the onset is too long ago."""
    if position - alarm.onset > 0.9 * KEPT and alarm.opened != position:
        return None
    rows = np.arange(max(end - KEPT, 0), end)
    if definition.variant_field is not None:
        rows = rows[[(recent.variants[row] or "") == alarm.variant for row in rows.tolist()]]
    positions = position - (end - 1 - rows)
    found: list[tuple[str, str]] = []
    for finding in (f for f in alarm.findings if f.measurement in definition.column_of):
        found += _own_labels(definition, finding)
        if finding.label is None and finding.kind in ("mean", "variance", "defect_rate"):
            readings = recent.values[rows, definition.column_of[finding.measurement]]
            read = ~np.isnan(readings) & (positions <= (finding.ended or position))
            onset = int(np.count_nonzero(positions[read] < finding.onset))
            for name, texts in recent.labels.items():
                own = [texts[row] for row in rows[read].tolist()]
                keys = keys_of(own)
                for key in shared_keys(readings[read], keys, onset, len(recent.labels)):
                    found.append((name, str(own[int(np.argmax(keys == key))])))
    pairs = dict.fromkeys(found)
    names = [name for name, _ in pairs]
    return tuple(pair for pair in pairs if names.count(pair[0]) == 1)


def _own_labels(definition: LineDefinition, finding: NamedFinding) -> Iterator[tuple[str, str]]:
    """The stream, lot or tool that the finding names. A step within a lot is not the lot's."""
    stage = definition.stages[definition.stage_of[definition.column_of[finding.measurement]]]
    for role, text in finding.names().items():
        field = stage.roles[ROLES.index(role)]
        if field and (role != "lot" or finding.kind == "lot"):
            yield field, text
