"""One alarm for each fault, through `step`. `benchmarks.alarms` measures the same at length."""

import json

import numpy as np
import pytest

from app.monitoring import commands
from app.monitoring.alarms.describe import alarm_document
from app.monitoring.definition_text import check_definition
from app.monitoring.offline import Rehearsal
from app.monitoring.step import IDLE_PRODUCTS, step
from app.readers import read_payload
from tests.app.monitoring.simulation import (
    arrivals,
    by_station,
    definition_of,
    feed,
    known,
    readings,
)


def started(rng, stages=4, **entries):
    run = known(stages, **entries)
    feed(run, readings(rng, 100, stages))
    return run


def told(run):
    return [(alarm["stages"], alarm["cleared_by"]) for alarm in run.alarms()]


def on_file(path, stages, **entries):
    line = [{"name": name, "measurements": [name]} for name in stages]
    run = Rehearsal(check_definition({"stages": line, **entries}))
    run.feed(read_payload(run.definition, path.read_bytes()).arrivals)
    return run.alarms()


def test_an_ended_fault_keeps_its_size(shared_data):
    (alarm,) = on_file(
        shared_data / "exports" / "fault-then-repair.csv",
        ["weight", "depth", "gloss"],
        baseline={"learn_from": 400},
        arl0=100_000,
    )
    (finding,) = alarm["findings"]
    assert (finding["measurement"], alarm["cleared_by"]) == ("depth", "evidence")
    assert finding["shift"] == pytest.approx(0.2, rel=0.2)
    assert finding["ended"]["position"] - finding["onset"]["position"] == pytest.approx(99, abs=5)


def test_a_large_step_after_a_short_baseline_is_a_shift(shared_data):
    path = shared_data / "exports" / "step.csv"
    finding = on_file(path, ["depth"], baseline={"learn_from": 100})[-1]["findings"][0]
    assert (finding["kind"], finding["shift"]) == ("mean", pytest.approx(0.41, rel=0.1))


@pytest.mark.parametrize("lasting", [30, 100, 200])
def test_no_record_ends_with_the_way_back(rng, lasting):
    sizes = []
    for _ in range(12):
        run = started(rng)
        feed(run, np.vstack([readings(rng, lasting, process={1: 2}), readings(rng, 80)]))
        sizes += [f["shift"] for a in run.alarms() for f in a["findings"] if f["stage"] == "s1"]
        assert not run.active()
    assert len(sizes) >= 11
    assert sizes == pytest.approx([2] * len(sizes), rel=0.5)


def test_a_fault_that_starts_later_and_outlasts_another_has_its_own_record(rng):
    run = started(rng)
    for count, faults in ((60, {1: 4}), (30, {1: 4, 2: 4}), (60, {2: 4}), (40, {})):
        feed(run, readings(rng, count, process=faults))
    assert told(run) == [(["s1"], "evidence"), (["s2"], "evidence")]
    first, second = run.alarms()
    assert first["findings"][0]["ended"]["position"] == pytest.approx(190, abs=2)
    assert 150 < second["onset"]["position"] < second["opened"]["position"] < 175
    assert first["sentence"].endswith("s0 is in control")
    assert "in control" not in second["sentence"]


def test_a_stage_that_is_silent_is_not_said_to_be_in_control(rng):
    run, values = known(), readings(rng, 140, gauge={2: 0})
    values[100:, 2] += 6
    values[:, 1] = np.nan
    feed(run, values)
    assert "in control" not in run.alarms()[-1]["sentence"]


@pytest.mark.parametrize("after", [50, 20])
def test_an_alarm_stands_once_and_time_does_not_clear_it(rng, after):
    run = known(baseline={"model": {}, "stands_after": after})
    changes = step(run.line, run.state, arrivals(readings(rng, 1500, process={1: 3})))[1]
    (stood,) = [change for change in changes if change.type == "standing"]
    assert stood.position == stood.alarm.standing == stood.alarm.opened + after
    assert [alarm.opened for alarm in run.state.alarms] == [stood.alarm.opened]


def test_a_chance_signal_does_not_end_a_standing_faults_record(rng):
    run = known(1, arl0=100)  # so that there are some thirty
    feed(run, readings(rng, 3000, 1, process={0: 6}))
    shifts = [a for a in run.records() if any(f.kind == "mean" for f in a.findings)]
    assert [(alarm.onset, alarm.cleared) for alarm in shifts] == [(1, None)]


def test_a_further_move_supersedes_and_the_way_back_is_no_fault(rng):
    run = started(rng)
    for size in (3, 7, 0):
        feed(run, readings(rng, 100, process={1: size}))
    assert told(run) == [(["s1"], "superseded"), (["s1"], "evidence")]
    first, second = (alarm["findings"][0] for alarm in run.alarms())
    assert [first["shift"], second["shift"]] == pytest.approx([3, 7], abs=0.7)
    assert (
        first["ended"]["position"] + 1 == second["onset"]["position"] == pytest.approx(201, abs=2)
    )


@pytest.mark.parametrize("age", [15, 120])
def test_accepting_makes_one_level_normal_and_leaves_the_rest_watched(rng, age):
    run = started(rng, 6)
    feed(run, readings(rng, 100, 6, {4: -4}))
    accepted = feed(run, readings(rng, age, 6, {4: -4, 1: 5}))
    (change,) = [
        c for c in commands.accept(run.line, run.state, accepted.opened) if c.type != "revised"
    ]
    assert (change.type, change.alarm.cleared_by) == ("cleared", "accepted")
    feed(run, readings(rng, 300, 6, {4: -4, 1: 5}))
    assert [alarm.stages for alarm in run.state.alarms] == [("s4",)]
    (finding,) = feed(run, readings(rng, 30, 6, {4: -4})).findings
    assert (finding.stage, finding.shift) == ("s1", pytest.approx(-5, abs=1))


def test_extra_scatter_can_be_accepted(rng):
    def scattered(count):
        return readings(rng, count) + np.c_[np.zeros((count, 3)), rng.normal(0, 4, count)]

    run = started(rng)
    commands.accept(run.line, run.state, feed(run, scattered(120)).opened)
    assert feed(run, scattered(400)) is None
    assert feed(run, scattered(30) + np.array([0, 0, 0, 15])).stages == ("s3",)


def test_repairing_one_alarm_leaves_the_other(rng):
    run = started(rng, 6)
    first = feed(run, readings(rng, 80, 6, {1: 4}))
    second = feed(run, readings(rng, 15, 6, {1: 4, 4: 4}))
    commands.repaired(run.line, run.state, first.opened)
    feed(run, readings(rng, 60, 6, {4: 4}))
    assert [alarm.opened for alarm in run.state.alarms] == [second.opened]


def test_a_variant_that_stops_is_idle_and_hides_nothing(rng):
    run = known(variant_field="type")

    def make(variant, count, **faults):
        return feed(run, readings(rng, count, **faults), [variant] * count)

    make("A", 100)
    assert make("A", 80, process={1: 4}).variant == "A"
    assert make("B", 5000) is None
    (idle,) = run.alarms()
    assert (idle["cleared_by"], idle["cleared"]["position"]) == ("idle", 180 + IDLE_PRODUCTS)
    assert idle["findings"][0]["ended"]["position"] == 180
    assert idle["sentence"].endswith("(variant A)")
    assert make("B", 5, process={1: 8}).variant == "B"
    assert make("A", 8, process={1: 4}).variant == "A"


def test_products_in_transit_put_no_blame_on_later_stations(rng):
    for lasting in (20, 200):
        parts = readings(rng, 60), readings(rng, lasting, process={1: 9}), readings(rng, 120)
        run = known()
        run.feed(by_station(np.vstack(parts), lag=20))
        assert told(run) == [(["s1"], "evidence")]


def test_more_scatter_everywhere_is_a_steady_finding_with_few_events(rng):
    run = started(rng, 10, arl0=1000)
    changes = step(run.line, run.state, arrivals(1.6 * readings(rng, 6000, 10)))[1]
    events = [alarm_document(change.alarm, {}) for change in changes if change.type != "revised"]
    assert len(json.dumps(events)) < 200_000
    lasting = [f for alarm in run.state.alarms for f in alarm.findings if f.ended is None]
    assert len({finding.stage for finding in lasting if finding.kind == "variance"}) >= 9


@pytest.mark.parametrize("chart", ["cuscore", "wavelet"])
def test_a_chart_of_one_series_stands_and_hears_the_next_change(rng, chart):
    monitor = {"chart": chart, "measurement": "m0", "model": {}}
    run = Rehearsal(definition_of(1, monitors=[monitor], arl0=20_000))
    for level in (0, 2, 2, 5, 0):
        feed(run, rng.normal(level, 1, (100, 1)))
    shifts = [alarm for alarm in run.alarms() if alarm["findings"][0]["kind"] == "mean"]
    assert [alarm["cleared_by"] for alarm in shifts] == ["superseded", "evidence"]
    assert all(alarm["standing"] for alarm in shifts)


def test_a_gross_reading_signals_during_another_fault(rng):
    run, values = started(rng), readings(rng, 45, process={1: 3})
    values[35, 3] += 50
    feed(run, values)
    (finding,) = run.alarms()[-1]["findings"]
    assert (finding["stage"], finding["kind"], finding["onset"]["position"]) == (
        "s3",
        "outlier",
        136,
    )
    assert [alarm.stages for alarm in run.active()] == [("s1",)]
