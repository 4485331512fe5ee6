"""Round trips, the fast paths against the general ones, and input that is not data at all."""

import csv
import io
import json
from datetime import UTC, datetime
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.monitoring.duplicates import fingerprints
from app.readers import Unreadable, chunks, payload, read_payload, settle
from app.readers.arrivals.clean_csv import CleanBlocks
from app.readers.arrivals.clean_json import read_clean_json
from app.readers.values.readings import LARGEST
from tests.app.readers.reading import line, table, workbook

LINE = line()
NAMES = ["product", "time", "weight", "groove_depth", "ok", "burrs"]


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


_numbers = st.floats(-1e100, 1e100) | st.floats(-2000, 2000).map(lambda x: round(x, 3))
_serials = st.text("aZ09 ,;\"'=\\|é部-", max_size=6).map(lambda text: f"S{text}1")
_moments = st.datetimes(datetime(1980, 1, 1), datetime(2100, 1, 1))
_results = st.none() | st.booleans()
arrivals = st.lists(
    st.tuples(_serials, _moments, _numbers, st.none() | _numbers, _results, st.integers(0, 30)),
    min_size=1,
    max_size=4,
    unique_by=(lambda row: row[0], lambda row: row[1].date()),
).map(lambda rows: sorted(rows, key=lambda row: row[1]))


def iso(moment):
    return moment.isoformat() + "Z"


def nanoseconds(moment):
    return (
        int(moment.replace(microsecond=0, tzinfo=UTC).timestamp()) * 10**9
        + moment.microsecond * 1000
    )


def present(values):
    return {name: v for name, v in zip(NAMES[2:], values, strict=True) if v is not None}


def delimited(rows, separator, mark=".", header=NAMES):
    text = io.StringIO()
    cells = [[str(c).replace(".", mark) if type(c) is float else c for c in row] for row in rows]
    csv.writer(text, delimiter=separator).writerows([header, *cells])
    return text.getvalue()


def long_rows(rows):
    cells = [(p, iso(t), *reading) for p, t, *values in rows for reading in present(values).items()]
    return delimited(cells, ",", header=["product", "time", "measurement", "value"])


def line_protocol(rows):
    def fields(product, values):
        return ",".join(
            f"{name}={json.dumps(value, ensure_ascii=False)}{'i' * (type(value) is int)}"
            for name, value in ({"product": product} | present(values)).items()
        )

    return "\n".join(f"m,host=a {fields(p, values)} {nanoseconds(t)}" for p, t, *values in rows)


def kepware(rows):
    values = [
        {"id": name, "v": value or 0, "q": value is not None, "t": nanoseconds(moment)}
        for product, moment, *values in rows
        for name, value in zip(["product", *NAMES[2:]], [product, *values], strict=True)
    ]
    return json.dumps({"timestamp": 0, "values": values})


WRITERS = {
    "nested": lambda rows: json.dumps(
        [{"product": p, "time": iso(t), "values": present(v)} for p, t, *v in rows]
    ),
    "ndjson": lambda rows: "\n".join(
        json.dumps(dict(zip(NAMES, row, strict=True)), default=iso) for row in rows
    ),
    "csv": lambda rows: delimited(rows, ","),
    "tsv": lambda rows: delimited(rows, "\t").encode("utf-16"),
    "semicolons": lambda rows: delimited(rows, ";", ","),
    "spaces": lambda rows: delimited([["NA" if c is None else c for c in r] for r in rows], " "),
    "long": long_rows,
    "xlsx": lambda rows: workbook(
        [NAMES, *([c if c is None else str(c) for c in r] for r in rows)]
    ),
    "line protocol": line_protocol,
    "telegraf json": lambda rows: json.dumps(
        {
            "metrics": [
                {
                    "name": "m",
                    "tags": {"product": p},
                    "fields": present(v),
                    "timestamp": nanoseconds(t),
                }
                for p, t, *v in rows
            ]
        }
    ),
    "kepware": kepware,
}


def encoded(body):
    return body.encode("utf-8", "surrogatepass") if isinstance(body, str) else body


@seeded(25)
@given(arrivals)
def test_every_format_round_trips(rows):
    for form, write in WRITERS.items():
        parsed = read_payload(LINE, encoded(write(rows)))
        read = table(parsed) + (table(settle(LINE, parsed.tags)) if parsed.tags else [])
        assert read == [(product, iso(time), *values) for product, time, *values in rows], form
        assert (parsed.rejected, parsed.warnings, parsed.unknown_fields) == ([], [], {}), form


def outcome(body):
    try:
        parsed = read_payload(LINE, body)
    except Unreadable as error:
        return str(error)
    return table(parsed), list(parsed.rows), parsed.rejected, parsed.warnings, parsed.unknown_fields


_odd_values = st.sampled_from(
    [
        *[None, True, 0, 1, 31, -1, 2.5, 1e101, 10**30, "", "1", "x", " 7\0", [], {}, 1772442001],
        *["2026-03-02T09:00:01Z", "2026-03-02", "03/04/2026", "12.0", "NA", '="7"'],
    ]
)
_records = st.dictionaries(st.sampled_from([*NAMES, "variant", "Weight"]), _odd_values, max_size=3)


@seeded(150)
@given(st.lists(_records, max_size=3), st.booleans(), st.sampled_from([None, "\n", "\n\n", " "]))
def test_the_fast_path_for_json_changes_nothing(records, nested, line_end):
    records = [{"weight": 1.5} | record for record in records]
    if nested:
        records = [{"values": {"weight": record.pop("weight")}} | record for record in records]
    body = (line_end.join(map(json.dumps, records)) if line_end else json.dumps(records)).encode()
    with mock.patch.object(payload, "read_clean_json", return_value=None):
        general = outcome(body)
    assert outcome(body) == general


_odd_cells = st.sampled_from(
    [
        *["", " ", "NA", "nan", "NAN", "nan(1)", "inf", "1e101", "1e-400", "+1", " 1 ", "1_0"],
        *['"1"', ' "1"', '"1" ', '"', '""', 'a"b', "1,5", '"1,234"', "1.234", "31", "OK", "\0"],
        *["Total", "weight", "03/04/2026", "13/04/2026", "1d3", "٣", '"a\nb"', "-", "null", "n/A"],
        *["0x1", "1.", "1e", "\n", "12.0", "-1e101", "A\xa0", "2026-02-30 09:00:00"],
        *["2026-03-02T09:00:00.25", "2026-03-02 09:00:00-05:30", "2026-03-02 24:00:00Z", "1.2E+11"],
    ]
)


@seeded(200)
@given(
    st.dictionaries(st.tuples(st.integers(0, 2), st.integers(0, 6)), _odd_cells, max_size=2),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ",")]),
    st.sampled_from(["", "Z", ".5+01:00"]),
)
def test_the_fast_path_for_tables_changes_nothing(changes, dialect, ending):
    separator, mark = dialect
    rows = [
        ["A", f"2026-03-02 09:00:00{ending}", f"0{mark}1", "", "OK", "3", "x"] for _ in range(3)
    ]
    for (row, column), cell in changes.items():
        rows[row][column] = cell
    body = "\n".join(map(separator.join, [[*NAMES, "note"], *rows])).encode()
    general = outcome(body)
    with mock.patch.object(chunks, "_BULK_FROM", 0):
        assert outcome(body) == general


@pytest.mark.parametrize(
    "time",
    [
        *["2026-03-02T09:00:00.25Z", "2026-02-30T09:00:00Z", "2026-03-02T24:00:00Z", "", "Z"],
        *["2026-03-02T23:59:60Z", "2026-03-02T09:00:00.1234567Z", "2026-03-02T09:00:00Z" * 2],
    ],
)
def test_times_that_are_read_together_are_those_read_one_by_one(time):
    rows = [{"product": "A", "time": each, "weight": 1} for each in ("2026-03-02T08:00:00Z", time)]
    body = json.dumps(rows).encode()
    assert outcome(body) == outcome(b" " + body)  # the space keeps it from the fast path


@pytest.mark.parametrize("form", ["csv", "tsv", "semicolons", "nested", "ndjson"])
def test_clean_input_takes_a_fast_path(form):
    body = encoded(WRITERS[form]([("A", datetime(2026, 3, 2), 0.5, None, True, 3)] * 2))
    results, read = [read_clean_json(LINE, body)], CleanBlocks.read

    def spy(*arguments):
        results.append(read(*arguments))
        return results[-1]

    with (
        mock.patch.object(chunks, "_BULK_FROM", 0),
        mock.patch.object(CleanBlocks, "read", spy),
    ):
        read_payload(LINE, body)
    assert table(results[-1]) == [("A", "2026-03-02T00:00:00Z", 0.5, None, 1, 3)] * 2


_SEEDS = [
    encoded(write([(f"S{i}", datetime(2026, 3, i), 0.5, 1.25, True, 3) for i in (1, 2)]))
    for write in WRITERS.values()
] + [b'm,id=ns\\=2;s\\=weight w=1,Quality="OK (0x0)" 1772442010\nm,id=a product="A",Quality="" 1']
_SPLINTERS = [
    *[b"\0", b'"', b"\\", b"\n", b",", b"{", b"[", b"}", b"]", b" ", b"\xff", b"\xed\xa0\x80"],
    *[b"\\u0000", b"\\ud800", b"1e999", b"NaN", b"null", b"{}", b"[]", b"9" * 400, b"true", b"\r"],
]


@st.composite
def damaged(draw):
    body = draw(st.sampled_from(_SEEDS))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(body)))
        end = start + draw(st.integers(0, 8))
        body = body[:start] + draw(st.sampled_from(_SPLINTERS) | st.binary(max_size=3)) + body[end:]
    return body


_keys = st.sampled_from(
    [
        *[*NAMES, "values", "metrics", "fields", "tags", "name", "timestamp", "id", "v", "q", "t"],
        *["value", "quality", "Quality", "measurement", "\0\ud800"],
    ]
)
_documents = st.recursive(
    _odd_values | _keys | st.sampled_from([float("nan"), float("inf"), 10**400]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_keys, inner, max_size=4),
    max_leaves=10,
)


@seeded(400)
@given(st.binary(max_size=60) | damaged() | _documents.map(json.dumps).map(str.encode))
def test_any_bytes_give_a_storable_result_or_a_message(body):
    try:
        parsed = read_payload(LINE, body)
    except Unreadable as error:
        texts = [str(error)]
    else:
        if parsed.tags is not None:
            settle(LINE, parsed.tags)
        values = parsed.arrivals.values
        assert (np.fmax.reduce(np.abs(values), axis=1) <= LARGEST).all()
        assert len(fingerprints(LINE, parsed.arrivals).own) == len(parsed.rows) == len(values)
        texts = [*filter(None, parsed.arrivals.products), *parsed.warnings, *parsed.unknown_fields]
        texts += [rejected.reason + rejected.raw for rejected in parsed.rejected]
    assert b"\0" not in "".join(texts).encode()
