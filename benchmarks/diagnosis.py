"""How well faults are named on the paper's 30-stage line, beside the paper's own rule.

python -m benchmarks.diagnosis [RUNS]
"""

import sys
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from app.monitoring.arrivals import Arrivals
from app.monitoring.baseline import Baseline
from app.monitoring.definition import LineDefinition
from benchmarks.simulated import Run, baseline_of, by_station, definition_of
from charts.multistage import StageModel, StateSpaceLine

STAGES, ARL0, HEALTHY, INTO_FAULT = 30, 700, 100, 35
BASELINES = 5


class Setting:
    """A line, and the rule that watches it."""

    def __init__(self, published: bool, gauge_sd: float = 1.0, learned: bool = False) -> None:
        self.line = StateSpaceLine.of([StageModel.of(measurement_sd=gauge_sd)] * STAGES)
        self.effects, self.rng = self.line.effects(), np.random.default_rng(4)
        self.definition, self.baselines = _prepared(published, gauge_sd, learned)

    def products(self, count: int, stages: object = (), size: float = 0.0) -> np.ndarray:
        shift = size * self.effects[:, np.array(stages, dtype=int)].sum(axis=1)
        return self.line.simulate(count, self.rng) + shift

    def healthy_runs(self, count: int) -> Iterator[Run]:
        """Runs that have charted healthy products and are not in alarm."""
        while count:
            run = Run(self.definition, self.baselines[count % len(self.baselines)])
            if run.feed(self.products(HEALTHY)) is None:
                count -= 1
                yield run

    def stages(self, count: int, among: int = STAGES) -> np.ndarray:
        return self.rng.choice(among, count, replace=False)


@cache
def _prepared(
    published: bool, gauge_sd: float, learned: bool
) -> tuple[LineDefinition, list[Baseline]]:
    entries: dict[str, object] = {"arl0": ARL0}
    if published:
        entries["monitors"] = [{"chart": "fdr-cusum", "rule": "published"}]
    if not learned:
        model = {"measurement_sd": gauge_sd}
        definition = definition_of(STAGES, baseline={"model": model}, **entries)
        return definition, [baseline_of(definition)]
    definition = definition_of(STAGES, **entries)
    line, rng = StateSpaceLine.of([StageModel.of()] * STAGES), np.random.default_rng(5)
    return definition, [baseline_of(definition, line.simulate(2000, rng)) for _ in range(BASELINES)]


def _names(run: Run, products: Arrivals | np.ndarray, stages: np.ndarray) -> bool:
    """Whether, after these products, the active alarms together name exactly these stages."""
    run.feed(products)
    return {stage for alarm in run.state.alarms for stage in alarm.stages} == {
        f"s{n}" for n in stages
    }


def right_set(setting: Setting, runs: int, faults: int, size: float) -> float:
    right = 0
    for run in setting.healthy_runs(runs):
        stages = setting.stages(faults)
        right += _names(run, setting.products(INTO_FAULT, stages, size), stages)
    return 100 * right / runs


def right_set_by_station(setting: Setting, runs: int, faults: int, size: float) -> float:
    """Five products between stations; judged as the 35th faulty product leaves the line."""
    right, lag = 0, 5
    for _ in range(runs):
        stages = setting.stages(faults)
        faulty = setting.products(INTO_FAULT + lag * STAGES, stages, size)
        arrivals = by_station(np.vstack([setting.products(HEALTHY), faulty]), lag)
        last = len(arrivals) - arrivals.products[::-1].index(f"P{HEALTHY + INTO_FAULT - 1}")
        run = Run(setting.definition, setting.baselines[0])
        right += _names(run, arrivals[:last], stages)
    return 100 * right / runs


def adjacent(setting: Setting, runs: int, products: int) -> float:
    right = 0
    for run in setting.healthy_runs(runs):
        stages = setting.stages(1, STAGES - 2) + np.arange(3)
        right += _names(run, setting.products(products, stages, 1.0), stages)
    return 100 * right / runs


def delay(setting: Setting, runs: int) -> float:
    delays = []
    for run in setting.healthy_runs(runs):
        stage = setting.stages(1)
        while max(run.alarms, default=0) <= HEALTHY:
            run.feed(setting.products(20, stage, 2.0))
        delays.append(min(opened for opened in run.alarms if opened > HEALTHY) - HEALTHY)
    return float(np.mean(delays))


def clearing(setting: Setting, runs: int, faults: int, size: float) -> float:
    waits = []
    for run in setting.healthy_runs(runs):
        run.feed(setting.products(100, setting.stages(faults), size))
        opened = [alarm.opened for alarm in run.state.alarms if alarm.opened <= HEALTHY + 50]
        while any(run.alarms[each].cleared is None for each in opened):
            run.feed(setting.products(20))
        if opened:
            waits.append(max(run.alarms[each].cleared or 0 for each in opened) - HEALTHY - 100)
    return float(np.median(waits))


def onset(setting: Setting, runs: int) -> float:
    right = 0
    for run in setting.healthy_runs(runs):
        alarm = run.feed(setting.products(INTO_FAULT, setting.stages(1), 2.0))
        right += alarm is not None and abs(alarm.onset - HEALTHY - 1) <= 3
    return 100 * right / runs


def cause(setting: Setting, runs: int) -> float:
    right = 0
    for number, run in enumerate(setting.healthy_runs(runs)):
        stage, truth = setting.stages(1, STAGES - 1), ("process", "gauge")[number % 2]
        products = setting.products(INTO_FAULT, stage, 3.0 if truth == "process" else 0.0)
        products[:, stage] += 3.0 * (truth == "gauge")
        alarm = run.feed(products)
        found = [] if alarm is None else [(f.stage, f.cause) for f in alarm.findings]
        right += (f"s{stage[0]}", truth) in found
    return 100 * right / runs


def coverage(setting: Setting, runs: int) -> float:
    covered = []
    for run in setting.healthy_runs(runs):
        stage = setting.stages(1)
        alarm = run.feed(setting.products(INTO_FAULT, stage, 3.0))
        for finding in () if alarm is None else alarm.findings:
            if finding.stage == f"s{stage[0]}":
                low, high = finding.interval or (0, 0)
                covered.append(low <= 3 <= high)
    return 100 * float(np.mean(covered))


def changes(setting: Setting, runs: int) -> float:
    counts = []
    for run in setting.healthy_runs(max(runs // 5, 1)):
        run.feed(setting.products(1000, setting.stages(1), 2.0))
        counts.append(sum(len(a.history) for a in run.alarms.values() if a.opened > HEALTHY) - 1)
    return float(np.mean(counts))


def healthy_arl(setting: Setting, runs: int, stations: bool) -> float:
    run, size, parts = Run(setting.definition, setting.baselines[0]), 2000, runs
    for part in range(parts):
        products = setting.products(size)
        run.feed(by_station(products, first=part * size) if stations else products)
    return parts * size / len(run.alarms)


Case = tuple[str, dict[str, float], Callable[[Setting, int], float]]
CASES: list[Case] = [
    ("Right set %, 3 faults of 2σ", {}, lambda s, n: right_set(s, n, 3, 2)),
    ("Right set %, 6 faults of 4σ", {}, lambda s, n: right_set(s, n, 6, 4)),
    ("Learned: 3 faults of 2σ", {"learned": True}, lambda s, n: right_set(s, n, 3, 2)),
    ("Learned: 6 faults of 4σ", {"learned": True}, lambda s, n: right_set(s, n, 6, 4)),
    ("By station: 3 faults of 2σ", {}, lambda s, n: right_set_by_station(s, n // 4, 3, 2)),
    ("Mean delay, 2σ, gauge noise 3", {"gauge_sd": 3.0}, delay),
    ("Median products to clear, 1 fault of 2σ", {}, lambda s, n: clearing(s, n // 2, 1, 2)),
    ("Median products to clear, 6 faults of 4σ", {}, lambda s, n: clearing(s, n // 10, 6, 4)),
    ("Onset within 3 products %", {}, onset),
    ("Gauge or process right %", {}, cause),
    ("95% interval covers a 3σ shift %", {}, coverage),
    ("Changes of the named set in 1,000 faulty products", {}, changes),
    ("Right set %, 3 adjacent 1σ faults, 35 in", {}, lambda s, n: adjacent(s, n, 35)),
    ("Right set %, 3 adjacent 1σ faults, 100 in", {}, lambda s, n: adjacent(s, n // 2, 100)),
    ("Products per false alarm, whole", {}, lambda s, n: healthy_arl(s, n, False)),
    ("Products per false alarm, by station", {}, lambda s, n: healthy_arl(s, n // 2, True)),
]


def main(runs: int = 400) -> None:
    print(f"{f'{runs} runs':52}{'published':>10}{'default':>10}")
    for label, options, measure in CASES:
        figures = [measure(Setting(rule, **options), runs) for rule in (True, False)]
        print(f"{label:52}{figures[0]:10.1f}{figures[1]:10.1f}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
