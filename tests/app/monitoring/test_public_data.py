"""Real and benchmark plant data, with the line definitions that come with them."""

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
        for entry in alarm["history"]:
            named[entry["position"] : end] = [entry["stages"]] * (end - entry["position"])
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


@pytest.mark.parametrize(
    ("name", "onset"), [("valve1_0", 574), ("other_5", 573), ("other_14", 572)]
)
def test_the_pump_rigs_faults_are_found(shared_data, name, onset):
    folder = shared_data / "pump-rig"
    definition = line_of(folder)
    named, _ = named_by_position(definition, folder / f"{name}.csv")
    assert share_under_alarm(named[definition.baseline.learn_from + 1 : onset]) <= 0.2
    assert any(named[onset : onset + 80])


def test_the_chemical_plant_is_quiet_when_healthy_and_its_faults_are_placed(shared_data):
    folder = shared_data / "tennessee-eastman"
    definition = line_of(folder)
    teacher = Rehearsal(definition)
    teacher.learn(read_payload(definition, (folder / "baseline.csv").read_bytes()).arrivals)
    named, opened = named_by_position(definition, folder / "healthy.csv", teacher.baselines[1])
    healthy, alarms = named[1:], len(opened)
    stages = {
        1: None,
        4: "reactor",
        5: "separator",
        6: "feed",
        7: "feed",
        11: "reactor",
        14: "reactor",
    }
    for fault, stage in stages.items():
        file = folder / f"fault-{fault:02}.csv"
        named, opened = named_by_position(definition, file, teacher.baselines[1])
        healthy += named[1:161]
        alarms += np.count_nonzero(opened <= 160)
        assert stage in named[172] if stage else named[172]
    assert len(healthy) == 2080
    assert alarms <= 8
    assert share_under_alarm(healthy) <= 0.1
