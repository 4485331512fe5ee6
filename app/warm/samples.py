"""Small lines with a fault. Charting them compiles whichever kernels real lines run."""

from typing import Any

import msgspec
import numpy as np

from app.monitoring.definition_text import check_definition
from app.monitoring.offline import Rehearsal
from app.monitoring.status import stage_levels
from app.readers import read_payload

_LEARNED, _PRODUCTS = 300, 600
_FAULT = slice(350, 450)
_SAW = {"name": "saw", "measurements": [{"name": "weight", "lsl": -9, "usl": 9}, "heat"]}
_MILL = {"name": "mill", "measurements": ["depth"]}
_TEST = {"name": "test", "measurements": [{"name": "sealed", "type": "pass_fail"}]}


def chart_default_line() -> None:
    _chart({"stages": [_SAW, _MILL]})


def chart_line_with_structure() -> None:
    mill = _MILL | {"stream_field": "machine", "tool_field": "insert"}
    press = {"name": "press", "parallel": True, "measurements": ["left", "right"]}
    _chart({"stages": [_SAW | {"lot_field": "coil"}, mill, press]})


def chart_other_monitors() -> None:
    series = [{"chart": chart, "measurement": "depth"} for chart in ("cuscore", "wavelet")]
    monitors = [*series, {"chart": "bssm", "characteristics": ["weight"]}]
    _chart({"stages": [_SAW, _MILL, _TEST], "monitors": monitors})


def _chart(line: dict[str, Any]) -> None:
    definition = check_definition(line | {"baseline": {"learn_from": _LEARNED}, "arl0": 200})
    arrivals = read_payload(definition, msgspec.json.encode(_rows())).arrivals
    for keep_trace in (False, True):
        run = Rehearsal(definition, keep_trace=keep_trace)
        run.feed(arrivals)
    stage_levels(run.line, run.state)
    run.baselines[1].tracker.set_restless(run.state.variants[""].levels, 0, True)


def _rows() -> list[dict[str, Any]]:
    random = np.random.default_rng(0)
    weight, depth, noise = random.normal(size=(3, _PRODUCTS))
    heat = np.convolve(noise, 0.9 ** np.arange(40))[:_PRODUCTS]  # it follows its own past
    sealed = random.random(_PRODUCTS) > 0.1
    left, right = random.normal(size=(2, _PRODUCTS))
    depth += weight
    depth[_FAULT] += 5
    left[_FAULT] += 5
    sealed[_FAULT] = False
    columns = {"weight": weight, "heat": heat, "depth": depth, "sealed": sealed}
    columns |= {"left": left, "right": right}
    return [
        {"product": f"P{row}", "machine": f"M{row % 3}", "coil": f"C{row // 25}"}
        | {"insert": f"T{row // 60}"}
        | {name: column[row].item() for name, column in columns.items()}
        for row in range(_PRODUCTS)
    ]
