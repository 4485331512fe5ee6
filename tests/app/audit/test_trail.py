import csv
import io
from concurrent.futures import ThreadPoolExecutor

from app.access.caller import Role
from app.access.keys import create_key, revoke_key
from tests.api import STAGES, UNHURRIED

HOOD = "/v1/lines/hood"


def limited(usl):
    saw = {"name": "saw", "measurements": [{"name": "s", "usl": usl}]}
    return UNHURRIED | {"stages": [saw, *STAGES[1:]]}


def test_the_trail_has_who_what_and_why_and_outlives_the_line(api):
    api.define(limited(5))
    api.ok("PUT", HOOD, limited(-4) | {"arl0": 800}, by="Jo", comment="=revision C")
    api.define(limited(-4) | {"arl0": 800})  # no change, so no entry
    api.feed({"s": 1})
    api.ok("POST", f"{HOOD}/relearn", {"by": "Al"})
    api.define(UNHURRIED, "other")
    api.delete(HOOD, params={"by": "Bo"})

    deleted, relearning, changed, created = api.ok("GET", "/v1/audit", line="hood")["entries"]
    assert (created["action"], created["by"]) == ("line.created", None)
    assert (changed["by"], changed["comment"]) == ("Jo", "=revision C")
    assert changed["changes"] == [
        {"path": "stages.saw.measurements.s.usl", "old": 5, "new": -4},
        {"path": "arl0", "old": 1000, "new": 800},
    ]
    assert relearning["changes"] == [{"path": "learning_from_position", "old": 1, "new": 2}]
    assert (deleted["action"], deleted["by"]) == ("line.deleted", "Bo")
    assert deleted["changes"][0] == {"path": "arrivals", "old": 1, "new": None}

    first = api.ok("GET", "/v1/audit", line="hood", limit=3)
    assert api.ok("GET", "/v1/audit", line="hood", cursor=first["next"])["entries"] == [created]
    span = {"since": changed["time"], "until": relearning["time"]}
    assert api.ok("GET", "/v1/audit", **span)["entries"] == [changed]
    rows = csv.DictReader(io.StringIO(api.get("/v1/audit", params=span | {"format": "csv"}).text))
    assert [(row["comment"], row["old"], row["new"]) for row in rows] == [
        ("'=revision C", "5.0", "-4.0"),
        ("'=revision C", "1000.0", "800.0"),
    ]


def test_of_two_editors_only_the_first_saves(api, worker):
    assert api.put(HOOD, json=limited(5), headers={"If-Match": "*"}).status_code == 412
    assert api.ok("GET", "/v1/audit")["entries"] == api.ok("GET", "/v1/lines")["lines"] == []
    created = api.put(HOOD, json=limited(5), headers={"If-None-Match": "*"})
    assert api.put(HOOD, json=limited(6), headers={"If-None-Match": "*"}).status_code == 412
    api.feed({"s": 1})
    read = {"If-Match": api.get(HOOD).headers["ETag"]}
    assert read["If-Match"] == created.headers["ETag"]

    def save(client, usl):
        return client.put(HOOD, json=limited(usl), headers=read).status_code

    with ThreadPoolExecutor() as editors:
        assert sorted(editors.map(save, [api, worker()], [6, 7])) == [200, 412]
    api.delete(HOOD)
    api.define(limited(5))
    assert save(api, 8) == 412


def test_keys_are_on_record_for_admins_alone_and_without_their_secrets(api, worker):
    api.define(UNHURRIED)
    api.define(UNHURRIED, "other")

    async def make_keys():
        async with api.runtime.database.transaction() as connection:
            await create_key(connection, "old", Role.INGEST)
            await revoke_key(connection, "old")
            return [
                await create_key(connection, "boss", Role.ADMIN),
                await create_key(connection, "auditor", Role.READ),
                await create_key(connection, "hood crew", Role.ADMIN, ["hood"]),
            ]

    keys = api.run(make_keys)
    guarded = worker()
    guarded.put(HOOD, json=limited(5), params={"by": "Jo"}, auth=("", keys[0]))
    boss, auditor, crew = (guarded.get("/v1/audit", auth=("", key)) for key in keys)
    changed, *_, revoked, _, _, _ = boss.json()["entries"]
    assert (changed["by"], changed["key"]) == ("Jo", "boss")
    assert (revoked["action"], revoked["subject"]) == ("key.revoked", "old")
    assert "swk_" not in boss.text
    assert [entry["line"] for entry in auditor.json()["entries"]] == ["hood", "other", "hood"]
    assert [entry["line"] for entry in crew.json()["entries"]] == ["hood", "hood"]
