import numpy as np
import pytest

from charts.structure.roles import Roles, StageRoles
from charts.structure.streams import MAX_STREAMS
from tests.charts.structure.lines import OFFSETS, STREAM, batch_of, charted, learned, two_stages

ROW = np.arange(2000)
MACHINE = ROW % 4
LEVEL = 10 + OFFSETS.mean()
FAULT = (ROW >= 1400) & (ROW < 1700)


def machines(added, machine=MACHINE):
    batch = two_stages(OFFSETS[machine % 4] + added, {STREAM: machine + 1})
    return learned(batch, stream=STREAM), batch


def test_one_stream_is_named_with_its_size_and_span_and_kept_from_the_other_charts():
    passed, [(at, finding)] = charted(*machines(3 * FAULT * (MACHINE == 2)))
    assert (finding.kind, finding.label, finding.idle) == ("mean", (STREAM, 3), False)
    assert at < 1430
    assert (finding.onset, finding.ended) == pytest.approx((1403, 1699), abs=9)
    assert finding.shift == pytest.approx(3, abs=0.4)
    assert passed[200:500, 1].mean() == pytest.approx(LEVEL, abs=0.2)


@pytest.mark.parametrize("size", [2, 8])
def test_a_step_in_all_streams_is_passed_on_whole(size):
    passed, found = charted(*machines(size * FAULT))
    assert found == []
    assert passed[200:500, 1].mean() == pytest.approx(LEVEL + size, abs=0.25)


def test_a_step_is_passed_on_while_one_stream_runs_alone():
    passed, found = charted(*machines(2 * FAULT, np.where(ROW < 1300, MACHINE, 1)))
    assert found == []
    assert passed[400:500, 1].mean() == pytest.approx(LEVEL + 2, abs=0.3)


def test_streams_that_stop_or_are_new_change_nothing():
    machine = np.where(ROW < 1400, MACHINE, np.array([1, 4])[ROW % 2])
    passed, found = charted(*machines(9.0 * (machine == 4), machine))
    assert found == []
    assert np.nanmean(passed[200:, 1]) == pytest.approx(LEVEL, abs=0.25)
    assert np.nanmax(np.abs(passed[:, 1] - LEVEL)) < 4.5


def test_a_fault_ends_as_idle_with_its_stream_and_is_named_at_once_when_that_comes_back():
    machine = np.where((ROW >= 1500) & (ROW < 1700), ROW % 3, MACHINE)
    _, [(_, first), (at, second)] = charted(*machines(4 * (ROW >= 1400) * (machine == 3), machine))
    assert (first.idle, first.ended) == (True, 1500)
    assert (at, second.onset, second.ended) == (1704, 1704, None)


def test_a_second_step_is_a_new_finding():
    _, found = charted(*machines(4 * (MACHINE == 0) * ((ROW >= 1400) * 1 + (ROW >= 1700))))
    assert [finding.shift for _, finding in found] == pytest.approx([4, 8], abs=0.5)
    assert found[0][1].ended == pytest.approx(1697, abs=4)


def test_an_accepted_step_is_normal_so_the_way_back_is_a_fault():
    structure, batch = machines(4 * FAULT * (MACHINE == 2))
    state = structure.start()
    charted(structure, batch[:1600], state)
    structure.end(state, structure.findings(state), accepted=True)
    assert structure.findings(state) == ()
    passed, [(at, finding)] = charted(structure, batch, state, first=1600)
    assert at > 1700
    assert finding.shift == pytest.approx(-4, abs=0.6)
    assert passed[:100, 1].mean() == pytest.approx(LEVEL, abs=0.3)


def test_state_stops_growing_at_the_most_streams():
    structure, batch = machines(0, np.where(ROW < 1200, MACHINE, ROW))
    state = structure.start()
    charted(structure, batch, state)
    assert len(state["streams0.tracks"]) == MAX_STREAMS


def cavities(added, count=4):
    random = np.random.default_rng(0)
    shot = 2 * random.normal(size=(2000, 1))
    batch = batch_of(shot + random.normal(size=(2000, count)) + OFFSETS[:count] + added)
    return learned(batch, Roles((StageRoles(tuple(range(count)), parallel=True),))), batch


@pytest.mark.parametrize("count", [3, 4])
def test_one_of_the_columns_side_by_side_is_named(count):
    _, found = charted(*cavities(np.outer(FAULT, [0, 3, 0, 0][:count]), count))
    [finding] = [finding for _, finding in found if finding.kind == "mean"]
    assert {finding.column for _, finding in found} == {1}
    assert finding.shift == pytest.approx(3, abs=0.4)


def test_what_columns_side_by_side_do_together_is_passed_on_by_the_first():
    passed, found = charted(*cavities(3.0 * FAULT[:, None]))
    assert found == []
    assert np.isnan(passed[:, 1:]).all()
    assert passed[200:500, 0].mean() == pytest.approx(OFFSETS.mean() + 3, abs=0.4)


def test_a_wild_reading_in_one_column_is_an_outlier_of_that_column_only():
    passed, [(at, finding)] = charted(*cavities(np.outer(ROW == 1500, [0, 0, 50, 0])))
    assert (at, finding.column, finding.kind, finding.ended) == (1501, 2, "outlier", 1501)
    assert abs(passed[300, 0]) < 7
