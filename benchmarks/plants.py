"""What Stagewatch makes of the public data sets, with the line definitions that come with them.

python -m benchmarks.plants
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from app.monitoring.definition import LineDefinition
from app.monitoring.definition_text import check_definition, read_definition
from app.monitoring.offline import Rehearsal
from app.readers import read_payload
from benchmarks.simulated import Run, baseline_of

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass(frozen=True)
class Record:
    """Rows to chart: healthy before `onset`, and faulty from there to `end`."""

    name: str
    values: np.ndarray
    onset: int
    end: int
    stage: str | None = None
    """Where the fault is, if its publishers say so."""


@dataclass(frozen=True)
class Plant:
    name: str
    definition: LineDefinition
    history: np.ndarray
    records: list[Record]


def _line(folder: str) -> LineDefinition:
    return read_definition((FOLDER / folder / "line.yaml").read_bytes())


def _values(folder: str, file: str) -> np.ndarray:
    return read_payload(_line(folder), (FOLDER / folder / file).read_bytes()).arrivals.values


def tennessee_eastman() -> Plant:
    folder = "tennessee-eastman"
    stages = {1: "feed", 4: "reactor", 5: "separator", 6: "feed", 7: "feed"}
    records = [Record("healthy", _values(folder, "healthy.csv"), 960, 960)]
    for fault, stage in (stages | {11: "reactor", 14: "reactor"}).items():
        values = _values(folder, f"fault-{fault:02}.csv")[:260]
        records.append(Record(f"fault {fault:02}", values, 160, 260, stage))
    return Plant("Tennessee Eastman", _line(folder), _values(folder, "baseline.csv"), records)


def cylinders() -> Plant:
    values = _values("cylinders", "parts.csv")
    clamping = Record("clamping", values[500:752], 215, 252, "milling")
    return Plant("Cylinders", _line("cylinders"), values[:500], [clamping])


def pump_rig() -> list[Plant]:
    """Each file is learned from its own start."""
    definition, plants = _line("pump-rig"), []
    first = definition.baseline.learn_from
    for name, onset, end in (("valve1_0", 574, 974), ("other_5", 573, 982), ("other_14", 572, 873)):
        values = _values("pump-rig", f"{name}.csv")
        record = Record(name, values[first:], onset - 1 - first, end - first)
        plants.append(Plant("Pump rig", definition, values[:first], [record]))
    return plants


def named_by_row(run: Run) -> list[tuple[str, ...]]:
    """The stages under alarm after each row."""
    named: list[tuple[str, ...]] = [()] * run.state.position
    for alarm in run.alarms.values():
        ends = [position for position, _ in alarm.history[1:]] + [alarm.cleared or len(named) + 1]
        for (position, stages), end in zip(alarm.history, ends, strict=True):
            for row in range(position - 1, end - 1):
                named[row] = tuple(dict.fromkeys(named[row] + stages))
    return named


def report(plant: Plant) -> None:
    baseline = baseline_of(plant.definition, plant.history)
    alarms, healthy = 0, []
    for record in plant.records:
        run = Run(plant.definition, baseline)
        run.feed(record.values)
        named = named_by_row(run)
        alarms += sum(opened <= record.onset for opened in run.alarms)
        healthy += [bool(stages) for stages in named[: record.onset]]
        if faulty := named[record.onset : record.end]:
            first = next((row for row, stages in enumerate(faulty, start=1) if stages), None)
            print(f"  {record.name}: alarm on faulty row {first}; 12 rows in: {faulty[11]}")
        if after := named[record.end :]:
            print(f"  {sum(map(bool, after))} of the {len(after)} rows after it are under alarm")
    share = f"{np.mean(healthy):.1%} under alarm"
    print(f"{plant.name}: {alarms} alarms in {len(healthy)} healthy rows, {share}")


def in_file_order(definition: LineDefinition, file: str, positions: list[int]) -> None:
    rehearsal = Rehearsal(definition)
    arrivals = read_payload(definition, (FOLDER / file).read_bytes()).arrivals
    for position in positions:
        rehearsal.feed(arrivals[rehearsal.state.position : position])
        active = rehearsal.alarms()[-1]["sentence"] if rehearsal.state.alarms else "no alarm"
        print(f"{file}, row {position}: {active}")


def main() -> None:
    if not FOLDER.is_dir():
        print("Skipped: the public data sets are not at ../shared/data")
        return
    for plant in (tennessee_eastman(), cylinders(), *pump_rig()):
        report(plant)
    definition = _line("cylinders")
    in_file_order(definition, "cylinders/parts.csv", [718, 770, 790, 827])
    without_assembly = definition.model_dump()
    without_assembly["stages"].pop()
    in_file_order(check_definition(without_assembly), "cylinders/arrivals.csv", [1700])


if __name__ == "__main__":
    main()
