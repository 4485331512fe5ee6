"""The studies and the report's page on awkward readings, with no store."""

import json
import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.definition_text import check_definition
from app.quality.capability import CapabilityStudy
from app.quality.overview import MAX_COLUMNS, Overview
from app.quality.period import Period, local_time
from app.quality.series import ChartChoice
from app.quality.variance import VarianceStudy
from app.reports.page import report_page
from app.reports.period_report import PeriodReport

RNG = np.random.default_rng(0)
NORMAL = RNG.normal(size=600)
AWKWARD = {
    "constant": np.full(600, 0.1),
    "one reading": np.r_[1.0, np.full(599, np.nan)],
    "none": np.full(600, np.nan),
    "two values": (NORMAL > 2) * 1.0,
    "one step": np.repeat([1.0, 2.0], 300),
    "one odd reading": np.r_[np.zeros(599), 1],
    "error codes": np.where(np.arange(600) % 97 == 3, -1e100, NORMAL),
    "tiny": 1e-30 * NORMAL,
    "last digits": 1e9 + 1e-7 * NORMAL,
    "mostly zero": np.maximum(NORMAL - 1, 0),
    "very skewed": np.exp(8 * NORMAL),
}


def line(**keys):
    stages = [{"name": n, "measurements": [{"name": n, "lsl": -3, "usl": 3}]} for n in "xy"]
    return check_definition({"stages": stages, **keys})


def reported(definition, values, cuts=(), rules=()):
    count = len(values)
    arrivals = Arrivals([None] * count, np.full(count, NO_TIME), [None] * count, values)
    report = PeriodReport("line", definition, 1, Period(1, count), datetime.now(UTC))
    choices = (ChartChoice.of(definition, name, rules=rules) for name in "xy")
    report.charts = [Overview(choice, "", None, 0) for choice in choices]
    capability, variance = CapabilityStudy(definition), VarianceStudy(definition)
    for rows in np.split(np.arange(count), cuts):
        stretch = report.period.stretch(definition, rows + 1, arrivals[rows])
        for study in (capability, variance, *report.charts):
            study.add(stretch)
    for chart in report.charts:
        chart.finish()
    report.capability, report.variance = capability.rows(), variance.rows()
    return report


@pytest.mark.parametrize("keys", [{}, {"subgroup": {"size": 4}}], ids=["single", "subgroups"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_readings_give_finite_figures(name, keys):
    report = reported(line(**keys), np.column_stack([AWKWARD[name], NORMAL]))
    json.dumps([report.capability, report.variance], allow_nan=False)
    assert not re.search(r"\b(nan|inf)\b", report_page(report))
    assert report.capability[-1]["ppk"] == pytest.approx(1, abs=0.1)


def test_a_long_chart_keeps_every_signal_and_extreme_however_it_is_read():
    values = np.random.default_rng(1).normal(size=(9001, 2))
    definition = line(subgroup={"size": 3}, baseline={"learn_from": 3000})
    whole, parts = (
        reported(definition, values, cuts, ["all"]).charts[0].level
        for cuts in ((), (10, 3001, 3002, 7000))
    )
    assert parts.signals == whole.signals
    np.testing.assert_array_equal(parts.columns, whole.columns)
    assert (whole.points, whole.columns.shape[1] <= MAX_COLUMNS) == (3001, True)
    means = [*values[:-1, 0].reshape(-1, 3).mean(axis=1), values[-1, 0]]
    assert whole.columns[0].min() == pytest.approx(min(means))


def test_only_the_hour_that_clocks_repeat_gets_an_offset():
    moments = (datetime(2026, 10, 25, hour, 30, tzinfo=UTC) for hour in (0, 1, 2))
    assert [local_time(moment, ZoneInfo("Europe/Berlin"))[11:] for moment in moments] == [
        "02:30:00+02:00",
        "02:30:00+01:00",
        "03:30:00",
    ]
