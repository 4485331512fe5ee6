"""Lines with machines, lots, tools, merges and delays: with the keys that say so, and without.

python -m benchmarks.structure [--runs N] [--learn-from N] [LINE...]
"""

import argparse
from collections.abc import Callable
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from app.monitoring.definition import LineDefinition
from app.monitoring.definition_text import check_definition, read_definition
from app.monitoring.offline import Rehearsal
from app.readers import read_payload
from benchmarks import structure_lines as lines
from benchmarks.plants import FOLDER
from benchmarks.structure_lines import Made, SimulatedLine

ARL0 = 2000
HEALTHY = 5000
"""Products that each run charts with no fault."""

Document = dict[str, Any]


class Named(NamedTuple):
    """A finding, and how many products after the fault's onset it entered its alarm."""

    delay: float
    stage: str
    kind: str
    label: dict[str, str]
    onset: int
    ended: int | None


class Case(NamedTuple):
    line: SimulatedLine
    fault: str
    title: str
    products: int
    """How long it is watched."""
    right: Callable[[list[Named], Made], list[Named]]
    """The findings that make a run a success; none if it is not."""


def _only(found: list[Named], stage: str, label: dict[str, str] | None = None) -> list[Named]:
    """All of them, if they all name this stage, and this stream or none."""
    return found * all(f.stage == stage and label in (None, f.label) for f in found)


def _whole_lot(found: list[Named], made: Made) -> list[Named]:
    rows = [row for row, lot in enumerate(made.arrivals.label("lot")) if lot == made.faulty["lot"]]
    named = [f for f in found if f.kind == "lot" and f.label == made.faulty]
    return [f for f in named if f.onset <= rows[0] + 1 and (f.ended or np.inf) >= rows[-1] + 1]


def _step(found: list[Named], _: Made) -> list[Named]:
    return [f for f in found if f.stage == "op10" and f.kind != "outlier" and f.delay <= 15]


def _wear(found: list[Named], _: Made) -> list[Named]:
    return [f for f in found if f.stage == "op10" and f.kind == "wear"]


CASES = (
    Case(
        lines.MACHINES,
        "one",
        "One shifts 2 sd: it alone",
        100,
        lambda f, m: _only(f, "op10", m.faulty),
    ),
    Case(
        lines.MACHINES,
        "all",
        "All shift 2 sd: the stage, no stream",
        100,
        lambda f, _: _only(f, "op10", {}),
    ),
    Case(lines.LOTS, "lot", "One is 6 sd out: named, with all its parts", 200, _whole_lot),
    Case(lines.LOTS, "step", "A 2.5 sd step: within 15", 15, _step),
    Case(lines.TOOLS, "step", "A 2.5 sd step: within 15", 15, _step),
    Case(lines.TOOLS, "wear", "One wears twice as fast: wear, by part 170", 170, _wear),
    Case(
        lines.ASSEMBLIES,
        "shafts",
        "Bad shafts: grinding alone",
        450,
        lambda f, _: _only(f, "grinding"),
    ),
    Case(
        lines.COATER,
        "coater",
        "A coater fault: the coater alone",
        120,
        lambda f, _: _only(f, "coater"),
    ),
    Case(
        lines.COATER,
        "gauge",
        "A 2.5 sd gauge fault: the gauge",
        120,
        lambda f, _: [e for e in f if e.stage == "gauge"],
    ),
    Case(
        lines.LATE_GAUGE,
        "boring",
        "A boring fault: boring alone",
        650,
        lambda f, _: _only(f, "boring"),
    ),
)


def definition_of(line: SimulatedLine, learn_from: int, declared: bool = True) -> LineDefinition:
    hidden = () if declared else line.keys
    stages = [{key: v for key, v in stage.items() if key not in hidden} for stage in line.stages]
    return check_definition(
        {"stages": stages, "arl0": ARL0, "baseline": {"learn_from": learn_from}}
    )


def named(run: Rehearsal, made: Made) -> list[Named]:
    """Every finding that the run's alarms hold, and that was named after the onset."""
    return [
        Named(
            (f.named - made.onset + 1) / made.rows_per_product,
            f.stage,
            f.kind,
            f.names(),
            f.onset,
            f.ended,
        )
        for alarm in run.records()
        for f in alarm.findings
        if f.named >= made.onset
    ]


def under_alarm(run: Rehearsal, first: int) -> tuple[int, float]:
    """The alarms that opened from position `first` on, and the share of those rows under any."""
    active = np.zeros(run.state.position + 1, dtype=bool)
    for alarm in run.records():
        active[alarm.opened : alarm.cleared] = True
    return sum(alarm.opened >= first for alarm in run.records()), float(active[first:].mean())


def trial(line: SimulatedLine, learn_from: int, declared: bool, seed: int) -> dict[str, Any]:
    """One baseline, and on it each of the line's cases: a delay, or None for a miss."""
    settled = learn_from + (1300 if line is lines.LATE_GAUGE else 250)
    start = settled + 50 + seed * 37 % 300

    def make(fault: str | None) -> Made:
        return line.make(np.random.default_rng(seed), settled + HEALTHY, fault, start)

    healthy = make(None)
    first = int(settled * healthy.rows_per_product) - 200
    learned = Rehearsal(definition_of(line, learn_from, declared))
    learned.feed(healthy.arrivals[:first])

    def continued(made: Made, last: int | None = None) -> Rehearsal:
        kept = [learned.definition, *learned.baselines.values()]
        run = deepcopy(learned, {id(each): each for each in kept})
        run.feed(made.arrivals[first:last])
        return run

    products = (len(healthy.arrivals) - first) / healthy.rows_per_product
    results: dict[str, Any] = {"Healthy": (products, *under_alarm(continued(healthy), first))}
    if line is lines.MACHINES:
        results["2 of 4 stopped"] = (products, *under_alarm(continued(make("stopped")), first))
    for case in (each for each in CASES if each.line is line):
        made = make(case.fault)
        run = continued(made, made.onset + int(case.products * made.rows_per_product))
        results[case.title] = min(
            (f.delay for f in case.right(named(run, made), made)), default=None
        )
    return results


def _summary(results: list[Any]) -> str:
    if isinstance(results[0], tuple):
        products, alarms, shares = np.array(results).T
        every = products.sum() / max(alarms.sum(), 1)
        return f"1 in {every:,.0f}, {shares.mean():.1%} of rows"
    delays = [delay for delay in results if delay is not None]
    median = np.median([np.inf if delay is None else delay for delay in results])
    return f"{len(delays) / len(results):.0%}" + (
        f", delay {median:.0f}" if median < np.inf else ""
    )


def tablets() -> None:
    """Strength by strength, over the rows after learning."""
    folder = FOLDER / "plants" / "tablets"
    document = read_definition((folder / "line.yaml").read_bytes()).model_dump()
    print("Tablet plant: alarms after learning")
    for stages in (0, 1, len(document["stages"])):
        for stage in document["stages"][:stages]:
            stage["lot_field"] = "api_lot"
        run = Rehearsal(check_definition(document))
        run.feed(read_payload(run.definition, next(folder.glob("*.csv")).read_bytes()).arrivals)
        alarms = run.records()
        at_api = sum("api" in alarm.stages for alarm in alarms)
        of_lots = sum(any(f.kind == "lot" for f in alarm.findings) for alarm in alarms)
        print(f"  lot_field on {stages} stages: {len(alarms)}; {at_api} name api, {of_lots} a lot")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--learn-from", type=int, default=1000)
    parser.add_argument("names", nargs="*", metavar="LINE", help="a part of a line's name")
    given = parser.parse_args()
    print(f"{given.runs} runs, learned from {given.learn_from:,}, arl0 {ARL0:,}")
    for line in lines.LINES:
        if given.names and not any(name.lower() in line.name.lower() for name in given.names):
            continue
        headings = f"{'Declared':<30}Undeclared" if line.keys else "No key is needed"
        print(f"{line.name:<46}{headings}")
        both = [
            [trial(line, given.learn_from, declared, seed) for seed in range(given.runs)]
            for declared in (True, False)[: 1 + bool(line.keys)]
        ]
        for title in both[0][0]:
            cells = (f"{_summary([each[title] for each in runs]):<30}" for runs in both)
            print(f"  {title:<44}{''.join(cells)}".rstrip(), flush=True)
    if FOLDER.is_dir() and not given.names:
        tablets()


if __name__ == "__main__":
    main()
