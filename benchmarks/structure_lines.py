"""Simulated lines with machines, lots, tools, merges and delays. A stage's own noise has sd 1."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from app.monitoring.arrivals import Arrivals
from charts.chart import Floats, Ints

SECOND = 1_000_000
_START = 1_700_000_000 * SECOND
OFFSETS = np.array([0.0, 1.6, -0.8, 0.6])
WEAR = 6 / 300


@dataclass(frozen=True)
class Made:
    arrivals: Arrivals
    onset: int = 0
    """The position of the first faulty reading."""
    faulty: dict[str, str] = field(default_factory=dict)
    """The stream, lot or tool at fault, as a finding names it."""
    rows_per_product: float = 1


@dataclass(frozen=True)
class SimulatedLine:
    name: str
    stages: list[dict[str, Any]]
    keys: tuple[str, ...]
    """The keys of its stages that the undeclared line lacks."""
    make: Callable[[Generator, int, str | None, int], Made]
    """From a number of products, the name of a fault, and the product from which it may begin."""


def _stages(*names: str, **keys: dict[str, Any]) -> list[dict[str, Any]]:
    return [{"name": n, "measurements": [f"{n}_size"], **keys.get(n, {})} for n in names]


def _chain(random: Generator, own: Floats) -> Floats:
    """Three stages. The second adds `own`, and the third inherits it."""
    first, second, third = random.normal(size=(3, len(own)))
    second += 0.6 * first + own
    return np.column_stack([first, second, third + 0.8 * second])


def _whole(values: Floats, **labels: list[str | None]) -> Arrivals:
    count = len(values)
    times = _START + SECOND * np.arange(count)
    return Arrivals([f"P{n}" for n in range(count)], times, [None] * count, values, None, labels)


def _names(prefix: str, numbers: Ints) -> list[str | None]:
    return [f"{prefix}{number}" for number in numbers.tolist()]


def _runs(random: Generator, count: int, shortest: int, longest: int) -> tuple[Ints, Ints]:
    """Each product's run, and its age in it."""
    sizes = random.integers(shortest, longest + 1, count // shortest + 1)
    run = np.repeat(np.arange(len(sizes)), sizes)[:count]
    return run, np.arange(count) - np.r_[0, sizes.cumsum()][run]


def machines(random: Generator, count: int, fault: str | None, start: int) -> Made:
    machine, later = random.integers(0, 4, count), np.arange(count) >= start
    chosen = int(random.integers(4))
    if fault == "stopped":
        machine = np.where(later, machine % 2, machine)
    hit = later & {"one": machine == chosen, "all": True}.get(fault or "", False)
    arrivals = _whole(_chain(random, OFFSETS[machine] + 2 * hit), machine=_names("M", machine))
    return Made(arrivals, start + 1, {"stream": f"M{chosen}"})


def lots(random: Generator, count: int, fault: str | None, start: int) -> Made:
    lot, _ = _runs(random, count, 80, 160)
    levels, chosen = random.normal(0, 1.5, lot[-1] + 2), lot[min(start, count - 1)] + 1
    if fault == "lot":
        levels[chosen], start = 6 * 1.5, int(np.argmax(lot == chosen))
    own = levels[lot] + 2.5 * (fault == "step") * (np.arange(count) >= start)
    return Made(_whole(_chain(random, own), lot=_names("L", lot)), start + 1, {"lot": f"L{chosen}"})


def tools(random: Generator, count: int, fault: str | None, start: int) -> Made:
    tool, age = _runs(random, count, 270, 330)
    rates = WEAR * random.normal(1, 0.1, tool[-1] + 2)
    chosen = tool[min(start, count - 1)] + 1
    if fault == "wear":
        rates[chosen], start = 2 * WEAR, int(np.argmax(tool == chosen))
    own = random.normal(0, 0.3, len(rates))[tool] + rates[tool] * age
    own += 2.5 * (fault == "step") * (np.arange(count) >= start)
    arrivals = _whole(_chain(random, own), insert=_names("T", tool))
    return Made(arrivals, start + 1, {"tool": f"T{chosen}"})


def _two_stations(
    first: Floats, second: Floats, due: Floats, names: list[str | None], **labels: list[str | None]
) -> tuple[Arrivals, Ints]:
    """The first station reads once a second, the other when `due`. Also each reading's position."""
    values = np.full((len(first) + len(second), 2), np.nan)
    values[: len(first), 0], values[len(first) :, 1] = first, second
    times = _START + (SECOND * np.r_[np.arange(len(first)), due + 0.5]).astype(np.int64)
    order = np.argsort(times, kind="stable")
    order = order[times[order] <= times[len(first) - 1]]
    positions = np.zeros(len(times), dtype=np.int64)
    positions[order] = 1 + np.arange(len(order))
    return Arrivals(names, times, [None] * len(times), values, None, labels)[order], positions


def assemblies(random: Generator, count: int, fault: str | None, start: int) -> Made:
    """Shafts wait for 200 products on average, and are taken from the bin in any order."""
    number = np.arange(count)
    journal = random.normal(size=count) + 3 * (fault == "shafts") * (abs(number - start - 50) <= 50)
    shaft = np.argsort(number + random.uniform(0, 150, count))
    gap = random.normal(size=count) - 0.9 * journal[shaft]
    names = _names("S", number) + _names("H", number)
    joined = [None] * count + _names("S", shaft)
    arrivals, positions = _two_stations(journal, gap, number + 200.0, names, shaft=joined)
    return Made(arrivals, int(positions[min(start, count - 1)]), rows_per_product=2)


def coater(random: Generator, count: int, fault: str | None, start: int) -> Made:
    """A historian's rows, a second apart. The gauge sees what the coater did 40 s before."""
    flow, later = random.normal(size=count + 40), np.arange(count + 40) >= start + 40
    for at in range(1, len(flow)):
        flow[at] += 0.5 * flow[at - 1]
    flow += 4 * (fault == "coater") * later
    weight = 2 * flow[:-40] + random.normal(size=count) + 2.5 * (fault == "gauge") * later[40:]
    arrivals = _whole(np.column_stack([flow[40:], weight]))
    arrivals.products = [None] * count
    return Made(arrivals, start + 1)


def late_gauge(random: Generator, count: int, fault: str | None, start: int) -> Made:
    """The boring machine's level swings slowly, so its readings are not independent."""
    number, bore = np.arange(count), random.normal(size=count)
    for at in range(1, count):
        bore[at] += 0.5 * bore[at - 1]
    bore += 4 * (fault == "boring") * (abs(number - start - 100) <= 100)
    checked = number[::10]
    gauge = 1.5 * bore[checked] + random.normal(size=len(checked))
    names = _names("P", number) + _names("P", checked)
    arrivals, positions = _two_stations(bore, gauge, checked + 400.0, names)
    return Made(arrivals, int(positions[min(start, count - 1)]), rows_per_product=1.1)


def _three(name: str, key: str, label: str, make: Any) -> SimulatedLine:
    return SimulatedLine(name, _stages("saw", "op10", "op20", op10={key: label}), (key,), make)


MACHINES = _three("4 machines", "stream_field", "machine", machines)
LOTS = _three("Lots", "lot_field", "lot", lots)
TOOLS = _three("Tools", "tool_field", "insert", tools)
ASSEMBLIES = SimulatedLine(
    "Shafts and assemblies",
    _stages(
        "grinding", "assembly", grinding={"product_field": "shaft"}, assembly={"joins": ["shaft"]}
    ),
    ("joins",),
    assemblies,
)
COATER = SimulatedLine(
    "Coater and gauge", _stages("coater", "gauge", gauge={"delay": "learn"}), ("delay",), coater
)
LATE_GAUGE = SimulatedLine("Late gauge", _stages("boring", "gauge"), (), late_gauge)
LINES = (MACHINES, LOTS, TOOLS, ASSEMBLIES, COATER, LATE_GAUGE)
