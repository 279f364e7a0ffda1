"""Runs the benchmarks on one core, and rewrites the tables of docs/performance.md."""

import argparse
import json
import os
from pathlib import Path

SECTIONS = ("per_step", "equal_drift", "scaling")
RESULTS = Path("out/bench.json")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument(
        "--only",
        nargs="*",
        choices=SECTIONS,
        help=f"measure these, and take the rest from {RESULTS}",
    )
    only = parser.parse_args().only

    # Before the peers are imported, so that their thread pools inherit the one core.
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    os.environ["XLA_FLAGS"] = "--xla_cpu_prefer_vector_width=512"
    from bench import equal_drift, per_step, report, scaling

    measures = {
        "per_step": per_step.measure,
        "equal_drift": equal_drift.measure,
        "scaling": lambda: scaling.measure(cores),
    }
    results = json.loads(RESULTS.read_text()) if only is not None and RESULTS.exists() else {}
    results["machine"] = report.machine()
    RESULTS.parent.mkdir(exist_ok=True)
    for section in SECTIONS if only is None else only:
        results[section] = measures[section]()
        RESULTS.write_text(json.dumps(results, indent=1))
    report.write(results)


if __name__ == "__main__":
    main()
