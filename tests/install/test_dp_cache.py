"""The compiled DP is kept, renewed and mended. Only one test here really compiles."""

import os
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

from guc_pyomo.components.thermal.dp import cache, compiler, machine_code
from tests.support.cases import ROOT


@pytest.fixture
def start(monkeypatch, tmp_path):
    """Load as a new process would, with a stand-in for the machine code."""
    monkeypatch.delenv("NUMBA_DISABLE_JIT", raising=False)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(machine_code, "load", lambda code: code)

    def start(build, wait=None):
        monkeypatch.setattr(compiler, "_loader", None)
        monkeypatch.setattr(machine_code, "build", build)
        return compiler.compiled(wait)

    return start


def test_a_first_short_solve_gives_a_schedule_and_leaves_the_compiled_dp_for_the_next(tmp_path):
    def run(code):
        command = [sys.executable, "-c", f"from guc_pyomo.components.thermal.dp.compiler import *; {code}"]
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "0"}
        return subprocess.run(command, env=env, cwd=ROOT, check=True, capture_output=True, text=True).stderr

    first = "import guc_pyomo as guc; assert guc.solve(guc.example('thesis70'), time_limit=6).cost"
    assert run(first).strip() in (compiler.FINISHING, "")
    (file,) = tmp_path.iterdir()
    written = file.stat().st_mtime_ns
    use = (
        "import guc_pyomo as guc; assert loaded(); assert guc.solve(guc.example('thesis70')).cost;"
        "assert 'numba' not in sys.modules"
    )
    assert run(use) == ""
    assert file.stat().st_mtime_ns == written


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"?"])
def test_a_damaged_cache_mends_itself(start, tmp_path, damage):
    assert start(lambda: b"first") == b"first"
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert start(lambda: b"second") == b"second"
    assert start(lambda: b"third") == b"second"


@pytest.mark.parametrize("name", ["convex.py", "recursion.py"])
def test_a_change_to_any_compiled_source_renews_the_cache(start, monkeypatch, tmp_path, name):
    start(lambda: b"old")
    changed, getfile = tmp_path / name, compiler.getfile
    changed.write_text("changed")
    monkeypatch.setattr(compiler, "getfile", lambda m: changed if getfile(m).endswith(name) else getfile(m))
    assert start(lambda: b"new") == b"new"


def test_a_read_only_installation_uses_the_users_cache(start, monkeypatch, tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder in it
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "file/cache.py"))
    start(lambda: b"first")
    assert start(lambda: b"second") == b"first"


def test_with_nowhere_to_keep_it_the_dp_is_compiled_but_the_exit_does_not_wait(start, monkeypatch, capsys):
    monkeypatch.setattr(cache, "folders", list)
    assert start(lambda: b"code") == b"code"
    assert start(lambda: time.sleep(1000), wait=0) is None
    compiler.finish()
    assert (compiler._loader.child, capsys.readouterr().err) == (None, "")


def test_ctrl_c_at_exit_ends_the_compilation(start, monkeypatch):
    def interrupt(text):
        raise KeyboardInterrupt

    start(lambda: time.sleep(1000), wait=0)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", SimpleNamespace(write=interrupt))
        compiler.finish()
    assert compiler._loader.child is None


def test_with_no_child_process_the_dp_is_compiled_in_this_one(start, monkeypatch):
    monkeypatch.setattr(sys, "executable", "")
    monkeypatch.setattr(machine_code, "compile_here", lambda: "here")
    assert start(lambda: b"there") == "here"
