"""What alarms say, through `step`. `benchmarks.diagnosis` measures the same at length."""

from itertools import pairwise

import numpy as np
import pytest

from app.monitoring.offline import Rehearsal
from tests.app.monitoring.simulation import by_station, definition_of, feed, known, readings


def healthy(rng, stages=4, **entries):
    run = known(stages, **entries)
    feed(run, readings(rng, 100, stages))
    return run


@pytest.mark.parametrize(("faults", "size"), [(3, 2.0), (6, 4.0)])
def test_exactly_the_faulty_stages_are_named(rng, faults, size):
    right = 0
    for _ in range(40):
        run, stages = healthy(rng, 30, arl0=700), rng.choice(30, faults, replace=False).tolist()
        alarm = feed(run, readings(rng, 35, 30, dict.fromkeys(stages, size)))
        right += set(alarm.stages) == {f"s{stage}" for stage in stages}
    assert right >= 36


def test_the_published_rule_blames_the_stages_downstream(rng):
    faulty = readings(rng, 60, process={1: 5})
    published = healthy(rng, monitors=[{"chart": "fdr-cusum", "rule": "published"}])
    assert feed(published, faulty).stages[:2] == ("s1", "s2")
    assert feed(healthy(rng), faulty).stages == ("s1",)


@pytest.mark.parametrize("cause", ["process", "gauge"])
def test_a_finding_has_size_onset_and_cause(rng, cause):
    run = healthy(rng)
    (finding,) = feed(run, readings(rng, 40, **{cause: {1: -4}})).findings
    assert (finding.stage, finding.kind, finding.cause) == ("s1", "mean", cause)
    assert finding.interval[0] < -4 < finding.interval[1] < finding.interval[0] + 1.5
    assert abs(finding.onset - 101) <= 3
    sentence = run.alarms()[-1]["sentence"]
    assert sentence.startswith("s1: m1 down by ")
    assert f"since part P{finding.onset}" in sentence
    assert ("check the gauge" in sentence) == (cause == "gauge")
    assert sentence.endswith("; s0 is in control")


def test_at_the_last_stage_the_cause_is_left_open(rng):
    (finding,) = feed(healthy(rng), readings(rng, 40, gauge={3: 4})).findings
    assert (finding.stage, finding.cause) == ("s3", None)


def test_a_shift_far_beyond_the_clipping_is_sized_right(rng):
    (finding,) = feed(healthy(rng), readings(rng, 30, process={2: 500})).findings
    assert finding.stage == "s2"
    assert finding.shift == pytest.approx(500, abs=2)


def test_a_stage_that_is_not_measured_is_offered_as_an_alternative(rng):
    run, faulty = healthy(rng), readings(rng, 40, process={1: 4})
    faulty[:, 1] = np.nan
    alarm = feed(run, faulty)
    assert {*alarm.stages, *alarm.alternatives} == {"s1", "s2"}
    assert "could instead be" in run.alarms()[-1]["sentence"]


def test_the_size_is_revised_on_every_arrival_until_the_alarm_stands(rng):
    run = healthy(rng)
    feed(run, readings(rng, 20, process={2: 3}))
    alarms = [feed(run, readings(rng, 1, process={2: 3})) for _ in range(300)]
    fresh = [alarm.findings[0].shift for alarm in alarms if alarm.standing is None]
    assert len(fresh) > 25
    assert all(before != after for before, after in pairwise(fresh))
    (size,) = {alarm.findings[0].shift for alarm in alarms if alarm.standing}
    assert size == pytest.approx(3, abs=0.5)
    assert {alarm.stages for alarm in alarms} == {("s2",)}


def test_a_later_fault_has_its_own_alarm_and_the_repair_clears_both(rng):
    run = healthy(rng, 10)
    feed(run, readings(rng, 200, 10, {2: 3}))
    assert 300 < feed(run, readings(rng, 30, 10, {2: 3, 7: -3})).opened < 320
    assert feed(run, readings(rng, 40, 10)) is None
    assert [
        ([(f["stage"], f["direction"]) for f in alarm["findings"]], alarm["cleared_by"])
        for alarm in run.alarms()
    ] == [([("s2", "up")], "evidence"), ([("s7", "down")], "evidence")]


def test_an_alarm_does_not_clear_while_its_fault_lasts(rng):
    run = healthy(rng)
    assert feed(run, readings(rng, 3000, process={1: 2})).opened < 130


def test_a_wild_reading_is_one_outlier(rng):
    run, values = healthy(rng), readings(rng, 20)
    values[4, 1] += 30
    assert feed(run, values) is None
    (alarm,) = run.alarms()
    assert [(f["stage"], f["kind"]) for f in alarm["findings"]] == [("s1", "outlier")]
    assert (alarm["opened"]["position"], alarm["cleared"]["position"]) == (105, 108)


def test_errors_of_a_learned_model_do_not_spread_the_blame_for_a_large_fault(rng):
    alone = 0
    for _ in range(6):
        run = Rehearsal(definition_of(baseline={"learn_from": 200}, arl0=300))
        feed(run, readings(rng, 230))
        feed(run, readings(rng, 150, process={1: 20}))
        alone += [alarm.stages for alarm in run.active()] == [("s1",)]
    assert alone >= 5


def test_a_large_fault_is_not_explained_away_by_a_small_one_upstream(rng):
    run = Rehearsal(definition_of(3, baseline={"learn_from": 200}, arl0=300))
    feed(run, readings(rng, 230, 3))
    for _ in range(5):
        feed(run, readings(rng, 30, 3, {0: 1.5, 1: 8}))
        assert "s1" in run.active()[0].stages


def test_a_large_fault_is_not_taken_for_two_that_cancel_out_upstream():
    rng = np.random.default_rng(71)  # the first faulty product is wild at s0 too
    run = Rehearsal(definition_of(3, baseline={"learn_from": 200}, arl0=300))
    feed(run, readings(rng, 230, 3))
    assert feed(run, readings(rng, 300, 3, {0: 1.5, 1: 8})[:20]).stages == ("s0", "s1")


def test_a_large_standing_fault_behind_a_small_one_opens_no_alarm_downstream(rng):
    run = Rehearsal(definition_of(3, baseline={"learn_from": 200}, arl0=300))
    feed(run, readings(rng, 230, 3))
    for _ in range(5):
        feed(run, readings(rng, 30, 3, {0: 1.5, 1: 8}))
    assert [alarm.stages for alarm in run.active()] == [("s0", "s1")]


def test_taking_one_fault_off_leaves_the_signature_of_a_younger_one_whole(rng):
    run = healthy(rng, 6)
    feed(run, readings(rng, 30, 6, {1: 3}))
    feed(run, readings(rng, 40, 6, {1: 3, 3: 5}))
    assert [alarm.standing is not None for alarm in run.active()] == [True, False]
    offsets = run.state.variants[""].levels["watches"]["offset"]
    assert offsets[4] == pytest.approx(offsets[1])
    feed(run, readings(rng, 200, 6, {1: 3, 3: 5}))
    assert [alarm.stages for alarm in run.records()] == [("s1",), ("s3",)]


def test_scatter_is_called_variance(rng):
    values = readings(rng, 60)
    values[:, 3] += rng.normal(0, 5, 60)
    (finding,) = feed(healthy(rng), values).findings
    assert (finding.stage, finding.kind) == ("s3", "variance")


def test_two_wild_readings_make_no_lasting_scatter(rng):
    for _ in range(10):
        run, values = healthy(rng), readings(rng, 45)
        values[:2, 1] += 50, -50
        feed(run, values)
        assert all(alarm.opened > 102 for alarm in run.active())


def test_an_early_fault_alarms_before_its_first_product_reaches_the_last_stage(rng):
    rows = by_station(np.vstack([readings(rng, 100), readings(rng, 60, process={0: 4})]), lag=10)
    run = known()
    run.feed(rows)
    alarm = run.alarms()[0]
    assert alarm["history"][0]["stages"] == alarm["stages"] == ["s0"]
    assert alarm["opened"]["position"] < len(rows) - rows.products[::-1].index("P101")


@pytest.mark.parametrize("separately", [False, True])
def test_a_healthy_line_alarms_as_often_as_asked(rng, separately):
    run, products = known(5, arl0=100), 30_000
    if separately:
        run.feed(by_station(readings(rng, products, 5), lag=3))
    else:
        feed(run, readings(rng, products, 5))
    assert products / len(run.alarms()) == pytest.approx(100, rel=0.15)


def test_a_faulty_stage_that_falls_silent_drops_out(rng):
    run = healthy(rng)
    feed(run, readings(rng, 30, gauge={3: 5}))
    others = readings(rng, 130)
    others[:, 3] = np.nan
    assert feed(run, others[:90]).stages == ("s3",)
    assert feed(run, others[90:]) is None
