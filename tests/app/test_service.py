import asyncio
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sqlalchemy import inspect
from websockets.sync.client import connect

from app.stores.migrate import UnknownSchema, migrate
from app.stores.postgres import Database
from app.stores.tables import metadata
from tests.api import LEARNED, MODEL, UNHURRIED, diagnoses, products
from tests.servers import sql, wait_until


def names_the_clamping(alarm):
    return any(
        (each["stage"], each["measurement"]) == ("milling", "parallelism")
        and 716 <= each["onset"]["position"] <= 720
        for each in alarm["findings"]
    )


def test_real_parts_give_a_stored_alarm_that_names_the_stage(serve, settings, shared_data):
    line, parts = shared_data / "cylinders/line.yaml", shared_data / "cylinders/parts.csv"
    service = serve()
    client, url = service.client, "/v1/lines/cylinders"
    assert client.put(url, content=line.read_bytes()).status_code == 201
    with connect(f"{service.url.replace('http', 'ws')}/v1/events?line=cylinders", proxy=None) as ws:
        reply = client.post(f"{url}/measurements", content=parts.read_bytes()).json()
        wait_until(lambda: client.get(url).json()["charted"] == 846, 120)
        alarms = client.get("/v1/alarms?line=cylinders&order=oldest").json()["alarms"]
        (clamping,) = [
            alarm
            for alarm in alarms
            if alarm["opened"]["position"] <= 720 and names_the_clamping(alarm)
        ]
        told = (json.loads(ws.recv(30)).get("alarm", {}) for _ in range(500))
        assert any(a.get("id") == clamping["id"] and names_the_clamping(a) for a in told)
    assert reply["accepted"] == 846
    stored = sql(settings.database_url, f"SELECT document FROM alarms WHERE id = {clamping['id']}")
    assert [json.loads(stored[0])] == diagnoses([clamping])

    metrics = client.get("/metrics").text.splitlines()
    assert f'stagewatch_alarms_opened_total{{line="cylinders"}} {len(alarms)}.0' in metrics

    command = [sys.executable, "-m", "app", "analyze", parts, "--line", line, "--json"]
    analyzed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert diagnoses(analyzed["alarms"]) == diagnoses(alarms)

    service.restart()
    again = client.post(f"{url}/measurements", content=parts.read_bytes()).json()
    assert (again["accepted"], again["duplicates"]) == (0, 846)
    assert client.get("/v1/alarms?line=cylinders&order=oldest").json()["alarms"] == alarms
    assert client.get(url).json()["position"] == 846


def test_an_early_stage_alarms_before_its_first_faulty_product_reaches_the_last(serve):
    client, url, count = serve().client, "/v1/lines/long", 30
    stages = [{"name": f"stage {n}", "measurements": [f"m{n}"]} for n in range(count)]
    client.put(url, json={"stages": stages, "baseline": {"model": MODEL}}).raise_for_status()
    random = np.random.default_rng(3)
    steps = random.normal(size=(100, count))
    steps[50:, 2] += 2
    readings = random.normal(size=(100, 1)) + steps.cumsum(axis=1) + random.normal(size=steps.shape)

    for tick in range(100):  # each station holds the product that the one before it had last
        reports = [
            {"product": f"P{tick - n}", f"m{n}": readings[tick - n, n]}
            for n in range(min(count, tick + 1))
        ]
        if raised := client.post(f"{url}/measurements", json=reports).json()["alarms"]:
            break
    assert client.get(f"/v1/alarms/{raised[0]}").json()["stages"] == ["stage 2"]
    passed = client.get(f"{url}/products/P50").json()["stages"]
    assert passed[2]["values"]["m2"] == readings[50, 2]
    assert passed[-1]["values"] == {"m29": None}


def test_a_request_that_waits_for_a_fit_gets_its_200_when_the_service_is_stopped(serve, settings):
    service = serve()
    service.client.put("/v1/lines/hood", json=LEARNED).raise_for_status()
    sql(settings.database_url, "UPDATE lines SET claimed_until = 'tomorrow'")  # as if being fitted
    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(service.client.post, "/v1/lines/hood/measurements", json=products(120))
        wait_until(lambda: sql(settings.database_url, "SELECT position FROM lines") == ["120"])
        assert service.stop() == 0
    assert reply.result().json()["accepted"] == 120
    assert "Traceback" not in service.log.read_text()


def test_every_error_is_a_problem_document(api):
    for method, path, status in [
        ("GET", "/v1/nothing", 404),
        ("PATCH", "/v1/lines/hood", 405),
        ("GET", "/v1/alarms?limit=many", 422),
        ("GET", "/v1/alarms/99999999999999999999", 422),
        ("POST", "/v1/lines/hood/measurements", 404),
    ]:
        reply = api.request(method, path)
        assert reply.headers["content-type"] == "application/problem+json"
        assert reply.json()["status"] == reply.status_code == status
        assert reply.json().keys() >= {"type", "title", "detail"}


def test_the_openapi_document_is_complete_and_its_examples_work(api):
    document = api.get("/openapi.json").json()
    assert "#/$defs" not in json.dumps(document)
    paths = document["paths"]
    put, post = paths["/v1/lines/{line}"]["put"], paths["/v1/lines/{line}/measurements"]["post"]
    line = api.define(put["requestBody"]["content"]["application/json"]["example"])
    shown = put["responses"]["201"]["content"]["application/json"]["example"]
    assert line.keys() == shown.keys()
    as_json, *as_text = post["requestBody"]["content"].values()
    bodies = [json.dumps(each["value"]) for each in as_json["examples"].values()]
    for body in bodies + [each["example"] for each in as_text]:
        assert api.post("/v1/lines/hood/measurements", content=body).json()["accepted"] == 1
    for path, methods in paths.items():
        for operation in methods.values():
            for status, response in operation["responses"].items():
                if status[0] in "45":
                    assert list(response["content"]) == ["application/problem+json"], path


def test_while_postgres_refuses_clients_hear_so_and_service_resumes_by_itself(api, stores):
    api.define(UNHURRIED)
    wait_until(lambda: api.get("/readyz").is_success, 120)
    (name,) = api.sql("SELECT current_database()")
    cut = f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'"
    for refuse, allow in [
        ("ALLOW_CONNECTIONS false", "ALLOW_CONNECTIONS true"),
        ("SET default_transaction_read_only = on", "RESET default_transaction_read_only"),
    ]:
        sql(stores.database_url, f"ALTER DATABASE {name} {refuse}", cut)
        refused = api.post("/v1/lines/hood/measurements", json=products(1, len(refuse)))
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "2")
        assert [api.get(probe).status_code for probe in ("/healthz", "/readyz")] == [200, 503]
        sql(stores.database_url, f"ALTER DATABASE {name} {allow}", cut)
        wait_until(lambda: api.get("/readyz").is_success)
        assert api.feed(products(1, len(refuse)))["accepted"] == 1


def test_replicas_that_start_together_migrate_once_to_the_tables_in_use(settings):
    async def start_three():
        databases = [Database(settings.database_url) for _ in range(3)]
        try:
            await asyncio.gather(*map(migrate, databases))
            async with databases[0].connect() as connection:
                return await connection.run_sync(lambda sync: inspect(sync).get_multi_columns())
        finally:
            for database in databases:
                await database.close()

    found = asyncio.run(start_three())
    for table in metadata.tables.values():
        assert {column["name"] for column in found[None, table.name]} == set(table.c.keys())
    assert sql(settings.database_url, "SELECT count(*) FROM event_counter") == ["1"]

    sql(settings.database_url, "INSERT INTO alembic_version VALUES ('later')")
    with pytest.raises(UnknownSchema, match="newer"):
        asyncio.run(start_three())
