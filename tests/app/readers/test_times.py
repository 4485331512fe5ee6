import pytest

from app.readers import Unreadable
from tests.app.readers.reading import read, times, weights


def at(*moments, **settings):
    return read([{"time": moment, "weight": i} for i, moment in enumerate(moments)], **settings)


@pytest.mark.parametrize(
    "spelling",
    [
        *["2026-03-14T21:05:00Z", "2026-03-14 21:05", "2026-03-15T02:35:00+05:30"],
        *["2026-03-14T22:05:00+0100", "2026-03-14 21:05:00 UTC", " 2026-03-14t21:05:00z "],
        *["2026-03-14T21:05:00.000000000Z", "2026/3/14 21:05", "2026-03-14 9:05 PM"],
        *["14.03.2026 21:05:00", "14.3.26 21:05", "14/03/2026 21:05", "14-03-2026 21:05:00,000"],
        *[
            "3/14/2026 9:05:00 PM",
            "3/14/26, 9:05\u202fp.m.",
            "14-Mar-26 21:05",
            "14. März 2026 21:05",
        ],
        *[
            "March 14th, 2026 at 9:05 pm",
            "Sat, 14 Mar 2026 21:05:00 GMT",
            "Sat Mar 14 21:05:00 2026",
        ],
        *["20260314T210500Z", "20260314210500", 20260314210500, "2026-03-14 16:05:00 -0500"],
        *["14.03.2026 21.05.00", "2026-03-14 21.05", "2026-03-14-21.05.00.000000", 202603142105],
        *["2026-03-14_21-05-00", "DT#2026-03-14-21:05:00", "14.03.2026 21:05 Uhr"],
        *["2026-03-14:21:05:00", "14.03.2026/21:05:00", "2026-03-14 21:05:00:000"],
        "2026-03-14T22:05:00+01:00[Europe/Berlin]",
        *[1773522300, 1773522300.0, "1773522300", 1773522300000, 1773522300000000],
        *[1773522300000000000, "1773522300000000123"],
    ],
)
def test_spellings_of_one_moment(spelling):
    assert times(at(spelling)) == ["2026-03-14T21:05:00Z"]


def test_fractions_noon_and_midnight():
    assert times(at(1773522300.12, "3/15/2026 12:00 AM", "3/15/2026 12:00:00.5 PM")) == [
        "2026-03-14T21:05:00.120000Z",
        "2026-03-15T00:00:00Z",
        "2026-03-15T12:00:00.500000Z",
    ]


@pytest.mark.parametrize(
    ("moment", "cause"),
    [
        *[(bad, "cannot read") for bad in ("soon", "2026-02-30", "31/31/2026", True, [], -5)],
        ("2026-03-14 21:05 EST", "cannot read"),
        ("0001-01-01T00:00:00Z", "between the years"),
        (10**30, "between the years"),
    ],
)
def test_an_unreadable_time_rejects_its_row_only(moment, cause):
    parsed = at(moment, None)
    assert weights(parsed) == [1]
    assert [(r.row, cause in r.reason) for r in parsed.rejected] == [(1, True)]


def test_a_time_with_no_date_is_left_out_and_its_row_keeps_its_place():
    parsed = at("23:59", "00:01", "9:00 PM")
    assert (weights(parsed), times(parsed)) == ([0, 1, 2], [None] * 3)
    assert ["time_field: [" in warning for warning in parsed.warnings] == [True]


def test_a_field_that_is_named_for_milliseconds():
    rows = [{"Time_ms": count, "weight": 1} for count in (1500, "46097250694,4445")]
    parsed = read(rows, time_field="Time_ms")
    assert times(parsed) == ["1970-01-01T00:00:01.500000Z", "2026-03-16T06:01:00Z"]


@pytest.mark.parametrize(
    "clock", ["21:05:00", "210500", 210500, "21.05.00", 0.878472222222, "0,878472222222"]
)
@pytest.mark.parametrize("time_field", ["time", ["date", "time"]])
def test_a_time_of_day_beside_its_date(clock, time_field):
    parsed = read([{"date": "14.03.2026", "time": clock, "weight": 1}], time_field=time_field)
    assert (times(parsed), parsed.warnings) == (["2026-03-14T21:05:00Z"], [])


@pytest.mark.parametrize(
    ("moment", "doubt"), [("26-03-14 21:05", "year last"), (260314210500, "before 1980")]
)
def test_a_time_that_may_begin_with_a_short_year_is_not_read_silently(moment, doubt):
    assert [doubt in warning for warning in at(moment).warnings] == [True]


def test_dotted_dates_are_day_first():
    assert times(at("03.04.2026", date_order="mdy")) == ["2026-04-03T00:00:00Z"]


def test_a_later_date_or_the_setting_settles_the_order():
    assert times(at("03/04/2026", "13/04/2026"))[0] == "2026-04-03T00:00:00Z"
    assert times(at("03/04/2026", "03/13/2026"))[0] == "2026-03-04T00:00:00Z"
    assert times(at("03/04/2026", date_order="dmy")) == ["2026-04-03T00:00:00Z"]


@pytest.mark.parametrize("others", [["04/04/2026"], ["13/04/2026", "04/13/2026"]])
def test_an_ambiguous_date_names_the_setting(others):
    with pytest.raises(Unreadable, match=r'row 1: the date "03/04/2026" is ambiguous.*date_order'):
        at("03/04/2026", *others)


def test_the_timezone_applies_only_to_times_without_an_offset():
    parsed = at(
        "2026-01-01 12:00", "2026-07-01 12:00", "2026-07-01T12:00Z", timezone="Europe/Berlin"
    )
    assert times(parsed) == ["2026-01-01T11:00:00Z", "2026-07-01T10:00:00Z", "2026-07-01T12:00:00Z"]


def test_the_hour_that_comes_twice_stays_in_order():
    clocks = ["01:50", "02:10", "02:30", "02:50", "02:10", "02:30", "02:50", "03:10"]
    parsed = at(*(f"2026-10-25 {clock}" for clock in clocks), timezone="Europe/Berlin")
    assert weights(parsed) == list(range(8))
    assert times(parsed)[4] == "2026-10-25T01:10:00Z"
    assert "clocks go back" in parsed.warnings[0]


def test_a_list_joins_date_and_time_columns():
    parsed = read("Uhr;Tag;weight\n09:00;03.04.2026;1\n", time_field=["Tag", "Uhr"])
    assert times(parsed) == ["2026-04-03T09:00:00Z"]


def test_the_first_small_number_decides_between_day_numbers_and_seconds():
    days, seconds = at(46085.5), at(0, 46085.5)
    assert times(days) == ["2026-03-04T12:00:00Z"]
    assert times(seconds)[1] == "1970-01-01T12:48:05.500000Z"
    assert "day numbers" in days.warnings[0]
    assert "seconds since 1970" in seconds.warnings[0]
