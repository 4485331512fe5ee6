"""A session with an OPC UA server, and a subscription that says when it has missed something."""

import asyncio
import logging
import ssl
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies, uacrypto
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaError
from cryptography import x509

from app.sources.definition import OpcUa
from app.sources.link import MAX_SEEN, Link, Trouble

_ANSWER_SECONDS = 10
_SESSION_MS = 20_000
"""A controller allows few sessions, so that of a worker that was killed must not linger."""
_PUBLISH_MS = 100
_QUEUE = 1_000
_MAX_WAITING = 200_000
_NODES_PER_REQUEST = 100
_MAX_BROWSED = 2_000
_OVERFLOW = 0x480

logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # what it raises is shown as a problem


class Sample(NamedTuple):
    name: str
    value: object
    good: bool
    time: int
    """In microseconds: the device's, or else the server's, or else ours."""
    variant_type: Any


def _sample(name: str, data: Any) -> Sample:
    value, variant_type = (data.Value.Value, data.Value.VariantType) if data.Value else (None, None)
    if variant_type == ua.VariantType.Float and isinstance(value, float):
        value = float(str(np.float32(value)))  # 0.581, and not 0.5809999704360962
    elif isinstance(value, ua.LocalizedText):
        value = value.Text
    elif not isinstance(value, str | int | float | None):
        value = str(value)
    stamps = (data.SourceTimestamp, data.ServerTimestamp)
    seconds = next((s.timestamp() for s in stamps if s and s.year > 1601), None) or time.time()
    good = data.StatusCode is None or data.StatusCode.value >> 30 == 0
    return Sample(name, value, good, round(seconds * 1e6), variant_type)


@asynccontextmanager
async def opened(source: OpcUa) -> AsyncIterator["Session"]:
    client = Client(source.url, _ANSWER_SECONDS, watchdog_intervall=_ANSWER_SECONDS)
    client.name = client.description = "Stagewatch"
    client.application_uri, client.session_timeout = "urn:stagewatch", _SESSION_MS
    try:
        await _secure(client, source)
        await client.connect()
        try:
            yield Session(client, await client.get_namespace_array())
        finally:
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), 2)
            client.disconnect_socket()
    except TimeoutError:
        raise Trouble(f"the server did not answer in {_ANSWER_SECONDS} s") from None
    except (OSError, UaError) as error:
        hint = "; check the certificates on both sides" if source.server_certificate else ""
        refused = isinstance(error, UaError)
        raise Trouble(
            f"the server refused: {error}{hint}" if refused else f"no connection: {error}"
        ) from None


async def _secure(client: Any, source: OpcUa) -> None:
    if source.username:
        client.set_user(source.username)
    if source.password:
        client.set_password(source.password)
    if not (source.server_certificate and source.certificate and source.private_key):
        return
    own = x509.load_pem_x509_certificate(source.certificate.encode())
    with suppress(x509.ExtensionNotFound, IndexError):  # a server compares the two
        names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    try:
        trusted = ssl.PEM_cert_to_DER_cert(source.server_certificate.strip())
    except ValueError:
        raise Trouble("server_certificate must be one certificate, as PEM text") from None
    endpoints = await client.connect_and_get_server_endpoints()
    if not any((each.ServerCertificate or b"").startswith(trusted) for each in endpoints):
        raise Trouble("the server's certificate is not the one in server_certificate")
    await client.set_security(
        getattr(security_policies, f"SecurityPolicy{source.security_policy}"),
        uacrypto.CertProperties(source.certificate.encode(), "pem"),
        uacrypto.CertProperties(source.private_key.encode(), "pem"),
        server_certificate=trusted,
    )


class Session:
    """Nodes go by the names that the line and the source give them."""

    def __init__(self, client: Any, namespaces: list[str]) -> None:
        self.client = client
        self._namespaces = namespaces
        self._variables: list[str] | None = None
        self._shown_at = 0.0

    def value_of(self, name: str) -> Any:
        if name.startswith("nsu="):
            uri, _, rest = name[4:].partition(";")
            if uri not in self._namespaces:
                raise Trouble(f'the server has no namespace "{uri}"')
            name = f"ns={self._namespaces.index(uri)};{rest}"
        try:
            return ua.ReadValueId(ua.NodeId.from_string(name), AttributeIds.Value)
        except (UaError, ValueError):
            raise Trouble(f'cannot read "{name}" as the id of a node') from None

    async def read(self, names: list[str]) -> list[Sample]:
        samples: list[Sample] = []
        for start in range(0, len(names), _NODES_PER_REQUEST):
            part = names[start : start + _NODES_PER_REQUEST]
            asked = ua.ReadParameters(0, ua.TimestampsToReturn.Both, [*map(self.value_of, part)])
            samples += map(_sample, part, await self.client.uaclient.read(asked))
        return samples

    async def write(self, name: str, sample: Sample) -> None:
        """With no status or time, which many servers refuse to be given."""
        data = ua.DataValue(ua.Variant(sample.value, sample.variant_type), None)
        written = ua.WriteValue(self.value_of(name).NodeId, AttributeIds.Value, Value=data)
        (status,) = await self.client.uaclient.write(ua.WriteParameters([written]))
        if not status.is_good():
            raise Trouble(f'cannot write to "{name}": {status.name}')

    async def show_tags(self, link: Link) -> None:
        """Only while somebody looks, since it is work for the controller."""
        if not link.watched or time.monotonic() < self._shown_at + 2:
            return
        with suppress(UaError):
            if self._variables is None:
                self._variables = await self._browse()
            for sample in await self.read(self._variables):
                link.saw(sample.name, sample.value if sample.good else "bad quality")
        self._shown_at = time.monotonic()

    async def _browse(self) -> list[str]:
        variables: dict[str, None] = {}
        visited: set[str] = set()
        waiting = deque([self.client.nodes.objects])
        while waiting and len(variables) < MAX_SEEN and len(visited) < _MAX_BROWSED:
            for child in await waiting.popleft().get_children_descriptions():
                name = child.NodeId.to_string()
                if child.NodeId.NamespaceIndex and name not in visited:
                    visited.add(name)
                    if child.NodeClass == ua.NodeClass.Variable:
                        variables[name] = None
                    waiting.append(self.client.get_node(child.NodeId))
        return list(variables)[:MAX_SEEN]


class Subscription:
    """asyncua's own hides sequence numbers and overflows, and drops what does not fit its queue."""

    def __init__(self, session: Session) -> None:
        self.problem: str | None = None
        self._session = session
        self._names: list[str] = []
        self._samples: list[Sample] = []
        self._missed: str | None = None
        self._ended = False
        self._sequence = 0
        self._published_at = time.monotonic()
        self._news = asyncio.Event()

    async def start(self, names: Iterable[str], sampling_ms: int) -> None:
        self._names, calls = list(names), self._session.client.uaclient
        asked = ua.CreateSubscriptionParameters(_PUBLISH_MS, 300, 10, 0, True)
        created = await calls.create_subscription(asked, self._published)
        items = [
            ua.MonitoredItemCreateRequest(
                self._session.value_of(name),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(handle, sampling_ms, QueueSize=_QUEUE, DiscardOldest=True),
            )
            for handle, name in enumerate(self._names)
        ]
        for start in range(0, len(items), _NODES_PER_REQUEST):
            part = items[start : start + _NODES_PER_REQUEST]
            results = await calls.create_monitored_items(
                ua.CreateMonitoredItemsParameters(
                    created.SubscriptionId, ua.TimestampsToReturn.Both, part
                )
            )
            for name, result in zip(self._names[start:], results, strict=False):
                if not result.StatusCode.is_good():
                    self.problem = f'cannot subscribe to "{name}": {result.StatusCode.name}'
                elif result.RevisedQueueSize < 2 and self.problem is None:
                    self.problem = (
                        "the server queues only one value of a node, so changes can be lost "
                        "unnoticed; use a trigger with an acknowledge node"
                    )

    async def receive(self) -> tuple[list[Sample], str | None]:
        """What has come within a short while, and why some may be missing, if so."""
        if not self._samples and not self._ended:
            self._news.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(0.5):
                    await self._news.wait()
        silent = time.monotonic() - self._published_at > 3 * _ANSWER_SECONDS
        if not self._samples and (self._ended or silent):
            raise Trouble("the connection to the server was lost")
        samples, missed, self._samples, self._missed = self._samples, self._missed, [], None
        return samples, missed

    def _published(self, result: Any) -> None:
        message, self._published_at = result.NotificationMessage, time.monotonic()
        for notification in message.NotificationData or ():
            if isinstance(notification, ua.StatusChangeNotification):
                self._ended = True
                continue
            if message.SequenceNumber > self._sequence + 1:
                self._missed = "a notification of the server did not arrive"
            self._sequence = message.SequenceNumber
            for item in getattr(notification, "MonitoredItems", ()):
                status = item.Value.StatusCode
                if status is not None and status.value & _OVERFLOW == _OVERFLOW:
                    self._missed = "the server's queue overflowed"
                self._samples.append(_sample(self._names[item.ClientHandle], item.Value))
        if len(self._samples) > _MAX_WAITING:
            self._samples, self._missed = [], "more changes came than could be stored"
        if self._samples or self._ended:
            self._news.set()
