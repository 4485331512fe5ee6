"""WS /v1/events: stored events from a cursor on, then new ones as they are committed."""

import asyncio
import time
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, WebSocket, WebSocketDisconnect, status

from app.events.hub import Hub
from app.problem import Busy, Problem, Unavailable
from app.stores.postgres import json_text
from app.web.background import stop
from app.web.dependencies import Cursor, Running, Visible, check_line_name
from app.web.features import Feature

HEARTBEAT_SECONDS = 15.0
SLOW_SECONDS = 10.0
"""A subscriber that takes no message for this long is cut off. Nothing is buffered for it."""
MAX_LINES = 100

router = APIRouter()


@router.websocket("/v1/events")
async def events(
    socket: WebSocket,
    runtime: Running,
    visible: Visible,
    line: Annotated[list[str] | None, Query(max_length=MAX_LINES)] = None,
    after: Cursor | None = None,
) -> None:
    hub, limit = runtime.hub, runtime.settings.max_subscribers
    lines = frozenset(check_line_name(name) for name in line or () if name) or visible
    if visible is not None and lines is not None and not lines <= visible:
        raise Problem(403, f'this key is not for the line "{min(lines - visible)}"')
    if hub.subscribers >= limit:
        raise Busy(f"{limit:,} subscribers are connected, which is the limit (max_subscribers)")
    hub.subscribers += 1
    try:
        last = await hub.last_id()
        await socket.accept()
        # A cursor from the future was given out before Postgres was restored.
        cursor = last if after is None else min(after, last)
        tasks = [
            asyncio.create_task(_send(socket, hub, lines, cursor, last)),
            asyncio.create_task(_until_closed(socket)),
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            await stop(*tasks)
        for task in done:
            task.result()
    finally:
        hub.subscribers -= 1


async def _send(
    socket: WebSocket, hub: Hub, lines: frozenset[str] | None, cursor: int, live_from: int
) -> None:
    rewinds, beat_at = hub.rewinds, time.monotonic() + HEARTBEAT_SECONDS
    try:
        while True:
            if rewinds != hub.rewinds:
                rewinds, cursor = hub.rewinds, min(cursor, hub.rewound_to)
            try:
                read = hub.stored_after if cursor < live_from else hub.after
                messages, cursor = await read(cursor, lines)
            except Unavailable:
                await asyncio.sleep(1)
                continue
            texts = [message.text for message in messages]
            if not texts and time.monotonic() >= beat_at:
                texts = [json_text({"type": "heartbeat", "after": cursor})]
            for text in texts:
                async with asyncio.timeout(SLOW_SECONDS):
                    await socket.send_text(text)
                beat_at = time.monotonic() + HEARTBEAT_SECONDS
            await hub.wait(cursor, lines, beat_at - time.monotonic())
    except TimeoutError:
        with suppress(TimeoutError, RuntimeError, WebSocketDisconnect):
            async with asyncio.timeout(1):
                await socket.close(
                    status.WS_1013_TRY_AGAIN_LATER, "too slow; resume with after=<last id>"
                )
    except (WebSocketDisconnect, RuntimeError):  # the latter, on sending after the close
        pass


async def _until_closed(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass


feature = Feature(router)
