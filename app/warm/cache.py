"""Whether numba's cache holds the default charts, as compiled for this machine.

A wheel brings its kernels beside their sources. numba looks there only if it may write there too,
so for a read-only installation they are copied to where it does look.
"""

import os
import shutil
import sys
import zlib
from functools import cache
from pathlib import Path
from types import FunctionType

import numba
from llvmlite import binding

import charts

_CHARTS = Path(charts.__file__).parent
_BESIDE = "__pycache__"


def awaits_compiling() -> bool:
    """False, too, if there is no cache folder in which the work would last."""
    folder = _cache_folder(_CHARTS)
    if folder is None or (folder / _receipt()).exists():
        return False
    if not (_CHARTS / _BESIDE / _receipt()).exists():
        return True
    # What lists other files goes after them, since another process may be looking.
    for kernel in sorted(_CHARTS.rglob("*.nb[ci]"), key=lambda file: file.suffix):
        if kernel.name != _receipt() and (place := _cache_folder(kernel.parents[1])):
            os.replace(shutil.copyfile(kernel, place / f"{os.getpid()}.tmp"), place / kernel.name)
    note_compiled()
    return False


def note_compiled() -> None:
    if folder := _cache_folder(_CHARTS):
        (folder / _receipt()).touch()


@cache
def _receipt() -> str:
    """The name of an empty file. It holds all that numba's keys do, and is deleted with them."""
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    digest = zlib.crc32(repr((processor, sys.version_info[:2], numba.__version__)).encode())
    for source in sorted(_CHARTS.rglob("*.py")):
        digest = zlib.crc32(source.read_bytes(), digest)
    return f"compiled-{digest:08x}.nbi"


@cache
def _cache_folder(package: Path) -> Path | None:
    """Where numba would keep a kernel of this package."""
    code = (lambda: None).__code__.replace(co_filename=str(next(package.glob("*.py"), package)))
    try:
        folder = numba.njit(cache=True)(FunctionType(code, {})).stats.cache_path
    except RuntimeError:  # this account can write to none
        return None
    return Path(folder) if folder else None
