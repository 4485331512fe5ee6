"""The charts without the service: beside River, at ten times the stages, and its set-up times.

python -m benchmarks.charts
"""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from river.drift import PageHinkley

from app.warm import warm_up
from benchmarks import plants
from benchmarks.simulated import Run, baseline_of, definition_of
from charts import Batch
from charts.multistage import MultistageChart, Rule, StageModel, StateSpaceLine

READINGS = 3_000_000


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median of a few runs."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def river(products: np.ndarray) -> float:
    """Microseconds a product, with one detector per stage."""
    rows = products.tolist()

    def work() -> None:
        detectors = [PageHinkley() for _ in rows[0]]
        for row in rows:
            for detector, reading in zip(detectors, row, strict=True):
                detector.update(reading)

    return 1e6 * seconds(work) / len(rows)


def ours(chart: MultistageChart, products: np.ndarray) -> float:
    batch = Batch.of(products)
    return 1e6 * seconds(lambda: chart.update(chart.start(), batch)) / len(batch)


def learned(products: np.ndarray, history: np.ndarray) -> float:
    """All of `step`: a baseline that follows, the charts, and the alarms."""
    definition = definition_of(products.shape[1])
    baseline = baseline_of(definition, history)
    return 1e6 * seconds(lambda: Run(definition, baseline).feed(products)) / len(products)


def throughput(stages: int) -> None:
    line = StateSpaceLine.of([StageModel.of()] * stages)
    healthy = line.simulate(READINGS // stages, np.random.default_rng(1))
    faulty = healthy[:5000] + 2 * line.effects()[:, stages // 4]
    chart = MultistageChart.of(line, 1000)
    # Limits that are never reached leave every recursion and decision in, and the diagnosis out.
    unreachable = (Rule("fdr-cusum", 1e-9), Rule("fdr-shewhart", 1e-12))
    theirs = river(healthy[: len(healthy) // 10])
    print(f"\n{f'{stages} stages':52}{'µs a product':>14}{'× River':>10}")
    for label, cost in (
        ("River's PageHinkley, one per stage", theirs),
        ("Deciding, between alarms", ours(replace(chart, rules=unreachable), healthy)),
        ("Deciding, and diagnosing each false alarm", ours(chart, healthy)),
        ("Deciding and diagnosing, in a lasting alarm", ours(chart, faulty)),
        ("A learned line that follows (must: 30×, aim: 100×)", learned(healthy, healthy[:2000])),
    ):
        print(f"{label:52}{cost:14.2f}{theirs / cost:10.1f}", flush=True)


def main() -> None:
    warm_up()
    for stages in (30, 300):
        throughput(stages)
    print()
    for stages in (30, 300):
        taken = seconds(partial(baseline_of, definition_of(stages, baseline={"model": {}})))
        print(f"Calibrating {stages} known stages at arl0 1000: {taken:.2f} s (must, for 30: 3)")
    if plants.FOLDER.is_dir():
        plant = plants.tennessee_eastman()
        taken = seconds(partial(baseline_of, plant.definition, plant.history))
        print(f"Learning the 52 measurements of Tennessee Eastman: {taken:.2f} s (must: 10)")


if __name__ == "__main__":
    main()
