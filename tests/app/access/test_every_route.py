"""Every route of the real application, tried with no key and with every role."""

import json
import re

import numpy as np
import pytest
from fastapi.routing import iter_route_contexts
from starlette.routing import Mount, WebSocketRoute
from starlette.testclient import TestClient, WebSocketDenialResponse

from app.access.rules import rule_for
from app.service import create_app

ROLES = {"ingest", "read", "operate", "admin"}
EVERYONE = {None, *ROLES}
READERS = {"read", "operate", "admin"}
OPERATORS = {"operate", "admin"}
ADMINS = {"admin"}

# Written apart from app.access.rules on purpose. The first pattern that matches counts.
EXPECTED = {
    r"GET (/|/healthz|/readyz|/favicon\.ico|/openapi\.json|/docs.*|/static/.*)": EVERYONE,
    r"(GET|POST|DELETE) /v1/session": EVERYONE,
    r"\w+ /v1/(targets|sources).*": ADMINS,
    r"GET /v1/lines/\{line\}": ROLES,
    r"(GET|WS) /v1/.*|GET /metrics|GET /console/(lines/.*|notices)": READERS,
    r"POST /v1/lines/\{line\}/measurements": {"ingest", "admin"},
    r"(PUT|DELETE) /v1/lines/\{line\}|POST /console/lines/.*/changes|POST /console/draft": ADMINS,
    r"POST /v1/lines/\{line\}/(repaired|relearn|baselines|baselines/.*/activate)": OPERATORS,
    r"POST /console/lines/\{line\}/readings": OPERATORS,
    r"POST /v1/lines/\{line\}/(shelve|unshelve|corrections|cancel-relearn)": OPERATORS,
    r"POST /v1/alarms/\{id\}/(ack|cause|false-alarm|repaired|new-normal|accept)": OPERATORS,
}


def routes(api):
    """Pairs of method and path template, whether or not they are in the OpenAPI document."""
    for route in iter_route_contexts(api.routes):
        if isinstance(route.original_route, WebSocketRoute):
            yield "WS", route.path
        elif isinstance(route.original_route, Mount):
            yield "GET", f"{route.path}/{{file}}"
        else:
            yield from ((method, route.path) for method in route.methods - {"HEAD"})


def filled(template, **values):
    return re.sub(r"\{(\w+)(:\w+)?\}", lambda name: str(values.get(name[1], 1)), template)


def ask(client, key, method, path, **options):
    """The status and the text of the answer."""
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    if method != "WS":
        answer = client.request(method, path, headers=headers, **options)
        return answer.status_code, answer.text
    try:
        with client.websocket_connect(path, headers=headers):
            return 101, ""
    except WebSocketDenialResponse as denial:
        return denial.status_code, denial.text


@pytest.fixture
def client(settings, keys):
    keys("create", "first", "--role", "read")
    with TestClient(create_app(settings)) as client:
        yield client


def test_every_route_admits_exactly_the_roles_it_should(client, keys):
    held = {None: None} | {role: keys("create", role, "--role", role) for role in ROLES}
    documented = client.get("/openapi.json").json()["paths"]
    walked = {(method, filled(path)) for method, path in routes(client.app)}
    assert {(m.upper(), filled(path)) for path in documented for m in documented[path]} <= walked

    for method, template in routes(client.app):
        route, path = f"{method} {template}", filled(template, line="absent")
        assert rule_for(method, path)[0], f"{route} has no rule in app/access/rules.py"
        allowed = next((who for p, who in EXPECTED.items() if re.fullmatch(p, route)), None)
        assert allowed, f"say in EXPECTED who may use {route}"
        for role, key in held.items():
            status, text = ask(client, key, method, path)
            if role in allowed:
                assert status not in (401, 403, 500), (route, role, text)
            else:
                assert status == (403 if role else 401), (route, role, text)


def test_a_key_for_one_line_learns_nothing_of_another_and_cannot_touch_it(client, keys):
    admin = keys("create", "admin", "--role", "admin")
    limited = keys("create", "limited", "--role", "admin", "--line", "ours")
    readings = np.random.default_rng(0).normal(size=40) + 8 * (np.arange(40) > 20)
    model = {"a": 1, "c": 1, "process_sd": 1, "measurement_sd": 1}
    for line, stage in (("theirs", "secret"), ("ours", "saw")):
        definition = {
            "stages": [{"name": stage, "measurements": ["x"]}],
            "baseline": {"model": model},
        }
        rows = [{"product": f"{stage}-{n}", "x": x} for n, x in enumerate(readings)]
        assert ask(client, admin, "PUT", f"/v1/lines/{line}", json=definition)[0] < 300
        assert ask(client, admin, "POST", f"/v1/lines/{line}/measurements", json=rows)[0] == 200
    before = ask(client, admin, "GET", "/v1/alarms?line=theirs")[1]
    alarm = json.loads(before)["alarms"][0]["id"]

    for method, template in routes(client.app):
        path = filled(template, line="theirs", id=alarm)
        if rule_for(method, path)[0].public:
            continue
        body = {} if method in ("GET", "WS") else {"json": {"by": "Jo"}}
        for query in ("", "?line=theirs"):
            status, text = ask(client, limited, method, path + query, **body)
            assert "secret" not in text, (method, path + query)
            if "{line}" in template or template.startswith(("/v1/targets", "/v1/sources")):
                assert status == 403, (method, path, text)
            elif "{id}" in template:
                assert status in (404, 422), (method, path, text)
    assert ask(client, admin, "GET", "/v1/alarms?line=theirs")[1] == before

    assert "saw" in ask(client, limited, "GET", "/v1/alarms")[1]
    with client.websocket_connect("/v1/events?after=0", auth=("", limited)) as events:
        assert events.receive_json()["alarm"]["line"] == "ours"
