"""States and baselines as bytes: a format version, then MessagePack. Never pickle.

Field names of the stored classes are part of the format. A field may be added with a default;
any other change needs a new version here, and a way to read the old one.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from msgspec import MsgspecError, Raw, Struct, msgpack
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from app.monitoring.baseline import Baseline, Monitor
from app.monitoring.monitors.registry import CHARTS
from app.monitoring.state import LineState
from charts.levels.model import LevelModel
from charts.structure.chart import Structure

FORMAT_VERSION = 2
"""Version 1 had no level tracker, and one alarm for a line. Its charts are stored the same way."""
_STATE, _BASELINE = b"SWS", b"SWB"


class UnknownFormat(ValueError):
    """The bytes are damaged, or come from a later release."""


class _StoredMonitor(Struct):
    columns: tuple[int, ...]
    kind: str
    chart: Raw


class _StoredBaseline(Struct):
    layout: str
    monitors: list[_StoredMonitor]
    report: dict[str, Any]
    levels: LevelModel | None = None
    structure: Structure | None = None


def encode_state(state: LineState) -> bytes:
    return _STATE + bytes([FORMAT_VERSION]) + _encoder.encode(state)


def decode_state(content: bytes) -> LineState:
    state: LineState = _decode(_body(content, _STATE), LineState)
    state.outdated |= content[3] == 1
    return state


def encode_baseline(baseline: Baseline) -> bytes:
    kinds = {chart: kind for kind, chart in CHARTS.items()}
    monitors = [
        _StoredMonitor(m.columns, kinds[type(m.chart)], Raw(_encoder.encode(m.chart)))
        for m in baseline.monitors
    ]
    stored = _StoredBaseline(
        baseline.layout, monitors, baseline.report, baseline.levels, baseline.structure
    )
    return _BASELINE + bytes([FORMAT_VERSION]) + _encoder.encode(stored)


def decode_baseline(content: bytes) -> Baseline:
    stored = _decode(_body(content, _BASELINE), _StoredBaseline)
    monitors = tuple(Monitor(m.columns, _decode(m.chart, CHARTS[m.kind])) for m in stored.monitors)
    return Baseline(stored.layout, monitors, stored.report, stored.levels, stored.structure)


def _body(content: bytes, magic: bytes) -> memoryview:
    if len(content) < 4 or content[:3] != magic:
        raise UnknownFormat("these bytes are not a stored chart state or baseline")
    if not 1 <= content[3] <= FORMAT_VERSION:
        raise UnknownFormat(f"format version {content[3]} needs a later release of Stagewatch")
    return memoryview(content)[4:]


def _decode(body: Any, kind: Any) -> Any:
    try:
        return msgpack.decode(body, type=kind, dec_hook=_array_from)
    except MsgspecError as error:
        raise UnknownFormat(f"the stored bytes are damaged: {error}") from None


_layout = lru_cache(maxsize=64)(dtype_to_descr)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return _layout(value.dtype), value.shape, value.tobytes()
    raise TypeError(f"cannot store a {type(value).__name__}")


def _array_from(_: Any, stored: Any) -> Any:
    layout, shape, content = stored
    if not isinstance(layout, str):
        layout = [tuple(entry) for entry in layout]
    return np.frombuffer(content, descr_to_dtype(layout)).reshape(shape).copy()


_encoder = msgpack.Encoder(enc_hook=_plain, order="deterministic")
