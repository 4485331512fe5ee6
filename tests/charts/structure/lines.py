"""An upstream column, and a second whose stage has some structure."""

import numpy as np

from charts import Batch
from charts.structure.learning import learn_structure
from charts.structure.roles import Roles, StageRoles

STREAM, LOT, TOOL = range(3)
LEARNED = 1200
OFFSETS = np.array([0, 1.6, -0.8, 0.5])


def batch_of(values, labels=None):
    count = len(values)
    keys = np.zeros((count, 3), dtype=np.int64)
    for column, given in (labels or {}).items():
        keys[:, column] = given
    positions = np.arange(1, count + 1)
    return Batch(np.ascontiguousarray(values), positions, 0 * positions, None, keys)


def two_stages(own, labels, seed=0):
    upstream, noise = np.random.default_rng(seed).normal(size=(2, len(own)))
    return batch_of(np.column_stack([upstream, 10 + 0.8 * upstream + noise + own]), labels)


def seconds(batch):
    return batch.positions * 1_000_000


def learned(batch, roles=None, **second):
    roles = roles or Roles((StageRoles((0,)), StageRoles((1,), **second)))
    return learn_structure(batch[:LEARNED], seconds(batch)[:LEARNED], roles, 20_000).structure


def charted(structure, batch, state=None, first=LEARNED):
    """What is passed on, and the last word on each finding with the position of the first."""
    state, batch = state or structure.start(), batch[first:]
    passed, verdicts = structure.update(state, batch, seconds(batch))
    found = {}
    for verdict in verdicts:
        for finding in verdict.findings:
            name = (finding.column, finding.label, finding.onset)
            found[name] = (found.get(name, [batch.positions[verdict.row]])[0], finding)
    return passed.values, list(found.values())
