"""`stagewatch analyze` on a long file of a 30-stage line, beside pandas merely reading it.

    python -m benchmarks.analyze [--rows 1000000] [--repeats 3]

Each run is a fresh process. Ours is timed from launch to exit, with learning and calibration.
Of pandas, only the call to `read_csv` is timed. "To start" is the same command on 3,000 rows.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

STAGES = 30
_MODEL = {"a": 1, "c": 1, "process_sd": 1, "measurement_sd": 1, "initial_mean": 0, "initial_sd": 1}
_BASELINES = {"known model": {"model": _MODEL}, "learned": {"learn_from": 2000}}
_PANDAS = """
import sys, time, pandas
start = time.perf_counter(), time.process_time()
pandas.read_csv(sys.argv[1])
print(time.perf_counter() - start[0], time.process_time() - start[1])
"""
_READER = """
import sys, pathlib
from app.readers import read_file
from app.monitoring.definition_text import read_definition
definition = read_definition(pathlib.Path(sys.argv[2]).read_bytes())
print(sum(len(chunk.arrivals) for chunk in read_file(definition, sys.argv[1])))
"""


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


def write_history(path: Path, rows: int) -> None:
    """A healthy chain with A = C = σ = 1, with serials, ISO times and four decimals."""
    import numpy as np

    random = np.random.default_rng(0)
    row_format = "P%07d,%sZ," + ",".join(["%.4f"] * STAGES) + "\n"
    with path.open("w") as file:
        file.write(",".join(["product", "time", *(f"m{i}" for i in range(STAGES))]) + "\n")
        for first in range(0, rows, 2000):
            numbers = np.arange(first, min(first + 2000, rows))
            states = random.normal(size=(len(numbers), STAGES + 1)).cumsum(axis=1)[:, 1:]
            values = (states + random.normal(size=states.shape)).tolist()
            times = (np.datetime64("2026-01-01T00:00:00") + 30 * numbers).astype(str)
            for number, moment, readings in zip(numbers, times, values, strict=True):
                file.write(row_format % (number, moment, *readings))


def run(*arguments: str | Path) -> Run:
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments], stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise SystemExit(f"a run failed with exit code {process.returncode}")
        output.seek(0)
        peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        return Run(seconds, usage.ru_utime + usage.ru_stime, peak, output.read())


def read_with_pandas(history: Path) -> Run:
    whole = run("-c", _PANDAS, history)
    seconds, cpu_seconds = map(float, whole.output.split())
    return Run(seconds, cpu_seconds, whole.megabytes, "")


def show(name: str, ours: Run, baseline: Run) -> None:
    print(
        f"{name:24} {ours.seconds:6.2f} s {ours.seconds / baseline.seconds:5.1f}×"
        f" {ours.cpu_seconds:6.2f} s {ours.cpu_seconds / baseline.cpu_seconds:5.1f}×"
        f" {ours.megabytes:6.0f} MB",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    repeats = range(options.repeats)
    with tempfile.TemporaryDirectory() as folder:
        history, short, line = (Path(folder, name) for name in ("long.csv", "short.csv", "line"))
        # An installed program has its bytecode, whatever this shell says.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = str(Path(folder, "bytecode"))
        write_history(history, options.rows)
        write_history(short, 3000)
        megabytes = history.stat().st_size / 1e6
        print(f"{options.rows:,} rows, {megabytes:.0f} MB; medians of {len(repeats)}")
        print("analyze must stay within 4× the elapsed time and under 500 MB; the aim is 2×")
        print(f"{'':24} {'elapsed':>15} {'CPU':>15} {'memory':>9}")
        pandas = median_low(read_with_pandas(history) for _ in repeats)
        show("pandas.read_csv", pandas, pandas)
        stages = [{"name": f"s{i}", "measurements": [f"m{i}"]} for i in range(STAGES)]
        for name, baseline in _BASELINES.items():
            line.write_text(json.dumps({"stages": stages, "baseline": baseline}))
            analyze = ("-m", "app", "analyze", "--json", "--line", line)
            run(*analyze, short)  # compiles the kernels, once per installation
            show(f"analyze, {name}", median_low(run(*analyze, history) for _ in repeats), pandas)
            show("  of which to start", median_low(run(*analyze, short) for _ in repeats), pandas)
        reader = median_low(run("-c", _READER, history, line) for _ in repeats)
        show("imports and reader alone", reader, pandas)


if __name__ == "__main__":
    main()
