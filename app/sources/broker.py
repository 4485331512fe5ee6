"""One connection to an MQTT broker: paho on the event loop, with acknowledgement left to us."""

import asyncio
import ssl
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from app.sources.definition import Mqtt, Sparkplug
from app.sources.link import Trouble
from app.web.background import repeating
from app.web.brokers import broker_at, tls_context

KEEPALIVE_SECONDS = 15
_ANSWER_SECONDS = 10
_IDLE_SECONDS = 0.5
_BATCH = 200
_BATCH_BYTES = 500_000
_WAITING_BYTES = 32 * 2**20
"""Beyond this we stop reading, and the broker has to hold the rest."""


class Received(NamedTuple):
    topic: str
    payload: bytes
    message: MQTTMessage
    time: int
    """Of receipt, in microseconds. No two are the same."""


class _TlsSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        """paho leaves it open if this fails."""
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class Connection:
    def __init__(self, source: Mqtt | Sparkplug, client_id: str, clean: bool) -> None:
        self.client = client = Client(
            CallbackAPIVersion.VERSION2,
            source.client_id or client_id,
            clean_session=clean,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self.resumed = False
        """Whether the broker had kept our session."""
        self._broker = broker_at(source.url)
        if self._broker.tls:
            context = tls_context(source.ca_certificate, source.certificate, source.private_key)
            context.sslsocket_class = _TlsSocket
            client.tls_set_context(context)
        if source.username:
            client.username_pw_set(source.username, source.password)
        client.on_connect = self._connected
        client.on_subscribe = lambda _client, _data, _id, codes, _more: self._answer(codes)
        client.on_message = self._received
        client.on_socket_close = lambda *_: self._closed()
        self._loop = asyncio.get_running_loop()
        self._inbox: deque[Received] = deque()
        self._waiting_bytes = self._clock = 0
        self._answers: deque[list[ReasonCode]] = deque()
        self._news = asyncio.Event()
        self._watched: int | None = None
        self._open = False

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        host, port, _ = self._broker
        connecting = self._loop.run_in_executor(None, self._connect)
        try:
            await asyncio.shield(connecting)
        except asyncio.CancelledError:
            connecting.add_done_callback(self._abandon)
            raise
        except ssl.SSLCertVerificationError as error:
            raise Trouble(
                f"the broker's certificate is not trusted ({error.verify_message}); "
                "give the authority that signed it as ca_certificate"
            ) from None
        except OSError as error:
            raise Trouble(f"cannot reach {host}:{port}: {error.strerror or error}") from None
        self._open = True
        try:
            self._watch(True)
            async with repeating(self._tend, _IDLE_SECONDS):
                (code,) = await self._answered()
                if code.is_failure:
                    raise Trouble(f"the broker refused the connection: {code}")
                yield
        finally:
            self._hang_up()

    async def subscribe(self, topics: list[str]) -> None:
        self.client.subscribe([(topic, 1) for topic in topics])
        for topic, code in zip(topics, await self._answered(), strict=False):
            if code.is_failure:
                raise Trouble(f'the broker refused the subscription to "{topic}"')

    async def receive(self) -> list[Received]:
        """What has come, or nothing after a short while. Raises Trouble once the link is gone."""
        if not self._inbox:
            await self._wait(_IDLE_SECONDS)
        batch: list[Received] = []
        size = 0
        while self._inbox and len(batch) < _BATCH and size < _BATCH_BYTES:
            batch.append(self._inbox.popleft())
            size += len(batch[-1].payload)
        self._waiting_bytes -= size + 500 * len(batch)
        if not batch and not self._open:
            raise Trouble("the connection to the broker was lost")
        self._watch(self._waiting_bytes < _WAITING_BYTES)
        return batch

    def acknowledge(self, batch: Iterable[Received]) -> None:
        """All of them and in order, or the broker stops sending."""
        for each in batch:
            if self._open:
                self.client.ack(each.message.mid, each.message.qos)

    def _connect(self) -> None:
        self.client.connect(self._broker.host, self._broker.port, KEEPALIVE_SECONDS)

    def _abandon(self, connecting: asyncio.Future[None]) -> None:
        if connecting.exception() is None:
            self._hang_up()

    def _hang_up(self) -> None:
        self._watch(False)
        self.client.disconnect()
        self.client._sock_close()  # paho leaves it open if the broker takes nothing more

    async def _answered(self) -> list[ReasonCode]:
        deadline = time.monotonic() + _ANSWER_SECONDS
        while not self._answers:
            if not self._open:
                raise Trouble("the broker closed the connection; check the port, TLS and user")
            if time.monotonic() > deadline:
                raise Trouble(f"the broker did not answer in {_ANSWER_SECONDS} s")
            await self._wait(_IDLE_SECONDS)
        return self._answers.popleft()

    async def _wait(self, seconds: float) -> None:
        self._news.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds if self._open else 0):
                await self._news.wait()

    async def _tend(self) -> None:
        self.client.loop_misc()
        if self._open and self.client.want_write():
            self.client.loop_write()
        if self._watched is not None:
            self._read()  # TLS may hold what the socket no longer shows

    def _watch(self, wanted: bool) -> None:
        socket = self.client.socket()
        if wanted and self._open and self._watched is None and socket is not None:
            self._watched = socket.fileno()
            self._loop.add_reader(self._watched, self._read)
        elif not wanted and self._watched is not None:
            self._loop.remove_reader(self._watched)
            self._watched = None

    def _read(self) -> None:
        for _ in range(_BATCH):
            before = len(self._inbox)
            try:
                self.client.loop_read()
            except Exception:  # not MQTT, or not as it should be
                self._closed()
            socket = self.client.socket()
            pending = isinstance(socket, ssl.SSLSocket) and socket.pending()
            if not self._open or not (pending or len(self._inbox) > before):
                break
        self._watch(self._waiting_bytes < _WAITING_BYTES)

    def _connected(
        self, _: Client, __: Any, flags: ConnectFlags, code: ReasonCode, *___: Any
    ) -> None:
        self.resumed = flags.session_present
        self._answer([code])

    def _answer(self, codes: list[ReasonCode]) -> None:
        self._answers.append(codes)
        self._news.set()

    def _received(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._clock = max(self._clock + 1, time.time_ns() // 1000)
        self._inbox.append(Received(message.topic, bytes(message.payload), message, self._clock))
        self._waiting_bytes += len(message.payload) + 500
        self._news.set()

    def _closed(self) -> None:
        if self._open:
            self._open = False
            self._watch(False)
            self._news.set()
