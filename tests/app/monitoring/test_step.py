import numpy as np
import pytest

from app.monitoring.alarms.record import AlarmChange
from app.monitoring.baseline import Line
from app.monitoring.codec import (
    UnknownFormat,
    decode_baseline,
    decode_state,
    encode_baseline,
    encode_state,
)
from app.monitoring.definition_text import check_definition
from app.monitoring.offline import Rehearsal
from app.monitoring.product_memory import ProductMemory
from app.monitoring.specification import QUIET_READINGS
from app.monitoring.status import stage_levels
from app.monitoring.step import step
from tests.app.monitoring.simulation import arrivals, by_station, feed, known, readings

EVERY_MONITOR = check_definition(
    {
        "stages": [
            {"name": "saw", "measurements": ["length"]},
            {"name": "mill", "measurements": ["depth", {"name": "width", "usl": 12}]},
            {
                "name": "check",
                "measurements": [{"name": "bad", "type": "defectives", "sample_size": 30}],
            },
        ],
        "arl0": 300,
        "monitors": [
            *({"chart": chart} for chart in ("fdr-cusum", "fdr-shewhart", "fdr-ewma", "bssm")),
            {"chart": "cuscore", "measurement": "length"},
            {"chart": "wavelet", "measurement": "length"},
        ],
    }
)


def mixed(rng, count, shift=0.0, defect_rate=0.1):
    return np.c_[readings(rng, count, 3, {1: shift}), rng.binomial(30, defect_rate, count)]


@pytest.fixture(scope="module")
def baseline():
    run = Rehearsal(EVERY_MONITOR)
    run.learn(arrivals(mixed(np.random.default_rng(1), 500)))
    return run.baselines[1]


@pytest.mark.parametrize("separately", [False, True])
def test_splitting_and_storing_change_no_alarm_and_no_notice(rng, baseline, separately):
    values = np.vstack([mixed(rng, 60), mixed(rng, 50, 8, 0.4), mixed(rng, 150)])
    values[rng.random(values.shape) < 0.05] = np.nan
    rows = by_station(values, lag=4) if separately else arrivals(values)
    rows = ProductMemory(EVERY_MONITOR).complete(rows)

    def announced(changes):
        return [each for each in changes if getattr(each, "type", "") != "revised"]

    run = Rehearsal(EVERY_MONITOR, baseline)
    whole = announced(step(run.line, run.state, rows)[1])
    assert {"mill", "check"} <= {
        s for c in whole if isinstance(c, AlarmChange) for s in c.alarm.stages
    }

    line = Line(EVERY_MONITOR, {1: decode_baseline(encode_baseline(baseline))})
    state, parts = Rehearsal(EVERY_MONITOR, baseline).state, []
    for first in range(0, len(rows), 3):
        state, changes = step(line, decode_state(encode_state(state)), rows[first : first + 3])
        parts += announced(changes)

    def gist(change):
        if not isinstance(change, AlarmChange):
            return change
        alarm = change.alarm
        return change.type, change.position, alarm.history, change.new_stage

    assert list(map(gist, parts)) == list(map(gist, whole))
    assert [c for c in parts if getattr(c, "type", "") == "cleared"] == [
        c for c in whole if getattr(c, "type", "") == "cleared"
    ]


def test_a_newly_named_stage_is_announced(rng):
    run = known()
    values = np.vstack([readings(rng, 15, process={0: 5}), readings(rng, 25, process={0: 5, 3: 5})])
    changes = step(run.line, run.state, arrivals(values))[1]
    told = [
        (c.type, c.alarm.stages, c.new_stage) for c in changes if c.type == "opened" or c.new_stage
    ]
    assert told == [("opened", ("s0",), False), ("updated", ("s0", "s3"), True)]
    assert changes[-1].type == "revised"


def test_only_the_faulty_stage_has_a_level_that_signals(rng):
    run = known()
    feed(run, readings(rng, 60, process={2: 6}))
    levels = stage_levels(run.line, run.state)
    assert [stage for stage, level in levels.items() if level >= 1] == ["s2"]


def test_readings_out_of_specification_are_grouped_even_while_learning(rng):
    run, values = Rehearsal(EVERY_MONITOR), np.zeros((120, 4))
    values[[3, 5, 20, 100], 2] = 12.5
    feed(run, values)
    assert [(n.position, n.active, n.count) for n in run.notices] == [
        (4, True, 1),
        (21 + QUIET_READINGS, False, 3),
        (101, True, 1),
    ]
    assert run.notices[0].message == "mill: width is 12.5, above its limit of 12"
    assert run.alarms() == []


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda stored: b"", "not a stored chart state"),
        (lambda stored: stored[:3] + b"\x63" + stored[4:], "version 99 needs a later release"),
        (lambda stored: stored[:500], "damaged"),
    ],
)
def test_stored_bytes_that_cannot_be_read_say_why(damage, cause):
    with pytest.raises(UnknownFormat, match=cause):
        decode_state(damage(encode_state(known().state)))
