"""Sheets that people keep by hand."""

import pytest

from app.readers import TooLarge, read_payload
from app.readers.layout import parts_in_columns
from tests.app.readers.reading import read, table, weights, workbook
from tests.app.readers.sheets import Tried, lines, near

PARTS = [(f"P{i}", near(12, i), near(40, i)) for i in range(1, 13)]
SERIALS, BORES, LENGTHS = map(list, zip(*PARTS, strict=True))
READINGS = {"Bore": BORES, "Length": LENGTHS}
LIMITS = {"Bore": (11.95, 12, 12.05), "Length": (39.8, 40, 40.1)}
HEADER = "Part,Bore,Length"
DEVIATIONS = ["Nominal,12,40", "USL,0.05,0.1", "LSL,-0.05,-0.2"]
TURNED = [
    ("No.", "Characteristic", "Nominal", "+Tol", "-Tol", "Gauge", *SERIALS, "Mean", "Result"),
    (1, "Bore", 12, 0.05, 0.05, "plug", *BORES, 12.0, "OK"),
    (2, "Length", 40, 0.1, 0.2, "caliper", *LENGTHS, 40.0, "OK"),
]

WITH_LIMITS = {
    "deviations": lines(HEADER, *DEVIATIONS, *PARTS),
    "limits": lines(HEADER, "Target,12,40", "Max,12.05,40.1", "Min,11.95,39.8", *PARTS),
    "unsigned": lines(HEADER, "Nom.,12,40", "Tol +,0.05,0.1", "Tol -,0.05,0.2", *PARTS),
    "written out": lines(HEADER, "Spec,12 ± 0.05,40 +0.1/-0.2", *PARTS),
    "named on the right": lines(
        *(",".join(row.split(",")[::-1]) for row in lines(HEADER, *DEVIATIONS, *PARTS).split())
    ),
    "above the header": lines(*DEVIATIONS, HEADER, *PARTS),
    "below the parts": lines(HEADER, *PARTS, *DEVIATIONS, "Cpk,1.4,1.5", "Range,0.04,0.04"),
    "german": lines(
        "Teil,Bore,Length", "Sollwert,12,40", "OTG,12.05,40.1", "UTG,11.95,39.8", *PARTS
    )
    .replace(",", ";")
    .replace(".", ","),
    "titles and units": lines(
        "Report,BUSH-12", "Date,2026-03-16", "", ",Bore,Length", "Unit,mm,mm", *DEVIATIONS, *PARTS
    ),
    "parts in columns": lines("First article report", *TURNED),
    "parts in columns of a workbook": workbook([["Part", "BUSH-12"], [], *TURNED]),
    "parts in columns, on two pages": lines(
        *(row[:12] for row in TURNED), "", *(row[:6] + row[12:18] for row in TURNED)
    ),
}


@pytest.mark.parametrize("way", WITH_LIMITS)
def test_tolerances_become_limits_and_are_no_parts(way):
    tried = Tried(WITH_LIMITS[way])
    assert (tried.readings, tried.limits) == (READINGS, LIMITS)
    assert tried.parsed.arrivals.products == SERIALS
    assert len(tried.parsed.rejected) == (5 if way == "below the parts" else 0)


@pytest.mark.parametrize("headings", [SERIALS, range(1, 13), range(7001, 7013)], ids=range(3))
@pytest.mark.parametrize("corner", ["", "Serial", "Feature"])
def test_parts_in_columns_need_no_tolerances(corner, headings):
    tried = Tried(lines((corner, *headings), ("Bore", *BORES), ("Length", *LENGTHS)))
    assert tried.readings == READINGS
    assert tried.parsed.arrivals.products == list(map(str, headings))


def test_two_characteristics_of_one_name_stay_apart():
    rows = [("Feature", "Nominal", *SERIALS), ("Dia", 12, *BORES), ("Dia", 40, *LENGTHS)]
    assert Tried(lines(*rows)).readings == {"Dia": BORES, "Dia (2)": LENGTHS}


def test_a_sheet_with_parts_in_columns_is_limited(monkeypatch):
    monkeypatch.setattr(parts_in_columns, "MAX_HELD_CELLS", 10)
    with pytest.raises(TooLarge, match="may have 10 cells"):
        Tried(lines(*TURNED))


def test_limits_that_cannot_be_those_of_the_readings_are_left_out():
    tried = Tried(lines(HEADER, "USL,0.05,40.1", "LSL,-0.05,39.8", *PARTS))
    assert tried.limits == {"Bore": (None, None, None), "Length": (39.8, None, 40.1)}
    assert "lie far from" in tried.draft


def test_readings_that_are_deviations_get_the_tolerances_as_limits():
    rows = [(serial, round(bore - 12, 3), length) for serial, bore, length in PARTS]
    tried = Tried(lines(HEADER, *DEVIATIONS, *rows))
    assert tried.limits == {"Bore": (-0.05, 0, 0.05), "Length": LIMITS["Length"]}
    assert "deviations from 12" in tried.draft


def test_unknown_rows_above_the_parts_are_never_taken_silently():
    tried = Tried(lines("Dimension,Bore,Length", "Gauge,3,4", *DEVIATIONS, *PARTS))
    assert (tried.readings, tried.limits) == (READINGS, LIMITS)
    assert [rejected.row for rejected in tried.parsed.rejected] == [2]
    tried = Tried(lines(HEADER, "Bovengrens,12.05,40.1", "Ondergrens,11.95,39.8", *PARTS))
    assert "rows 2 to 3 were read as products" in tried.parsed.warnings[0]


def test_characteristics_that_are_named_by_their_size():
    rows = [("Ø12", "±0.05", "caliper", *BORES), ("40.0", "+0.1/-0.2", "caliper", *LENGTHS)]
    tried = Tried(lines(("Dimension", "Tolerance", "Method", *SERIALS), *rows))
    assert tried.readings == {"Ø12": BORES, "40.0": LENGTHS}
    assert list(tried.limits.values()) == list(LIMITS.values())


def test_a_word_that_begins_row_after_row_is_data():
    rows = [(("Upper", "Lower")[i % 2], bore) for i, bore in enumerate(BORES)]
    assert Tried(lines("Side,Bore", *rows)).readings == {"Bore": BORES}


@pytest.mark.parametrize("kind", ["PP", "Upper", "Target"])
def test_a_variant_may_be_called_like_a_statistic_or_a_limit(kind):
    assert weights(read(f"kind,weight\n{kind},1.5\n", variant_field="kind")) == [1.5]


@pytest.mark.parametrize("body", ["ok\nN\nY\n", "product,ok,weight\nA,N,\nB,Y,1\n"])
def test_a_first_verdict_is_no_row_of_units(body):
    assert [row[4] for row in table(read(body))] == [0, 1]


SUBGROUPS = [[near(12, 5 * row + i) for i in range(4)] for row in range(10)]
POOLED = [reading for subgroup in SUBGROUPS for reading in subgroup]
CARDS = {
    "x": lines("Sample,x1,x2,x3,x4", *((n, *row) for n, row in enumerate(SUBGROUPS, 1))),
    "numbers": lines("Subgroup,1,2,3,4", *((n, *row) for n, row in enumerate(SUBGROUPS, 1))),
    "days and means": lines(
        "Date,Obs 1,Obs 2,Obs 3,Obs 4,X-bar,R",
        *((f"2026-03-{n:02}", *row, 12.001, 0.02) for n, row in enumerate(SUBGROUPS, 1)),
    ),
    "named": lines(
        "Sample No,Bore 1,Bore 2,Bore 3,Bore 4", *((n, *r) for n, r in enumerate(SUBGROUPS))
    ),
    "a subgroup in each column": lines(
        ("Sample", *range(1, 11)),
        *((f"X{i + 1}", *(row[i] for row in SUBGROUPS)) for i in range(4)),
    ),
}


@pytest.mark.parametrize("way", CARDS)
def test_a_card_is_one_measurement_in_subgroups(way):
    tried = Tried(CARDS[way])
    assert list(tried.readings.values()) == [POOLED]
    labels = tried.parsed.arrivals.labels[tried.line.subgroup.field]
    assert labels == [label for label in dict.fromkeys(labels) for _ in range(4)]


@pytest.mark.parametrize(
    ("header", "step"),
    [
        ("Sample,x1,x2,x3,x4", 1),
        ("Sample,cavity1,cavity2,cavity3,cavity4", 0),
        ("Part,x1,x2,x3,x4", 0),
    ],
)
def test_numbered_columns_of_different_things_are_not_pooled(header, step):
    rows = [(n, *(v + step * i for i, v in enumerate(row))) for n, row in enumerate(SUBGROUPS)]
    assert list(Tried(lines(header, *rows)).readings) == header.split(",")[1:]


def test_a_line_that_has_the_cards_columns_as_measurements_keeps_them():
    parsed = read(CARDS["x"], stages=[{"name": "s", "measurements": ["x1", "x2", "x3", "x4"]}])
    assert parsed.arrivals.values.tolist() == SUBGROUPS


@pytest.mark.parametrize("header", ["x,y", "length,pass", "Low,High", "OK,P", "no,T"])
def test_a_header_may_look_like_verdicts(header):
    tried = Tried(lines(header, *zip(BORES, LENGTHS, strict=True)))
    assert tried.readings == dict(zip(header.split(","), (BORES, LENGTHS), strict=True))


def test_rows_may_leave_off_their_empty_cells_if_that_is_the_tables_habit():
    body = "product,weight,groove_depth,ok\nA,1,2,OK\nB,3\nC,4,5\n"
    assert [row[2:5] for row in table(read(body))] == [(1, 2, 1), (3, None, None), (4, 5, None)]
    assert weights(read("product,weight,remark\nA,1,\nB,2\nC,3,dirty\n")) == [1, 2, 3]
    cut = read("product,weight,groove_depth\nA,1,2\nB,3,4\nC,5")
    assert (weights(cut), len(cut.rejected)) == ([1, 3], 1)


def test_units_in_cells_and_state_words_do_not_cost_the_column():
    cells = ["Bad Input"] * 7 + ["I/O Timeout"] + [f"{bore} N·m" for bore in BORES[:4]]
    tried = Tried(lines("Part,Torque,Length", *zip(SERIALS, cells, LENGTHS, strict=True)))
    assert (tried.readings["Torque"], tried.units["Torque"]) == (BORES[:4], "N·m")
    assert (tried.parsed.bad_quality, tried.parsed.warnings) == (8, [])


def test_what_is_beyond_the_range_is_out_of_specification():
    tried = Tried(
        lines("Lot,Iron", "USL,0.5", "LSL,0.01", "A,0.2", "B,>0.5", "C,< 0.01", "D,HIGH", "E,>0.7")
    )
    inside, above, below, high, far = read_payload(tried.line, tried.content).arrivals.values[:, 0]
    assert (inside, far) == (0.2, 0.7)
    assert 0.5 < above == high < 0.500001
    assert 0.009999 < below < 0.01


@pytest.mark.parametrize("word", ["LOW", "High", "too low", "OVER", "Out of tol", "scrap"])
def test_bad_news_is_a_failure(word):
    assert table(read({"ok": word}))[0][4] == 0


def test_open_protocols_numbered_statuses():
    tried = Tried(lines("torque,torqueStatus", *zip(BORES, [1] * 10 + [0, 2], strict=True)))
    assert tried.readings["torqueStatus"] == [1] * 10 + [0, 0]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date,Time,Millitm", "2026-03-16,06:00:{:02},45"),
        ("Timestamp,ms", "2026-03-16 06:00:{:02},45"),
    ],
)
def test_a_column_of_milliseconds_completes_the_time(header, cells):
    tried = Tried(lines(f"{header},Bore", *(f"{cells.format(i)},{b}" for i, b in enumerate(BORES))))
    assert table(tried.parsed)[1] == (None, "2026-03-16T06:00:01.045000Z", BORES[1])


@pytest.mark.parametrize("name", ["time_ms", "Elapsed (s)", "millis"])
def test_the_time_since_a_start_is_no_measurement_but_a_cycle_time_is(name):
    rows = [(250 * i + i % 3, bore) for i, bore in enumerate(BORES)]
    assert list(Tried(lines(f"{name},cycle_time_ms", *rows)).readings) == ["cycle_time_ms"]
