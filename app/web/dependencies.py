"""What routes ask for by type."""

import re
from datetime import UTC, datetime
from typing import Annotated

from fastapi import Depends, Path
from pydantic import AfterValidator, Field
from starlette.requests import HTTPConnection

from app.problem import Problem
from app.runtime import Runtime
from app.stores.postgres import storable

MAX_POSITION = 2**62
_LINE_NAME = re.compile(r"\w([\w .-]{0,98}[\w.-])?")


def check_line_name(name: str) -> str:
    if not _LINE_NAME.fullmatch(name):
        raise Problem(
            422,
            "a line's name has 1 to 100 letters, digits and underscores, "
            "with hyphens, dots and spaces allowed between them",
        )
    return name


def plain_text(words: str) -> str:
    if storable(words) != words:
        raise ValueError("must not contain NUL or invalid Unicode")
    return words


def _in_utc(when: datetime) -> datetime:
    if not 1 < when.year < 9999:
        raise ValueError("the year is out of range")
    return when.astimezone(UTC) if when.tzinfo else when.replace(tzinfo=UTC)


async def _runtime(request: HTTPConnection) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


async def _visible(request: HTTPConnection) -> frozenset[str] | None:
    caller = request.scope.get("state", {}).get("caller")
    return None if caller is None else caller.lines


async def _line(line: Annotated[str, Path(examples=["cylinders"])]) -> str:
    return check_line_name(line)


Running = Annotated[Runtime, Depends(_runtime)]
Visible = Annotated[frozenset[str] | None, Depends(_visible)]
"""The lines that the caller may see, or None for all."""
LineName = Annotated[str, Depends(_line)]

Words = Annotated[str, Field(max_length=200), AfterValidator(plain_text)]
Prose = Annotated[str, Field(max_length=2_000), AfterValidator(plain_text)]
Position = Annotated[int, Field(ge=1, le=MAX_POSITION)]
Cursor = Annotated[int, Field(ge=0, le=MAX_POSITION)]
Limit = Annotated[int, Field(ge=1, le=1_000)]
Moment = Annotated[datetime, AfterValidator(_in_utc)]
"""A time without an offset is taken as UTC."""
