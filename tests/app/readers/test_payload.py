import json

import pytest

from app.readers import TooLarge, Unreadable, limits
from tests.app.readers.reading import read, table, weights

TIME = "2026-03-02T09:00:01Z"
FLAT = {"product": "P-17", "time": TIME, "weight": 0.58, "ok": True}
NESTED = {"product": "P-17", "time": TIME, "values": {"weight": 0.58, "ok": True}}
EXPECTED = ("P-17", TIME, 0.58, None, 1, None)
ONE_PER_LINE = f"{json.dumps(FLAT)}\n{json.dumps(NESTED)}\n"


@pytest.mark.parametrize(
    "body",
    [
        [FLAT, NESTED],
        {"arrivals": [FLAT, NESTED]},
        ONE_PER_LINE,
        f"# exported\n{ONE_PER_LINE}",
        f"// exported\n{json.dumps([FLAT, NESTED], indent=2)}",
        ONE_PER_LINE.replace("\n", "\r\n\r\n").encode("utf-16"),
        json.dumps([FLAT, NESTED], indent=2).encode("utf-8-sig"),
        json.dumps(FLAT, indent=2) + json.dumps(NESTED, indent=2),
        f"[\n{json.dumps(FLAT)},\n{json.dumps(NESTED)}\n]",
        [FLAT | {"weight": "0.58", "ok": "OK", "burrs": float("nan"), "groove_depth": None}] * 2,
        [{"Product": "P-17", "TIME": TIME, "saw": {"weight": 0.58}, "mill": {"ok": 1}}] * 2,
    ],
    ids=range(11),
)
def test_forms_of_json(body):
    parsed = read(body)
    assert table(parsed) == [EXPECTED] * 2
    assert (parsed.rejected, parsed.warnings, parsed.unknown_fields) == ([], [], {})


def test_a_list_of_named_readings_is_one_arrival():
    readings = [{"name": "weight", "value": 0.58}, {"name": "ok", "value": True}]
    assert table(read({"product": "P-17", "time": TIME, "readings": readings})) == [EXPECTED]


def test_the_standard_names_work_whatever_the_line_calls_them():
    settings = {"product_field": "sn", "time_field": ["day", "clock"], "variant_field": "type"}
    parsed = read(NESTED | {"variant": "A"}, **settings)
    assert (table(parsed), parsed.arrivals.variants) == ([EXPECTED], ["A"])


def test_a_value_may_bring_its_quality():
    values = {
        "weight": {"value": 0.58, "quality": "Bad_Stale"},
        "ok": {"value": 1, "quality": "Good"},
    }
    parsed = read({"values": values})
    assert (table(parsed)[0][2:5], parsed.bad_quality) == ((None, None, 1), 1)


def test_a_request_is_put_in_time_order_with_ties_as_sent():
    rows = [{"time": 1772442000 + late, "weight": i} for i, late in enumerate([2, 1, 1, 0])]
    parsed = read(rows)
    assert (weights(parsed), list(parsed.rows)) == ([3, 1, 2, 0], [4, 2, 3, 1])
    assert weights(read([*rows, {"weight": 4}])) == [0, 1, 2, 3, 4]


def test_bad_members_are_rejected_by_their_place():
    parsed = read([FLAT, 5, {}, {"colour": 1}, {"weight": None}, FLAT | {"product": [1]}, FLAT])
    assert list(parsed.rows) == [1, 7]
    assert [rejected.row for rejected in parsed.rejected] == [2, 3, 4, 5, 6]
    assert parsed.rejected[2].raw == '{"colour": 1}'


@pytest.mark.parametrize("row", [1, 2, 3])
def test_a_broken_line_costs_only_that_line(row):
    lines = ONE_PER_LINE.splitlines()
    lines.insert(row - 1, '{"weight": 0.')
    parsed = read("\n".join(lines))
    assert table(parsed) == [EXPECTED] * 2
    assert [(r.row, r.reason[:14]) for r in parsed.rejected] == [(row, "not valid JSON")]


@pytest.mark.parametrize(
    ("body", "cause"),
    [('[{"weight": 1},\n{"weight" 2}]', "line 2, column 11"), ('[{"weight": 1}', "ends too soon")],
)
def test_broken_json_says_where(body, cause):
    with pytest.raises(Unreadable, match=cause):
        read(body)


@pytest.mark.parametrize(
    ("product", "stored"),
    [
        ("007", "007"),
        (7, "7"),
        (7.0, "7"),
        (" A\0\0", "A"),
        ("", None),
        ("a\0b\ud800", "a\ufffdb\ufffd"),
    ],
    ids=range(6),
)
def test_products_are_text_that_can_be_stored(product, stored):
    assert read({"product": product, "weight": 1}).arrivals.products == [stored]


@pytest.mark.parametrize(
    ("body", "limit"),
    [
        ('{"a":' * 20 + "1" + "}" * 20, "nested 16 levels"),
        ("[" * 100_000, "nested 16 levels"),
        ("weight" + ",x" * 6000, "5,000 columns"),
        ({str(i): 1 for i in range(6000)}, "5,000 fields"),
        ("weight\n" + "1" * 1_100_000, "1,000,000 characters"),
        ('{"a":[' + "0," * 3_000_000 + "0]}", "3,000,000 values"),
    ],
    ids=range(6),
)
def test_limits_are_named(body, limit):
    with pytest.raises(TooLarge, match=limit):
        read(body)


@pytest.mark.parametrize(
    "rows", [lambda n: [FLAT] * n, lambda n: [NESTED] * n, lambda n: "weight\n" + "1\n" * n]
)
def test_rows_per_request_are_limited(rows, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    assert len(read(rows(100)).arrivals) == 100
    with pytest.raises(TooLarge, match="100 rows"):
        read(rows(101))


def test_json_that_its_code_page_breaks_names_the_setting():
    body = '{"product": "表エ", "weight": 1}'.encode("cp932")
    with pytest.raises(Unreadable, match="set encoding"):
        read(body)
    assert read(body, encoding="cp932").arrivals.products == ["表エ"]
