import os
import subprocess
import sys
from importlib.metadata import packages_distributions

import pytest
from llvmlite import binding

from app.warm import cache
from hatch_build import TO_COMPILE

# With only the packages that a wheel's build installs, and a cache folder that starts empty.
SEEDED = """
import sys
sys.modules.update(dict.fromkeys(sys.argv[1:]))
from numba.core import event
from app.warm import cache, samples

assert not cache.awaits_compiling()
with event.install_recorder("numba:compile") as compiled:
    samples.chart_default_line()
print(*{each.data["dispatcher"].__name__ for _, each in compiled.buffer})
"""


@pytest.mark.skipif("NUMBA_CACHE_DIR" in os.environ, reason="no kernels lie beside the sources")
def test_kernels_beside_the_sources_serve_a_cache_that_is_elsewhere(tmp_path):
    absent = {"fastapi", "httpx", "openpyxl", "pyarrow", "rich", "sqlalchemy", "typer"}
    assert absent <= packages_distributions().keys() - TO_COMPILE
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", SEEDED, *absent]
    assert subprocess.check_output(command, env=variables, text=True).split() == []


def test_kernels_of_another_processor_do_not_count(monkeypatch):
    assert not cache.awaits_compiling()
    monkeypatch.setattr(binding, "get_host_cpu_name", lambda: "another")
    monkeypatch.setattr(cache, "_receipt", cache._receipt.__wrapped__)
    assert cache.awaits_compiling()
