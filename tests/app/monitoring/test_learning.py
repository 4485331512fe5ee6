import numpy as np
import pytest

from app.monitoring.fitting import CannotLearn, fit_baseline
from app.monitoring.offline import Rehearsal
from app.monitoring.state import MAX_VARIANTS
from app.monitoring.status import line_status
from tests.app.monitoring.simulation import arrivals, by_station, definition_of, feed, readings

LEARNING = definition_of(baseline={"learn_from": 100}, arl0=5000)
BY_TYPE = definition_of(baseline={"learn_from": 100}, arl0=100_000, variant_field="type")


def status(run):
    return line_status(run.definition, run.state)


def test_learning_ends_after_learn_from_products(rng):
    run = Rehearsal(LEARNING)
    feed(run, readings(rng, 99))
    assert (status(run)["status"], status(run)["learning"]["progress"]) == ("learning", 0.99)
    feed(run, readings(rng, 50))
    assert status(run)["status"] == "monitoring"
    assert run.activations == [(100, "", 1)]


def test_learning_waits_for_half_of_the_last_stations_readings(rng):
    run, rows = Rehearsal(LEARNING), by_station(readings(rng, 400), lag=30)
    run.feed(rows)
    ((position, *_),) = run.activations
    assert np.count_nonzero(~np.isnan(rows.values[:position, 3])) == 50
    counts = [entry["readings"] for entry in run.baselines[1].report["measurements"]]
    assert counts == [100, 100, 80, 50]


def test_a_stage_that_never_reports_is_named_and_learned_once_it_does(rng):
    run, values = Rehearsal(LEARNING), readings(rng, 320)
    values[:, 2] = np.nan
    feed(run, values)
    assert run.activations == [(150, "", 1)]
    (warning,) = run.baselines[1].report["warnings"]
    assert warning.startswith('"m2" is not watched. It had 0 readings and needs 20.')
    feed(run, readings(rng, 110))
    assert run.activations[1:] == [(420, "", 2)]
    assert run.baselines[2].report["measurements"][2]["readings"] == 100


def test_too_little_history_names_the_measurement(rng):
    with pytest.raises(CannotLearn, match=r'cannot learn "m0": it has 9 readings and needs 20'):
        Rehearsal(LEARNING).learn(arrivals(readings(rng, 9)))


def test_the_report_says_what_was_left_out_and_what_will_be_caught(rng):
    history = readings(rng, 300)
    history[41, 3] += 40
    report = fit_baseline(LEARNING, "", arrivals(history), range(1, 301), ["P7"], True).report
    assert (report["arrivals"], report["excluded"]) == (299, ["P7"])
    left_out = report["left_out"][0]
    assert (left_out["product"], left_out["measurement"]) == ("P42", "m3")
    assert "too far from its forecast" in left_out["reason"]
    assert report["held_out"]["signals"] == 1
    second = report["measurements"][1]
    assert "Moves with m0" in second["learned"]
    assert 1.5 < second["detectable_shift"] < 4


def test_the_reported_shift_is_caught_within_about_ten_products(rng):
    baseline = fit_baseline(LEARNING, "", arrivals(readings(rng, 500)), range(500), whole=True)
    shift, delays = baseline.report["measurements"][1]["detectable_shift"], []
    for _ in range(30):
        run = Rehearsal(LEARNING, baseline)
        feed(run, readings(rng, 60, process={1: shift}))
        delays.append(run.alarms()[0]["opened"]["position"])
    assert 6 <= np.median(delays) <= 13


def test_each_variant_has_its_own_baseline_so_a_changeover_is_no_fault(rng):
    run = Rehearsal(BY_TYPE)
    for _ in range(6):
        feed(run, readings(rng, 50), ["short"] * 50)
        feed(run, 3 * readings(rng, 50) + 100, ["long"] * 50)
    assert run.activations == [(150, "short", 1), (200, "long", 2)]
    assert run.alarms() == []

    alarm = feed(run, 3 * readings(rng, 30, process={2: 5}) + 100, ["long"] * 30)
    assert (alarm.stages, alarm.variant, alarm.baseline) == (("s2",), "long", 2)
    feed(run, readings(rng, 5), ["new"] * 5)
    assert status(run)["variants"]["new"]["status"] == "learning"


def test_variants_are_limited_and_that_is_said_once(rng):
    run, count = Rehearsal(BY_TYPE), MAX_VARIANTS + 5
    feed(run, readings(rng, count), [f"type {number}" for number in range(count)])
    assert (len(run.state.variants), run.state.position) == (MAX_VARIANTS, count)
    assert [notice.kind for notice in run.notices] == ["too_many_variants"]
