import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest

from guc_pyomo.cli import commands
from guc_pyomo.components.thermal.dp import compiler
from guc_pyomo.processes import executors
from guc_pyomo.processes.child import CannotStart, child
from tests.support.cases import ROOT


def answer(*call):
    with child(*call) as running:
        return running.answer.result()


def test_a_child_gives_its_value_its_error_or_word_of_its_death():
    assert answer(lambda: print("noise", flush=True) or 7) == 7
    with pytest.raises(ZeroDivisionError):
        answer(divmod, 1, 0)
    with pytest.raises(ChildProcessError):
        answer(os._exit, 1)
    with pytest.raises(CannotStart):
        answer(id, threading.Lock())


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_neither_a_child_nor_its_solver_outlives_a_killed_parent(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    code = (
        "import subprocess, sys; from guc_pyomo.processes.child import child\n"
        "solve = lambda path: subprocess.run(['sleep', '1000'], stdout=open(path, 'w'))\n"
        "with child(solve, sys.argv[1]) as running: running.answer.result()"
    )
    env = os.environ | {"TMPDIR": str(tmp_path)}
    with (
        subprocess.Popen([sys.executable, "-c", code, pipe], cwd=ROOT, env=env) as parent,
        pipe.open() as held,
    ):
        parent.kill()
        assert held.read() == ""  # returns once both have gone


def test_an_exit_past_a_running_solver_still_keeps_the_dp_and_ends_the_workers(monkeypatch):
    steps = []
    monkeypatch.setattr(commands, "app", lambda: None)
    monkeypatch.setattr(commands.warnings, "showwarning", commands.warnings.showwarning)
    monkeypatch.setattr(threading, "enumerate", lambda: [SimpleNamespace(name="guc-highs")])
    monkeypatch.setattr(compiler, "finish", lambda: steps.append("kept"))
    monkeypatch.setattr(executors, "_running", [SimpleNamespace(end=lambda: steps.append("ended"))])
    monkeypatch.setattr(os, "_exit", sys.exit)
    with pytest.raises(SystemExit):
        commands.main()
    assert steps == ["kept", "ended"]
