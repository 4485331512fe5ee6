"""Small simulated lines for the tests of `step`."""

import json
from dataclasses import replace
from functools import cache

import numpy as np

from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.fitting import fit_baseline
from app.monitoring.offline import Rehearsal
from benchmarks import simulated
from charts.multistage import StageModel, StateSpaceLine


def definition_of(stages=4, **entries):
    return simulated.definition_of(stages, **entries)


@cache
def _given(stages, entries):
    definition = definition_of(stages, **({"baseline": {"model": {}}} | json.loads(entries)))
    return definition, fit_baseline(definition, "", None, ())


def known(stages=4, **entries):
    """A fresh run of the paper's line. False alarms are rare unless `arl0` is given."""
    return Rehearsal(*_given(stages, json.dumps({"arl0": 100_000} | entries)))


def readings(rng, count, stages=4, process=None, gauge=None):
    """Products of the paper's line; `process` and `gauge` map stages to their shifts."""
    line = StateSpaceLine.of([StageModel.of()] * stages)
    values = line.simulate(count, rng)
    for stage, shift in (process or {}).items():
        values[:, stage:] += shift
    for stage, shift in (gauge or {}).items():
        values[:, stage] += shift
    return values


def arrivals(values, first=1, variants=None):
    """Whole products, named P1, P2, ..."""
    count = len(values)
    products = [f"P{number}" for number in range(first, first + count)]
    return Arrivals(products, np.full(count, NO_TIME), variants or [None] * count, values)


def by_station(values, lag):
    """Each reading alone, as a reader gives it: finding the earlier ones is left to the line."""
    return replace(simulated.by_station(values, lag, first=1), earlier=None)


def feed(run, values, variants=None):
    """Chart whole products, and return the newest alarm that is active afterwards."""
    run.feed(arrivals(values, run.state.position + 1, variants))
    return run.active()[-1] if run.active() else None
