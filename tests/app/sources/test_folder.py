import os

import pytest

from tests.app.readers.reading import workbook

WEIGHT = {"weight": None}


@pytest.fixture
def drop(service, request):
    folder = service.runtime.settings.folder_root / request.node.name[:40]
    folder.mkdir()
    return folder


def source(drop, **more):
    return {"kind": "folder", "path": drop.name, "stable_for": 0.1, **more}


def weights(line, count):
    return [values["weight"] for _, values in line.products(count)]


def test_files_are_read_oldest_first_and_left_as_they_are(feed, drop):
    (drop / "day").mkdir()
    files = {
        "z.csv": b"weight\n1\n",
        "day/report.xlsx": workbook([["weight"], [2]]),
        "scan.pdf": b"%PDF-1.7",
        os.fsdecode(b"Gr\xf6\xdfe.csv"): "weight;x\n3,5;\nheavy;\n".encode("utf-16"),
        "next.csv.tmp": b"weight\n9\n",
        "~$report.xlsx": b"lock",
    }
    for age, (name, content) in enumerate(files.items()):
        (drop / name).write_bytes(content)
        os.utime(drop / name, (age, age))
    line = feed(WEIGHT, source(drop))
    assert weights(line, 3) == [1, 2, 3.5]
    unreadable, row = line.rejected(2)
    assert unreadable.startswith("scan.pdf: this is a PDF")
    assert row.startswith("Gr\ufffd\ufffde.csv: no usable value")
    assert line.health(lambda health: health["received"] == 4)["problem"] is None
    assert {name: (drop / name).read_bytes() for name in files} == files


def test_a_file_waits_until_it_is_complete(feed, drop):
    (drop / "a.csv").write_text("weight\n1")
    line = feed(WEIGHT, source(drop, stable_for=3600)).connected()
    (drop / "a.csv").write_text("weight\n12\n")
    line.change(stable_for=0.1)
    assert weights(line, 1) == [12]


def test_of_a_growing_file_only_new_rows_count_and_a_rewritten_one_is_new(feed, drop):
    (drop / "a.csv").write_text("weight\n1\n1\n")  # nothing tells these rows apart
    line = feed(WEIGHT, source(drop))
    line.health(lambda health: health["received"] == 1)
    line.change(pattern="*.CSV")
    (drop / "notes.txt").write_text("weight\n9\n")
    with (drop / "a.csv").open("a") as file:
        file.write("1\n2\n")
    assert weights(line, 4) == [1, 1, 1, 2]
    (drop / "a.csv").write_text("weight\n3\n")
    assert weights(line, 5) == [1, 1, 1, 2, 3]


def test_a_file_that_was_committed_but_not_noted_is_not_stored_twice(feed, drop, service):
    (drop / "a.csv").write_text("weight\n1\n1\n")
    line = feed(WEIGHT, source(drop))
    line.health(lambda health: health["received"] == 1)
    service.sql("DELETE FROM source_files")
    line.change(pattern="*.csv")
    line.health(lambda health: health["received"] == 2)
    assert weights(line, 2) == [1, 1]


def test_a_refused_file_is_read_once_the_line_is_mended(feed, drop):
    (drop / "a.csv").write_text("Gewicht\n1\n")
    line = feed({"weight": None, "depth": None}, source(drop))
    line.rejected(1)
    line.define({"weight": "Gewicht", "depth": None})
    assert weights(line, 1) == [1]


def test_nothing_outside_the_root_is_read(feed, drop, service, tmp_path):
    (tmp_path / "outside.csv").write_text("weight\n9\n")
    (drop / "file.csv").symlink_to(tmp_path / "outside.csv")
    (drop / "folder").symlink_to(tmp_path)
    os.mkfifo(drop / "pipe.csv")
    (drop / "own.csv").write_text("weight\n1\n")
    line = feed(WEIGHT, source(drop))
    assert weights(line, 1) == [1]
    for path in ("..", str(tmp_path), f"{drop.name}/folder"):
        reply = service.put(line.path, json=line.source | {"path": path})
        assert (reply.status_code, "must lie under" in reply.text) == (422, True)
    line.change(path="not yet")
    line.problem("No such file or directory")
    assert weights(line, 1) == [1]
