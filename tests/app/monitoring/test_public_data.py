"""Real and benchmark plant data, with the line definitions that come with them."""

from functools import cache

import numpy as np
import pytest

from app.monitoring.definition_text import check_definition, read_definition
from app.monitoring.offline import Rehearsal
from app.readers import read_payload


def line_of(folder):
    return read_definition((folder / "line.yaml").read_bytes())


def named_by_position(definition, file, baseline=None):
    """The stages under alarm after each row, from index 1; and the alarms."""
    run = Rehearsal(definition, baseline)
    run.feed(read_payload(definition, file.read_bytes()).arrivals)
    named = [[] for _ in range(run.state.position + 1)]
    for alarm in run.alarms():
        end = alarm["cleared"]["position"] if alarm["cleared"] else len(named)
        ends = [entry["position"] for entry in alarm["history"][1:]] + [end]
        for entry, until in zip(alarm["history"], ends, strict=True):
            for row in range(entry["position"], until):
                named[row] = sorted({*named[row], *entry["stages"]})
    return named, np.array([alarm["opened"]["position"] for alarm in run.alarms()])


def share_under_alarm(named):
    return sum(map(bool, named)) / len(named)


def test_the_cylinders_clamping_fault_is_blamed_on_milling_alone(shared_data):
    folder = shared_data / "cylinders"
    named, opened = named_by_position(line_of(folder), folder / "parts.csv")
    assert np.count_nonzero(opened <= 715) <= 5
    assert share_under_alarm(named[501:716]) <= 0.25
    assert named[718] == ["milling"]


def test_it_is_found_too_when_stations_report_months_apart(shared_data):
    folder = shared_data / "cylinders"
    document = line_of(folder).model_dump()
    document["stages"].pop()
    named, _ = named_by_position(check_definition(document), folder / "arrivals.csv")
    assert "milling" in named[1700]


def missed(*values, reason):
    return pytest.param(*values, marks=pytest.mark.xfail(reason=reason, strict=True))


def newly_named(named, first, last):
    """The stages that came under alarm in these rows. One that already was detects nothing."""
    return {s for row in range(first, last + 1) for s in named[row] if s not in named[row - 1]}


@pytest.fixture(scope="module")
def pump(shared_data):
    folder = shared_data / "pump-rig"
    return cache(lambda name: named_by_position(line_of(folder), folder / f"{name}.csv")[0])


PUMP_FAULTS = {"valve1_0": (574, 974), "other_5": (573, 982), "other_14": (572, 873)}
STAYS_COLD = "its temperature falls by 8 sd during the fault, and never comes back"
LINGERS = "the water temperature moves during the fault, and stands there after its label ends"


@pytest.mark.parametrize("name", PUMP_FAULTS)
def test_the_pump_rigs_faults_are_found(pump, name):
    onset, _ = PUMP_FAULTS[name]
    assert newly_named(pump(name), onset, onset + 79)


@pytest.mark.parametrize(
    "name",
    [
        missed("valve1_0", reason=STAYS_COLD),
        missed("other_5", reason=LINGERS),
        missed("other_14", reason=LINGERS),
    ],
)
def test_the_pump_rig_is_mostly_quiet_when_healthy(shared_data, pump, name):
    first, (onset, end) = line_of(shared_data / "pump-rig").baseline.learn_from, PUMP_FAULTS[name]
    assert share_under_alarm(pump(name)[first + 1 : onset] + pump(name)[end + 1 :]) <= 0.2


@pytest.mark.parametrize("name", PUMP_FAULTS)
def test_the_pump_rig_is_mostly_quiet_before_its_fault(shared_data, pump, name):
    first, (onset, _) = line_of(shared_data / "pump-rig").baseline.learn_from, PUMP_FAULTS[name]
    assert share_under_alarm(pump(name)[first + 1 : onset]) <= 0.2


@pytest.fixture(scope="module")
def chemical(shared_data):
    folder = shared_data / "tennessee-eastman"
    definition = line_of(folder)
    teacher = Rehearsal(definition)
    teacher.learn(read_payload(definition, (folder / "baseline.csv").read_bytes()).arrivals)
    return cache(lambda name: named_by_position(definition, folder / name, teacher.baselines[1]))


PLACES = {
    1: "feed",
    4: "reactor",
    5: "separator",
    6: "feed",
    7: "feed",
    11: "reactor",
    14: "reactor",
}


def test_the_chemical_plant_is_quiet_when_healthy(chemical):
    named, opened = chemical("healthy.csv")
    healthy, alarms = named[1:], len(opened)
    for fault in PLACES:
        named, opened = chemical(f"fault-{fault:02}.csv")
        healthy += named[1:161]
        alarms += np.count_nonzero(opened <= 160)
    assert len(healthy) == 2080
    assert alarms <= 8
    assert share_under_alarm(healthy) <= 0.1


@pytest.mark.parametrize("fault", PLACES)
def test_the_chemical_plants_faults_are_found_and_placed(chemical, fault):
    named, _ = chemical(f"fault-{fault:02}.csv")
    assert PLACES[fault] in newly_named(named, 161, 172) & set(named[172])


@pytest.mark.xfail(reason="those weights also occur among healthy parts", strict=True)
def test_the_cylinders_sawing_fault_is_blamed_on_the_saw(shared_data):
    folder = shared_data / "cylinders"
    named, _ = named_by_position(line_of(folder), folder / "parts.csv")
    assert "saw" in newly_named(named, 754, 827)
