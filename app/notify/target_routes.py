"""Routes for targets."""

from typing import Annotated, Any

from fastapi import APIRouter, Path
from starlette.responses import Response

from app.notify.channels import CHANNELS
from app.notify.definition import TargetDefinition
from app.notify.links import console_url
from app.notify.targets import (
    NoSuchTarget,
    define_target,
    find_target,
    list_targets,
    remove_target,
    try_again,
)
from app.web.dependencies import Running
from app.web.people import Signature
from app.web.replies import Json, example

router = APIRouter(prefix="/v1/targets", tags=["targets"])

TargetName = Annotated[
    str, Path(pattern="^[A-Za-z0-9_][A-Za-z0-9_.-]*$", max_length=100, examples=["andon"])
]

_TARGET: dict[str, Any] = {
    "name": "andon",
    "kind": "webhook",
    "origin": "https://andon.example",
    "has_authorization": False,
    "has_password": False,
    "has_proxy": False,
    "lines": None,
    "events": ["alarm.*"],
    "min_priority": "low",
    "after": None,
    "disabled": False,
    "created": "2026-03-02T08:00:00Z",
    "last_delivery": "2026-03-02T09:00:01.310Z",
    "problem": None,
    "pending": 0,
    "abandoned": 0,
}


@router.get("", responses=example({"targets": [_TARGET]}))
async def get_targets(runtime: Running) -> Response:
    """Every target, by name, and how deliveries to it are going."""
    async with runtime.database.connect() as connection:
        return Json({"targets": await list_targets(connection)})


@router.get("/{name}", responses=example(_TARGET))
async def get_target(runtime: Running, name: TargetName) -> Response:
    """One target."""
    async with runtime.database.connect() as connection:
        found = await list_targets(connection, name)
    if not found:
        raise NoSuchTarget(name)
    return Json(found[0])


@router.put("/{name}", responses=example(_TARGET, 200) | example(_TARGET | {"secret": "..."}, 201))
async def put_target(
    runtime: Running, name: TargetName, body: TargetDefinition, author: Signature
) -> Response:
    """Create or change a target. A signing secret that was made for it is shown this once."""
    async with runtime.database.transaction() as connection:
        created, secret = await define_target(connection, name, body, author)
        (target,) = await list_targets(connection, name)
    shown = target | ({"secret": secret} if secret else {})
    return Json(shown, 201 if created else 200, {"Cache-Control": "no-store"})


@router.delete("/{name}", status_code=204)
async def delete_target(runtime: Running, name: TargetName, author: Signature) -> Response:
    """Remove a target, and the messages that wait for it."""
    async with runtime.database.transaction() as connection:
        await remove_target(connection, name, author)
    return Response(status_code=204)


@router.post("/{name}/test", responses=example({"delivered": False, "problem": "answered 404"}))
async def try_target(runtime: Running, name: TargetName) -> Response:
    """Send one test message now, and say what came of it. Success enables a disabled target."""
    async with runtime.database.connect() as connection:
        target = await find_target(connection, name)
    failure = await CHANNELS[target.kind].send_test(target, console_url(runtime.settings))
    if failure is None and target.problem is not None:
        async with runtime.database.connect() as connection:
            await try_again(connection, target.id)
    return Json({"delivered": failure is None, "problem": failure and failure.problem})
