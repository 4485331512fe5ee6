"""What must hold of any line, whatever it is sent."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from app.monitoring import commands
from app.monitoring.alarms.describe import alarm_document
from app.monitoring.alarms.record import AlarmChange
from app.monitoring.baseline import Line
from app.monitoring.codec import decode_state, encode_state
from app.monitoring.state import start
from app.monitoring.step import step
from benchmarks.simulated import baseline_of, by_station, definition_of, whole

COUNT = 700


def healthy(rng, count):
    """Noise, a reading that takes it on, a slow one, a coarse one, and a constant."""
    values = rng.standard_normal((count, 5))
    values[:, 1] += values[:, 0]
    values[:, 2] = lfilter([1], [1, -0.95], values[:, 2])
    values[:, 3], values[:, 4] = values[:, 3].round(), 7.0
    return values


@cache
def line_of(follow):
    settings = {"follow": follow, "stands_after": 30, "accept_after": 200}
    definition = definition_of(5, arl0=200, baseline=settings)
    return Line(definition, {1: baseline_of(definition, healthy(np.random.default_rng(0), 400))})


def troubled(rng):
    values = healthy(rng, COUNT)
    for _ in range(rng.integers(2, 14)):
        first, column = rng.integers(COUNT), rng.integers(5)
        span = values[first : first + rng.choice([1, 8, 60, 300]), column]
        size = rng.choice([1.5, 4, 30, 1e9, 1e200], p=[0.3, 0.3, 0.3, 0.05, 0.05]) * rng.choice(
            [-1, 1]
        )
        shapes = [1.0, np.linspace(0, 1, len(span)), rng.standard_normal(len(span)), np.nan]
        span += size * shapes[rng.integers(4)]
    return values


def charted(line, rows, cuts, orders):
    """The events, with the state stored at each cut and `orders` given at their positions."""
    state, changes = start(line.definition), []
    commands.activate(line, state, "", 1)
    ends = sorted({*cuts, *orders, len(rows)})
    for first, end in zip([0, *ends], ends, strict=False):
        state = decode_state(encode_state(state))
        changes += step(line, state, rows[first:end])[1]
        if end in orders and state.alarms:
            changes += orders[end](line, state, state.alarms[-1].opened)
    return [c for c in changes if isinstance(c, AlarmChange) and c.type != "revised"], state


@pytest.mark.parametrize("seed", [*range(10), 118, 123])
def test_alarms_depend_on_the_log_alone_and_their_records_make_sense(seed):
    rng, line = np.random.default_rng(seed), line_of(follow=seed % 4 > 0)
    rows = by_station(troubled(rng), lag=3) if seed % 3 == 0 else whole(troubled(rng))
    orders = {
        int(rng.integers(1, len(rows))): each for each in (commands.accept, commands.repaired)
    }
    events, state = charted(line, rows, (), orders)
    split, other_state = charted(line, rows, rng.integers(1, len(rows), 150).tolist(), orders)
    assert split == events
    assert other_state.alarms == state.alarms

    opened = [event.alarm.opened for event in events if event.type == "opened"]
    cleared = [event.alarm.opened for event in events if event.type == "cleared"]
    assert len(set(opened)) == len(opened) > 0
    assert sorted(cleared + [alarm.opened for alarm in state.alarms]) == opened
    for alarm in (event.alarm for event in events):
        assert alarm_document(alarm, {})["sentence"]
        assert 1 <= alarm.onset <= alarm.opened <= (alarm.cleared or np.inf)
        assert (alarm.cleared is not None) == all(each.ended for each in alarm.findings)
        for finding in alarm.findings:
            assert np.isfinite([finding.shift, *(finding.interval or ())]).all()
            assert finding.onset <= (finding.ended or np.inf) <= (alarm.cleared or np.inf)
