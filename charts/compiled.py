"""The one way kernels are compiled: cached on disk, and without the interpreter lock."""

import re
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., object])


def kernel(function: F) -> F:
    """Compile `function` on first use, keeping its type signature for callers."""
    return _compiled(function, "never")


def inlined(function: F) -> F:
    """A kernel that is pasted into its callers, for steps that run on every reading."""
    return _compiled(function, "always")


def inner(function: F) -> F:
    """A part of a kernel that neither makes nor returns arrays.

    It needs no reference counts and no entry from Python, which take longer to compile, and to
    run, than most such functions do themselves.
    """
    return register_jitable(_nrt=False, **_PART)(function)


def allocating(function: F) -> F:
    """A part of a kernel that makes arrays."""
    return register_jitable(_nrt=True, **_PART)(function)


def awaits_compiling(function: Any) -> bool:
    """Whether a kernel has a cache folder, and is not in it yet."""
    folder = function.stats.cache_path
    return folder is not None and not any(Path(folder).glob(f"*{function.__qualname__}*.nbi"))


_PART = {"error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT = re.compile(rb"^from (charts[\w.]*) import", re.MULTILINE)


def _compiled(function: F, inline: str) -> F:
    # The name keys the cache, which by itself misses a change to a callee in another file.
    function.__qualname__ = (
        f"{function.__name__}_{_source_digest(function.__code__.co_filename):08x}"
    )
    jit = partial(numba.njit, nogil=True, inline=inline, _nrt=True, **_PART)
    try:
        return cast(F, jit(cache=True)(function))
    except RuntimeError:  # this account can write to no cache folder
        return cast(F, jit()(function))


@cache
def _source_digest(file: str) -> int:
    """Of a module and of all in `charts` that it imports, directly or not."""
    sources: dict[Path, bytes] = {}
    waiting = [Path(file)]
    while waiting:
        path = waiting.pop()
        if path not in sources:
            sources[path] = path.read_bytes()
            for name in _IMPORT.findall(sources[path]):
                module = Path(__file__).parents[1].joinpath(*name.decode().split("."))
                waiting.append(
                    module / "__init__.py" if module.is_dir() else module.with_suffix(".py")
                )
    return zlib.crc32(b"".join(sources.values()))
