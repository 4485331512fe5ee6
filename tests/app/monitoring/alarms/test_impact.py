import numpy as np
import pytest
from scipy.stats import norm

from app.monitoring.definition_text import check_definition
from app.monitoring.offline import Rehearsal
from tests.app.monitoring.simulation import feed, readings

SD_OF_GAP = np.sqrt(5)  # the start, three stages and the gauge, each with variance 1


def line(gap=None, depth=None, **baseline):
    measurements = [
        {"name": "length"},
        {"name": "depth", **(depth or {})},
        {"name": "gap", **(gap or {})},
    ]
    stages = [{"name": f"s{n}", "measurements": [each]} for n, each in enumerate(measurements)]
    document = {"stages": stages, "arl0": 100_000, "baseline": {"model": {}, **baseline}}
    return Rehearsal(check_definition(document))


def test_a_shift_is_carried_down_the_line_to_the_limits(rng):
    run = line(gap={"lsl": -9, "usl": 9})
    alarm = feed(run, readings(rng, 60, 3, process={1: 5}))
    (impact,) = alarm.impact
    assert (impact.measurement, alarm.priority) == ("gap", "high")
    assert impact.usually == pytest.approx(2 * norm.sf(9, scale=SD_OF_GAP), rel=0.03)
    expected = norm.sf(9, alarm.findings[0].shift, SD_OF_GAP)
    assert impact.out_of_spec == pytest.approx(expected, rel=0.05)
    share = f"{100 * impact.out_of_spec:g}"
    assert (
        f"about {share}% of parts will be out of specification at gap"
        in run.alarms()[0]["sentence"]
    )


@pytest.mark.parametrize(
    ("settings", "fault", "priority"),
    [
        ({}, {"process": {1: 5}}, "normal"),
        ({"gap": {"usl": 30}}, {"process": {1: 5}}, "low"),
        ({"gap": {"usl": 3}}, {"process": {1: -5}}, "low"),
        ({"gap": {"usl": 9}}, {"gauge": {1: 5}}, "normal"),
        ({"gap": {"usl": -1}}, {"process": {1: 5}}, "normal"),
        ({"depth": {"matters": 3}}, {"process": {1: 5}}, "high"),
        ({"depth": {"matters": 8}}, {"process": {1: 5}}, "low"),
    ],
)
def test_priority(rng, settings, fault, priority):
    assert feed(line(**settings), readings(rng, 60, 3, **fault)).priority == priority


@pytest.mark.parametrize(("matters", "cleared_by"), [(8, "accepted"), (3, None)])
def test_only_an_alarm_that_is_not_high_is_accepted_by_itself(rng, matters, cleared_by):
    run = line(depth={"matters": matters}, accept_after=120)
    feed(run, readings(rng, 500, 3, process={1: 5}))
    (alarm,) = run.alarms()
    assert alarm["cleared_by"] == cleared_by
    assert cleared_by is None or alarm["cleared"]["position"] == alarm["opened"]["position"] + 120
