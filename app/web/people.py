"""Who did something, and how that goes on record."""

import time
from typing import Annotated, Any

from fastapi import Depends, Query, Request
from pydantic import BaseModel, ConfigDict, Field

from app.audit.trail import Author
from app.events.stream import moment
from app.web.dependencies import Prose, Words


class Signed(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        str_strip_whitespace=True,
        json_schema_extra={"examples": [{"by": "night shift", "comment": "on my way"}]},
    )

    by: Annotated[Words, Field(min_length=1)] | None = Field(
        None, description="By default, the name of the caller's key"
    )
    comment: Prose | None = None

    def record(self, type: str, key: str | None) -> dict[str, Any]:
        """An entry for `actions`. People may type any name, so their key is noted beside it."""
        fields = self.model_dump() | {"by": self.by or key, "key": key}
        return {"type": type, "time": moment(time.time()), **fields}


async def _key_name(request: Request) -> str | None:
    caller = request.scope.get("state", {}).get("caller")
    return None if caller is None else caller.name


KeyName = Annotated[str | None, Depends(_key_name)]


async def _author(
    key: KeyName,
    by: Annotated[Words, Query(description="For the audit trail; by default, the key's name")] = "",
    comment: Annotated[Prose, Query(description="Why, for the audit trail")] = "",
) -> Author:
    return Author(by.strip() or key, key, comment.strip() or None)


Signature = Annotated[Author, Depends(_author)]
"""`?by=&comment=`, for a request whose body is the thing itself."""
