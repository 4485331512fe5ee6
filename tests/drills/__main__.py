"""The long form of the drills. Each ends with an audit, and a broken promise ends the run."""

import argparse
import os
import shutil
import statistics
import tempfile
import time
from pathlib import Path
from random import Random

from tests.drills import faults, sites, sources
from tests.drills.fuzzing import fuzz
from tests.servers import pytest_configure as forget_own_settings

KILLS = [
    *[faults.kill_everything] * 3,
    *[faults.kill_service] * 2,
    faults.kill_while_starting,
    faults.kill_while_learning,
    faults.kill_postgres,
    faults.kill_postgres_backend,
    faults.kill_valkey,
]
STORE_FAULTS = [
    faults.flush_redis,
    faults.stop_redis,
    faults.freeze_redis,
    faults.restore_stale_redis,
    faults.start_with_empty_redis,
    faults.start_without_redis,
    faults.restart_postgres,
    faults.freeze_postgres,
    faults.cut_before_commit,
    faults.cut_after_commit,
]
DISK_FAULTS = [faults.fill_disk, faults.fill_disk_under_the_log]
REPLICA_FAULTS = [
    faults.kill_service,
    faults.kill_worker,
    faults.flush_redis,
    faults.stop_redis,
    faults.restart_postgres,
    faults.cut_before_commit,
    faults.cut_after_commit,
]
PARTS = ["kills", "stores", "disk", "replicas", "sources", "fuzzing"]


def drill(set_up, plan, folder, seed):
    Random(seed).shuffle(plan)
    with set_up(folder, seed) as site:
        for fault in plan:
            site.suffer(fault)
        counts = site.audit()
    print(f"  {'fault':26}{'times':>6}   seconds to resume: median, most   slowest 503")
    for name, seconds in sorted(site.recoveries.items()):
        slowest = f"{site.slowest_refusals[name]:.1f}" if name in site.slowest_refusals else "-"
        middle, most = statistics.median(seconds), max(seconds)
        print(f"  {name:26}{len(seconds):6}{middle:28.1f}{most:6.1f}{slowest:>14}")
    print("  audited:", ", ".join(f"{name} {count:,}" for name, count in counts.items()))


def run(part, folder, options):
    if part == "fuzzing":
        with sites.idle(folder) as service:
            print(
                fuzz(service, folder, options.seed, options.examples, "examples,coverage,fuzzing")
            )
        return
    if part == "sources":
        for line, counts in sources.drill(folder, options.source_kills, options.seed).items():
            print(f"  {line:14}", ", ".join(f"{name} {count:,}" for name, count in counts.items()))
        return
    set_up, plan = {
        "kills": (sites.embedded, [KILLS[n % len(KILLS)] for n in range(options.kills)]),
        "stores": (sites.separate, STORE_FAULTS * options.rounds),
        "disk": (sites.small_disk, DISK_FAULTS * options.rounds),
        "replicas": (sites.replicated, REPLICA_FAULTS * options.rounds),
    }[part]
    drill(set_up, plan, folder, options.seed)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.drills", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--kills", type=int, default=300)
    parser.add_argument("--source-kills", type=int, default=30)
    parser.add_argument("--rounds", type=int, default=3, help="of each of the other faults")
    parser.add_argument("--examples", type=int, default=100, help="for each route, in fuzzing")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if "disk" in options.only and os.geteuid() != 0:
        parser.error("only root can mount the small disk; leave it out with --only")
    forget_own_settings()
    for part in options.only:
        folder, started = Path(tempfile.mkdtemp(prefix="drill-")), time.monotonic()
        print(f"{part} (if it fails, its data and logs stay in {folder})", flush=True)
        run(part, folder, options)
        shutil.rmtree(folder)
        seconds, load = time.monotonic() - started, os.getloadavg()[1]
        print(f"  passed in {seconds:.0f} s, at a load average of {load:.1f}", flush=True)


if __name__ == "__main__":
    main()
