"""Postgres and Redis as a plant's IT hands them out: behind a pooler, with TLS, with few rights."""

import asyncio
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest

from app.serving import database
from app.stores.embedded import StoreError
from app.stores.embedded.valkey import Valkey
from app.stores.redis import RedisStore
from tests.api import UNHURRIED, products
from tests.broker import certificate
from tests.conftest import unavailable
from tests.receivers import program
from tests.servers import reserved_port, wait_until

LEAST_RIGHTS = "~stagewatch:* &stagewatch:* +get +set +del +ping +publish +subscribe"
CLUSTER_RIGHTS = "+cluster|slots +command"


@contextmanager
def listening(command, port, folder):
    with (folder / "log").open("ab") as log:
        server = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)

    def answers():
        assert server.poll() is None, (folder / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        wait_until(answers)
        yield
    finally:
        server.kill()
        server.wait()


@pytest.fixture
def pgbouncer(settings):
    """`pgbouncer(**options)` starts one in session mode, and gives its URL and certificate."""
    url = urlsplit(settings.database_url)
    sockets = Path(parse_qs(url.query)["host"][0])
    with ExitStack() as cleanup:

        def start(**options):
            port = cleanup.enter_context(reserved_port())
            folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
            crt, key = certificate(folder, "pooler")
            options |= {"listen_addr": "127.0.0.1", "listen_port": port, "unix_socket_dir": ""}
            options |= {"client_tls_cert_file": crt, "client_tls_key_file": key}
            # It will not run as root, so it takes the account that the database runs as.
            options |= {"client_tls_sslmode": "allow", "auth_type": "any", "user": sockets.owner()}
            lines = ["[databases]", f"* = host={folder} user=stagewatch", "[pgbouncer]"]
            lines += [f"{name} = {value}" for name, value in options.items()]
            (folder / "pgbouncer.ini").write_text("\n".join(lines))
            for path in (folder, *folder.iterdir()):
                path.chmod(0o755)
            # That account cannot enter pytest's folders.
            (folder / ".s.PGSQL.5432").hardlink_to(sockets / ".s.PGSQL.5432")
            command = [program("pgbouncer", "/usr/sbin/pgbouncer"), "pgbouncer.ini"]
            cleanup.enter_context(listening(command, port, folder))
            return f"postgresql://stagewatch@127.0.0.1:{port}{url.path}", crt

        yield start


def test_the_service_works_through_pgbouncer_with_its_settings(pgbouncer, worker):
    url, _ = pgbouncer()
    api = worker(database_url=url)
    api.define(UNHURRIED)
    assert api.feed(products(20))["accepted"] == len(api.stored()) == 20
    wait_until(lambda: api.get("/readyz").is_success, 300)

    async def setting(name):
        async with api.runtime.writing.direct() as db:
            return await db.fetchval(f"SHOW {name}")

    assert api.run(setting, "enable_seqscan") == "off"
    assert api.run(setting, "idle_in_transaction_session_timeout") == "1min"


def test_a_service_that_can_read_but_not_connect_to_write_is_not_ready(api, monkeypatch):
    wait_until(lambda: api.get("/readyz").is_success, 300)
    api.run(api.runtime.writing.close)
    with reserved_port() as port:
        monkeypatch.setattr(api.runtime.writing, "_url", f"postgresql://127.0.0.1:{port}/none")
        assert api.get("/v1/lines").is_success
        assert api.get("/readyz").status_code == 503


def test_url_parameters_are_honoured_or_named(pgbouncer, monkeypatch):
    url, crt = pgbouncer()
    monkeypatch.setattr(database, "_PATIENCE", 0)

    def refusal(query, address=url):
        async def use():
            async with database.opened_database(f"{address}?{query}"):
                return

        try:
            return asyncio.run(use())
        except StoreError as error:
            return str(error)

    assert refusal("connect_timeout=10&channel_binding=prefer&sslmode=require") is None
    assert refusal(f"sslmode=verify-full&sslrootcert={crt}") is None
    assert "certificate verify failed" in refusal("sslrootcert=system")
    monkeypatch.setenv("SSL_CERT_FILE", str(crt))
    assert refusal("sslrootcert=system&sslmode=verify-full") is None
    assert "mismatch" in refusal("sslrootcert=system", url.replace("127.0.0.1", "localhost"))
    for query, cause in [
        ("channel_binding=require", "channel_binding is not supported"),
        ("keepalives_idle=30", "keepalives_idle is not supported"),
        ("connect_timeout=soon", "connect_timeout must be"),
        ("sslrootcert=system&sslmode=require", "needs sslmode=verify-full"),
        ("sslrootcert=missing.pem&sslmode=verify-full", "the file of sslrootcert"),
    ]:
        assert cause in refusal(query)


@contextmanager
def valkey(folder, rights, *options, tls=False):
    """The URL of one whose only user has these rights."""
    users = f"user default off\nuser plant on >a-token resetchannels {rights}\n"
    (folder / "users.acl").write_text(users)
    with reserved_port() as port:
        ports = ["--port", "0", "--tls-port", str(port)] if tls else ["--port", str(port)]
        command = [Valkey.program.best(), "--bind", "127.0.0.1", "--aclfile", "users.acl"]
        with listening([*command, *ports, *options], port, folder):
            yield f"redis{'s' * tls}://plant:a-token@127.0.0.1:{port}"


def what_works(url):
    async def use():
        store = RedisStore(url)
        hearing = asyncio.ensure_future(anext(store.listen("stagewatch:events")))
        for _ in range(10):
            await store.publish("stagewatch:events", "news")
            await asyncio.wait([hearing], timeout=0.05)
        await store.attempt(lambda client: client.set("stagewatch:{a}:state", "1", ex=9))
        works = {
            "keys": await store.attempt(lambda client: client.get("stagewatch:{a}:state")),
            "ping": await store.available(),
            "channel": hearing.done(),
        }
        hearing.cancel()
        await asyncio.wait([hearing])
        await store.close()
        return " ".join(name for name in works if works[name])

    return asyncio.run(use())


@pytest.mark.parametrize(
    ("rights", "works", "logged"),
    [
        (LEAST_RIGHTS, "keys ping channel", ""),
        ("~* +@all -@dangerous", "keys ping", "forbids the channel"),
        ("~other:* &* +@all", "channel", "permissions to access"),
    ],
)
def test_redis_works_as_far_as_its_rights_go(tmp_path, caplog, rights, works, logged):
    with valkey(tmp_path, rights) as url:
        assert what_works(url) == works
    assert [logged in message for message in caplog.messages] == [True] * bool(logged)


def test_an_untrusted_redis_is_named_as_such(tmp_path, caplog):
    if b"SSL_accept" not in Valkey.program.best().read_bytes():
        unavailable("this build of Valkey has no TLS")
    crt, key = certificate(tmp_path, "valkey")
    files = ["--tls-cert-file", crt, "--tls-key-file", key, "--tls-auth-clients", "no"]
    with valkey(tmp_path, LEAST_RIGHTS, *files, tls=True) as url:
        assert what_works(url) == ""
        assert what_works(f"{url}?ssl_ca_certs={crt}") == "keys ping channel"
    assert "certificate verify failed" in caplog.text
    assert "a-token" not in caplog.text


def test_a_cluster_is_recognised_with_the_least_rights(tmp_path):
    with reserved_port() as bus:
        cluster = ["--cluster-enabled", "yes", "--cluster-port", str(bus)]
        (tmp_path / "nodes.conf").write_text(
            f"{'a' * 40} 127.0.0.1:0@0 myself,master - 0 0 0 connected 0-16383\n"
        )
        with valkey(tmp_path, f"{LEAST_RIGHTS} {CLUSTER_RIGHTS}", *cluster) as url:

            async def kind():
                store = RedisStore(url)
                found = await store.attempt(lambda client: asyncio.sleep(0, type(client).__name__))
                await store.close()
                return found

            assert asyncio.run(kind()) == "RedisCluster"
            wait_until(lambda: what_works(url) == "keys ping channel")
