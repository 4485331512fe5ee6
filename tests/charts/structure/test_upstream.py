from dataclasses import replace

import numpy as np
import pytest

from charts.structure.learning import learn_structure
from charts.structure.roles import Roles, StageRoles
from tests.charts.structure.lines import LEARNED, TOOL, batch_of, charted, learned, seconds

ROW = np.arange(2000)
NOISE = np.random.default_rng(0).normal(size=(3, 2000))
CHAIN = tuple(StageRoles((column,)) for column in range(3))


def test_a_plain_line_has_no_structure():
    batch = batch_of(NOISE.T.cumsum(axis=1))
    assert learn_structure(batch, seconds(batch), Roles(CHAIN), 1000) is None


def test_stages_that_inherit_wear_are_steady_and_keep_their_own_dependence():
    first = NOISE[0] + 0.02 * (ROW % 300)
    second = first + NOISE[1]
    batch = batch_of(
        np.column_stack([first, second, 2 * second + NOISE[2]]), {TOOL: ROW // 300 + 1}
    )
    passed, _ = charted(learned(batch, Roles((StageRoles((0,), tool=TOOL), *CHAIN[1:]))), batch)
    assert np.corrcoef(passed[:, 1], NOISE[1, LEARNED:])[0, 1] > 0.99
    assert np.std(passed[:, 2] - 2 * passed[:, 1]) == pytest.approx(1, abs=0.08)


def test_an_unwatched_measurement_explains_and_is_not_passed_on():
    room = NOISE[0] + 8 * (ROW >= 1500)
    batch = batch_of(np.column_stack([room + NOISE[1], room]))
    passed, _ = charted(learned(batch, Roles((StageRoles((0, 1)),), {}, frozenset({1}))), batch)
    assert np.isnan(passed[:, 1]).all()
    assert passed[300:, 0].mean() == pytest.approx(0, abs=0.5)


def test_levels_that_wander_apart_are_not_taken_to_explain_each_other():
    batch = batch_of(NOISE[:2].T.cumsum(axis=0))
    assert learned(batch, Roles(CHAIN[:2], {}, frozenset({0}))).regressions == ()


@pytest.mark.parametrize("smoothing", [1, 0.25])
@pytest.mark.parametrize("on_change", [False, True])
def test_a_reading_is_judged_against_its_set_point_and_its_lag(smoothing, on_change):
    setpoint = np.array([180.0, 200, 170, 190, 240])[ROW // 400]
    reached = setpoint.copy()
    for row in ROW[1:]:
        reached[row] += (1 - smoothing) * (reached[row - 1] - setpoint[row])
    if on_change:
        setpoint[ROW % 400 > 0] = np.nan
    batch = batch_of(np.column_stack([reached + NOISE[0], setpoint]))
    passed, _ = charted(learned(batch, Roles(CHAIN[:1], {0: 1})), batch, first=1000)
    assert np.ptp(passed[:, 0] - NOISE[0, 1000:]) < 1e-6


@pytest.mark.parametrize("delay", [40.0, None])
def test_a_delay_pairs_readings_by_time(delay):
    flow = NOISE[0].cumsum()
    batch = batch_of(np.column_stack([flow, 2 * np.roll(flow, 40) + NOISE[1]]))[40:]
    roles = Roles((CHAIN[0], StageRoles((1,), delay=delay)))
    found = learn_structure(batch[:LEARNED], seconds(batch)[:LEARNED], roles, 1000)
    assert found.delays == [0, 40_000_000]
    passed, _ = charted(found.structure, batch)
    assert np.diff(passed[40:, 1]).std() == pytest.approx(np.sqrt(2), abs=0.15)


def test_an_absurd_reading_does_not_hide_the_delay():
    values = np.column_stack([NOISE[0], 2 * np.roll(NOISE[0], 7) + NOISE[1]])[:300]
    values[100, 0] = 1e308
    batch, roles = batch_of(values), Roles((CHAIN[0], StageRoles((1,), delay=None)))
    assert learn_structure(batch, seconds(batch), roles, 1000).delays == [0, 7_000_000]


def test_no_delay_is_learned_between_stages_that_have_nothing_in_common():
    batch = batch_of(NOISE[:2].T.cumsum(axis=0))[:400]
    roles = Roles((CHAIN[0], StageRoles((1,), delay=None)))
    assert learn_structure(batch, seconds(batch), roles, 1000).delays == [0, None]


def test_a_reading_that_lacks_its_upstream_one_varies_no_more_than_the_others():
    batch = batch_of(np.column_stack([NOISE[0], 3 * NOISE[0] + NOISE[1]]))
    structure = learned(batch, Roles(CHAIN[:2], {}, frozenset({0})))
    alone = replace(batch, values=batch.values * [np.nan, 1])
    assert charted(structure, alone)[0][:, 1].std() == pytest.approx(1, abs=0.1)


def test_what_a_weights_error_leaves_of_a_large_fault_upstream_is_drawn_in():
    room = NOISE[0] + 40 * (ROW >= 1500)
    batch = batch_of(np.column_stack([room + NOISE[1], room]))
    structure = learned(batch, Roles((StageRoles((0, 1)),), {}, frozenset({1})))
    [regression] = structure.regressions
    [term] = regression.terms
    two_errors_out = term._replace(weight=1 + 2 / np.sqrt(LEARNED))
    structure = replace(structure, regressions=(replace(regression, terms=(two_errors_out,)),))
    passed, _ = charted(structure, batch)
    before, during = np.split(passed[:, 0], [1500 - LEARNED])
    assert before.std() == pytest.approx(1, abs=0.1)
    assert abs(during.mean() - before.mean()) < 0.5  # half a sd is the CUSUM's slack
