import numpy as np
import pytest

from tests.charts.structure.lines import LOT, OFFSETS, STREAM, TOOL, charted, learned, two_stages

ROW = np.arange(2400)
LOTS, TOOLS, AGE = ROW // 100 + 1, ROW // 300 + 1, ROW % 300
LEVELS = 1.5 * np.tile([0.3, -1.2, 1.0, 0.1, -0.5, 1.6, -1.4, 0.6], 4)


def lots(added, lot=LOTS):
    batch = two_stages(LEVELS[lot % 32] + added, {LOT: lot})
    return learned(batch, lot=LOT), batch


def tools(added):
    batch = two_stages(0.02 * AGE + added, {TOOL: TOOLS})
    return learned(batch, tool=TOOL), batch


@pytest.mark.parametrize("line", [lots, tools])
def test_healthy_lots_and_wear_are_taken_off(line):
    passed, found = charted(*line(0))
    assert found == []
    assert np.nanstd(passed[:, 1]) == pytest.approx(1, abs=0.1)


def test_a_lot_that_is_far_out_is_named_from_its_first_product_and_ends_as_idle():
    passed, [(at, finding)] = charted(*lots(10 * (LOTS == 16)))
    assert (finding.kind, finding.label, finding.idle) == ("lot", (LOT, 16), True)
    assert (finding.onset, finding.ended) == (1501, 1600)
    assert at <= 1503
    assert finding.shift == pytest.approx(10 + LEVELS[16], abs=0.6)
    assert np.nanmax(np.abs(passed[:, 1] - np.nanmean(passed[:, 1]))) < 4.5


def test_lots_may_overlap():
    lot = (ROW + np.random.default_rng(1).integers(0, 30, len(ROW))) // 100 + 1
    _, [(_, finding)] = charted(*lots(10 * (lot == 16), lot))
    assert (finding.onset, finding.ended) == tuple(1 + np.flatnonzero(lot == 16)[[0, -1]])


def test_a_lot_that_is_named_only_as_it_changes_holds_until_the_next():
    structure, batch = lots(10 * (LOTS == 16))
    batch.labels[ROW % 100 > 0] = 0
    _, [(_, finding)] = charted(structure, batch)
    assert (finding.label, finding.ended) == ((LOT, 16), 1600)


def test_bad_lots_are_not_learned_as_usual():
    _, found = charted(*lots(9 * (LOTS > 12) * (LOTS % 2)))
    assert [finding.label[1] for _, finding in found] == [13, 15, 17, 19, 21, 23]


@pytest.mark.parametrize(("line", "label"), [(lots, (LOT, 17)), (tools, (TOOL, 6))])
def test_a_step_within_a_run_is_named_until_it_is_repaired(line, label):
    _, [(at, finding)] = charted(*line(-3 * ((ROW >= 1630) & (ROW < 1680))))
    assert (finding.kind, finding.label, finding.idle) == ("mean", label, False)
    assert at <= 1640
    assert (finding.onset, finding.ended) == pytest.approx((1631, 1680), abs=2)
    assert finding.shift == pytest.approx(-3, abs=0.6)


def test_a_tool_that_wears_twice_as_fast_is_named_and_one_that_wears_less_is_not():
    _, [(at, finding)] = charted(*tools(0.02 * AGE * ((TOOLS == 6) - 1.0 * (TOOLS == 8))))
    assert (finding.kind, finding.label, finding.onset) == ("wear", (TOOL, 6), 1501)
    assert at < 1670
    assert finding.shift == pytest.approx(6, abs=0.7)


def test_a_tool_that_is_set_wrongly_is_named():
    batch = two_stages(0.02 * AGE + 9 * (TOOLS == 8), {TOOL: TOOLS})
    _, [(_, finding)] = charted(learned(batch, tool=TOOL), batch)
    assert (finding.kind, finding.label, finding.onset) == ("mean", (TOOL, 8), 2101)


def test_a_tool_that_was_already_worn_at_the_start_is_no_fault():
    assert charted(*tools(0), first=1470)[1] == []


def test_the_level_and_rate_of_the_tool_in_use_are_known():
    structure, batch = tools(0)
    state = structure.start()
    charted(structure, batch[:1700], state)
    [wear] = structure.wear(state)
    assert (wear.tool, wear.age, wear.position) == (6, 200, 1700)
    assert wear.level == pytest.approx(10 + 0.02 * 199, abs=0.4)
    assert wear.rate == pytest.approx(0.02, abs=0.003)


def test_each_machine_has_its_own_tools_even_if_they_are_numbered_alike():
    machine = ROW % 4
    tool, age = np.divmod(ROW // 4 + 23 * machine, 100)
    own = OFFSETS[machine] + 0.05 * age + 4 * (machine == 1) * ((ROW >= 1700) & (ROW < 1800))
    batch = two_stages(own, {STREAM: machine + 1, TOOL: tool + 1})
    structure = learned(batch, stream=STREAM, tool=TOOL)
    state = structure.start()
    _, [(_, finding)] = charted(structure, batch[:1780], state)
    assert (finding.label, finding.onset) == ((STREAM, 2), 1702)
    assert structure.tool_of(state, finding) == tool[1701] + 1


def test_a_value_from_the_lots_certificate_is_judged_from_lot_to_lot():
    lot = ROW // 4 + 1
    level = np.random.default_rng(2).uniform(-1, 1, 602)[lot] + 6 * (lot == 400)
    batch = two_stages(0 * ROW, {LOT: lot})
    batch.values[:, 1] = level
    _, [(_, finding)] = charted(learned(batch, lot=LOT), batch)
    assert (finding.kind, finding.label) == ("lot", (LOT, 400))
