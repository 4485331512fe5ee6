"""Redis, alone or as a cluster. Nothing depends on it, so its failures never reach a caller."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import NoPermissionError

ANSWER_SECONDS = 1.0
REST_SECONDS = 2.0
"""How long Redis is left alone after a failure, so that an outage slows nothing down."""
_ASK_AGAIN_SECONDS = 3600

logger = logging.getLogger(__name__)


class RedisStore:
    def __init__(self, url: str) -> None:
        self._url = url
        self._node: Any = Redis.from_url(url, **_options())
        self._client: Any = None
        self._connecting = asyncio.Lock()
        self._rest_until = 0.0
        self._failing = False
        self._may_use_channels = True

    async def attempt(self, call: Callable[[Any], Awaitable[Any]]) -> Any:
        """The result of `call(client)`, or None if Redis is not there."""
        if time.monotonic() < self._rest_until:
            return None
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                result = await call(self._client or await self._connect())
        except Exception as error:  # the cluster client's errors have no shared base class
            self._rest_until = time.monotonic() + REST_SECONDS
            if not self._failing:
                cause = str(error) or "it did not answer in time"
                logger.warning("Redis is unavailable; going on without it: %s", cause)
            self._failing = True
            return None
        if self._failing:
            logger.info("Redis is back")
        self._failing = False
        return result

    async def available(self) -> bool:
        return bool(await self.attempt(lambda client: client.ping()))

    async def publish(self, channel: str, message: str) -> None:
        async def call(_: object) -> None:
            with self._if_permitted():
                await self._node.publish(channel, message)

        if self._may_use_channels:
            await self.attempt(call)

    async def listen(self, channel: str) -> AsyncIterator[bytes]:
        """Messages for ever, less those sent during an outage. A cluster relays to any node."""
        while True:
            with suppress(Exception), self._if_permitted():
                async with self._node.pubsub(ignore_subscribe_messages=True) as subscription:
                    await subscription.subscribe(channel)
                    while True:
                        if message := await subscription.get_message(timeout=30):
                            yield message["data"]
            await asyncio.sleep(REST_SECONDS if self._may_use_channels else _ASK_AGAIN_SECONDS)
            self._may_use_channels = True

    async def close(self) -> None:
        for client in {self._node, self._client or self._node}:
            with suppress(Exception):
                await client.aclose()

    async def _connect(self) -> Any:
        async with self._connecting:
            if self._client is None:
                self._client = (
                    RedisCluster.from_url(self._url, require_full_coverage=False, **_options())
                    if await self._is_cluster()
                    else self._node
                )
        return self._client

    async def _is_cluster(self) -> bool:
        try:
            return bool((await self._node.info("cluster")).get("cluster_enabled"))
        except NoPermissionError:  # INFO counts as dangerous, and HELLO cannot be forbidden
            greeting = await self._node.execute_command("HELLO")
            return b"cluster" in (greeting.values() if isinstance(greeting, dict) else greeting)

    @contextmanager
    def _if_permitted(self) -> Iterator[None]:
        """Channels only hurry events along, so the keys stay in use without them."""
        try:
            yield
        except NoPermissionError as error:
            if self._may_use_channels:
                logger.warning(
                    "Redis forbids the channel, so other workers' events come a second late: %s",
                    error,
                )
            self._may_use_channels = False


def _options() -> dict[str, Any]:
    """One retry at once, which is what a connection that died while idle needs."""
    return {"socket_connect_timeout": ANSWER_SECONDS, "retry": Retry(NoBackoff(), 1)}
