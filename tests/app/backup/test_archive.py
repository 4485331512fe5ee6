import subprocess

import numpy as np
import pytest
import redis
from typer.testing import CliRunner

from app.backup.archive import BackupError, back_up, restore
from app.cli.main import cli
from app.settings import Settings
from app.stores.embedded import StoreError, embedded_stores
from app.stores.embedded.postgres import client_program, with_database
from tests.servers import sql

LINE = {
    "stages": [
        {"name": "saw", "measurements": ["cut"]},
        {"name": "mill", "measurements": ["depth"]},
    ],
    "baseline": {"model": {"a": 1, "c": 1, "process_sd": 1, "measurement_sd": 1}},
}


def stagewatch(*arguments, exit_code=0, **variables):
    result = CliRunner().invoke(cli, list(map(str, arguments)), env=variables)
    assert result.exit_code == exit_code, result.output
    return result.stderr if exit_code else result.stdout.strip()


def test_a_restored_service_goes_on_where_the_backup_was_taken(serve, tmp_path):
    readings = np.random.default_rng(1).normal(size=(120, 2))
    readings[40:, 1] += 5
    parts = [{"product": f"P{n}", "cut": a, "depth": b} for n, (a, b) in enumerate(readings)]
    old, new, file = tmp_path / "old", tmp_path / "new", tmp_path / "plant.backup"
    key = ("", stagewatch("keys", "create", "qa", "--role", "admin", "--data-dir", old))

    def post(service, rows):
        reply = service.client.post("/v1/lines/saws/measurements", json=rows, auth=key)
        return reply.json(), service.client.get("/v1/alarms", auth=key).json()["alarms"]

    original = serve(embedded=True, data_dir=old)
    assert original.client.put("/v1/lines/saws", json=LINE, auth=key).is_success
    _, alarms = post(original, parts[:60])
    assert [alarm["stages"] for alarm in alarms] == [["mill"]]
    stagewatch("backup", file, "--data-dir", old)
    assert file.stat().st_mode & 0o077 == 0
    assert "in use" in stagewatch("restore", file, "--data-dir", old, "--replace", exit_code=1)

    stagewatch("restore", file, "--data-dir", new)
    restored = serve(embedded=True, data_dir=new)
    assert restored.client.get("/v1/alarms").status_code == 401
    assert restored.client.get("/v1/alarms", auth=key).json()["alarms"] == alarms
    entries = restored.client.get("/v1/audit", auth=key).json()["entries"]
    assert [entry["action"] for entry in entries] == ["line.created", "key.created"]
    for n, part in enumerate(parts[60:]):
        part["time"] = f"2030-01-01T00:00:{n:02}Z"
    reply, alarms = post(restored, parts)
    assert (reply["duplicates"], reply["accepted"]) == (60, 60)
    assert [a["findings"] for a in alarms] == [a["findings"] for a in post(original, parts)[1]]


def test_data_is_replaced_only_when_asked_and_only_by_a_good_backup(tmp_path):
    settings = Settings(data_dir=tmp_path / "data")
    good, cut, foreign, newer = (tmp_path / name for name in ("good", "cut", "foreign", "newer"))
    stagewatch("keys", "create", "early", "--role", "read", "--data-dir", settings.data_dir)
    with embedded_stores(settings.data_dir) as urls, redis.Redis.from_url(urls.redis_url) as states:
        back_up(settings, good)
        with pytest.raises(BackupError, match="exists"):
            back_up(settings, good)
        sql(urls.database_url, "INSERT INTO alembic_version VALUES ('9999')")
        back_up(settings, newer)
        sql(urls.database_url, "DELETE FROM alembic_version WHERE version_num = '9999'")
        sql(urls.database_url, "UPDATE access_keys SET name = 'late'")
        states.set("state", "from after the backup")
        other = with_database(urls.database_url, "postgres")
        subprocess.run([client_program("pg_dump"), "-Fc", "-f", foreign, other], check=True)
    cut.write_bytes(good.read_bytes()[:-100])

    with pytest.raises(BackupError, match="--replace"):
        restore(settings, good)
    for file, reason in (
        (cut, "cannot load"),
        (foreign, "other database"),
        (newer, "this release"),
    ):
        with pytest.raises((BackupError, StoreError), match=reason):
            restore(settings, file, replace=True)
    assert "late" in stagewatch("keys", "list", "--data-dir", settings.data_dir)

    restore(settings, good, replace=True)
    with embedded_stores(settings.data_dir) as urls, redis.Redis.from_url(urls.redis_url) as states:
        assert sql(urls.database_url, "SELECT name FROM access_keys") == ["early"]
        assert states.dbsize() == 0


def test_mistakes_are_named_and_create_nothing(tmp_path):
    data, text = ("--data-dir", tmp_path / "data"), tmp_path / "parts.csv"
    text.write_text("product,weight\n")
    assert "no data in" in stagewatch("backup", tmp_path / "out", *data, exit_code=1)
    assert "cannot read" in stagewatch("restore", tmp_path / "out", *data, exit_code=1)
    assert "not written by" in stagewatch("restore", text, *data, exit_code=1)
    own = {"STAGEWATCH_DATABASE_URL": "postgresql://localhost:1/plant"}
    assert "use pg_dump" in stagewatch("backup", tmp_path / "out", *data, exit_code=1, **own)
    assert list(tmp_path.iterdir()) == [text]
