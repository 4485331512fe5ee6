"""The simulated lines: each is a definition, a process that makes readings, and its faults."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

Shifts = Mapping[str, float]
"""The size of the fault at each faulty stage, in the terms of that line's process."""
Reports = list[tuple[int, Mapping[str, float | str]]]
"""What the stations send in one cycle: a product's number, and some of its readings and labels."""
Process = Callable[[int, Shifts], Reports]
"""Starts the product with the given number."""

# False alarms stay rare over a long look at six quick lines.
_ARL0 = 20_000


@dataclass(frozen=True)
class Fault:
    story: str
    shifts: Shifts


@dataclass(frozen=True)
class DemoLine:
    name: str
    serial_prefix: str
    definition: Mapping[str, Any] = field(repr=False)
    process: Callable[[Generator], Process]
    faults: tuple[Fault, ...]
    history: int
    """Healthy products that are sent at once, to learn from and to fill the charts."""
    per_second: int = 2


def _stages(**measurements: list[Any]) -> list[dict[str, Any]]:
    return [{"name": stage, "measurements": listed} for stage, listed in measurements.items()]


# The car hood of Li and Tsung (2009), equation 23, after Lawless, MacKay and Robinson (1999).
# They give no spread for the first stage, so its 0.1 and the initial 0.2 are ours.
_HOOD_STAGES = ("hanging", "painting", "hardware", "finesse")
_HOOD_GAIN = (1.0, 1.15, 0.98, 1.06)
_HOOD_PROCESS_SD = (0.1, 0.13, 0.11, 0.2)
_HOOD_GAUGE_SD = 0.1
_HOOD_INITIAL_SD = 0.2


def _hood(random: Generator) -> Process:
    def make(number: int, shifts: Shifts) -> Reports:
        flushness = random.normal(0, _HOOD_INITIAL_SD)
        readings = {}
        for stage, gain, sd in zip(_HOOD_STAGES, _HOOD_GAIN, _HOOD_PROCESS_SD, strict=True):
            flushness = gain * flushness + random.normal(shifts.get(stage, 0), sd)
            readings[f"{stage}_flushness"] = random.normal(flushness, _HOOD_GAUGE_SD)
        return [(number, readings)]

    return make


HOOD = DemoLine(
    "car-hood",
    "H",
    {
        "stages": _stages(**{s: [{"name": f"{s}_flushness", "unit": "mm"}] for s in _HOOD_STAGES}),
        "baseline": {
            "model": {
                "a": _HOOD_GAIN,
                "c": 1,
                "process_sd": _HOOD_PROCESS_SD,
                "measurement_sd": _HOOD_GAUGE_SD,
                "initial_mean": 0,
                "initial_sd": _HOOD_INITIAL_SD,
            }
        },
        "arl0": _ARL0,
    },
    _hood,
    (
        Fault("painting lifts the hood by 0.5 mm", {"painting": 0.5}),
        Fault("hanging sets the hood 0.6 mm low", {"hanging": -0.6}),
        Fault("painting and hardware each add 0.6 mm", {"painting": 0.6, "hardware": 0.6}),
    ),
    history=100,
)


def _shafts(random: Generator) -> Process:
    """Each station reports by itself, with six shafts on the conveyor before the next."""
    conveyors: list[deque[tuple[int, float]]] = [deque(), deque()]

    def make(number: int, shifts: Shifts) -> Reports:
        error = random.normal(shifts.get("turning", 0), 0.010)
        reports: Reports = [(number, {"turned_diameter": random.normal(25.2 + error, 0.003)})]
        conveyors[0].append((number, error))
        if len(conveyors[0]) > 6:
            number, error = conveyors[0].popleft()
            heat = random.normal(shifts.get("hardening", 0), 0.5)
            runout = random.normal(20 + 2 * heat, 2)
            reports.append((number, {"hardness": random.normal(60 + heat, 0.2), "runout": runout}))
            conveyors[1].append((number, error))
        if len(conveyors[1]) > 6:
            number, error = conveyors[1].popleft()
            ground = random.normal(25 + 0.2 * error + shifts.get("grinding", 0), 0.002)
            reports.append((number, {"ground_diameter": ground}))
        return reports

    return make


SHAFTS = DemoLine(
    "gear-shafts",
    "S",
    {
        "stages": _stages(
            turning=[{"name": "turned_diameter", "unit": "mm", "lsl": 25.15, "usl": 25.25}],
            hardening=[
                {"name": "hardness", "unit": "HRC", "lsl": 57.5, "usl": 62.5},
                {"name": "runout", "unit": "µm", "usl": 32},
            ],
            grinding=[{"name": "ground_diameter", "unit": "mm", "lsl": 24.987, "usl": 25.013}],
        ),
        "baseline": {"learn_from": 1000},
        "arl0": _ARL0,
    },
    _shafts,
    (
        Fault("a chipped tool leaves shafts 0.03 mm thick at turning", {"turning": 0.03}),
        Fault("a weak quench costs 1.5 HRC at hardening", {"hardening": -1.5}),
        Fault("the wheel cuts 0.006 mm too deep at grinding", {"grinding": -0.006}),
    ),
    history=1050,
)


def _oven(random: Generator) -> Process:
    wander = 0.0

    def make(number: int, shifts: Shifts) -> Reports:
        nonlocal wander
        wander = 0.7 * wander + random.normal(0, 0.5)
        return [(number, {"temperature": 180 + wander + shifts.get("curing", 0)})]

    return make


OVEN = DemoLine(
    "curing-oven",
    "C",
    {
        "stages": _stages(curing=[{"name": "temperature", "unit": "°C"}]),
        "baseline": {"learn_from": 1000},
        "monitors": [{"chart": "cuscore", "measurement": "temperature"}],
        "arl0": _ARL0,
    },
    _oven,
    (
        Fault("the oven runs 2.5 °C hot", {"curing": 2.5}),
        Fault("the oven runs 2 °C cold", {"curing": -2.0}),
    ),
    history=1020,
)


def _film(random: Generator) -> Process:
    """Model M1 of Guo, Paynabar and Jin (2012). A fault widens the shocks, not the mean."""
    last, before, last_shock = 0.0, 0.0, 0.0

    def make(number: int, shifts: Shifts) -> Reports:
        nonlocal last, before, last_shock
        shock = random.normal(0, 1 + shifts.get("extrusion", 0))
        last, before = 0.99 * last - 0.49 * before + shock - 0.7 * last_shock, last
        last_shock = shock
        return [(number, {"thickness": random.normal(80 + last, 0.5)})]

    return make


FILM = DemoLine(
    "film-extruder",
    "F",
    {
        "stages": _stages(extrusion=[{"name": "thickness", "unit": "µm"}]),
        "baseline": {"learn_from": 2000},
        "monitors": [{"chart": "wavelet", "measurement": "thickness"}],
        "arl0": _ARL0,
    },
    _film,
    (Fault("the screw surges, which triples the swings in thickness", {"extrusion": 2.0}),),
    history=2020,
)

_BOARD_DEFECTS = {"printing": "paste_faults", "placement": "misplaced", "reflow": "bad_joints"}
_BOARDS_PER_PANEL = 30


def _boards(random: Generator) -> Process:
    """The model of Shang, Tsung and Zou: the log odds of a defect carry over between stages."""

    def make(number: int, shifts: Shifts) -> Reports:
        log_odds = random.normal(-2.6, 0.2)
        counts: dict[str, float] = {}
        for stage, name in _BOARD_DEFECTS.items():
            log_odds += random.normal(shifts.get(stage, 0), 0.2)
            counts[name] = int(random.binomial(_BOARDS_PER_PANEL, 1 / (1 + np.exp(-log_odds))))
        return [(number, counts)]

    return make


BOARDS = DemoLine(
    "circuit-boards",
    "B",
    {
        "stages": _stages(
            **{
                stage: [{"name": name, "type": "defectives", "sample_size": _BOARDS_PER_PANEL}]
                for stage, name in _BOARD_DEFECTS.items()
            }
        ),
        "baseline": {"learn_from": 2000},
        "monitors": [{"chart": "bssm"}],
        "arl0": _ARL0,
    },
    _boards,
    (
        Fault("a worn nozzle doubles the defects from placement on", {"placement": 0.8}),
        Fault("a cold zone doubles the bad joints at reflow", {"reflow": 0.8}),
    ),
    history=2020,
    per_second=4,
)

_MACHINE_OFFSETS = (0.0, 0.003, -0.002, 0.001)
_PARTS_PER_HEAT, _PARTS_PER_INSERT, _PARTS_PER_SHIFT = 120, 200, 480
_INSERT_WEAR = 0.00006


def _housings(random: Generator) -> Process:
    """A faulty heat or insert goes in as its fault begins, and is taken out as it ends."""
    heat = insert = cast = cut = 0
    level = wear = 0.0
    before: Shifts = {}

    def make(number: int, shifts: Shifts) -> Reports:
        nonlocal heat, insert, cast, cut, level, wear, before
        if not cast % _PARTS_PER_HEAT or shifts.get("casting") != before.get("casting"):
            heat, cast, level = heat + 1, 0, shifts.get("casting") or random.normal(0, 3)
        if not cut % _PARTS_PER_INSERT or shifts.get("facing") != before.get("facing"):
            insert, cut = insert + 1, 0
            wear = _INSERT_WEAR * (shifts.get("facing") or random.normal(1, 0.08))
        cast, cut, before, machine = cast + 1, cut + 1, shifts, number % 4
        hardness = random.normal(190 + level, 2)
        bore = 20 + _MACHINE_OFFSETS[machine] - 0.0004 * (hardness - 190)
        bore += shifts.get("boring", 0) * (machine == 2)
        readings = {
            "hardness": hardness,
            "bore": random.normal(bore, 0.002),
            "height": random.normal(44.994 + wear * cut, 0.002),
        }
        shift = ("early", "late", "night")[number // _PARTS_PER_SHIFT % 3]
        labels = {"heat": f"H{heat}", "machine": f"M{machine + 1}", "insert": f"T{insert}"}
        return [(number, {**readings, **labels, "shift": shift})]

    return make


HOUSINGS = DemoLine(
    "pump-housings",
    "P",
    {
        "label_fields": ["shift"],
        "stages": [
            {
                "name": "casting",
                "lot_field": "heat",
                "measurements": [{"name": "hardness", "unit": "HB", "lsl": 170}],
            },
            {
                "name": "boring",
                "stream_field": "machine",
                "measurements": [{"name": "bore", "unit": "mm", "lsl": 19.98, "usl": 20.02}],
            },
            {
                "name": "facing",
                "tool_field": "insert",
                "measurements": [{"name": "height", "unit": "mm", "lsl": 44.984, "usl": 45.016}],
            },
        ],
        "baseline": {"learn_from": 2400},
        "arl0": _ARL0,
    },
    _housings,
    (
        Fault("machine M3 bores 0.02 mm too wide", {"boring": 0.02}),
        Fault("a heat comes in 25 HB too soft", {"casting": -25}),
        Fault("a new insert wears four times as fast at facing", {"facing": 4}),
    ),
    history=2420,
    per_second=4,
)

LINES = (HOOD, SHAFTS, OVEN, FILM, BOARDS, HOUSINGS)
