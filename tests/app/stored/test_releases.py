"""What any release has stored still opens, reads the same, and carries on. See `make.py`."""

import json
import lzma
from pathlib import Path

import pytest

from tests.servers import sql, wait_until

FOLDER = Path(__file__).parent
RELEASES = ["0.1.0", "0.2.0"]
SCATTER_CHART = {"0.1.0": "wavelet", "0.2.0": "fdr-cusum"}  # whichever signalled first


def as_far_as(then, now):
    """`now`, without the fields that later releases have added."""
    if isinstance(then, dict) and isinstance(now, dict):
        return {key: as_far_as(then[key], now[key]) for key in then if key in now}
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return list(map(as_far_as, then, now))
    return now


def charts_of(alarm):
    return [finding["chart"] for finding in alarm["findings"]]


@pytest.mark.parametrize("release", RELEASES)
def test_a_release_s_database_is_migrated_and_charting_goes_on(release, settings, worker, tmp_path):
    record = json.loads(lzma.decompress((FOLDER / f"{release}.json.xz").read_bytes()))
    dump = tmp_path / "dump.sql"
    dump.write_bytes(lzma.decompress((FOLDER / f"{release}.sql.xz").read_bytes()))
    sql(settings.database_url, f"\\include '{dump}'")
    api, rows = worker(), record["next"]

    for path, then in record["shown"].items():
        assert as_far_as(then, api.get(path).json()) == then
    assert as_far_as(record["events"], api.events()) == record["events"]
    assert api.feed(rows["sent before"], "mixed")["accepted"] == 0

    before = api.alarms("mixed")[-1]
    assert api.feed(rows["faulty"], "mixed")["alarms"] == [before["id"]]
    during = api.alarms("mixed")[-1]
    assert during["stages"] == before["stages"] == ["press", "coat", "inspect"]
    assert charts_of(during) == charts_of(before) == ["cuscore", SCATTER_CHART[release], "bssm"]
    assert during["onset"] == before["onset"]
    api.feed(rows["repaired"], "mixed")
    assert api.ok("GET", f"/v1/alarms/{before['id']}")["cleared_by"] == "evidence"

    assert api.line("mixed")["variants"]["B"]["learning"]["products"] == 60
    api.feed(rows["the rest of B"], "mixed")
    wait_until(lambda: api.line("mixed")["variants"]["B"]["baseline"] == 2, 180)

    if "still standing" in rows:
        (standing,) = api.alarms("following")
        assert standing["standing"] is not None
        assert api.feed(rows["still standing"], "following")["alarms"] == [standing["id"]]
        api.feed(rows["back"], "following")
        assert [alarm["cleared_by"] for alarm in api.alarms("following")] == ["evidence"]

    for payload in rows["tags"]:
        api.feed(payload, "tagged")
    assert api.stored("tagged")[1]["values"] == {"weight": 1.5}
    api.feed(rows["known model"])
    assert [alarm["stages"] for alarm in api.alarms()] == [["mill"], ["drill"]]
