"""What programs can rely on, as JSON. A release records its own:

python -m tests.released.surface > tests/released/VERSION.json
"""

import inspect
import json
import pkgutil
import sys
from importlib import import_module

import typer.main
from starlette.routing import WebSocketRoute

import charts
from app.cli.main import cli
from app.metrics.exposition import METRICS
from app.monitoring.definition import LineDefinition
from app.service import create_app
from app.settings import PREFIX, Settings


def surface():
    """`offered` may only grow. `required` may only shrink, for each thing that was offered."""
    found = [*_library(), *_routes(), *_commands(typer.main.get_command(cli), "stagewatch")]
    found += _keys("definition", schema := LineDefinition.model_json_schema(), schema)
    found += [(f"setting {PREFIX}{name.upper()}", None) for name in Settings.model_fields]
    found += [(f"metric stagewatch_{name}", None) for name in METRICS]
    return {
        "offered": sorted({name for name, _ in found}),
        "required": {name: owner for name, owner in sorted(found, key=str) if owner},
    }


# Each of these yields names, with the name of whatever cannot be used without it, or None.


def _library():
    inner = [m.name for m in pkgutil.iter_modules(charts.__path__, "charts.") if m.ispkg]
    for package in (charts, *map(import_module, inner)):
        for name in getattr(package, "__all__", ()):
            yield from _python(f"{package.__name__}.{name}", getattr(package, name))


def _python(name, thing):
    yield name, None
    if inspect.isfunction(thing) or (inspect.isclass(thing) and _is_ours(thing)):
        yield from _parameters(name, thing)
    if inspect.isclass(thing):
        for owner in filter(_is_ours, thing.__mro__):
            for member in (*vars(owner), *inspect.get_annotations(owner)):
                if not member.startswith("_"):
                    yield from _python(f"{name}.{member}", getattr(thing, member, None))
    elif inspect.ismethod(thing):
        yield from _parameters(name, thing)


def _is_ours(kind):
    return kind.__module__.startswith("charts")


def _parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name}({each.name}=)", name if each.default is each.empty else None
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{name}({each.name} in place {place})", None


def _routes():
    application = create_app(Settings(database_url="postgresql://none", redis_url="redis://none"))
    for route in application.routes:
        if isinstance(route, WebSocketRoute):
            yield f"WebSocket {route.path}", None
    document = application.openapi()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield route, None
            for each in operation.get("parameters", ()):
                yield f"{route} {each['in']} {each['name']}", route if each["required"] else None
            for body in operation.get("requestBody", {}).get("content", {}).values():
                if not path.endswith("/v1/lines/{line}"):  # a definition
                    yield from _keys(f"{route} body", body.get("schema", {}), document)


def _commands(command, name):
    yield name, None
    for place, each in enumerate(command.params):
        flags = [flag for flag in (*each.opts, *each.secondary_opts) if flag.startswith("-")]
        for flag in flags or [f"argument {place}"]:
            yield f"{name} {flag}", name if each.required else None
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def _keys(name, schema, document):
    """The keys and the fixed values of a JSON schema. Monitors are told apart by their chart."""
    if "$ref" in schema:
        parts, schema = schema["$ref"].split("/")[1:], document
        for part in parts:
            schema = schema[part]
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{name}={value}", None
    for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _keys(name, choice, document)
    if "items" in schema:
        yield from _keys(name, schema["items"], document)
    properties = schema.get("properties", {})
    kind = properties.get("chart", {})
    for owner in [f"{name}[{c}]" for c in kind.get("enum", [kind.get("const")]) if c] or [name]:
        yield owner, None
        for key, inner in properties.items():
            yield f"{owner}.{key}", owner if key in schema.get("required", ()) else None
            yield from _keys(f"{owner}.{key}", inner, document)


if __name__ == "__main__":
    json.dump(surface(), sys.stdout, indent=0)
    print()
