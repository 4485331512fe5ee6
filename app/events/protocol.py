"""uvicorn's WebSocket protocol, made to let go of a subscriber that takes nothing."""

import socket
import struct

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

LINGER_SECONDS = 1.0


class Subscription(WebSocketsSansIOProtocol):
    """uvicorn closes a connection only once all that was written has been taken."""

    async def run_asgi(self) -> None:
        try:
            await super().run_asgi()
        finally:
            self.loop.call_later(LINGER_SECONDS, self._reset)

    def _reset(self) -> None:
        if not self.disconnected:
            at_once = struct.pack("ii", 1, 0)  # or the kernel would go on holding what is unsent
            connection = self.transport.get_extra_info("socket")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, at_once)
            self.transport.abort()
