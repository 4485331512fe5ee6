"""Names the query parameters that a route does not know.

They are not refused, since release 0.1.0 ignored them and programs may send them.
"""

from collections.abc import Collection
from urllib.parse import parse_qsl, quote

import msgspec
from fastapi.dependencies.utils import get_flat_params
from fastapi.params import Query
from starlette.datastructures import MutableHeaders
from starlette.routing import Match
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HEADER = "Stagewatch-Unknown-Parameters"
_MOST_NAMED, _LONGEST_NAME = 20, 100


def name_unknown_parameters(app: ASGIApp) -> ASGIApp:
    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("query_string") and (unknown := _unknown(scope)):
            send = _naming(send, unknown, in_body=scope["path"].startswith("/v1/"))
        return await app(scope, receive, send)

    return serve


def _unknown(scope: Scope) -> list[str]:
    route = next((r for r in scope["app"].routes if r.matches(scope)[0] is Match.FULL), None)
    if not hasattr(route, "dependant"):
        return []
    taken = get_flat_params(route.dependant)  # type: ignore[union-attr]
    known = {each.alias for each in taken if isinstance(each.field_info, Query)}
    sent = parse_qsl(scope["query_string"].decode(errors="replace"), keep_blank_values=True)
    names = dict.fromkeys(name[:_LONGEST_NAME] for name, _ in sent if name not in known)
    return list(names)[:_MOST_NAMED]


def _naming(send: Send, names: Collection[str], in_body: bool) -> Send:
    """In a header of every reply, and as the first member of one that is a JSON object."""
    held: list[Message] = []

    async def named(message: Message) -> None:
        if message["type"] in ("http.response.start", "websocket.accept"):
            message["headers"] = list(message.get("headers") or ())
            headers = MutableHeaders(scope=message)
            headers[HEADER] = ", ".join(quote(name, safe="") for name in names)
            if in_body and "json" in headers.get("content-type", ""):
                return held.append(message)
        elif held:
            start, body = held.pop(), message.get("body", b"")
            if body.startswith(b"{") and not message.get("more_body"):
                member = msgspec.json.encode({"unknown_parameters": list(names)})
                message["body"] = member if body == b"{}" else member[:-1] + b"," + body[1:]
                MutableHeaders(scope=start)["content-length"] = str(len(message["body"]))
            await send(start)
        return await send(message)

    return named
