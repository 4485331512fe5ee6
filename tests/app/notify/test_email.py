import ssl
from contextlib import contextmanager
from email import message_from_bytes, policy

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.app.notify.plant import LIMITED, add_target, announce, break_mill, hurry
from tests.broker import certificate
from tests.servers import reserved_port, wait_until

MAIL = {"kind": "email", "from": "Qualität <qa@plant.example>", "to": ["night@plant.example"]}
pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data")  # aiosmtpd's own use of it


class Mailbox(list):
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("left@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


@contextmanager
def mail_server(port, **options):
    server = Controller(
        Mailbox(),
        hostname="127.0.0.1",
        port=port,
        server_hostname="mail.example",
        ready_timeout=30,
        **options,
    )
    server.start()
    try:
        yield server.handler
    finally:
        server.stop()


@pytest.fixture
def port():
    with reserved_port() as reserved:
        yield reserved


def test_an_alarm_becomes_a_mail_and_what_follows_becomes_one_more(worker, port):
    api = worker(public_url="https://qa.example")
    add_target(api, f"smtp://127.0.0.1:{port}", **MAIL)
    api.define()
    with mail_server(port) as mails:
        alarm = break_mill(api)
        (mail,) = wait_until(lambda: mails)
    headline = f"hood: alarm {alarm['id']} opened (normal priority)"
    assert mail["Subject"] == f"{headline}: {alarm['sentence']}"
    assert (mail["From"], mail["To"]) == (MAIL["from"], "night@plant.example")
    lines = mail.get_content().splitlines()
    assert lines[:2] == [headline, alarm["sentence"]]
    assert lines[3] == f"https://qa.example/#/alarms/{alarm['id']}"

    def target():
        return api.ok("GET", "/v1/targets/andon")

    api.define(LIMITED, "doors")
    api.feed({"s": 101}, "doors")
    announce(api, "opened", 71, priority="low")
    announce(api, "opened", 72, priority="high")
    announce(api, "standing", 72, priority="high")
    announce(api, "cleared", 71, priority="low")
    wait_until(lambda: target()["pending"] == 4)
    assert api.sql("SELECT free_at > now() FROM targets") == ["t"]
    hurry(api)
    wait_until(lambda: target()["problem"] == "it cannot be connected to")
    with mail_server(port) as mails:
        wait_until(lambda: target()["pending"] == 0)
    (mail,) = mails
    assert mail["Subject"] == "hood: alarm 72 opened (high priority), and 2 more"
    assert mail["Importance"] == "high"
    assert [part.splitlines()[0] for part in mail.get_content().split("\r\n\r\n")][1:] == [
        "doors: notice began",
        "hood: alarm 71 opened, cleared (low priority)",
    ]


def test_a_password_goes_only_to_a_server_that_is_trusted(api, port, tmp_path):
    crt, key = certificate(tmp_path, "mail")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(crt, key)
    offered = []

    def authenticator(server, session, envelope, mechanism, login):
        offered.append(login.password)
        return AuthResult(success=login.password == b"right-token", handled=False)

    def problem(scheme="smtp", **fields):
        shown = add_target(api, f"{scheme}://127.0.0.1:{port}", **MAIL, **fields)
        assert "-token" not in str(shown)
        return api.ok("POST", "/v1/targets/andon/test")["problem"]

    login = {"username": "qa", "password": "right-token"}
    trust = {"ca_certificate": crt.read_text()}
    with mail_server(port, authenticator=authenticator, auth_require_tls=False):
        assert "offers no STARTTLS" in problem(**login)
    with mail_server(port, tls_context=tls, authenticator=authenticator) as mails:
        assert "certificate is not trusted" in problem(**login)
        assert offered == []
        assert "user name or password" in problem(**login | {"password": "a-token"}, **trust)
        assert problem(**login, **trust) is None
        assert problem(starttls=False) is None
    with mail_server(port, ssl_context=tls) as more:
        assert problem("smtps", **trust) is None
    assert len(mails + more) == 3


def test_one_refused_address_keeps_the_mail_from_nobody_else(api, port):
    everyone = MAIL | {"to": ["left@plant.example", "night@plant.example"]}
    add_target(api, f"smtp://127.0.0.1:{port}", **everyone)
    api.define(LIMITED)
    with mail_server(port) as mails:
        announce(api, "opened", sentence="=?utf-8?q?a=0D=0ABcc:_x?= Größe\r\nBcc: x")
        wait_until(lambda: hurry(api) or api.ok("GET", "/v1/targets/andon")["problem"])
    target = api.ok("GET", "/v1/targets/andon")
    assert (target["problem"], target["pending"]) == ("it refused left@plant.example (550)", 0)
    (mail,) = mails
    assert mail["Bcc"] is None
    assert mail["Subject"].endswith("Größe Bcc: x")
