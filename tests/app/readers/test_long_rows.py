import json

import pytest

from app.readers import Unreadable
from tests.app.readers.reading import read, table, weights
from tests.app.readers.sheets import Tried, lines, near

LEVELS = {"Bore": 12, "Length": 40}
PARTS = range(12)
EXPECTED = {name: [near(level, i) for i in PARTS] for name, level in LEVELS.items()}
READINGS = [(i, name, near(level, i)) for i in PARTS for name, level in LEVELS.items()]


def at(minute):
    return f"2026-03-16 06:{minute:02}:00"


LONG = {
    "unknown words": lines("stuk,kenmerk,waarde", *((f"P{i}", n, v) for i, n, v in READINGS)),
    "no header": lines(*((at(i), n, v) for i, n, v in READINGS)),
    "sorted by name": lines(
        "When,Point,Val", *((at(i), n, v) for i, n, v in sorted(READINGS, key=lambda r: r[1]))
    ),
    "measurement is the value": lines(
        "Part,Feature,Measurement,Result", *((i, n, v, "OK") for i, n, v in READINGS)
    ),
    "actual beside a result": lines(
        "Part,Characteristic,Result,Actual,Dev",
        *((i, n, "OK", v, round(v - LEVELS[n], 3)) for i, n, v in READINGS),
    ),
    "a kind beside the name": lines(
        "part,type,id,actual", *((i, "size", n, v) for i, n, v in READINGS)
    ),
    "json": json.dumps([{"ts": at(i), "key": n, "val": v, "raw": i} for i, n, v in READINGS]),
    "json by part": "\n".join(
        json.dumps({"sn": i, "results": [{"what": n, "val": v[i]} for n, v in EXPECTED.items()]})
        for i in PARTS
    ),
}


@pytest.mark.parametrize("way", LONG)
def test_long_rows_are_known_by_their_shape(way):
    tried = Tried(LONG[way])
    assert tried.readings == EXPECTED
    assert (len(tried.parsed.arrivals), tried.parsed.rejected) == (len(PARTS), [])
    tried.line = tried.line.model_validate(tried.line.model_dump() | {"long_rows": None})
    assert tried.readings == EXPECTED


def test_quantities_of_one_size_are_not_blended():
    rows = [(at(i), tag, near(180, i + len(tag))) for i in PARTS for tag in ("Zone_A", "Exit")]
    assert list(Tried(lines("Stamp,Item Path,Val", *rows)).readings) == ["Zone_A", "Exit"]


def test_an_axis_completes_the_name():
    rows = [
        (i, "LOC1", axis, level, 0.1, 0.2, near(level, i))
        for i in PARTS
        for axis, level in (("X", 5), ("Y", 9))
    ]
    tried = Tried(lines("Part,Dimension,AX,NOMINAL,+TOL,-TOL,MEAS", *rows))
    assert tried.limits == {"LOC1 X": (4.8, 5, 5.1), "LOC1 Y": (8.8, 9, 9.1)}
    assert tried.readings["LOC1 Y"] == [near(9, i) for i in PARTS]


def test_limits_that_differ_by_variant():
    rows = [(i, "AB"[i % 2], "Bore", near(10 + i % 2, i), 9.5 + i % 2, 10.5 + i % 2) for i in PARTS]
    [bore] = Tried(lines("serial,model,feature,value,lsl,usl", *rows)).line.measurements
    assert [bore.limits_for(variant).bounds for variant in "AB"] == [(9.5, 10.5), (10.5, 11.5)]


def test_a_name_far_down_a_sorted_file_is_found():
    rows = [f"{name},{near(5, i)}" for name, n in (("a", 21_000), ("b", 3)) for i in range(n)]
    assert [m.name for m in Tried(lines("tag,value", *rows)).line.measurements] == ["a", "b"]


@pytest.mark.parametrize("column", ["machine", "operator", "type"])
def test_a_label_beside_one_measurement_names_no_quantities(column):
    rows = [(f"P{i}", "AB"[i % 2], near(12 + i % 2 / 50, i)) for i in range(40)]
    assert list(Tried(lines(f"part,{column},value", *rows)).readings) == ["value"]


def test_the_setting_settles_which_column_is_the_value():
    body = "what,first,second\nweight,1.5,7.5\nweight,1.7,7.1\n"
    with pytest.raises(Unreadable, match=r'"first" or "second".*long_rows'):
        read(body)
    assert weights(read(body, long_rows={"value": "second"})) == [7.5, 7.1]


def test_a_measurement_may_stand_beside_the_value():
    parsed = read("product,tag,value,weight\nA,ok,OK,1.5\nA,burrs,2,1.5\n")
    assert table(parsed) == [("A", None, 1.5, None, 1, 2)]


def coded(column, *codes, **settings):
    rows = [(at(i), "weight", i, code) for i, code in enumerate(codes)]
    return read(lines(f"time,tag,value,{column}", *rows), **settings)


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ("Quality", (192, 0, 216)),
        ("Quality", ("Good", "Bad_NotConnected", "good")),
        ("StatusCode", (0, 2147483648, 0)),
        ("Validity", (1, 0, 1)),
        ("Status", ("Good", "Uncertain", "Good")),
    ],
)
def test_qualities_that_explain_themselves(column, codes):
    parsed = coded(column, *codes)
    assert (weights(parsed), parsed.bad_quality) == ([0, 2], 1)


@pytest.mark.parametrize("codes", [(0, 1, 133), (0, 0, 0), ("OK", "NOK", "OK"), ("G", "B", "G")])
def test_other_codes_are_never_guessed(codes):
    with pytest.raises(Unreadable, match=r"has the codes.*long_rows: \{good:"):
        coded("quality", *codes)
    kept = weights(coded("quality", *codes, long_rows={"good": [codes[0], codes[2]]}))
    assert kept == ([0, 2] if codes[1] else [0, 1, 2])


def test_a_status_that_judges_the_part_costs_no_reading():
    parsed = read("part,feature,value,status\nA,weight,1,Good\nB,weight,9,Bad\n")
    assert weights(parsed) == [1, 9]


def test_json_that_the_first_release_read_is_read_alike_but_not_silently():
    parsed = read([{"tag": "weight", "value": 5 + code, "quality": code} for code in (0, 1)])
    assert weights(parsed) == [6]
    assert "long_rows" in parsed.warnings[0]
