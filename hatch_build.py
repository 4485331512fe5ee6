"""The build: hatchling's, with plotly's script and the compiled charts added to the wheel.

This file is both the backend, which asks for what compiling needs, and hatchling's hook.
An editable install compiles nothing, nor does a build with STAGEWATCH_BUILD_KERNELS=no.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hatchling import build
from hatchling.build import *  # noqa: F403 (the backend's other functions)
from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.requirements import Requirement

TO_COMPILE = {"llvmlite", "msgspec", "numba", "numpy", "pydantic", "pyyaml", "scipy", "xxhash"}
"""The dependencies that `app.warm` imports."""


def get_requires_for_build_wheel(config_settings: dict[str, Any] | None = None) -> list[str]:
    project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
    needed = [each for each in project["dependencies"] if Requirement(each).name in TO_COMPILE]
    return build.get_requires_for_build_wheel(config_settings) + (needed if _compiles() else [])


class Hook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # The console needs this one file of a package that takes 64 MB.
        script = Path(find_spec("plotly").origin).with_name("package_data") / "plotly.min.js"
        build_data["force_include"][str(script)] = "stagewatch_libraries/plotly.min.js"
        self._copy = Path(tempfile.mkdtemp())
        if version == "standard" and _compiles():
            build_data["force_include"] |= self._kernels()

    def finalize(self, *_: object) -> None:
        shutil.rmtree(self._copy)

    def _kernels(self) -> dict[str, str]:
        """Compiled in a copy of the sources, so that no stale kernel of a checkout comes along."""
        self.app.display_waiting("Compiling the charts for this processor; it takes about a minute")
        for package in ("app", "charts"):
            without = shutil.ignore_patterns("__pycache__")
            shutil.copytree(Path(self.root, package), self._copy / package, ignore=without)
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "-m", "app.warm"]
        if subprocess.run(command, cwd=self._copy, env=environment).returncode:
            self.app.display_warning("Not every chart compiled; the rest will when first used")
        kernels = self._copy.rglob("*.nb[ic]")
        return {str(file): file.relative_to(self._copy).as_posix() for file in kernels}


def _compiles() -> bool:
    return os.environ.get("STAGEWATCH_BUILD_KERNELS") != "no"
