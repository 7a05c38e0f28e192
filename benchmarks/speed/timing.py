"""Run one job as a process of its own, from reading the file to the written result."""

import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from benchmarks.speed.suites import Job

OVERRUN = 30
"""Seconds past its limit at which a process is ended."""
BOUND_PHASES = ("master", "dual")


def measure(job: Job, limit: float) -> dict[str, Any]:
    with TemporaryDirectory() as scratch:
        out = Path(scratch) / "out"
        if job.method == "egret":
            arguments = ["benchmarks.speed.peer", job.path, out, job.gap, limit]
        else:
            arguments = [
                "guc_pyomo",
                "solve",
                job.path,
                "--out",
                out,
                "--method",
                job.method,
                "--gap",
                job.gap,
            ]
            arguments += ["--time-limit", limit, "--quiet"]
        began = time.perf_counter()
        with (Path(scratch) / "log").open("w+") as log:
            process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], stdout=log, stderr=log)
            timer = threading.Timer(limit + OVERRUN, process.kill)
            timer.start()
            usage = os.wait4(process.pid, 0)[2]
            seconds = time.perf_counter() - began
            timer.cancel()
            log.seek(0)
            said = log.read()[-300:]
        row = job._asdict() | {"path": None, "seconds": seconds, "megabytes": usage.ru_maxrss / 1024}
        if not (out / "summary.json").exists():
            return row | {
                "status": "stopped" if seconds > limit else f"failed: {said}",
                "cost": None,
                "lower_bound": None,
            }
        summary = json.loads((out / "summary.json").read_text())
        row |= {key: summary[key] for key in ("status", "cost", "lower_bound")}
        return row if job.method == "egret" else row | _parts(out, seconds, summary["seconds"])


def _parts(out: Path, whole: float, solve: float) -> dict[str, float]:
    """Where the time went. The last part is the closing dispatch, the prices and the tables."""
    history = pd.read_csv(out / "history.csv").query("phase != 'dispatch'")
    if history.empty:
        return {}
    first, last = history["seconds"].iloc[[0, -1]]
    bounded = max([first, *history.loc[history["phase"].isin(BOUND_PHASES), "seconds"]])
    parts = (whole - solve, first, bounded - first, last - bounded, solve - last)
    return dict(zip(("start and files", "set-up", "bound", "schedule", "finish"), parts, strict=True))
