"""A first line definition for a dropped file, as the form that creates lines needs it."""

from itertools import takewhile
from typing import Any

from app.analysis.draft import draft_from_bytes
from app.monitoring.definition_text import read_definition
from app.problem import Problem
from app.readers import TooLarge, Unreadable

_HEADING = "# A line definition"
_LEFT_OUT = "#   "


def draft_line(content: bytes, max_unzipped: int) -> dict[str, Any]:
    """The draft's comments say what is in doubt, above its heading, and what it left out."""
    try:
        draft = draft_from_bytes(content, max_unzipped)
    except Unreadable as error:
        raise Problem(413 if isinstance(error, TooLarge) else 422, str(error)) from None
    lines = draft.split("\n")
    doubts = takewhile(lambda line: not line.startswith(_HEADING), lines)
    return {
        "definition": read_definition(draft.encode()).model_dump(mode="json", exclude_none=True),
        "doubts": " ".join(line.removeprefix("# ") for line in doubts),
        "left_out": [line.removeprefix(_LEFT_OUT) for line in lines if line.startswith(_LEFT_OUT)],
    }
