"""What the page that edits a line needs: its definition both ways, and what a change would do."""

from typing import Annotated, Any

import yaml
from fastapi import APIRouter, Header, Request
from starlette.responses import Response

from app.lines.effects import effects
from app.lines.routes import sent_definition
from app.lines.store import Precondition, definition_changes, etag
from app.log.live import LiveLine
from app.monitoring.definition import LineDefinition
from app.web.dependencies import LineName, Running
from app.web.replies import Json

router = APIRouter(prefix="/console/lines/{line}", include_in_schema=False)


@router.get("/definition")
async def get_definition(runtime: Running, line: LineName) -> Response:
    def stored(live: LiveLine) -> tuple[str, LineDefinition]:
        return etag(live.head.id, live.head.definition_version), live.definition

    tag, definition = await runtime.writer.inspect(await runtime.head(line), stored)
    return Json({"etag": tag, **_both_ways(definition)})


@router.post("/changes")
async def try_definition(
    runtime: Running,
    line: LineName,
    request: Request,
    if_match: Annotated[str | None, Header()] = None,
) -> Response:
    """Nothing is saved."""
    new, head = await sent_definition(request), await runtime.head(line)
    Precondition(if_match).check(line, head)

    def consequences(live: LiveLine) -> dict[str, Any]:
        return {"changes": definition_changes(live.definition, new), "effects": effects(live, new)}

    return Json(await runtime.writer.inspect(head, consequences) | _both_ways(new))


def _both_ways(definition: LineDefinition) -> dict[str, Any]:
    """The YAML leaves out what is as by default, except for the two settings that matter most."""
    brief = definition.model_dump(mode="json", exclude_defaults=True)
    brief["baseline"] = {"learn_from": definition.baseline.learn_from, **brief.get("baseline", {})}
    brief["arl0"] = definition.arl0
    text = yaml.dump(
        brief,
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=100,
    )
    return {"definition": definition.model_dump(mode="json", exclude_none=True), "yaml": text}


class _Dumper(yaml.SafeDumper):
    """Writes 1000 for 1000.0."""

    def represent_number(self, number: float) -> yaml.ScalarNode:
        whole = number.is_integer() and abs(number) < 1e15
        return self.represent_int(int(number)) if whole else self.represent_float(number)


_Dumper.add_representer(float, _Dumper.represent_number)
