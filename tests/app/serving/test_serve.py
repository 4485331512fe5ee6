import json
import os
import signal
import socket
import ssl
import subprocess
import sys
import time

import httpx
import psutil
import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from app.serving import database, network, run
from app.serving.network import CannotServe, check_certificate, listening, own_url
from app.settings import Settings
from tests.servers import free_port, sql, wait_until

LINE = {"stages": [{"name": "saw", "measurements": ["weight"]}]}


def gone(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


def workers_of(service):
    children = psutil.Process(service.process.pid).children()
    return [process for process in children if "--multiprocessing-fork" in process.cmdline()]


def keys(settings, *arguments):
    result = CliRunner().invoke(cli, ["keys", *arguments], env=settings.environment())
    assert result.exit_code == 0, result.output
    return result.stdout.strip()


def refusal(service):
    assert service.process.wait(60) == 1
    log = service.log.read_text()
    assert "Traceback" not in log
    return log


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    files = "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(
        f"openssl {request} {files}".split(), cwd=folder, check=True, capture_output=True
    )
    return {"tls_cert": folder / "cert.pem", "tls_key": folder / "key.pem"}


def test_the_life_of_a_service_with_embedded_stores(serve):
    service = serve(embedded=True, workers=2)
    assert service.client.put("/v1/lines/saws", json=LINE).is_success
    assert "is in use by another stagewatch" in refusal(serve(embedded=True, wait=False))

    family = psutil.Process(service.process.pid).children(recursive=True)
    assert len(workers_of(service)) == 2
    service.kill()
    wait_until(lambda: gone(family))

    service = serve(embedded=True, port=service.settings.port)
    key = keys(service.settings, "create", "office", "--role", "read")
    assert service.client.get("/v1/lines/saws", auth=("", key)).status_code == 200

    family = psutil.Process(service.process.pid).children(recursive=True)
    assert service.stop(signal.SIGTERM) == 0
    wait_until(lambda: gone(family))
    records = [json.loads(line) for line in service.log.read_text().splitlines()]
    assert f"Serving at {service.url}" in [record["message"] for record in records]
    assert "office" in keys(service.settings, "list")


def test_https_with_keys_on_stores_of_ones_own_and_a_worker_that_dies(serve, settings, certificate):
    key = keys(settings, "create", "office", "--role", "read")
    service = serve(log_level="debug", **certificate)
    trust = ssl.create_default_context(cafile=certificate["tls_cert"])
    with httpx.Client(base_url=service.url, verify=trust, trust_env=False) as client:
        assert client.get("/v1/lines").status_code == 401
        assert "Secure" in client.post("/v1/session", json={"key": key}).headers["set-cookie"]
        assert client.get("/v1/lines").status_code == 200

    (worker,) = workers_of(service)
    worker.suspend()
    time.sleep(1)  # so that it dies with its parent's health check unanswered
    worker.kill()
    wait_until(lambda: not psutil.pid_exists(worker.pid))
    service.wait_until_ready()

    probe = [sys.executable, "-m", "app.serving.probe"]
    assert subprocess.run(probe, env=service.settings.environment()).returncode == 0
    assert service.stop(signal.SIGINT) == 0
    assert subprocess.run(probe, env=service.settings.environment()).returncode == 1
    assert key not in service.log.read_text()
    assert not settings.data_dir.exists()


@pytest.mark.parametrize(
    ("writable", "chosen", "expected"),
    [(True, None, None), (False, None, "/plant/kernels"), (False, "/cache", "/cache")],
)
def test_kernels_go_to_the_data_folder_if_the_installation_is_read_only(
    monkeypatch, writable, chosen, expected
):
    with monkeypatch.context() as patch:
        patch.setattr(os, "access", lambda *_: writable)
        patch.setattr(os, "environ", variables := {"NUMBA_CACHE_DIR": chosen} if chosen else {})
        run._choose_kernel_cache(Settings(data_dir="/plant"))
    assert variables.get("NUMBA_CACHE_DIR") == expected


def test_any_address_but_loopback_needs_a_key(serve):
    assert "stagewatch keys create" in refusal(serve("--host", "0.0.0.0", wait=False))


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("postgresql://me:hunter2@127.0.0.1:{port}/plant", "cannot connect to Postgres"),
        ("postgresql://me:hunter2/x@127.0.0.1:{port}/plant", "percent-encoded"),
    ],
)
def test_a_database_that_cannot_be_reached_is_named_without_its_password(url, message, monkeypatch):
    monkeypatch.setattr(database, "_PATIENCE", 0)
    variables = {"STAGEWATCH_DATABASE_URL": url.format(port=free_port())}
    result = CliRunner().invoke(cli, ["keys", "list"], env=variables)
    assert result.exit_code == 1
    assert message in result.stderr
    assert "hunter2" not in result.output


def test_a_missing_database_and_a_newer_schema_are_explained(settings):
    def error(url):
        return (
            CliRunner().invoke(cli, ["keys", "list"], env={"STAGEWATCH_DATABASE_URL": url}).stderr
        )

    assert "does not exist" in error(settings.database_url.replace("/test_", "/missing_"))
    keys(settings, "list")
    sql(settings.database_url, "INSERT INTO alembic_version VALUES ('9999')")
    assert "not one this release knows" in error(settings.database_url)


def test_a_port_in_use_is_named(monkeypatch):
    monkeypatch.setattr(network, "_PORT_PATIENCE", 0)
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with (
            pytest.raises(CannotServe, match=f"port {port} .* --port"),
            listening("127.0.0.1", port),
        ):
            pass


def test_a_bad_certificate_is_named(certificate, tmp_path):
    with pytest.raises(CannotServe, match=r"cannot read .*missing\.pem"):
        check_certificate(Settings(tls_cert=tmp_path / "missing.pem"))
    with pytest.raises(CannotServe, match="--tls-key"):
        check_certificate(Settings(tls_cert=certificate["tls_cert"]))


@pytest.mark.parametrize(
    ("host", "url"),
    [("0.0.0.0", "http://127.0.0.1:80"), ("::", "http://[::1]:80"), ("qa", "http://qa:80")],
)
def test_the_services_own_address(host, url):
    assert own_url(Settings(host=host, port=80)) == url
