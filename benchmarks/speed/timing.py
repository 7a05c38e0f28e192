"""Run one job as a process of its own, from reading the file to the written result."""

import compileall
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import threading
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from benchmarks.speed.suites import Job

OVERRUN = 30
"""Seconds past its limit at which a process is ended."""
WINDOW_LIMIT = 30
"""Seconds for each window of a simulation."""
RELEASES = {"release-3": "14860a9"}
OWN_PYTHONS = {"prescient": "PRESCIENT_PYTHON", "assetra": "ASSETRA_PYTHON"}
"""The peers that need an environment of their own, and the variables that name its interpreter."""
ROOT = Path(__file__).parents[2]


def measure(job: Job, scratch: Path) -> dict[str, Any]:
    home = _release(job.method, scratch) if job.method in RELEASES else ROOT
    with TemporaryDirectory() as folder:
        out, began = Path(folder) / "out", time.perf_counter()
        with (Path(folder) / "log").open("w+") as log:
            python = os.environ[OWN_PYTHONS[job.method]] if job.method in OWN_PYTHONS else sys.executable
            command = [python, *map(str, _arguments(job, out))]
            process = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=home, env=os.environ | {"PYTHONPATH": str(home)}
            )
            timer = threading.Timer(job.limit + OVERRUN, process.kill)
            timer.start()
            usage = os.wait4(process.pid, 0)[2]
            seconds = time.perf_counter() - began
            timer.cancel()
            log.seek(0)
            said = log.read()[-300:]
        row = job._asdict() | {"path": None, "seconds": seconds, "megabytes": usage.ru_maxrss / 1024}
        if not (out / "summary.json").exists():
            status = "stopped" if seconds > job.limit else f"failed: {said}"
            return row | {"status": status, "cost": None, "lower_bound": None}
        summary = json.loads((out / "summary.json").read_text())
        row |= {
            key: summary.get(key) for key in ("status", "cost", "lower_bound", "message", "parse_seconds")
        }
        seconds = summary["seconds"] if job.seed is not None else seconds
        row["seconds"] = summary.get("timed", seconds)
        row["megabytes"] = summary.get("megabytes", row["megabytes"])
        if job.method in ("simulate", "real-time") or job.samples:
            shutil.copytree(out, scratch.parent / job.suite / job.case / job.method, dirs_exist_ok=True)
        elif (out / "history.csv").exists():
            found = pd.read_csv(out / "history.csv").dropna(subset="cost")["seconds"]
            row["first_schedule"] = seconds - summary["seconds"] + found.min() if len(found) else None
        return row


def _arguments(job: Job, out: Path) -> list[object]:
    method = "auto" if job.method in RELEASES else job.method
    if job.seed is not None:
        return [Path(__file__).with_name("solve_variant.py"), job.seed, job.path, out, method, job.limit]
    if job.method == "assetra":
        return ["-P", Path(__file__).with_name("with_assetra.py"), job.path, out, job.samples]
    if job.samples:
        return [
            "-m",
            "benchmarks.speed.adequacy",
            job.path,
            out,
            job.method,
            job.samples,
            job.edit,
            *job.hours,
        ]
    if job.suite == "decisions":
        return ["-m", "benchmarks.speed.decisions", job.path, out, job.gap, job.limit, job.method, job.edit]
    if job.suite in ("losses", "ac", "pglib_opf"):
        return ["-m", "benchmarks.speed.power_flow", job.path, out, job.gap, job.limit, job.method, job.edit]
    if job.method == "egret":
        return ["-m", "benchmarks.speed.peer", job.path, out, job.gap, job.limit, *job.hours]
    if job.method == "prescient":
        return ["-P", Path(__file__).with_name("with_prescient.py"), job.path, out, job.gap, *job.hours]
    if job.method.endswith("pypsa"):
        return ["-m", "benchmarks.speed.networks", job.path, out, job.gap, job.limit, job.method]
    if job.edit and job.method == "real-time":
        return ["-m", "benchmarks.speed.two_stages", job.path, out, job.gap, *job.hours, job.edit]
    if job.edit:
        module = "other_models" if job.suite == "other_models" else "edits"
        return ["-m", f"benchmarks.speed.{module}", job.path, out, job.gap, job.limit, job.method, job.edit]
    common = [job.path, "--out", out, "--gap", job.gap, "--quiet"]
    if job.suite == "real_time":
        days = ["--first", job.hours[0], "--last", job.hours[1]]
        return ["-m", "guc_pyomo", "simulate", *common, "--actual", job.path, *days]
    common += ["--first", job.hours[0], "--last", f"{job.hours[1]} 23:00"] if job.hours else []
    if job.method == "simulate":
        return ["-m", "guc_pyomo", "simulate", *common, "--time-limit", WINDOW_LIMIT]
    return ["-m", "guc_pyomo", "solve", *common, "--method", method, "--time-limit", job.limit]


def _release(name: str, scratch: Path) -> Path:
    """Its source out of git, with its DP compiled by one solve."""
    if not (home := scratch / name).exists():
        archive = subprocess.run(
            ["git", "archive", RELEASES[name]], cwd=ROOT, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(home, filter="data")
        compileall.compile_dir(home / "guc_pyomo", quiet=1)
        warm_up = "import guc_pyomo as guc; guc.solve(guc.example('thesis70'), gap=0.01)"
        subprocess.run([sys.executable, "-c", warm_up], cwd=home, check=True)
    return home
