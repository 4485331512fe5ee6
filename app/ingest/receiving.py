"""POST /v1/lines/{line}/measurements, where an arrival's way begins."""

import re
from typing import Annotated
from weakref import WeakKeyDictionary

from fastapi import APIRouter, Header, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.ingest.body import Bodies
from app.ingest.submitting import reply_to, submit
from app.log.jobs import Submission
from app.problem import Problem
from app.runtime import Runtime
from app.web.dependencies import LineName, Running, check_line_name
from app.web.problems import problem_response
from app.web.replies import Json, example

MAX_KEY_LENGTH = 255
_PATH = re.compile(r"/v1/lines/([^/]+)/measurements")

router = APIRouter(tags=["measurements"])
_bodies: WeakKeyDictionary[Runtime, Bodies] = WeakKeyDictionary()

_SENT = {"product": "P-17", "time": "2026-03-02T09:00:01Z", "values": {"weight": 0.58}}
_REJECTED = {"row": 3, "reason": 'cannot read "yesterday" as a time'}
_REPLY = {"accepted": 2, "duplicates": 0, "rejected": [_REJECTED], "warnings": [], "alarms": [17]}
_BODY = {
    "application/json": {
        "schema": {"oneOf": [{"type": "object"}, {"type": "array", "items": {"type": "object"}}]},
        "examples": {
            "one arrival": {"value": _SENT},
            "flat records": {"value": [{"product": "P-18", "weight": 0.57}]},
        },
    },
    "text/csv": {"schema": {"type": "string"}, "example": "product,weight\nP-19,0.59\n"},
    "text/plain": {
        "schema": {"type": "string"},
        "example": "saw,product=P-20 weight=0.58 1772442001000000000\n",
    },
}


@router.post(
    "/v1/lines/{line}/measurements",
    responses=example(_REPLY),
    openapi_extra={"requestBody": {"required": True, "content": _BODY}},
)
async def send_measurements(
    runtime: Running,
    line: LineName,
    request: Request,
    idempotency_key: Annotated[str | None, Header(max_length=MAX_KEY_LENGTH)] = None,
) -> Response:
    """Store and chart arrivals. The format is recognised by content, and may be gzipped.

    200 means committed. Sending the same rows again changes nothing.
    """
    bodies = _bodies.get(runtime) or _bodies.setdefault(
        runtime, Bodies(runtime.settings.max_body_bytes)
    )
    body = await bodies.read(request)
    try:
        async with bodies.turn(body):
            receipt = await submit(runtime, line, Submission(body, idempotency_key))
    finally:
        bodies.release(body)
    return Json(await reply_to(runtime, receipt))


def shortcut(app: ASGIApp, runtime: Runtime) -> ASGIApp:
    """Calls `send_measurements` ahead of the router. docs/performance.md has what that saves."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        match = scope.get("method") == "POST" and _PATH.fullmatch(scope["path"])
        if not match:
            return await app(scope, receive, send)
        key = dict(scope["headers"]).get(b"idempotency-key", b"").decode("latin-1") or None
        try:
            if key is not None and len(key) > MAX_KEY_LENGTH:
                raise Problem(422, f"an Idempotency-Key may have {MAX_KEY_LENGTH} characters")
            line = check_line_name(match[1])
            response = await send_measurements(runtime, line, Request(scope, receive), key)
        except Problem as problem:
            response = problem_response(problem)
        return await response(scope, receive, send)

    return serve
