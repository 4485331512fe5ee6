import gzip
import json
import tracemalloc

import pytest

from app.monitoring.definition_text import check_definition
from app.readers import Unreadable, chunks, read_file
from app.readers.bytes import text
from tests.app.readers.reading import line, table, times, weights

START = 1772442000


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 400)
    monkeypatch.setattr(text.Text.pieces, "__defaults__", (3000,))


@pytest.fixture
def read(tmp_path):
    def read(content, **settings):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return list(read_file(line(**settings), path))

    return read


def timed(seconds):
    return "time,weight\n" + "".join(f"{START + s},{i}\n" for i, s in enumerate(seconds))


def every(parts, what):
    return [item for part in parts for item in what(part)]


def test_a_file_that_runs_newest_first_is_reversed_across_chunks(read):
    parts = read(timed(second // 2 for second in range(3000, 0, -1)))
    assert len(parts) > 2
    assert every(parts, weights) == list(range(2999, -1, -1))
    assert every(parts, lambda part: part.rows) == list(range(3001, 1, -1))
    assert every(parts, lambda part: part.warnings) == []


def test_other_backward_jumps_keep_their_order_and_get_one_warning(read):
    parts = read(timed([*range(400), *range(400), 5]))
    assert every(parts, weights) == list(range(801))
    assert every(parts, lambda part: part.warnings) == [
        "time goes backwards in row 402 and in 1 more; the file's order was kept"
    ]


def test_a_date_far_down_the_file_settles_the_first(read):
    parts = read("time,weight\n" + "03/04/2026,1\n" * 2000 + "13/04/2026,1\n")
    assert times(parts[0])[0] == "2026-04-03T00:00:00Z"


@pytest.mark.parametrize("by_measurement", [False, True])
def test_long_rows_are_not_parted_by_chunks(read, by_measurement):
    rows = [(i, name) for i in range(1500) for name in ("weight", "groove_depth")]
    rows.sort(key=lambda row: row[by_measurement])
    parts = read("product,measurement,value\n" + "".join(f"P{i},{m},{i}\n" for i, m in rows))
    assert every(parts, table) == [(f"P{i}", None, i, i, None, None) for i in range(1500)]
    assert (len(parts) == 1) == by_measurement


@pytest.mark.parametrize(
    "write",
    [
        lambda rows: json.dumps(rows, indent=1),
        lambda rows: json.dumps({"data": rows}, indent=1),
        lambda rows: "\n".join(map(json.dumps, rows)),
        lambda rows: gzip.compress(json.dumps(rows).encode()),
        lambda rows: "note,weight\n" + "".join(f'"a\nb\nc",{row["weight"]}\n' for row in rows),
        lambda rows: (
            "Title " * 900 + "\n\nweight\n" + "".join(f"{row['weight']}\n" for row in rows)
        ),
    ],
)
def test_nothing_is_lost_at_the_edges_of_blocks(read, write):
    parts = read(write([{"weight": i} for i in range(2000)]))
    assert every(parts, weights) == list(range(2000))
    assert every(parts, lambda part: part.rejected) == []


def test_a_file_of_tags_ends_with_its_last_product(read):
    values = [{"id": "sn", "v": "A", "t": START}, {"id": "weight", "v": 1, "t": START}]
    assert every(read(json.dumps({"values": values}), product_field="sn"), weights) == [1]


def test_memory_does_not_grow_with_the_file(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("note,weight\n" + ("x" * 1000 + ",1\n") * 8000)
    tracemalloc.start()
    shares = []
    count = sum(len(part.arrivals) for part in read_file(line(), path, shares.append))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 8000
    assert peak < path.stat().st_size / 2
    assert shares[0] < 0.1
    assert shares[-1] == 1


def test_a_file_that_is_not_there_is_explained(tmp_path):
    with pytest.raises(Unreadable, match="No such file"):
        list(read_file(line(), tmp_path / "absent.csv"))


@pytest.mark.parametrize(
    ("name", "measurement", "count", "first"),
    [
        ("series-a.txt", "concentration", 197, 17.0),
        ("pistonrings.txt", "diameter", 200, 74.03),
        ("orangejuice.txt", {"name": "D", "type": "defectives", "sample_size": 50}, 54, 12),
    ],
)
def test_the_textbook_files(shared_data, name, measurement, count, first):
    definition = check_definition({"stages": [{"name": "only", "measurements": [measurement]}]})
    parts = list(read_file(definition, shared_data / "textbook" / name))
    values = every(parts, weights)
    assert (len(values), values[0]) == (count, first)
    assert every(parts, lambda part: part.rejected + part.warnings) == []
