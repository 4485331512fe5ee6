"""Lines with structure, through `step`."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

from app.monitoring import codec, commands
from app.monitoring.arrivals import Arrivals
from app.monitoring.definition_text import check_definition
from app.monitoring.offline import Rehearsal
from app.monitoring.status import line_status, stage_levels
from app.monitoring.structure.tool_life import tools_in_use
from benchmarks import structure_lines

SECOND = 1_000_000
ROW = np.arange(1600)
MACHINE, HEAT, INSERT = ROW % 4, ROW // 80, ROW // 200
SETPOINT = np.array([180.0, 200, 170, 230])[ROW // 400]
HOUSINGS = {
    "label_fields": ["operator"],
    "stages": [
        {"name": "casting", "lot_field": "heat", "measurements": ["hardness"]},
        {"name": "op10", "stream_field": "machine", "measurements": ["bore"]},
        {"name": "op20", "tool_field": "insert", "measurements": [{"name": "depth", "usl": 12}]},
        {"name": "press", "parallel": True, "measurements": ["left", "middle", "right"]},
        {
            "name": "oven",
            "measurements": [
                {"name": "room", "watch": False},
                {"name": "temp", "setpoint_field": "aim"},
            ],
        },
        {"name": "gauge", "delay": "30s", "measurements": ["weight"]},
    ],
    "warm_up": {"after": "10m", "products": 20},
    "baseline": {"learn_from": 1000},
    "arl0": 200_000,
}
DEFINITION = check_definition(HOUSINGS)


def names(prefix, numbers):
    return [f"{prefix}{number}" for number in numbers.tolist()]


def whole(values, **labels):
    count = len(values)
    products = names("P", np.arange(1, count + 1))
    return Arrivals(products, SECOND * np.arange(count), [None] * count, values, None, labels)


def housings(**added):
    random = np.random.default_rng(3)
    own = {
        m.name: random.normal(size=len(ROW)) + added.get(m.name, 0) for m in DEFINITION.measurements
    }
    own["hardness"] += random.normal(0, 1.5, 20)[HEAT]
    own["bore"] += 0.7 * own["hardness"] + structure_lines.OFFSETS[MACHINE]
    own["depth"] += own["bore"] / 2 + 0.03 * (ROW % 200)
    shot = random.normal(size=len(ROW))
    own |= {name: own[name] + shot + at for at, name in enumerate(["left", "middle", "right"])}
    own |= {"aim": SETPOINT, "temp": own["temp"] + own["room"] + SETPOINT}
    own["weight"] += np.roll(own["temp"], 30) * (ROW >= 30) + 180 * (ROW < 30)
    return whole(
        np.column_stack(list(own.values())),
        machine=names("M", MACHINE),
        heat=names("H", HEAT),
        insert=names("T", INSERT),
        operator=names("O", ROW % 3),
    )


@cache
def baseline():
    run = Rehearsal(DEFINITION)
    run.feed(housings()[:1000])
    return codec.decode_baseline(codec.encode_baseline(run.baselines[1]))


def charted(arrivals, last=None):
    run = Rehearsal(DEFINITION, baseline(), position=1000)
    run.feed(arrivals[1000:last])
    return run


def subjects(alarm):
    keys = ("measurement", "kind", "stream", "lot", "tool")
    return [tuple(filter(None, map(finding.get, keys))) for finding in alarm["findings"]]


LATER = ROW >= 1250
ONE_MACHINE = 3.0 * LATER * (MACHINE == 2)


def test_a_healthy_line_raises_nothing_whatever_its_room_and_set_point_do():
    assert charted(housings(room=6.0 * LATER)).alarms() == []


def test_one_machine_is_named_and_the_stage_after_it_is_not():
    run = charted(housings(bore=ONE_MACHINE))
    [alarm] = run.alarms()
    assert subjects(alarm) == [("bore", "mean", "M2")]
    assert alarm["sentence"].startswith("op10: bore on M2 up by ")
    assert alarm["in_common"] == [{"label": "machine", "value": "M2"}]
    assert alarm["standing"] is not None
    assert alarm["cleared"] is None
    assert stage_levels(run.line, run.state)["op10"] >= 1


def test_a_machines_first_wild_reading_is_part_of_its_step_and_the_impact_is_its_own():
    bounded = deepcopy(HOUSINGS)
    bounded["stages"][1]["measurements"] = [{"name": "bore", "usl": 9}]
    arrivals = housings(bore=3 * ONE_MACHINE)
    run = Rehearsal(check_definition(bounded), baseline(), position=1000)
    run.feed(arrivals[1000:])
    [alarm] = run.alarms()
    assert subjects(alarm) == [("bore", "mean", "M2")]
    outside = np.mean(arrivals.values[ONE_MACHINE > 0, 1] > 9)
    [impact] = [each for each in alarm["impact"] if each["measurement"] == "bore"]
    assert impact["out_of_spec"] == pytest.approx(outside, abs=0.12)


def test_all_machines_together_are_the_stage():
    [alarm] = charted(housings(bore=3.0 * LATER)).alarms()
    assert subjects(alarm) == [("bore", "mean")]


def test_a_bad_lot_is_named_and_cleared_as_idle_after_its_last_part():
    [alarm] = charted(housings(hardness=-14.0 * (HEAT == 16))).alarms()
    assert subjects(alarm) == [("hardness", "lot", "H16")]
    assert "too low in lot H16, from part P1281" in alarm["sentence"]
    assert (alarm["findings"][0]["ended"]["position"], alarm["cleared_by"]) == (1360, "idle")


def test_fast_wear_is_named_and_shortens_the_tools_life():
    usual, fast = (
        charted(housings(depth=k * (ROW - 1200) * (INSERT == 6)), 1320) for k in (0, 0.04)
    )
    assert [subjects(alarm) for alarm in fast.alarms()] == [[("depth", "wear", "T6")]]
    level = housings().values[:1000, 1].mean() / 2
    for run, rate in ((usual, 0.03), (fast, 0.07)):
        [tool] = tools_in_use(run.line, run.state)
        assert (tool["tool"], tool["measurement"], tool["products"]) == ("T6", "depth", 120)
        assert tool["products_left"] == pytest.approx((12 - 2 - level) / rate - 120, rel=0.2, abs=8)


def test_of_measurements_side_by_side_one_is_named_or_all_are():
    [one] = charted(housings(left=3.0 * LATER)).alarms()
    assert subjects(one) == [("left", "mean")]
    [every] = charted(housings(**dict.fromkeys(["left", "middle", "right"], 3.0 * LATER))).alarms()
    assert subjects(every) == [("left", "mean"), ("middle", "mean"), ("right", "mean")]


def test_a_departure_from_the_set_point_is_not_blamed_on_the_delayed_gauge_too():
    [alarm] = charted(housings(temp=4.0 * LATER)).alarms()
    assert subjects(alarm) == [("temp", "mean")]


def test_an_alarm_says_which_label_its_bad_parts_share():
    alarms = charted(housings(weight=3.0 * LATER * (ROW % 3 == 1)), 1400).alarms()
    assert alarms[-1]["in_common"] == [{"label": "operator", "value": "O1"}]
    assert "the bad parts share operator O1" in alarms[-1]["sentence"]
    assert charted(housings(weight=3.0 * LATER), 1400).alarms()[-1]["in_common"] == []


@pytest.mark.parametrize("command", [commands.accept, commands.repaired])
def test_a_machines_alarm_stays_away_once_it_is_accepted_or_repaired(command):
    run = charted(housings(bore=ONE_MACHINE), 1400)
    command(run.line, run.state, run.state.alarms[0].opened)
    run.feed(housings(bore=ONE_MACHINE * (command is commands.accept))[1400:])
    assert run.state.alarms == []
    assert len(run.alarms()) == 1


@pytest.mark.parametrize(("stop", "alarms"), [(600, 0), (500, 1)])
def test_a_warm_up_is_checked_against_limits_but_not_charted(stop, alarms):
    arrivals = housings(depth=20.0 * (LATER & (ROW < 1270)))
    arrivals.times[LATER] += stop * SECOND
    run = charted(arrivals, 1300)
    assert len(run.alarms()) == alarms
    assert [(each.kind, each.position) for each in run.notices] == [("out_of_spec", 1251)]


def test_one_stream_too_many_is_said_once_and_names_do_not_pile_up():
    arrivals = housings()
    arrivals.labels["machine"][1100:] = names("X", ROW[1100:])
    arrivals.labels["heat"][1100:] = names("H", ROW[1100:] // 2)
    run = charted(arrivals)
    [notice] = run.notices
    assert (notice.kind, notice.stage, notice.position) == ("too_many_streams", "op10", 1161)
    assert len(run.state.variants[""].names) <= 64 + 8 + 8
    commands.relearn(run.line, run.state)
    run.feed(arrivals[:1])
    assert [each.active for each in run.notices] == [True, False]


def test_neither_splitting_the_arrivals_nor_storing_the_state_changes_anything():
    arrivals = housings(
        bore=ONE_MACHINE * (ROW < 1330),
        hardness=14.0 * (HEAT == 14),
        depth=4.0 * (ROW >= 1300),
        middle=5.0 * (ROW >= 1200),
        weight=3.0 * (ROW >= 1280) * (ROW % 3 == 1),
    )
    arrivals.times[1060:] += 3600 * SECOND
    at_once, split = charted(arrivals, 1400), charted(arrivals, 1001)
    cuts = np.random.default_rng(0).choice(np.arange(1002, 1400), 60, replace=False)
    for end in [*sorted(cuts.tolist()), 1400]:
        split.state = codec.decode_state(codec.encode_state(split.state))
        split.feed(arrivals[split.state.position : end])
    assert len(at_once.alarms()) >= 4
    assert split.alarms() == at_once.alarms()


def test_the_report_says_what_was_learned_of_each_part():
    report = baseline().report
    learned = {entry["measurement"]: entry["learned"] for entry in report["measurements"]}
    assert "lots differ with sd" in learned["hardness"]
    assert "Allows for hardness. 4 streams, up to 2." in learned["bore"]
    assert "Tools wear it up by " in learned["depth"]
    assert "One of 3 side by side" in learned["right"]
    assert "Judged against aim. Allows for room." in learned["temp"]
    assert "Allows for temp of 30 s before." in learned["weight"]
    assert [each for each in report["warnings"] if '"aim"' not in each] == []


def test_the_report_names_keys_that_the_arrivals_give_no_meaning():
    arrivals = housings()[:300]
    arrivals.labels.clear()
    arrivals.values[:, DEFINITION.column_of["aim"]] = np.nan
    run = Rehearsal(check_definition(HOUSINGS | {"baseline": {"learn_from": 300}}))
    run.feed(arrivals)
    warnings = " ".join(run.baselines[1].report["warnings"])
    assert 'No arrival had the field "machine"' in warnings
    assert '"temp" is judged without its set-point' in warnings


def simulated(line, fault, products, start, learn_from):
    keys = {"stages": line.stages, "arl0": 200_000, "baseline": {"learn_from": learn_from}}
    made = line.make(np.random.default_rng(0), products, fault, start)
    return Rehearsal(check_definition(keys)), made.arrivals


def test_an_assembly_is_not_blamed_for_the_shafts_that_it_holds():
    run, arrivals = simulated(structure_lines.ASSEMBLIES, "shafts", 1300, 800, 500)
    run.feed(arrivals)
    assert [alarm["stages"] for alarm in run.alarms()] == [["grinding"]]


def test_a_late_gauge_holds_nobody_up_and_is_watched_once_it_has_enough_readings():
    run, arrivals = simulated(structure_lines.LATE_GAUGE, "boring", 2400, 1700, 500)
    run.feed(arrivals[:520])
    status = line_status(run.definition, run.state)
    assert (status["status"], status["learning"]["measurements"]) == ("monitoring", ["gauge_size"])
    run.feed(arrivals[520:])
    gauge = run.baselines[2].report["measurements"][1]
    assert gauge["learned"].startswith("Allows for boring_size")
    assert [alarm["stages"] for alarm in run.alarms()] == [["boring"]]


def test_a_late_gauge_is_learned_again_if_a_fault_begins_as_it_is_due():
    run, arrivals = simulated(structure_lines.LATE_GAUGE, "boring", 2700, 1400, 500)
    run.feed(arrivals)
    [alarm] = run.alarms()
    assert (alarm["stages"], alarm["cleared_by"]) == (["boring"], "evidence")
    assert run.activations[1][0] > alarm["cleared"]["position"]
