"""Whether alarms are one to a fault and keep a true record, on simulated lines.

python -m benchmarks.alarms [RUNS]
"""

import sys
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy.signal import lfilter

from app.monitoring.alarms.record import Alarm, NamedFinding
from app.monitoring.baseline import Baseline
from app.monitoring.definition import LineDefinition
from benchmarks.simulated import Run, baseline_of, by_station, definition_of
from charts.multistage import StageModel, StateSpaceLine

Draw = Callable[[np.random.Generator, int], np.ndarray]
BASELINES = 8
CHAIN = StateSpaceLine.of([StageModel.of()] * 6)


def chain(rng: np.random.Generator, count: int) -> np.ndarray:
    return CHAIN.simulate(count, rng)


def three_apart(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.standard_normal((count, 3))


def twelve_apart(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.standard_normal((count, 12))


def wandering(rng: np.random.Generator, count: int) -> np.ndarray:
    """A level with sd 2 and a memory of 200 products, in noise of sd 1."""
    kept = 1 - 1 / 200
    shocks = rng.normal(0, 2 * np.sqrt(1 - kept**2), count)
    level = lfilter([1], [1, -kept], shocks, zi=[rng.normal(0, 2)])[0]
    return (level + rng.standard_normal(count))[:, None]


@cache
def learned(draw: Draw, count: int, arl0: int, seed: int) -> tuple[LineDefinition, Baseline]:
    history = draw(np.random.default_rng(seed), count)
    definition = definition_of(history.shape[1], arl0=arl0)
    return definition, baseline_of(definition, history)


def runs_of(
    draw: Draw, count: int, runs: int, arl0: int = 1000, baselines: int = BASELINES
) -> Iterator[tuple[Run, np.random.Generator]]:
    """Fresh runs on baselines learned from `count` products."""
    for number in range(runs):
        yield (
            Run(*learned(draw, count, arl0, number % baselines)),
            np.random.default_rng(100 + number),
        )


def naming(run: Run, stage: int, after: int) -> list[tuple[Alarm, NamedFinding]]:
    alarms = [alarm for alarm in run.alarms.values() if (alarm.cleared or np.inf) > after]
    return [
        (a, f) for a in alarms for f in a.findings if f.stage == f"s{stage}" and f.named > after
    ]


def ended_faults(runs: int, draw: Draw, lasting: int) -> dict[str, float]:
    wrong_sign = sized = once = ends = 0
    for run, rng in runs_of(draw, 400, runs, arl0=100_000):
        values = draw(rng, 100 + lasting + 150)
        values[100 : 100 + lasting] += 2 * (
            CHAIN.effects()[:, 1] if draw is chain else np.eye(3)[1]
        )
        run.feed(values)
        found = [finding for _, finding in naming(run, 1, 100)]
        wrong_sign += any((each.shift or 0) < 0 for each in found)
        sized += bool(found) and all(abs((each.shift or 0) - 2) <= 0.8 for each in found)
        once += len(run.alarms) == 1 and not run.state.alarms
        ends += bool(found) and abs((found[0].ended or 0) - 100 - lasting) <= 5
    counts = {"wrong sign": wrong_sign, "within 40%": sized, "one alarm": once, "end ±5": ends}
    return {name: 100 * count / runs for name, count in counts.items()}


def two_faults(runs: int) -> dict[str, float]:
    apart = 0
    for run, rng in runs_of(chain, 1000, runs):
        values, (first, second) = chain(rng, 200), rng.choice(6, 2, replace=False)
        values[100:] += 3 * CHAIN.effects()[:, first]
        values[160:] += 3 * CHAIN.effects()[:, second]
        run.feed(values)
        stages = [alarm.stages for alarm in run.state.alarms]
        apart += (f"s{first}",) in stages and (f"s{second}",) in stages
    return {"two alarms": 100 * apart / runs}


def large_step(runs: int) -> dict[str, float]:
    right = 0
    for seed in range(runs // 4):
        rng, definition = np.random.default_rng(seed), definition_of(1)
        values = rng.standard_normal((220, 1)) + 4 * (np.arange(220) >= 150)[:, None]
        run = Run(definition, baseline_of(definition, values[:100]))
        alarm = run.feed(values[100:])
        found = (
            [] if alarm is None else [(f.kind, round((f.shift or 0) / 2)) for f in alarm.findings]
        )
        right += found == [("mean", 2)] and len(run.state.alarms) == 1
    return {"up by about 4": 100 * right / (runs // 4)}


def standing_fault(runs: int, size: float, lag: int = 0) -> dict[str, float]:
    """It lasts 1,000 products and is then repaired."""
    held = others = 0
    for run, rng in runs_of(chain, 1000, runs // 4, arl0=100_000):
        values = chain(rng, 1400)
        values[100:1100] += size * CHAIN.effects()[:, 2]
        run.feed(by_station(values, lag) if lag else values)
        first, rows = naming(run, 2, 100)[:1], 6 if lag else 1
        held += bool(first) and 1050 < (first[0][0].cleared or 0) / rows < 1200
        others += len(run.alarms) - 1
    return {"held to its end": 100 * held / (runs // 4), "other alarms": others / (runs // 4)}


def wandering_level(runs: int) -> dict[str, float]:
    step = back = ramp = drift = false = 0
    for seed in range(runs // 4):
        rng, definition = np.random.default_rng(seed), definition_of(1)
        history, later = np.split(wandering(rng, 4000), [3000])
        baseline = baseline_of(definition, history)
        stepped, ramped, healthy = (Run(definition, baseline) for _ in range(3))
        alarm = stepped.feed(later[:650] + 14 * (np.arange(650) >= 100)[:, None])
        step += alarm is not None
        stepped.feed(later[650:750])
        back += max(stepped.alarms, default=0) <= 650 and not stepped.state.alarms
        alarm = ramped.feed(later[:900] + 0.02 * np.arange(-100, 800).clip(0)[:, None])
        ramp += alarm is not None
        drift += alarm is not None and alarm.findings[0].kind == "drift"
        healthy.feed(later)
        false += len(healthy.alarms)
    counts = {"step held": step, "way back quiet": back, "ramp": ramp, "as drift": drift}
    shares = {name: 100 * count / (runs // 4) for name, count in counts.items()}
    return shares | {"false alarms in 1,000": false / (runs // 4)}


def steady_line(runs: int) -> dict[str, float]:
    delays, alarms = [], 0
    for run, rng in runs_of(twelve_apart, 1000, runs):
        values = twelve_apart(rng, 1100)
        values[1000:, (stage := rng.integers(12))] += 1.5
        run.feed(values)
        alarms += sum(opened <= 1000 for opened in run.alarms)
        delays.append(min((f.named - 1000 for _, f in naming(run, stage, 1000)), default=100))
    return {
        "median delay at 1.5σ": np.median(delays),
        "products per false alarm": 1000 * runs / alarms,
    }


CASES: dict[str, Callable[[int], dict[str, float]]] = {
    "2σ for 100 products, %": lambda runs: ended_faults(runs, three_apart, 100),
    "2σ for 30 products, %": lambda runs: ended_faults(runs, three_apart, 30),
    "2σ for 100, noisy chain, %": lambda runs: ended_faults(runs, chain, 100),
    "Two 3σ faults 60 apart, %": two_faults,
    "4σ after learning from 100, %": large_step,
    "2σ for 1,000 products": lambda runs: standing_fault(runs, 2),
    "20σ for 1,000 products": lambda runs: standing_fault(runs, 20),
    "9σ, stations 20 apart": lambda runs: standing_fault(runs, 9, lag=20),
    "A wandering level, %": wandering_level,
    "12 steady measurements": steady_line,
}


def main(runs: int = 200) -> None:
    for label, measure in CASES.items():
        figures = ", ".join(f"{name} {figure:.4g}" for name, figure in measure(runs).items())
        print(f"{label:32}{figures}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
