"""Runs benchmarks, each in a process of its own: those named, or else speed and detection."""

import argparse
import os
import platform
import subprocess
import sys

SPEED = ("charts", "analyze", "service", "sources", "console", "outputs")
COMPARISON = ("detection",)
LONGER = (
    "diagnosis",
    "baselines",
    "plants",
    "autocorrelated",
    "binary",
    "structure",
    "studies",
    "storage",
    "reports",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    known = (*SPEED, *COMPARISON, *LONGER)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}")
    names = parser.parse_args().names or (*SPEED, *COMPARISON)
    if unknown := set(names) - set(known):
        parser.error(f"there is no benchmark called {', '.join(sorted(unknown))}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    failed = []
    for name in names:
        print(f"\n== {name} ==", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
            failed.append(name)
    if failed:
        print(f"\nFailed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
