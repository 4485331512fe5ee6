"""One visit to an MQTT broker: connect, publish at QoS 1, and wait for every acknowledgement."""

import secrets
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from app.notify import channel
from app.notify.channel import Failure, Target, trusting, unreachable
from app.web.brokers import broker_at


class Publication(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


class _OlderBroker(ConnectionError):
    """It may not speak this version of MQTT: some say so, and others just hang up."""


def publish(target: Target, publications: list[Publication]) -> Failure | None:
    """Blocks. MQTT 5 is tried first, as only there does a broker say that a topic is forbidden."""
    deadline = time.monotonic() + channel.ANSWER_SECONDS
    try:
        try:
            return _visit(target, MQTTProtocolVersion.MQTTv5, publications, deadline)
        except _OlderBroker:
            return _visit(target, MQTTProtocolVersion.MQTTv311, publications, deadline)
    except ConnectionRefusedError as error:
        return unreachable(error, "it cannot be connected to")
    except OSError as error:
        return unreachable(error, "the connection ended without an MQTT answer")


def _visit(
    target: Target, version: MQTTProtocolVersion, publications: list[Publication], deadline: float
) -> Failure | None:
    broker, options = broker_at(target.url), target.options
    greetings: list[ReasonCode] = []
    answers: list[ReasonCode] = []

    def note(codes: list[ReasonCode]) -> Callable[..., None]:
        return lambda _client, _data, _detail, code, _properties: codes.append(code)

    name = f"stagewatch-{secrets.token_hex(6)}"
    client = Client(CallbackAPIVersion.VERSION2, name, protocol=version, reconnect_on_failure=False)
    client.on_connect, client.on_publish = note(greetings), note(answers)
    client.connect_timeout = max(0.1, deadline - time.monotonic())
    if "username" in options:
        client.username_pw_set(options["username"], options.get("password"))
    if broker.tls:
        client.tls_set_context(trusting(options))
    try:
        # paho gives a TLS handshake as long as the keep-alive.
        client.connect(broker.host, broker.port, int(client.connect_timeout) + 1)
        if not _exchange(client, greetings, 1, deadline) or "version" in str(greetings[0]):
            raise _OlderBroker
        if greetings[0].is_failure:
            return Failure(f"it refused the connection: {str(greetings[0]).lower()}")
        for each in publications:
            client.publish(each.topic, each.payload, 1, each.retain)
        if not _exchange(client, answers, len(publications), deadline):
            raise ConnectionResetError
    finally:
        client.disconnect()
    if refusal := next((code for code in answers if code.is_failure), None):
        return Failure(f"it refused to publish: {str(refusal).lower()}")
    return None


def _exchange(client: Client, answers: list[Any], expected: int, deadline: float) -> bool:
    """Whether that many answers came before the connection ended."""
    while len(answers) < expected:
        if time.monotonic() > deadline:
            raise TimeoutError
        if client.loop(0.1) != MQTTErrorCode.MQTT_ERR_SUCCESS:
            break
    return len(answers) >= expected
