"""Gets the default charts ready, so that no arrival waits for numba."""

import os
import subprocess
import sys

from charts.compiled import awaits_compiling
from charts.multistage.model.signatures import signature_rows
from charts.multistage.warm import warm_diagnosis, warm_the_rest


def warm_up() -> None:
    """On the first start, a second process compiles a part of them into the cache meanwhile."""
    if awaits_compiling(signature_rows):
        command = f"from {warm_the_rest.__module__} import warm_the_rest; warm_the_rest()"
        with subprocess.Popen(
            [sys.executable, "-P", "-c", command],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,  # whatever fails there fails again below
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        ):
            warm_diagnosis()
    warm_diagnosis()
    warm_the_rest()
