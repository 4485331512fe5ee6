import numpy as np
import pytest

from app.console.pictures.heat import MAX_COLUMNS
from app.console.pictures.picture import Milestone, picture
from app.console.pictures.series import MAX_POINTS
from app.console.pictures.window import Window
from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.definition_text import check_definition
from charts import Trace

NAN = np.nan
STAGES = [{"name": "saw", "measurements": ["a"]}, {"name": "mill", "measurements": ["b", "c"]}]
LINE = check_definition({"stages": STAGES})


def window_of(values, products=None, first=1, margin=None):
    """Each reading is also its own statistic. The window has two parts, as a file's may."""
    values = np.array(values, dtype=float).reshape(-1, 3)
    count = len(values)
    arrivals = Arrivals(products or [None] * count, np.full(count, NO_TIME), [None] * count, values)
    halves = (slice(0, count // 2), slice(count // 2, count))
    margins = values if margin is None else np.full(values.shape, margin)
    traces = [Trace(values[rows], values[rows], margins[rows]) for rows in halves]
    return Window(first, [(arrivals[r], trace) for r, trace in zip(halves, traces, strict=True)])


def alarm(onset, cleared=None, **more):
    finding = {"stage": "mill", "measurement": "b", "kind": "mean", "onset": {"position": onset}}
    return {
        "id": onset,
        "onset": {"position": onset},
        "opened": {"position": onset + 1},
        "cleared": cleared and {"position": cleared},
        "stages": ["mill"],
        "findings": [finding | more],
    }


def heat(window, alarms=()):
    return picture(LINE, window, [], alarms, [])["heat"]


def test_a_stage_shows_its_highest_statistic_and_a_gap_where_it_has_none():
    assert heat(window_of([[0.1, 0.2, 0.7], [NAN, 0.4, NAN]]))["levels"] == [
        [0.1, None],
        [0.7, 0.4],
    ]


def test_stations_that_report_apart_share_a_column_in_the_order_of_entering_the_line():
    rows, products = [], []
    for number in range(3, 7):  # the mill is two products behind
        rows += [[number, NAN, NAN], [NAN, number - 2, NAN]]
        products += [f"P{number}", f"P{number - 2}"]
    found = heat(window_of(rows, products))
    assert found["products"] == ["P1", "P2", "P3", "P4", "P5", "P6"]
    assert found["levels"] == [[None, None, 3, 4, 5, 6], [1, 2, 3, 4, None, None]]


def test_a_serial_that_comes_round_again_is_another_column():
    assert heat(window_of([[1, 1, 1], [2, 2, 2]], ["P", "P"]))["levels"] == [[1, 2], [1, 2]]


def test_only_the_named_stage_is_blamed_and_only_from_onset_to_clearing():
    alarms = [alarm(50, 60), alarm(95, 103), alarm(107), alarm(200)]
    assert heat(window_of(np.ones((10, 3)), first=101), alarms)["blamed"] == [
        {"active": False, "mild": False, "stage": 1, "first": 0, "last": 2},
        {"active": True, "mild": False, "stage": 1, "first": 6, "last": 9},
    ]


def test_a_fault_is_shaded_until_it_ended_and_a_harmless_one_is_not_red():
    alarms = [
        alarm(2, ended={"position": 4}),
        alarm(5, kind="defect_rate", direction="down"),
        alarm(6, kind="defect_rate", direction="up"),
        alarm(7) | {"priority": "low"},
    ]
    spans = heat(window_of(np.ones((10, 3))), alarms)["blamed"]
    assert [(each["last"], each["mild"]) for each in spans] == [
        (3, False),
        (9, True),
        (9, False),
        (9, True),
    ]


@pytest.mark.parametrize(("lowest", "least"), [(0, 0), (-0.1, None)])
def test_no_band_goes_below_zero_where_no_reading_does(lowest, least):
    window = window_of(np.linspace(lowest, 2, 180), margin=3)
    series = picture(LINE, window, [0], [], [])["measurements"][0]["series"]
    assert series["possible"] == [least, None]
    assert (series["scale"]["low"] > -0.5) == (least == 0)


def test_only_the_alarms_and_milestones_of_the_window_are_drawn():
    milestones = [Milestone(position, "repaired") for position in (99, 100, 110, 111)]
    window = window_of(np.ones((10, 3)), first=101)
    found = picture(LINE, window, [], [alarm(50, 100), alarm(95, 103), alarm(111)], milestones)
    fault = {"stage": "mill", "measurement": "b", "onset": 95, "ended": 103, "mild": False}
    assert found["alarms"] == [{"id": 95, "opened": 96, "cleared": 103, "faults": [fault]}]
    assert [each["position"] for each in found["milestones"]] == [100, 110]


def test_a_long_window_is_thinned_but_keeps_its_extremes():
    values = np.random.default_rng(0).uniform(size=(50_000, 3))
    values[[777, 40_123], 1] = 9, -9
    found = picture(LINE, window_of(values), [1], [], [])
    series = found["measurements"][1]["series"]
    assert len(series["positions"]) <= MAX_POINTS
    assert {(778, 9), (40_124, -9)} <= set(zip(series["positions"], series["values"], strict=True))
    assert len(found["heat"]["positions"]) <= MAX_COLUMNS
    assert np.mean(found["heat"]["levels"][0]) == pytest.approx(0.5, abs=0.01)


def test_an_empty_window_is_an_empty_picture():
    found = picture(LINE, window_of([]), [0], [], [])
    assert found["heat"]["levels"] == [[], []]
    assert found["measurements"][0]["series"]["readings"] == 0


def test_each_reading_is_held_to_its_own_variants_limits():
    own = {"name": "a", "lsl": 0, "usl": 2, "limits": {"B": {"usl": 9}}}
    stages = [{"name": "saw", "measurements": [own, "b", "c"]}]
    line = check_definition({"stages": stages, "variant_field": "type"})
    values = np.repeat([[1.0], [5.0], [5.0]], 3, axis=1)
    arrivals = Arrivals([None] * 3, np.full(3, NO_TIME), ["A", "A", "B"], values)
    window = Window(1, [(arrivals, Trace.blank(values.shape))])
    mixed, only_b = (
        picture(line, part, [0], [], [])["measurements"][0]
        for part in (window, window.between(3, 3))
    )
    assert mixed["series"]["outside"] == [False, True, False]
    assert [(each["lsl"], each["usl"]) for each in (mixed, only_b)] == [(0, None), (0, 9)]
