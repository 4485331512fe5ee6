"""The `bssm` monitor: calibration time, naming the stage, false alarms, and delay.

    python -m benchmarks.binary [--faults 300] [--baselines 10]

All but the calibration go through `Rehearsal`, as `stagewatch analyze` does.
"""

import argparse
import time
from typing import Any

import numpy as np

from app.monitoring.baseline import Baseline
from app.monitoring.definition import LineDefinition
from app.monitoring.offline import Rehearsal
from benchmarks.simulated import whole
from charts.binary import batch_limits, batch_statistics
from charts.studies.shang_tsung_zou import line

COUNTS = {"type": "defectives", "sample_size": 30}
LINE = line(3)
KNOWN = {
    "fraction_defective": LINE.moments().fractions.tolist(),
    "process_sd": 0.1**0.5,
    "initial_sd": 0.1**0.5,
}


def defined(measurement: dict[str, Any], count: int = 3, **settings: Any) -> LineDefinition:
    stages = [
        {"name": f"s{i}", "measurements": [{"name": f"m{i}", **measurement}]} for i in range(count)
    ]
    return LineDefinition.model_validate({"stages": stages, **settings})


def rehearse(definition: LineDefinition, baseline: Baseline | None, *parts: Any) -> Rehearsal:
    rehearsal = Rehearsal(definition, baseline)
    rehearsal.feed(whole(np.concatenate(parts).astype(np.float64)))
    return rehearsal


def calibration() -> None:
    batch_limits(LINE, 10, 0.05, 100)
    started, cpu = time.perf_counter(), time.process_time()
    batch_limits(line(10), 20, 0.005, 10_000)
    print(
        f"Limits from 10,000 batches at d = 10, m = 20: {time.perf_counter() - started:.1f} s "
        f"({time.process_time() - cpu:.1f} s CPU); target 15 s, the paper 15 minutes"
    )


def naming(rng: np.random.Generator, faults: int, baselines: int) -> None:
    definition = defined(COUNTS, baseline={"learn_from": 4000}, arl0=2000)
    right, cleared, fitting, false_alarms = [], [], [], 0
    for _ in range(baselines):
        cpu = time.process_time()
        baseline = rehearse(definition, None, LINE.simulate(rng, (4000,))).baselines[1]
        fitting.append(time.process_time() - cpu)
        false_alarms += len(rehearse(definition, baseline, LINE.simulate(rng, (40_000,))).alarms())
        for stage in rng.integers(3, size=faults // baselines):
            healthy = LINE.simulate(rng, (2, 150))
            fault = LINE.simulate(rng, (90,), 0.7 * LINE.signatures[stage, :, 0])
            active = [
                alarm
                for alarm in rehearse(definition, baseline, healthy[0], fault).alarms()
                if not alarm["cleared"]
            ]
            right.append([alarm["stages"] for alarm in active] == [[f"s{stage}"]])
            alarms = rehearse(definition, baseline, healthy[0], fault, healthy[1]).alarms()
            ends = [(alarm["cleared"] or {"position": 390})["position"] - 240 for alarm in alarms]
            cleared += [end for end in ends if end > 0][:1]
    print(
        f"Learned from 4,000 samples in {np.median(fitting):.1f} s CPU, arl0 2000: achieved "
        f"{40_000 * baselines / false_alarms:.0f}. Logit shift 0.7: exactly its stage named 90 "
        f"samples in for {np.mean(right):.1%} of {len(right)} faults; clears a median of "
        f"{np.median(cleared):.0f} samples after the repair"
    )


def short_baselines(rng: np.random.Generator, baselines: int) -> None:
    print("Pass/fail, learned from 500 parts, arl0 1000. A fault multiplies a rate for 600 parts")
    for fractions in ([0.02, 0.03, 0.05], [0.05], [0.1, 0.2], [0.001] * 3):
        definition, parts = defined({"type": "pass_fail"}, len(fractions)), 20_000
        achieved, in_alarm = [], []
        faults: dict[int, list[tuple[int, int, float]]] = {3: [], 6: []}
        for _ in range(2 * baselines):
            baseline = rehearse(definition, None, _results(rng, 500, fractions)).baselines[1]
            spans = _spans(rehearse(definition, baseline, _results(rng, parts, fractions)), parts)
            achieved.append(parts / max(len(spans), 1))
            in_alarm.append(sum(end - start for start, end in spans) / parts)
            for times, found in faults.items():
                for stage in range(3):
                    faulty = np.array(fractions)
                    faulty[stage % len(faulty)] *= times
                    run = _results(rng, 1000, fractions), _results(rng, 600, faulty.tolist())
                    spans = _spans(rehearse(definition, baseline, *run), 1600)
                    spans = [(max(start, 1000), end) for start, end in spans if end > 1000]
                    covered = sum(end - start for start, end in spans) / 600
                    found.append((spans[0][0] - 1000 if spans else 600, len(spans), covered))
        print(
            f"{fractions}: median ARL0 {np.median(achieved):.0f} (lowest {min(achieved):.0f}); "
            f"healthy parts under alarm: median {np.median(in_alarm):.1%}, mean "
            f"{np.mean(in_alarm):.1%}"
        )
        for times, found in faults.items():
            delay, alarms, covered = np.mean(found, axis=0)
            print(
                f"    x{times}: delay {delay:.0f}, {alarms:.1f} alarms, {covered:.0%} under alarm"
            )


def _results(rng: np.random.Generator, parts: int, fractions: list[float]) -> Any:
    return rng.random((parts, len(fractions))) > fractions


def _spans(rehearsal: Rehearsal, last: int) -> list[tuple[int, int]]:
    """The stretches under any alarm."""
    spans: list[tuple[int, int]] = []
    for alarm in rehearsal.alarms():
        start, end = alarm["opened"]["position"], (alarm["cleared"] or {}).get("position", last)
        if spans and start < spans[-1][1]:
            start, end = spans[-1][0], max(end, spans.pop()[1])
        spans.append((start, end))
    return spans


def delays(rng: np.random.Generator, faults: int) -> None:
    """The published chart starts a batch with the fault, which favours it."""
    print("Mean samples to an alarm, known model, ARL0 2,000 samples, shift at the first stage")
    shifts = (0.15, 0.3, 0.7, 2.0)
    print(f"{'logit shift':44}" + "".join(f"{shift:8}" for shift in shifts))
    limit, means = batch_limits(LINE, 10, 0.005, 200_000).wald, []
    for shift in shifts:
        tests = batch_statistics(LINE, LINE.simulate(rng, (20_000, 10), shift))
        means.append(10 / (tests.wald.max(axis=1) > limit).mean())
    print(f"{'T_W as published, batches of 10':44}" + "".join(f"{mean:8.1f}" for mean in means))
    for label, options in (
        ("default", {}),
        ("batch_size: 10, smoothing: 0.02", {"batch_size": 10, "smoothing": 0.02}),
    ):
        monitors = [{"chart": "bssm", "model": KNOWN, **options}]
        definition = defined(COUNTS, monitors=monitors, arl0=2000)
        baseline = Rehearsal(definition).baselines[1]
        means = [
            np.mean([_delay(rng, definition, baseline, shift) for _ in range(faults)])
            for shift in shifts
        ]
        print(f"{label:44}" + "".join(f"{mean:8.1f}" for mean in means))


def _delay(
    rng: np.random.Generator, definition: LineDefinition, baseline: Baseline, shift: float
) -> int:
    while (rehearsal := rehearse(definition, baseline, LINE.simulate(rng, (100,)))).alarms():
        pass
    while not rehearsal.alarms():
        rehearsal.feed(whole(LINE.simulate(rng, (20,), shift).astype(np.float64)))
    return int(rehearsal.alarms()[0]["opened"]["position"]) - 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--baselines", type=int, default=10)
    options, rng = parser.parse_args(), np.random.default_rng(0)
    calibration()
    naming(rng, options.faults, options.baselines)
    short_baselines(rng, options.baselines)
    delays(rng, options.faults)


if __name__ == "__main__":
    main()
