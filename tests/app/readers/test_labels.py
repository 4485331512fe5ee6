import json

import pytest

from app.readers import chunks
from app.readers.arrivals.clean_json import read_clean_json
from tests.app.readers.reading import STAGES, line, read, table, weights, workbook

LABELS = {"label_fields": ["machine", "lot", "shift"]}
FLAT = [
    {"product": "A", "weight": 1, "machine": "M1", "lot": 7},
    {"product": "B", "weight": 2, "machine": "M2", "lot": None},
]
NESTED = [
    {"product": "A", "values": {"weight": 1}, "labels": {"machine": "M1", "lot": 7}},
    {"product": "B", "values": {"weight": 2}, "labels": {"machine": "M2"}},
]
TABLE = "product,weight,Machine,LOT\nA,1,M1,7\nB,2, M2 ,NA\n"
SENT = {
    "flat": FLAT,
    "nested": NESTED,
    "nested, beside an unknown field": [row | {"note": ""} for row in NESTED],
    "table": TABLE,
    "workbook": workbook([row.split(",") for row in TABLE.splitlines()]),
    "beside long rows": "product,name,value,machine,lot\nA,weight,1,M1,7\nB,weight,2,M2,\n",
    "long rows": "product,tag,value\nA,lot,7\nA,weight,1\nA,machine,M1\nB,weight,2\nB,machine,M2",
    "telegraf": "saw,product=A,machine=M1 weight=1,lot=7i\nsaw,product=B,machine=M2 weight=2\n",
}
EXPECTED = {"machine": ["M1", "M2"], "lot": ["7", None]}


@pytest.mark.parametrize("way", SENT)
def test_labels_are_read_in_every_format(way):
    parsed = read(SENT[way], **LABELS)
    assert (weights(parsed), parsed.arrivals.labels) == ([1, 2], EXPECTED)
    assert set(parsed.unknown_fields) <= {"note"}


def test_labels_keep_to_the_short_cuts(monkeypatch):
    for rows in (FLAT, NESTED):
        parsed = read_clean_json(line(**LABELS), json.dumps(rows).encode())
        assert parsed.arrivals.labels == EXPECTED
    monkeypatch.setattr(chunks, "_BULK_FROM", 0)
    monkeypatch.delattr(chunks.Collector, "add")
    assert read(TABLE, **LABELS).arrivals.labels == EXPECTED


def test_long_rows_of_two_machines_are_two_arrivals():
    parsed = read("machine,tag,value\nM1,weight,1\nM2,groove_depth,2\nM2,weight,3\n", **LABELS)
    assert [row[2:4] for row in table(parsed)] == [(1, None), (3, 2)]


def test_a_field_may_be_a_product_and_a_label():
    stages = [STAGES[0] | {"product_field": "shaft"}, STAGES[1]]
    parsed = read([{"product": "H", "shaft": "S", "ok": 1}], stages=stages, label_fields=["shaft"])
    assert (parsed.arrivals.products, parsed.arrivals.labels) == (["H"], {"shaft": ["S"]})


def test_an_unreadable_label_does_not_cost_the_reading():
    parsed = read([{"weight": 1, "lot": "x" * 201, "shift": True}], **LABELS)
    assert (weights(parsed), parsed.arrivals.labels) == ([1], {"shift": ["true"]})
    assert '"lot"' in parsed.warnings[0]


@pytest.mark.parametrize(
    ("kind", "counts", "warnings"),
    [("defectives", [2, None, None, None, None], 3), ("defects", [2, 9, None, None, 1], 1)],
)
def test_a_count_must_fit_its_rows_sample_size(kind, counts, warnings):
    stages = [
        {"name": "s", "measurements": [{"name": "bad", "type": kind, "sample_size_field": "n"}]}
    ]
    rows = [{"bad": bad, "n": n} for bad, n in [(2, 50), (9, 5), (0, 0), (1, -1), (1, 2.5)]]
    parsed = read(rows, stages=stages)
    assert (weights(parsed), len(parsed.warnings)) == (counts, warnings)
    assert [row[3] for row in table(parsed)] == [50, 5, 0, -1, 2.5]
