"""Baselines that follow. `benchmarks.trial` and `benchmarks.alarms` measure the same at length."""

import numpy as np
import pytest

from app.monitoring import commands
from app.monitoring.codec import decode_baseline, decode_state, encode_baseline, encode_state
from app.monitoring.status import movements
from benchmarks import trial
from benchmarks.alarms import wandering
from benchmarks.simulated import Run, baseline_of, definition_of


@pytest.fixture(scope="module")
def wanderer():
    history, later = np.split(wandering(np.random.default_rng(0), 4000), [3000])
    return definition_of(1), baseline_of(definition_of(1), history), later


@pytest.fixture(scope="module")
def steady():
    return definition_of(4), baseline_of(definition_of(4), noise(np.random.default_rng(0), 1000))


def noise(rng, count):
    return rng.standard_normal((count, 4))


def restless(rng, count):
    """Every level takes a small step each 40 products."""
    return noise(rng, count) + np.repeat(1.2 * noise(rng, count // 40), 40, axis=0)


def test_a_step_in_a_wandering_level_is_held_and_the_way_back_is_no_fault(wanderer):
    *line, later = wanderer
    run = Run(*line)
    alarm = run.feed(later[:650] + 14 * (np.arange(650) >= 100)[:, None])
    assert (alarm.onset, alarm.findings[0].shift) == (101, pytest.approx(14, abs=3))
    assert run.feed(later[650:750]) is None
    assert max(run.alarms) == alarm.opened


def test_a_slow_ramp_in_a_wandering_level_is_drift(wanderer):
    *line, later = wanderer
    alarm = Run(*line).feed(later[:800] + 0.02 * np.arange(800)[:, None])
    assert [(finding.kind, finding.shift > 0) for finding in alarm.findings] == [("drift", True)]


def test_creep_is_followed_and_shown_and_in_the_end_called_drift(rng, steady):
    run, values = Run(*steady), noise(rng, 12_000)
    values[:, 2] += np.arange(12_000) / 6000
    run.feed(values[:5000])
    moved = {each["measurement"]: each["moved"] for each in movements(run.line, run.state)}
    assert moved["m2"] == pytest.approx(0.83, abs=0.4)  # three standard errors of a level
    assert not any(alarm.standing for alarm in run.state.alarms)
    run.feed(values[5000:])
    assert [(a.stages, a.findings[0].kind) for a in run.state.alarms if a.standing] == [
        (("s2",), "drift")
    ]


def test_a_frozen_baseline_stays_in_alarm_where_one_that_follows_goes_quiet(rng, steady):
    definition, baseline = steady
    frozen = definition_of(4, baseline={"follow": False})
    values, runs = restless(rng, 3000), [Run(each, baseline) for each in (definition, frozen)]
    for run in runs:
        run.feed(values)
    following, not_following = (sum(opened > 1000 for opened in run.alarms) for run in runs)
    assert following <= 16 < not_following / 2


def test_a_restless_line_still_hears_a_large_step_and_a_calm_one_hears_small_ones_again(
    rng, steady
):
    run = Run(*steady)
    run.feed(restless(rng, 1200))
    assert "s1" in run.feed(noise(rng, 20) + np.array([0, 10, 0, 0])).stages
    run.feed(noise(rng, 1500))
    assert run.feed(noise(rng, 40) + np.array([0, 0, 1.5, 0])).stages == ("s2",)


def test_one_restless_measurement_does_not_blunt_the_others(rng, steady):
    run, values = Run(*steady), noise(rng, 2040)
    values[:, 0] = restless(rng, 2040)[:, 0] * 1.5
    values[2000:, 3] += 1.5
    run.feed(values)
    assert sum("s0" in alarm.stages for alarm in run.alarms.values()) > 5
    assert any("s3" in alarm.stages for alarm in run.state.alarms)


@pytest.mark.parametrize("explained", [False, True])
def test_faults_with_a_recorded_cause_are_never_learned_as_usual(rng, steady, explained):
    run = Run(*steady)
    for _ in range(20):
        run.feed(noise(rng, 40))
        alarm = run.feed(noise(rng, 30) + np.array([0, 1.7, 0, 0]))
        if alarm and explained:
            commands.judged(run.line, run.state, "", ["m1"], alarm.onset)
    assert (alarm is not None) == explained


def test_a_gross_reading_signals_where_tails_are_heavy(rng):
    history = rng.standard_t(2, (500, 1))
    run, values = Run(definition_of(1), baseline_of(definition_of(1), history)), np.zeros((30, 1))
    values[:, 0] = rng.standard_normal(30)
    values[-1] = 70
    assert run.feed(values).findings[0].onset == 30


def test_splitting_and_storing_change_nothing_on_a_restless_plant(shared_data):
    plant = trial.plant_of("flotation")
    values = plant.values[:900]
    whole, parts = trial.run_of(plant, values), Run(plant.definition, plant.baseline)
    parts.line.baselines[1] = decode_baseline(encode_baseline(plant.baseline))
    for first in range(0, len(values), 7):
        parts.state = decode_state(encode_state(parts.state))
        parts.feed(values[first : first + 7])
    assert len(whole.alarms) > 5
    assert parts.alarms == whole.alarms
    assert encode_state(parts.state) == encode_state(whole.state)


def test_four_real_plants_are_seldom_called_and_large_steps_are_heard(shared_data):
    rows = [trial.figures(trial.plant_of(name), trial.stagewatch, 48) for name in trial.PLANTS]
    calls, fresh, _, heard_at_3, heard_at_6 = np.mean(rows, axis=0)
    assert calls <= 13
    assert fresh <= 20
    assert max(row[1] for row in rows) <= 35
    assert heard_at_3 >= 55
    assert heard_at_6 >= 80


def test_a_staircase_of_set_points_is_not_learned_as_usual(shared_data):
    changes = trial.set_point_changes()
    assert len(changes) == 34
    assert sum(called for _, called in changes) >= 28
