"""From a definition's keys and an arrival's labels to the columns and keys that charts read."""

from array import array

import numpy as np
from xxhash import xxh3_64_intdigest

from app.monitoring.arrivals import Arrivals, Texts
from app.monitoring.definition import LineDefinition
from charts.chart import Ints
from charts.structure.roles import NO_LABEL, Roles, StageRoles

ROLES = ("stream", "lot", "tool")


def role_fields(definition: LineDefinition) -> list[str]:
    """The columns of `Batch.labels`. They are the same for all definitions of one layout."""
    fields = (field for stage in definition.stages for field in stage.roles)
    return list(dict.fromkeys(filter(None, fields)))


def roles_of(definition: LineDefinition) -> Roles:
    measurements, fields = definition.measurements, role_fields(definition)
    continuous = [j for j, each in enumerate(measurements) if each.type == "continuous"]
    stages = []
    for index, stage in enumerate(definition.stages):
        stream, lot, tool = (fields.index(each) if each else NO_LABEL for each in stage.roles)
        columns = tuple(j for j in continuous if definition.stage_of[j] == index)
        delay = None if stage.delay == "learn" else float(stage.delay or 0)
        stages.append(StageRoles(columns, stream, lot, tool, stage.parallel, delay))
    setpoints = {
        j: definition.column_of[field]
        for j in continuous
        if (field := measurements[j].setpoint_field)
    }
    unwatched = frozenset(j for j in continuous if not measurements[j].watch)
    return Roles(tuple(stages), setpoints, unwatched)


def key_of(text: str) -> int:
    """Stored baselines and states depend on it."""
    return xxh3_64_intdigest(text.encode()) >> 1 or 1


def keys_of(texts: Texts) -> Ints:
    keys = {text: key_of(text) if text else 0 for text in set(texts)}
    return np.frombuffer(array("q", map(keys.__getitem__, texts)), np.int64)


def role_keys(definition: LineDefinition, arrivals: Arrivals) -> Ints | None:
    if not definition.structure or not (fields := role_fields(definition)):
        return None
    return np.column_stack([keys_of(arrivals.label(field)) for field in fields])


def role_texts(definition: LineDefinition, arrivals: Arrivals) -> dict[str, int]:
    """The streams, lots and tools that these arrivals name, with their keys."""
    texts = {text for field in role_fields(definition) for text in arrivals.label(field)}
    return {text: key_of(text) for text in texts if text}


def text_of(names: dict[str, int], key: int) -> str | None:
    return next((text for text, own in names.items() if own == key), None)


def role_of(definition: LineDefinition, column: int, label: int) -> str:
    """What a column of `Batch.labels` is to a measurement's stage."""
    stage = definition.stages[definition.stage_of[column]]
    return ROLES[stage.roles.index(role_fields(definition)[label])]
