import pytest

from tests.api import UNHURRIED
from tests.servers import reserved_port

MQTT = {"kind": "mqtt", "topics": ["plant/#"], "url": "mqtt://127.0.0.1"}
OPCUA = {"kind": "opcua", "url": "opc.tcp://127.0.0.1:4840"}


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (MQTT | {"kind": "modbus"}, "'mqtt', 'sparkplug', 'opcua', 'folder'"),
        (MQTT | {"url": "http://127.0.0.1"}, "must be like mqtt://"),
        (MQTT | {"url": "mqtt://me:hunter2@127.0.0.1"}, "give them as username and password"),
        (MQTT | {"topics": ["plant/#/weight"]}, "one whole level"),
        (MQTT | {"password": "hunter2"}, "needs a username"),
        (MQTT | {"ca_certificate": "x"}, "mqtts://"),
        (MQTT | {"url": "mqtts://127.0.0.1", "ca_certificate": "x"}, "PEM"),
        (MQTT | {"kind": "sparkplug", "topics": ["spBv1.0/+/DDATA/#"]}, "spBv1.0/GROUP/#"),
        (OPCUA | {"url": "opc.tcp://127.0.0.1"}, "opc.tcp://host:4840"),
        (OPCUA | {"trigger": "Count"}, "must be a node's id"),
        (OPCUA | {"acknowledge": "ns=2;s=Taken"}, "needs another node as trigger"),
        (OPCUA | {"username": "me", "password": "hunter2"}, "a server that is not checked"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_stored(service, source, words):
    service.define(UNHURRIED)
    reply = service.put("/v1/sources/wrong", json=source | {"line": "hood"})
    assert reply.status_code == 422
    assert words in reply.json()["detail"]
    assert "hunter2" not in reply.text
    assert service.get("/v1/sources/wrong").status_code == 404


def test_a_source_needs_its_line_and_goes_with_it(api):
    with reserved_port() as nobody:
        source = MQTT | {"line": "hood", "url": f"mqtt://127.0.0.1:{nobody}"}
        assert api.put("/v1/sources/a", json=source).status_code == 404
        api.define(UNHURRIED)
        assert [api.put("/v1/sources/a", json=source).status_code for _ in "12"] == [201, 200]
        sparkplug = source | {"kind": "sparkplug", "topics": ["spBv1.0/#"]}
        assert api.put("/v1/sources/a", json=sparkplug).status_code == 409
        reply = api.put("/v1/sources/b", json={"kind": "folder", "path": ".", "line": "hood"})
        assert "STAGEWATCH_FOLDER_ROOT" in reply.json()["detail"]
        assert [each["name"] for each in api.ok("GET", "/v1/sources")["sources"]] == ["a"]
        api.delete("/v1/lines/hood")
        assert api.ok("GET", "/v1/sources") == {"sources": []}
