import numpy as np
import pytest

from app.monitoring import commands
from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.codec import decode_baseline, decode_state, encode_baseline, encode_state
from app.monitoring.definition_text import BadDefinition, check_definition
from app.monitoring.offline import Rehearsal

XBAR = {"chart": "xbar-r", "measurement": "bore"}


def line(measurements=("bore",), **keys):
    return check_definition({"stages": [{"name": "mill", "measurements": measurements}], **keys})


def run(definition, values, cuts=(), **labels):
    """With the state and the baselines stored and read again at each cut."""
    values = np.asarray(values, float).reshape(len(values), -1)
    nothing, rehearsal = [None] * len(values), Rehearsal(definition)
    arrivals = Arrivals(nothing, np.full(len(values), NO_TIME), nothing, values, labels=labels)
    for rows in np.split(np.arange(len(values)), cuts):
        rehearsal.state = decode_state(encode_state(rehearsal.state))
        for version, baseline in rehearsal.baselines.items():
            rehearsal.baselines[version] = decode_baseline(encode_baseline(baseline))
        rehearsal.feed(arrivals[rows])
    return rehearsal


def story(rehearsal):
    return [(a["onset"]["position"], a["opened"]["position"]) for a in rehearsal.alarms()]


@pytest.mark.parametrize("subgroup", [{"field": "sample"}, {"size": 5}], ids=["field", "size"])
def test_piston_rings_alarm_at_sample_37_and_clear_by_themselves(shared_data, subgroup):
    bores = np.loadtxt(shared_data / "textbook/pistonrings.txt", skiprows=1, usecols=0)
    bores = np.r_[bores, bores[25:50]]
    definition = line(monitors=[XBAR], subgroup=subgroup, baseline={"learn_from": 125})
    labels = {"sample": [str(n // 5) for n in range(225)]} if "field" in subgroup else {}
    rehearsal = run(definition, bores, (183, 184, 190), **labels)
    (alarm,) = rehearsal.alarms()
    (finding,) = alarm["findings"]
    assert (finding["kind"], finding["chart"], finding["rule"]) == ("rule", "xbar-r", 1)
    assert (story(rehearsal), alarm["cleared_by"]) == ([(181, 185)], "evidence")
    assert "bore up by 0.017 since position 181 (X-bar/R chart, rule 1" in alarm["sentence"]
    assert rehearsal.alarms() == run(definition, bores, **labels).alarms()

    report = rehearsal.baselines[1].report
    assert "centre 74.00118, limits 73.98805 and 74.0143" in report["measurements"][0]["learned"]
    # Of subgroups of five, 0.27% have a mean beyond the limits and 0.46% a range.
    assert report["extra_false_alarms"] == pytest.approx(0.0073 / 5, rel=0.12)
    assert "classical charts" in report["summary"]


def test_subgroups_stay_in_step_when_learning_ends_within_one_and_after_a_repair():
    bores = np.random.default_rng(0).normal(size=120)
    bores[110:115] += 5
    definition = line(monitors=[XBAR], subgroup={"size": 5}, baseline={"learn_from": 103})
    rehearsal = run(definition, bores[:117])
    assert story(rehearsal) == [(111, 115)]
    (cleared,) = commands.repaired(rehearsal.line, rehearsal.state)
    rehearsal.feed(Arrivals([None] * 3, np.full(3, NO_TIME), [None] * 3, np.full((3, 1), 9.0)))
    assert (cleared.type, story(rehearsal)[1]) == ("cleared", (116, 120))


def test_counts_of_varying_samples_are_watched_by_default_within_arl0():
    rng = np.random.default_rng(1)
    sizes = rng.integers(20, 400, 6000)
    rates = np.where(np.arange(6000) // 100 == 55, 0.15, 0.03)
    for kind, counts in (
        ("defectives", rng.binomial(sizes, rates)),
        ("defects", rng.poisson(sizes * rates)),
    ):
        definition = line([{"name": "bad", "type": kind, "sample_size_field": "n"}])
        rehearsal = run(definition, np.column_stack([counts, sizes]))
        during = [a for a in rehearsal.alarms() if 5500 < a["opened"]["position"] <= 5600]
        assert [a["opened"]["position"] < 5505 for a in during] == [True]
        assert during[0]["findings"][0]["shift"] == pytest.approx(0.12, rel=0.1)
        assert len(rehearsal.alarms()) - 1 <= 9  # 5.4 are asked for
        assert rehearsal.baselines[1].report["warnings"] == []


def test_defaults_stand_for_the_monitors_that_are_not_restated():
    def charts(*monitors):
        return [(m.chart, getattr(m, "k", None)) for m in line(monitors=monitors).chosen_monitors]

    assert [chart for chart, _ in charts("defaults", XBAR)] == [
        "fdr-cusum",
        "fdr-shewhart",
        "xbar-r",
    ]
    assert charts("defaults", {"chart": "fdr-cusum", "k": 1})[1:] == [("fdr-cusum", 1)]
    stored = line(monitors=["defaults", XBAR]).model_dump(mode="json")
    assert len(check_definition(stored).chosen_monitors) == 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"chart": "p"}, "the p chart does not suit"),
        ({"measurement": "boer"}, 'did you mean "bore"'),
        ({"rules": [9]}, "monitors[0].rules[0]"),
        ({"laney": True}, "for p, np, c and u"),
    ],
)
def test_settings_that_do_not_suit_name_the_cause(changes, cause):
    with pytest.raises(BadDefinition) as refusal:
        line(monitors=[XBAR | changes])
    assert cause in str(refusal.value)
