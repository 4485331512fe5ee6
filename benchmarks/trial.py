"""Four real plants that never hold still: how often they are called, and what is still heard.

python -m benchmarks.trial [STEPS] [--pictures FOLDER]

A call is a row at which an alarm opens or names a further stage. A step is added to one measurement
for 40 rows, and is heard if its stage gets a call within 20 that the untouched file does not have.
"""

import argparse
import csv
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from plotly.subplots import make_subplots

from app.monitoring.alarms.record import Alarm
from app.monitoring.baseline import Baseline
from app.monitoring.definition import LineDefinition
from app.monitoring.definition_text import read_definition
from app.readers import read_payload
from benchmarks.plants import FOLDER
from benchmarks.simulated import Run, baseline_of

PLANTS = ("moulding", "water", "tablets", "flotation")
LASTS, WITHIN, APART, BEFORE = 40, 20, 110, 200
SHOWS_IN = {
    "cooling_time": "holding_cycle_time",
    "glass_fiber_content": "part_weight",
    "switching_point": "injection_switch_volume",
    "injection_velocity": "injection_time",
}


@dataclass(frozen=True)
class Plant:
    definition: LineDefinition
    baseline: Baseline
    history: np.ndarray
    values: np.ndarray
    """The rows after learning."""

    def with_settings(self, **settings: object) -> "Plant":
        baseline = self.definition.baseline.model_copy(update=settings)
        return replace(self, definition=self.definition.model_copy(update={"baseline": baseline}))


class Outcome(NamedTuple):
    calls: set[tuple[int, str]]
    """By row, from 0, and stage."""
    fresh: np.ndarray
    active: np.ndarray

    @property
    def call_rate(self) -> float:
        return 1000 * len({row for row, _ in self.calls}) / len(self.fresh)


Detector = Callable[[Plant, np.ndarray], Outcome]


@cache
def plant_of(name: str, whole: bool = False) -> Plant:
    folder = FOLDER / "plants" / name
    definition = read_definition((folder / "line.yaml").read_bytes())
    arrivals = read_payload(definition, (folder / "data.csv").read_bytes()).arrivals
    values = arrivals.values[[variant in (None, "20M") for variant in arrivals.variants]]
    values = values[:2820] if name == "moulding" and not whole else values
    definition = definition.model_copy(update={"variant_field": None})
    history, later = np.split(values, [definition.baseline.learn_from])
    return Plant(definition, baseline_of(definition, history), history, later)


def run_of(plant: Plant, values: np.ndarray) -> Run:
    run = Run(plant.definition, plant.baseline)
    run.feed(values)
    return run


def stagewatch(plant: Plant, values: np.ndarray) -> Outcome:
    outcome = Outcome(set(), np.zeros(len(values), bool), np.zeros(len(values), bool))
    for alarm in run_of(plant, values).alarms.values():
        end = alarm.cleared or len(values) + 1
        outcome.active[alarm.opened - 1 : end - 1] = True
        outcome.fresh[alarm.opened - 1 : (alarm.standing or end) - 1] = True
        outcome.calls.update(_calls(alarm))
    return outcome


def _calls(alarm: Alarm) -> Iterator[tuple[int, str]]:
    known: set[str] = set()
    for position, stages in alarm.history:
        yield from ((position - 1, stage) for stage in stages if stage not in known)
        known.update(stages)


def individuals(width: float, plant: Plant, values: np.ndarray) -> Outcome:
    """A chart per measurement, `width` sds about the history's mean. An alarm lasts three rows."""
    mean, sd = np.nanmean(plant.history, axis=0), np.nanstd(plant.history, axis=0)
    beyond = np.abs(values - mean) > width * sd + 1e-9
    calls, active = set(), np.zeros(len(values), bool)
    for index, stage in enumerate(plant.definition.stages):
        signals = beyond[:, np.array(plant.definition.stage_of) == index].any(axis=1)
        lit = np.convolve(signals, np.ones(3))[: len(values)] > 0
        calls |= {(row, stage.name) for row in np.flatnonzero(np.diff(lit * 1, prepend=0) > 0)}
        active |= lit
    return Outcome(calls, active, active)


def individuals_calling(plant: Plant, rate: float) -> Detector:
    """The narrowest such chart that calls no more often, or else the one that calls least."""
    charts = [partial(individuals, width) for width in np.geomspace(3, 60, 60)]
    rates = np.array([chart(plant, plant.values).call_rate for chart in charts])
    return charts[int(np.argmax(rates <= max(rate, rates.min())))]


def heard(plant: Plant, detector: Detector, size: float, steps: int, seed: int = 0) -> float:
    rng, untouched = np.random.default_rng(seed), detector(plant, plant.values).calls
    everything, first = np.vstack([plant.history, plant.values]), len(plant.history)
    outcomes: list[bool] = []
    while len(outcomes) < steps:
        values, added = plant.values.copy(), []
        for row in range(rng.integers(10, APART), len(values) - LASTS, APART):
            for column in rng.permutation(values.shape[1]):
                before = everything[: first + row, column]
                low, high = np.quantile(before[~np.isnan(before)][-BEFORE:], [0.16, 0.84])
                if high > low and np.isfinite(values[row : row + WITHIN, column]).mean() > 0.5:
                    values[row : row + LASTS, column] += (
                        rng.choice([-1, 1]) * size * (high - low) / 2
                    )
                    added.append((row, plant.definition.stages[plant.definition.stage_of[column]]))
                    break
        new = detector(plant, values).calls - untouched
        outcomes += [any((at + k, s.name) in new for k in range(WITHIN)) for at, s in added]
    return 100 * float(np.mean(outcomes))


def figures(plant: Plant, detector: Detector, steps: int) -> list[float]:
    outcome = detector(plant, plant.values)
    shares = [100 * outcome.fresh.mean(), 100 * outcome.active.mean()]
    return [outcome.call_rate, *shares, *(heard(plant, detector, size, steps) for size in (3, 6))]


def set_point_changes() -> list[tuple[str, bool]]:
    """Each of moulding's, and whether a call within 15 rows named the measurement it shows in."""
    plant = plant_of("moulding", whole=True)
    with (FOLDER / "plants" / "moulding" / "data.csv").open() as file:
        labels = [row["label"] for row in csv.DictReader(file)][len(plant.history) :]
    alarms, results = run_of(plant, plant.values).alarms.values(), []
    for row in range(1, len(labels)):
        for experiment, measurement in SHOWS_IN.items():
            pair = labels[row - 1], labels[row]
            if pair[0] != pair[1] and all(label.startswith(experiment) for label in pair):
                called = any(
                    row < finding.named <= row + 15 and finding.measurement == measurement
                    for alarm in alarms
                    if any(row <= at < row + 15 for at, _ in _calls(alarm))
                    for finding in alarm.findings
                )
                results.append((labels[row], called))
    return results


def picture(plant: Plant, path: Path) -> None:
    """Every measurement, with the readings that a finding covers in red: paler once it stands."""
    names = [measurement.name for measurement in plant.definition.measurements]
    figure = make_subplots(rows=len(names), shared_xaxes=True, subplot_titles=names)
    colours = np.full(plant.values.shape, "grey", object)
    for alarm in run_of(plant, plant.values).alarms.values():
        for finding in alarm.findings:
            own = colours[:, names.index(finding.measurement)]
            own[finding.onset - 1 : finding.ended] = "pink"
            own[finding.onset - 1 : min(alarm.standing or len(own), finding.ended or len(own))] = (
                "red"
            )
    for column in range(len(names)):
        marker = {"color": colours[:, column].tolist(), "size": 3}
        figure.add_scatter(
            y=plant.values[:, column], mode="markers", marker=marker, row=column + 1, col=1
        )
    figure.update_layout(height=140 * len(names), showlegend=False).write_html(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", nargs="?", type=int, default=200, help="of each size, per plant")
    parser.add_argument("--pictures", type=Path, help="a folder for a picture of each plant")
    options = parser.parse_args()
    if not FOLDER.is_dir():
        print("Skipped: the public data sets are not at ../shared/data")
        return
    plants = {name: plant_of(name) for name in PLANTS}
    ways: dict[str, Callable[[Plant], tuple[Plant, Detector]]] = {
        "Stagewatch": lambda plant: (plant, stagewatch),
        "With accept_after: 200": lambda plant: (plant.with_settings(accept_after=200), stagewatch),
        "With follow: false": lambda plant: (plant.with_settings(follow=False), stagewatch),
        "Individuals charts, as many calls": lambda plant: (
            plant,
            individuals_calling(plant, stagewatch(plant, plant.values).call_rate),
        ),
    }
    for title, way in ways.items():
        heads = ("calls/1000", "fresh %", "any alarm %", "3σ heard %", "6σ heard %")
        print(f"\n{title:34}" + "".join(f"{head:>13}" for head in heads))
        rows = {name: figures(*way(plant), options.steps) for name, plant in plants.items()}
        for name, row in (*rows.items(), ("mean", np.mean(list(rows.values()), axis=0))):
            print(f"  {name:32}" + "".join(f"{figure:13.1f}" for figure in row), flush=True)
    changes = set_point_changes()
    missed = [label for label, called in changes if not called]
    print(f"\nMoulding's set-point changes called: {len(changes) - len(missed)} of {len(changes)}")
    print(f"Missed: {', '.join(missed)}")
    for name, plant in plants.items() if options.pictures else ():
        picture(plant, options.pictures / f"{name}.html")


if __name__ == "__main__":
    main()
