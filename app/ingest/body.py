"""Receives request bodies, plain, chunked or zipped, within the limits on their size."""

import asyncio
import zlib
from contextlib import AbstractAsyncContextManager, nullcontext

from starlette.requests import Request
from starlette.types import Receive

from app.problem import Busy, Problem

BODIES_HELD = 3
"""All the bodies that a worker holds may together be this many times the largest allowed."""
SILENT_SECONDS = 60
_MIN_ROOM = 64 * 2**20
_HUGE_BYTES = 8_000_000
_GZIP = b"\x1f\x8b"
_INLINE_BYTES = 16_000
_MAX_MEMBERS = 1_000


class Bodies:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._room = max(BODIES_HELD * limit, _MIN_ROOM)
        self._unzipping = asyncio.Lock()
        self._huge = asyncio.Lock()

    async def read(self, request: Request) -> bytes:
        """The body, unzipped. Hand it to `release` afterwards."""
        headers = dict(request.scope["headers"])
        length = headers.get(b"content-length")
        encoding = headers.get(b"content-encoding", b"").lower()
        if encoding not in (b"", b"identity", b"gzip", b"x-gzip", b"deflate"):
            named = encoding.decode("latin-1")
            raise Problem(415, f'Content-Encoding "{named}" is not supported; use gzip or none')
        if length and int(length) > self._limit:
            raise self._too_large()
        body = await self._receive(request.receive)
        if encoding in (b"", b"identity") and not body.startswith(_GZIP):
            return body
        try:
            if len(body) <= _INLINE_BYTES:
                plain = self._unzip(body)
            else:
                async with self._unzipping:
                    plain = await asyncio.to_thread(self._unzip, body)
        finally:
            self.release(body)
        self._hold(len(plain))
        return plain

    def turn(self, body: bytes) -> AbstractAsyncContextManager[None]:
        """Huge bodies are submitted one at a time, which bounds the memory that reading takes."""
        return self._huge if len(body) > _HUGE_BYTES else nullcontext()

    def release(self, body: bytes) -> None:
        self._room += len(body)

    async def _receive(self, receive: Receive) -> bytes:
        chunks, size = [], 0
        try:
            message = await receive()
            while True:
                if message["type"] == "http.disconnect":
                    raise Problem(400, "the connection ended before the body did")
                chunk = message.get("body", b"")
                if size + len(chunk) > self._limit:
                    raise self._too_large()
                self._hold(len(chunk))
                size += len(chunk)
                chunks.append(chunk)
                if not message.get("more_body"):
                    return b"".join(chunks)
                try:
                    async with asyncio.timeout(SILENT_SECONDS):
                        message = await receive()
                except TimeoutError:
                    raise Problem(408, f"the body stalled for {SILENT_SECONDS} s") from None
        except BaseException:
            self._room += size
            raise

    def _hold(self, size: int) -> None:
        # Large bodies leave a reserve, so that a back-fill cannot shut the gateways out.
        if self._room - size < (_MIN_ROOM // 8 if size > _INLINE_BYTES else 0):
            raise Busy("too many large requests are waiting; send this one again shortly")
        self._room -= size

    def _unzip(self, zipped: bytes) -> bytes:
        parts: list[bytes] = []
        room = self._limit
        while zipped.strip(b"\0"):
            if len(parts) == _MAX_MEMBERS:
                raise Problem(413, f"a zipped body may have {_MAX_MEMBERS:,} members")
            member = zlib.decompressobj(zlib.MAX_WBITS | 32)
            try:
                parts.append(member.decompress(zipped, room + 1))
            except zlib.error as error:
                raise Problem(400, f"the body cannot be unzipped ({error})") from None
            room -= len(parts[-1])
            if room < 0:
                raise self._too_large()
            if not member.eof:
                raise Problem(400, "the zipped body is cut short")
            zipped = member.unused_data
        return b"".join(parts)

    def _too_large(self) -> Problem:
        return Problem(
            413,
            f"a body may have {self._limit:,} bytes once unzipped (max_body_bytes); "
            "send it in parts, as `stagewatch send` does",
        )
