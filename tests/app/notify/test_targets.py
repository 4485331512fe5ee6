import base64

import pytest
from pydantic import ValidationError
from standardwebhooks import Webhook

from app.notify.definition import TargetDefinition
from tests.app.notify.plant import add_target

URL = "http://127.0.0.1:9000"
MAIL = {"kind": "email", "url": "smtp://127.0.0.1", "from": "a@x.example", "to": ["b@x.example"]}


def test_secrets_are_shown_once_and_kept_until_replaced(api, receiver):
    url = f"{receiver.url}/path-token?key=query-token"
    made = add_target(api, url, authorization="Bearer header-token")["secret"]
    replies = [
        api.put("/v1/targets/andon", json={"url": url, "authorization": "Bearer header-token"}),
        api.get("/v1/targets"),
        api.get("/v1/targets/andon"),
        api.post("/v1/targets/andon/test"),
        api.put("/v1/targets/andon", json={"url": url, "secret": "weak-token"}),
        api.put("/v1/targets/andon", json={"url": url.replace("//", "//user:a-token@")}),
        api.put("/v1/targets/andon", json={"url": url, "kind": "alertmanager"}),
    ]
    assert [reply.status_code for reply in replies] == [200, 200, 200, 200, 422, 422, 409]
    assert not any("-token" in reply.text or made[6:] in reply.text for reply in replies)
    assert replies[2].json()["origin"] == receiver.url

    given = "whsec_" + base64.b64encode(bytes(range(24))).decode()
    assert "secret" not in add_target(api, url, secret=given)
    assert api.ok("POST", "/v1/targets/andon/test") == {"delivered": True, "problem": None}
    for secret, delivery in zip([made, given], receiver.accepted, strict=True):
        assert Webhook(secret).verify(delivery.body, delivery.headers)["type"] == "target.test"

    assert [api.delete("/v1/targets/andon").status_code for _ in range(2)] == [204, 404]
    assert api.ok("GET", "/v1/targets") == {"targets": []}
    trail = api.get("/v1/audit")
    actions = [entry["action"] for entry in trail.json()["entries"]]
    assert actions == ["target.deleted", "target.changed", "target.created"]
    assert receiver.url in trail.text
    assert not any(hidden in trail.text for hidden in ("-token", made[6:], given[6:]))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"url": "127.0.0.1:9000"}, "http:// or https://"),
        ({"url": "ftp://127.0.0.1"}, "http:// or https://"),
        ({"url": "http://"}, "http:// or https://"),
        ({"url": "http://127.0.0.1:99999"}, "http:// or https://"),
        ({"url": "http://127.0.0.1/a\nb"}, "http:// or https://"),
        ({"url": "http://local host/"}, "http:// or https://"),
        ({"url": "http://a:b@127.0.0.1"}, "give them as authorization"),
        ({"secret": "whsec_c2hvcnQ="}, "24 to 64 random bytes"),
        ({"secret": "é" * 40}, "24 to 64 random bytes"),
        ({"authorization": "Bearer a\r\nX: b"}, "one line of ASCII"),
        ({"events": ["alarm.open"]}, "one of \\*, opened"),
        ({"events": ["alarms.*"]}, "must start with alarm"),
        ({"lines": ["a/b"]}, "a line's name"),
        ({"kind": "alertmanager", "events": ["alarm.*"]}, "alertmanager takes no events"),
        ({"to": ["qa@plant.example"]}, "webhook takes no to"),
        ({"min_priority": "urgent"}, "'low', 'normal' or 'high'"),
        ({"after": "soon"}, "cannot read"),
        ({"ca_certificate": "/etc/ssl/plant.pem"}, "a PEM certificate"),
        ({"proxy": "proxy:3128"}, "http:// or https://"),
        ({"kind": "email"}, "smtp:// or smtps://"),
        (MAIL | {"to": None}, "needs from"),
        (MAIL | {"to": ["a@plant.example, b@plant.example"]}, "one address"),
        (MAIL | {"from": "QA\r\nBcc: b <a@plant.example>"}, "one address"),
        (MAIL | {"url": "smtp://a:b@127.0.0.1"}, "as username and password"),
        (MAIL | {"password": "p"}, "needs a username"),
        (MAIL | {"username": "u", "password": "p", "starttls": False}, "only over TLS"),
        ({"kind": "mqtt", "url": "mqtt://127.0.0.1/andon"}, "end with the host"),
        ({"kind": "mqtt", "url": "mqtt://127.0.0.1", "topic": "andon/#"}, "no \\+ or #"),
    ],
)
def test_a_bad_definition_is_refused_with_its_cause(fields, cause):
    with pytest.raises(ValidationError, match=cause):
        TargetDefinition.model_validate({"url": URL} | fields)
