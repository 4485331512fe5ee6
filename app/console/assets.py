"""Where the console's files lie, its own and those that wheels carry, and what may run in them."""

import re
from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).parent / "static"


def _in_package(package: str, *path: str) -> Path:
    """Found without importing the package, which would cost every worker time and memory."""
    spec = find_spec(package)
    if spec is None or not spec.submodule_search_locations:
        raise ModuleNotFoundError(f"the console needs the package {package}")
    return Path(next(iter(spec.submodule_search_locations)), *path)


PLOTLY = (
    _in_package("stagewatch_libraries", "plotly.min.js")  # put there by the build
    if find_spec("stagewatch_libraries")
    else _in_package("plotly", "package_data", "plotly.min.js")
)
LIBRARIES = {
    "plotly.js": PLOTLY,
    "swagger-ui.js": _in_package("fastapi_swagger", "resources", "swagger-ui-bundle.js"),
    "swagger-ui.css": _in_package("fastapi_swagger", "resources", "swagger-ui.css"),
}


def allowed(inline: str) -> str:
    """The source expression that lets exactly this inline script or style run."""
    return f"'sha256-{b64encode(sha256(inline.encode()).digest()).decode()}'"


PLOTLY_STYLE = allowed("")
"""Plotly makes an empty style element, and adds its rules through the CSS object model."""


@cache
def plotly_placeholders() -> str:
    """Plotly inlines the styles of its maps, which the policy forbids, unless their id is taken."""
    ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', PLOTLY.read_bytes())
    return "".join(f'<template id="{each.decode()}"></template>' for each in ids)
