"""Reads a line definition, and says in plain words what is wrong with a bad one."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import Any, get_args

import yaml
from pydantic import ValidationError

from app.monitoring.definition import LineDefinition
from app.monitoring.schema import Section

MAX_DEFINITION_BYTES = 1_000_000

_DECLARED = re.compile(rb"""\bencoding["']?\s*:\s*["']?([\w-]+)""")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
"""Runs of accents, a piece of UTF-8, or a byte that Windows-1252 does not use."""


class BadDefinition(ValueError):
    """`problems` pairs each field, such as `stages[1].name`, with the cause."""

    def __init__(self, problems: list[tuple[str, str]]) -> None:
        super().__init__("; ".join(f"{at}: {cause}" if at else cause for at, cause in problems))
        self.problems = problems


class _Loader(yaml.SafeLoader):
    """Refuses repeated keys, which YAML would drop silently, and aliases, which can explode."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.YAMLError("aliases (*name) are not supported; write the value out")
        return super().compose_node(parent, index)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.YAMLError(f'line {key.start_mark.line + 1}: "{key.value}" is repeated')
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_definition(content: bytes) -> LineDefinition:
    """A definition from YAML or JSON, in Unicode or a Windows code page."""
    if len(content) > MAX_DEFINITION_BYTES:
        raise BadDefinition([("", f"a definition may have {MAX_DEFINITION_BYTES:,} bytes")])
    text = _decoded(content).replace("\xa0", " ")  # as pasted from a web page
    try:
        try:
            document = json.loads(text)
        except ValueError:
            document = yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError) as error:
        cause = " ".join(str(error).replace('in "<unicode string>",', "at").split())
        raise BadDefinition([("", f"not valid YAML or JSON: {cause}")]) from None
    except RecursionError:
        raise BadDefinition([("", "the definition is nested too deeply")]) from None
    return check_definition(document)


def check_definition(document: object) -> LineDefinition:
    """A definition from parsed YAML or JSON."""
    if not isinstance(document, dict):
        raise BadDefinition([("", 'a definition is a mapping with at least the key "stages"')])
    try:
        return LineDefinition.model_validate(document)
    except ValidationError as error:
        problems: dict[str, str] = {}
        for item in error.errors():
            problems.setdefault(_field(document, item), _cause(item))
        raise BadDefinition(list(problems.items())[:20]) from None


def _decoded(content: bytes) -> str:
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    declared = _DECLARED.search(content)
    with suppress(UnicodeDecodeError, LookupError):
        if declared or not _NOT_WESTERN.search(content):
            return content.decode(declared[1].decode() if declared else "cp1252")
    cause = f"line {line} is not UTF-8; save it so, or name its code page as in encoding: cp1250"
    raise BadDefinition([("", cause)])


def _field(document: Any, error: Mapping[str, Any]) -> str:
    """The error's place, without the names that pydantic gives to the arms of a union."""
    path = ""
    for step in error["loc"]:
        if isinstance(step, int) and isinstance(document, list):
            path, document = f"{path}[{step}]", document[step]
        elif isinstance(document, dict) and step in document:
            path, document = f"{path}.{step}", document[step]
    if error["type"] == "missing":
        path += f".{error['loc'][-1]}"
    return path.lstrip(".")


def _cause(error: Mapping[str, Any]) -> str:
    if error["type"] == "missing":
        return "is required"
    if error["type"] == "extra_forbidden":
        near = get_close_matches(str(error["loc"][-1]), _keys_at(error["loc"][:-1]), n=1)
        return "unknown key" + (f'; did you mean "{near[0]}"?' if near else "")
    message: str = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return message


def _keys_at(place: Sequence[str | int]) -> list[str]:
    """A step is a key, an index, or the `chart` that tells one kind of monitor from the others."""
    sections: list[type[Section]] = [LineDefinition]
    for step in map(str, place):
        inner = [s.model_fields[step].annotation for s in sections if step in s.model_fields]
        charts = ((s, s.model_fields.get("chart")) for s in sections)
        chosen = [s for s, chart in charts if chart and step in get_args(chart.annotation)]
        sections = chosen or [s for each in inner for s in _sections_in(each)] or sections
    return [key for section in sections for key in section.model_fields]


def _sections_in(annotation: Any) -> list[type[Section]]:
    if get_args(annotation):
        return [section for inner in get_args(annotation) for section in _sections_in(inner)]
    return [annotation] if isinstance(annotation, type) and issubclass(annotation, Section) else []
