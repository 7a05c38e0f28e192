"""Time whole processes, one after another. Run it again with the same --out to resume."""

import argparse
import compileall
import json
import re
import sys
from pathlib import Path

import pandas as pd

from benchmarks.speed.suites import SUITES, Places
from benchmarks.speed.tables import report
from benchmarks.speed.timing import ROOT, measure
from guc_pyomo.components.thermal.dp.compiler import compiled

KEY = ("suite", "case", "method", "gap")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"{', '.join(SUITES)}, or full; quick by default"
    )
    parser.add_argument("--limit", type=float, help="seconds for each process, in place of its suite's")
    parser.add_argument("--method", action="append", help="run only this one's jobs now; may be repeated")
    parser.add_argument("--case", default="", help="run only the cases that match this pattern now")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/out"))
    parser.add_argument(
        "--data", type=Path, default=Path("../shared"), help="holds cases/, outside/ and reference/costs.csv"
    )
    arguments = parser.parse_args()
    names = list(SUITES)[1:] if arguments.suites == ["full"] else arguments.suites or ["quick"]
    if unknown := set(names) - set(SUITES):
        parser.error(f"there is no suite {', '.join(unknown)}")

    places, file = (
        Places(arguments.out.absolute() / "cases", arguments.data.absolute()),
        arguments.out / "runs.jsonl",
    )
    places.scratch.mkdir(parents=True, exist_ok=True)
    runs = [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []
    done = {tuple(run[key] for key in KEY) for run in runs}
    compiled(wait=None)  # once for an installation, so not part of a solve
    compileall.compile_dir(ROOT / "guc_pyomo", quiet=1)
    for job in (job for name in names for job in SUITES[name](places)):
        is_wanted = job.path.exists() and job.method in (arguments.method or [job.method])
        if (
            is_wanted
            and re.search(arguments.case, job.case)
            and tuple(getattr(job, key) for key in KEY) not in done
        ):
            runs.append(run := measure(job._replace(limit=arguments.limit or job.limit), places.scratch))
            with file.open("a") as lines:
                print(json.dumps(run), file=lines)
            print(
                f"{job.case} {job.method} {job.gap}: {run['status']}, {run['seconds']:.1f} s", file=sys.stderr
            )
    print(
        report(
            pd.DataFrame([run for run in runs if run["suite"] in names]),
            arguments.data / "reference/costs.csv",
        )
    )


if __name__ == "__main__":
    main()
