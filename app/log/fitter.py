"""Fits baselines in child processes of low priority, so that calibration cannot starve ingest.

A child reads pickled `Order`s from its parent and answers each. It ends when it has been idle for
a while, which gives its memory back, or as soon as the parent has gone.
"""

import asyncio
import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from app.log.stored import parse_definition
from app.monitoring.arrivals import Arrivals
from app.monitoring.changing.spans import Span, fit_spans
from app.monitoring.codec import encode_baseline
from app.monitoring.fitting import CannotLearn, fit_baseline
from app.problem import Busy
from charts.chart import Ints

PROCESSES = 2
MAX_WAITING = 16
"""Fits that may wait their turn, each with its history in memory."""
IDLE_SECONDS = 60
_MODELS_KEPT = 16


@dataclass(frozen=True)
class Order:
    definition: str
    """As JSON."""
    variant: str
    history: tuple[Arrivals, Ints] | None
    """Arrivals and their positions, or None for a known model."""
    exclude: tuple[str, ...] = ()
    whole: bool = False
    spans: tuple[Span, ...] = ()
    """For a successor: what to learn from where."""


@dataclass(frozen=True)
class Fitted:
    model: bytes
    report: dict[str, Any]


class FitCrashed(RuntimeError):
    """Not the data's fault: another try may succeed."""


_idle: list[subprocess.Popen[bytes]] = []
_known: OrderedDict[str, Fitted] = OrderedDict()
"""Calibration is seeded, so lines that share a known model share the work."""


class Fitter:
    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(PROCESSES)
        self._waiting = 0

    async def fit(self, order: Order) -> Fitted:
        """Raises `CannotLearn` or `FitCrashed`."""
        if self._waiting >= MAX_WAITING:
            raise Busy(f"{MAX_WAITING} baselines are waiting to be fitted; try again shortly")
        self._waiting += 1
        try:
            async with self._turns:
                if order.history is None and order.definition in _known:
                    return _known[order.definition]
                answer = await _ask(_idle.pop(), order) if _idle else None
                answer = answer or await _ask(_spawn(), order)
        finally:
            self._waiting -= 1
        if not isinstance(answer, Fitted):
            raise answer or FitCrashed("the fitting process was killed, perhaps for lack of memory")
        if order.history is None:
            _known[order.definition] = answer
            if len(_known) > _MODELS_KEPT:
                _known.popitem(last=False)
        return answer


def _spawn() -> subprocess.Popen[bytes]:
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({os.getpid()})"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=one_thread | os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    )


async def _ask(child: subprocess.Popen[bytes], order: Order) -> Fitted | Exception | None:
    """None if the child has ended."""

    def exchange() -> Any:
        assert child.stdin is not None
        assert child.stdout is not None
        try:
            pickle.dump(order, child.stdin)
            child.stdin.flush()
            return pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _end(child)
            return None

    try:
        answer: Fitted | Exception | None = await asyncio.to_thread(exchange)
    except asyncio.CancelledError:
        child.kill()
        raise
    if answer is not None:
        _idle.append(child)
    return answer


def _end(child: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), child:
        child.kill()


@atexit.register
def _end_idle() -> None:
    while _idle:
        _end(_idle.pop())


def serve(parent: int) -> None:
    """The child's main loop."""
    os.nice(5)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole process group
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    with os.fdopen(os.dup(1), "wb") as answers, suppress(EOFError, BrokenPipeError):
        os.dup2(2, 1)  # a stray print must not garble an answer
        while True:
            signal.alarm(IDLE_SECONDS)
            order = pickle.load(sys.stdin.buffer)
            signal.alarm(0)
            pickle.dump(_fit(order), answers)
            answers.flush()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(0)


def _fit(order: Order) -> Fitted | Exception:
    arrivals, positions = order.history or (None, ())
    try:
        definition = parse_definition(order.definition)
        if order.spans and order.history:
            baseline = fit_spans(
                definition, order.variant, *order.history, order.spans, order.exclude
            )
        else:
            baseline = fit_baseline(
                definition, order.variant, arrivals, positions, order.exclude, whole=order.whole
            )
        return Fitted(encode_baseline(baseline), baseline.report)
    except CannotLearn as error:
        return CannotLearn(str(error))
    except MemoryError:
        return FitCrashed("fitting ran out of memory")
    except Exception as error:  # it would fail again on these rows, so learn from later ones
        traceback.print_exc()
        return CannotLearn(f"fitting failed ({type(error).__name__}: {error})")
