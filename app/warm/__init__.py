"""Gets the charts ready, so that no arrival waits for numba. `python -m app.warm` does it ahead."""

import os
import subprocess
import sys
from collections.abc import Callable

from app.warm import cache
from charts.multistage.warm import warm_diagnosis, warm_the_rest


def warm_up() -> None:
    """Load the default charts, and compile them first if need be."""
    if cache.awaits_compiling():
        compile_default_charts()
    warm_diagnosis()
    warm_the_rest()


def compile_default_charts() -> None:
    """A second process compiles the diagnosis into the cache meanwhile, which halves the wait."""
    from app.warm.samples import chart_default_line

    with beside(warm_diagnosis):
        warm_the_rest()
    chart_default_line()
    cache.note_compiled()


def beside(job: Callable[[], None]) -> subprocess.Popen[bytes]:
    """Run it in another process. Whatever fails there fails again where it is needed."""
    command = f"from {job.__module__} import {job.__name__} as job; job()"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", command],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    )
