import csv
import io

import httpx
import pytest

from app.ingest import history
from tests.api import STAGES, UNHURRIED, by_station, products

URL = "/v1/lines/hood/measurements"


@pytest.fixture
def api(api):
    api.define(UNHURRIED)
    return api


def test_a_product_s_readings_are_found_at_every_stage(api):
    (first, *_) = whole = products(20)
    api.feed(by_station(whole))
    api.feed([{"product": "P1", "m": 9.5}, {"product": "a/b c", "s": 1}])
    found = api.ok("GET", "/v1/lines/hood/products/P1")
    assert [stage["values"] for stage in found["stages"]] == [
        {"s": first["values"]["s"]},
        {"m": 9.5},
        {"d": first["values"]["d"]},
    ]
    assert len(found["arrivals"]) == 4
    assert api.ok("GET", "/v1/lines/hood/products/a%2Fb%20c")["stages"][1]["values"] == {"m": None}
    assert api.get("/v1/lines/hood/products/P99").status_code == 404
    assert api.get("/v1/lines/hood/products/%00").status_code == 422


def test_arrivals_are_paged_by_position_or_time(api):
    api.feed(products(30))
    api.feed({"product": "untimed", "s": 1})

    def positions(**query):
        page = api.ok("GET", URL, **query)
        return [arrival["position"] for arrival in page["arrivals"]], page["next"]

    assert positions(first=5, last=9, limit=3) == ([5, 6, 7], 7)
    assert positions(first=5, last=9, limit=3, cursor=7) == ([8, 9], None)
    assert positions(since="2026-03-02T10:01:00+01:00", until="2026-03-02T09:01:20") == (
        [6, 7],
        None,
    )
    assert positions(until="2026-03-02T09:00:11Z") == ([1], None)
    assert positions(since="2030-01-01T00:00:00Z") == ([], None)


def test_an_export_has_every_row_and_measurement_and_reads_back_in(api, monkeypatch):
    monkeypatch.setattr(history, "PAGE", 7)
    api.feed(products(10))
    api.define(UNHURRIED | {"stages": STAGES[1:]})
    api.feed(products(11, 11))
    export = api.get(URL, headers={"Accept": "text/csv"})
    assert export.text.splitlines()[0] == "position,product,time,variant,m,d,s"
    api.define(UNHURRIED, "copy")
    assert api.post("/v1/lines/copy/measurements", content=export.content).json()["accepted"] == 21
    original, copy = ([each | {"received": 0} for each in api.stored(n)] for n in ("hood", "copy"))
    assert copy == original
    assert [set(original[at]["values"]) for at in (9, 10)] == [set("smd"), set("md")]


def test_exported_text_cannot_become_a_formula(api):
    api.delete("/v1/lines/hood")
    api.define({"stages": [{"name": "saw", "measurements": ["=s"]}]})
    names = ["=1+1", "+1", "-1", "@SUM(A1)", "a;=1", "plain"]
    api.feed([{"product": name, "=s": -1.5} for name in names])
    header, *rows = csv.reader(io.StringIO(api.get(URL, params={"format": "csv"}).text))
    assert header[-1] == "'=s"
    assert [row[1] for row in rows] == ["'=1+1", "'+1", "'-1", "'@SUM(A1)", "a;'=1", "plain"]
    assert {row[-1] for row in rows} == {"-1.5"}


def test_paging_through_a_span_of_time_searches_it_only_at_its_ends(api, monkeypatch):
    api.feed(products(400))
    real, searches = history._narrowed, []
    monkeypatch.setattr(history, "_narrowed", lambda *a: searches.append(1) or real(*a))
    span = {"since": "2026-03-02T09:25:00Z", "until": "2026-03-02T09:35:00Z", "limit": 3}
    found, page = [], {"next": 0}
    while page["next"] is not None:
        page = api.ok("GET", URL, **span, cursor=page["next"])
        found += [arrival["position"] for arrival in page["arrivals"]]
    assert found == list(range(150, 210))
    assert len(searches) == 2


def test_an_export_whose_line_is_deleted_fails_rather_than_ends(api, port, monkeypatch):
    api.feed(products(30))
    monkeypatch.setattr(history, "PAGE", 7)
    real = history.find_arrivals

    async def deleting(connection, archive, selection, limit):
        if selection.first > 7:
            await connection.exec_driver_sql("DELETE FROM lines")
            await connection.exec_driver_sql("DELETE FROM arrivals")
        return await real(connection, archive, selection, limit)

    monkeypatch.setattr(history, "find_arrivals", deleting)
    with pytest.raises(httpx.RemoteProtocolError, match="incomplete"):
        httpx.get(f"http://127.0.0.1:{port}{URL}?format=csv", trust_env=False)
