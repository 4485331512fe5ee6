import json

import pytest

from app.monitoring.definition_text import check_definition
from app.readers import read_payload, settle
from tests.app.readers.reading import line, table

SAW = ["weight", {"name": "sawn", "source": "saw.pass", "type": "pass_fail"}]
MILL = [
    {"name": "depth", "source": "Line1.Mill.Depth"},
    {"name": "milled", "source": "mill.pass", "type": "pass_fail"},
]
LINE = check_definition(
    {
        "product_field": "serial",
        "stages": [{"name": "saw", "measurements": SAW}, {"name": "mill", "measurements": MILL}],
    }
)
NOW = "1772442010000000000"


def products(body):
    parsed = read_payload(LINE, body)
    rows = table(parsed) + (table(settle(LINE, parsed.tags)) if parsed.settling else [])
    return [(product, *values) for product, _, *values in rows]


def test_the_line_protocol_sample(shared_data):
    assert products((shared_data / "gateways/telegraf.lp").read_bytes()) == [
        ("P-0001", 0.581, 1, None, None),
        ("P-0001", None, None, 0.803, 0),
        ("P-0002", 0.579, None, None, None),
    ]


def test_the_json_sample_keeps_two_serials_with_one_timestamp(shared_data):
    parsed = read_payload(LINE, (shared_data / "gateways/telegraf.json").read_bytes())
    assert table(parsed) == [
        ("P-0001", "2026-03-02T09:00:01Z", 0.581, 1, None, None),
        ("P-0002", "2026-03-02T09:00:01Z", 0.579, 1, None, None),
        ("P-0001", "2026-03-02T09:00:05Z", None, None, None, 0),
    ]
    assert parsed.unknown_fields == {}


def test_escapes_types_and_comments():
    body = rb"""# a comment
saw,serial=a\ b\,c\=d weight=41i,pass=T,note="x=1, \"y\" 5"
saw weight=-1.5e3,serial="q\"\\ r",pass=FALSE
saw serial=7u,weight=3
"""
    assert products(body) == [
        ("a b,c=d", 41, 1, None, None),
        ('q"\\ r', -1500, 0, None, None),
        ("7", 3, None, None, None),
    ]


def test_a_broken_line_is_rejected_by_its_number():
    parsed = read_payload(LINE, b"saw weight=1\nsaw weight\nsaw weight=3\ncpu idle=9\n")
    assert list(parsed.rows) == [1, 3]
    assert [rejected.row for rejected in parsed.rejected] == [2, 4]


@pytest.mark.parametrize(
    ("quality", "depth"),
    [
        ("OK (0x0)", 0.8),
        ("The operation succeeded. StatusGood (0x0)", 0.8),
        ("The value has been overridden. StatusGoodLocalOverride (0x960000)", 0.8),
        ("The value is uncertain. StatusUncertain (0x40000000)", None),
        ("Good sensor gone. StatusBadSensorFailure (0x808C0000)", None),
    ],
)
@pytest.mark.parametrize("as_json", [False, True])
def test_opc_ua_metrics_are_joined_and_bad_quality_is_missing(quality, depth, as_json):
    nodes = [
        ("Line1.Mill.Depth", "d", 0.8, quality),
        ("Line1.Saw.Serial", "serial", "P-1", "OK (0x0)"),
        ("Line1.Saw.Weight", "weight", 0.5, "OK (0x0)"),
    ]
    metrics = [
        {
            "name": "opcua",
            "tags": {"id": f"ns=2;s={node}"},
            "fields": {name: value, "Quality": mark},
            "timestamp": 1772442010,
        }
        for node, name, value, mark in nodes
    ]
    lines = [
        rf'opcua,id=ns\=2;s\={node} {name}={json.dumps(value)},Quality="{mark}" {NOW}'
        for node, name, value, mark in nodes
    ]
    body = (json.dumps({"metrics": metrics}) if as_json else "\n".join(lines)).encode()
    assert products(body) == [("P-1", 0.5, None, depth, None)]
    assert read_payload(LINE, body).bad_quality == (depth is None)


def test_bad_quality_also_counts_where_the_serial_is_a_tag():
    parsed = read_payload(LINE, b'opcua,id=x,serial=A weight=0.5,Quality="StatusBad (0x80000000)"')
    assert (len(parsed.arrivals), parsed.bad_quality) == (0, 1)


def test_text_may_span_lines_but_a_stray_quote_costs_one_metric():
    body = b'm weight=1,note="a\nb" 1772442001\nm weight=2,note="c\nm weight=3 1772442003\n'
    parsed = read_payload(line(), body)
    assert ([row[2] for row in table(parsed)], [r.row for r in parsed.rejected]) == ([1, 3], [3])
