"""Labels and components, from the request to the record and back."""

import csv
import io

import numpy as np
import pytest

from app.analysis.duplicates import Duplicates
from app.analysis.sending import Delivery, LineClient, send_chunks
from app.log import intake, products
from app.log.stored import Archive
from app.monitoring.definition_text import check_definition
from app.monitoring.product_memory import ProductMemory
from app.readers import read_payload
from app.stores.postgres import driver, json_text
from tests.api import UNHURRIED

URL = "/v1/lines/hood/measurements"
LABELLED = UNHURRIED | {"label_fields": ["shift", "ns:machine"], "variant_field": "type"}
GEARBOX = UNHURRIED | {
    "product_field": "housing",
    "label_fields": ["heat"],
    "stages": [
        {"name": "casting", "measurements": ["hardness"]},
        {"name": "races", "product_field": "bearing", "measurements": ["race"]},
        {"name": "turning", "product_field": "shaft", "measurements": ["journal"]},
        {"name": "press", "product_field": "shaft", "joins": ["bearing"], "measurements": ["fit"]},
        {"name": "assembly", "joins": ["shaft"], "measurements": ["gap"]},
        {"name": "test", "measurements": ["noise"]},
    ],
}
# Every kind of part is numbered from 1, and they meet in another order.
BUILT = [
    {"housing": "1", "hardness": 11},
    {"housing": "2", "hardness": 12},
    {"bearing": "1", "race": 21, "heat": "H7"},
    {"shaft": "1", "journal": 31},
    {"shaft": "2", "journal": 32},
    {"shaft": "2", "bearing": "1", "fit": 42},
    {"housing": "1", "shaft": "2", "gap": 51},
    {"housing": "2", "shaft": "1", "gap": 52},
    {"housing": "1", "noise": 61},
    {"housing": "3", "shaft": "2", "hardness": 13, "gap": 53},
]
_ = np.nan
EARLIER = [
    *[[_] * 6] * 5,
    [_, 21, 32, _, _, _],
    [11, 21, 32, 42, _, _],
    [12, _, 31, _, _, _],
    [11, 21, 32, 42, 51, _],
    [_, 21, 32, 42, _, _],
]
OF_SHAFT_2 = {"shaft": "2", "bearing": "1", "heat": "H7"}


def read(definition, rows):
    return read_payload(check_definition(definition), json_text(rows).encode())


def as_replayed(api):
    async def arrivals():
        head = await api.runtime.head("hood")
        archive = Archive(head.id)
        async with api.runtime.database.connect() as connection:
            db = await driver(connection)
            layout = await archive.definition(db, head.definition_version)
            return await archive.arrivals(db, await archive.rows(db, 1, head.position), layout)

    return api.run(arrivals)


def test_labels_follow_their_product_and_are_filtered_and_exported(api):
    api.define(LABELLED)
    api.feed(
        [
            {"product": "P1", "s": 1, "shift": "day", "ns:machine": "M:1", "type": "A"},
            {"product": "P2", "s": 2, "labels": {"ns:machine": "=M2"}, "type": "B"},
        ]
    )
    api.feed([{"product": "P1", "m": 3, "shift": "night"}, {"product": "P2", "m": 4}])
    api.feed([{"product": "P1", "d": 5}, {"product": "P2", "s": 6, "shift": "a\0b"}])
    first = {"ns:machine": "M:1"}
    assert [each["labels"] for each in api.stored()[:5]] == [
        first | {"shift": "day"},
        {"ns:machine": "=M2"},
        first | {"shift": "night"},
        {"ns:machine": "=M2"},
        first | {"shift": "night"},
    ]
    assert api.ok("GET", "/v1/lines/hood/products/P1")["labels"] == first | {"shift": "night"}

    def positions(*label):
        return [each["position"] for each in api.ok("GET", URL, label=label)["arrivals"]]

    assert positions("ns:machine:M:1") == [1, 3, 5]
    assert positions("ns:machine:M:1", "shift:night") == [3, 5]
    assert positions("shift:day", "shift:night") == [1, 3, 5]
    assert positions("variant:B") == positions("type:B") == [2, 4]
    refusal = api.get(URL, params={"label": "shfit:day"})
    assert (refusal.status_code, "has shift" in refusal.json()["detail"]) == (422, True)

    api.define(UNHURRIED)
    export = api.get(URL, params={"format": "csv", "label": "ns:machine:=M2"})
    rows = list(csv.DictReader(io.StringIO(export.text)))
    assert [(row["position"], row["ns:machine"], row["shift"]) for row in rows] == [
        ("2", "'=M2", ""),
        ("4", "'=M2", ""),
    ]


def test_a_label_makes_another_row_unless_that_was_seen_without_any(api):
    old = {"product": "P1", "time": 1_772_442_000, "s": 1, "shift": "day"}
    day, night = (old | {"product": "P2", "shift": shift} for shift in ("day", "night"))
    api.define(UNHURRIED)
    api.feed(old)
    api.define(LABELLED)
    accepted = [api.feed(rows)["accepted"] for rows in (old, [day, day], night, [night, day])]
    assert accepted == [0, 1, 1, 0]

    file = Duplicates(check_definition(LABELLED))
    parts = ([old | {"shift": None}], [old], [day, day], [night], [night, day])
    kept = [len(file.removed_from(read(LABELLED, rows).arrivals)) for rows in parts]
    assert kept == [1, *accepted]


@pytest.mark.parametrize(("room", "size"), [(0, 1), (10**6, 1), (0, 4), (10**6, 10)])
def test_an_assembly_gets_its_components_readings_as_in_analyze(worker, monkeypatch, room, size):
    monkeypatch.setattr(intake, "StoredProducts", lambda: products.StoredProducts(room))
    api, memory = worker(), ProductMemory(check_definition(GEARBOX))
    api.define(GEARBOX)
    parts = [BUILT[at : at + size] for at in range(0, len(BUILT), size)]
    for rows in parts:
        assert api.feed(rows)["accepted"] == len(rows)
    stored = as_replayed(api)
    offline = stored.joined([memory.complete(read(GEARBOX, rows).arrivals) for rows in parts])
    for arrivals in (stored, offline):
        np.testing.assert_array_equal(arrivals.earlier, EARLIER)
        assert [arrivals.labels_at(row) for row in (7, 8, 9)] == [{"shaft": "1"}, *[OF_SHAFT_2] * 2]


def test_a_sent_file_has_its_genealogy_both_ways(api):
    api.define(GEARBOX)
    client = LineClient(api, "hood", 0, None)
    send_chunks(client, client.definition(), [read(GEARBOX, BUILT)], Delivery())

    def product(field, serial):
        return api.ok("GET", f"/v1/lines/hood/products/{serial}", field=field)

    def named(parts):
        return [(part["field"], part["product"]) for part in parts]

    housing = product("housing", 1)
    assert housing == api.ok("GET", "/v1/lines/hood/products/1")
    readings = [value for stage in housing["stages"] for value in stage["values"].values()]
    assert readings == [11, 21, 32, 42, 51, 61]
    assert named(housing["components"]) == [("bearing", "1"), ("shaft", "2")]
    assert (housing["labels"], housing["assemblies"]) == (OF_SHAFT_2, [])
    holders = [("shaft", "2"), ("housing", "1"), ("housing", "3")]
    assert named(product("bearing", 1)["assemblies"]) == holders
    assert named(product("shaft", 1)["assemblies"]) == [("housing", "2")]
    assert api.get("/v1/lines/hood/products/3?field=shaft").status_code == 404
