"""What is declared can be installed, and what is absent is asked for by name."""

import re
import sys
import tomllib
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from typer.testing import CliRunner

import guc_pyomo as guc
from guc_pyomo.cli.commands import app
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.nonlinear.ipopt import solve_by_ipopt
from guc_pyomo.solvers.nonlinear.local import NONLINEAR
from guc_pyomo.solvers.program import Status
from tests.support.cases import ROOT, tiny, unit

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
REQUIRED = {each.name: each for each in map(Requirement, PROJECT["dependencies"])}


def test_every_dependency_has_a_floor():
    assert all(each.specifier for each in REQUIRED.values())
    assert "0.15.0" not in REQUIRED["typer"].specifier


@pytest.mark.parametrize("command", ["", *(each.callback.__name__ for each in app.registered_commands)])
def test_every_command_has_help(command):
    result = CliRunner().invoke(app, [*command.split(), "--help"])
    assert (result.exit_code, "Usage" in result.output) == (0, True)


@pytest.mark.parametrize(
    ("python", "system", "machine", "has_wheel"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.13", "linux", "aarch64", True),
        ("3.13", "darwin", "arm64", True),
        ("3.12", "win32", "AMD64", True),
        ("3.14", "linux", "x86_64", False),
        ("3.12", "darwin", "x86_64", False),
        ("3.12", "win32", "ARM64", False),
        ("3.12", "linux", "ppc64le", False),
    ],
)
def test_ipopt_is_required_only_where_it_has_a_wheel(python, system, machine, has_wheel):
    platform = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    assert REQUIRED["cyipopt-wheels"].marker.evaluate(platform) == has_wheel


def curved_program():
    model, compiler = pyo.ConcreteModel(), Compiler()
    model.x, model.y = pyo.Var(bounds=(0.1, 9)), pyo.Var(bounds=(0.1, 9))
    model.product = pyo.Constraint(expr=model.x * model.y >= 4)
    compiler.add_constraint(model.product)
    compiler.add_cost(model.x + model.y, "cost")
    program = compiler.program()
    return program, np.clip(3.0, program.lower, program.upper), Clock()


def test_without_ipopt_asking_for_it_is_refused_with_advice(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(ValueError, match="pip install cyipopt"):
        guc.solve(tiny([5], unit("A", 1, 10, 3)), nonlinear="ipopt")


def test_without_ipopt_the_default_works_and_its_second_try_is_no_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    assert guc.solve(tiny([5], unit("A", 1, 10, 3))).cost == 15
    assert NONLINEAR["linearise"](*curved_program()).value == pytest.approx(4, rel=1e-3)
    assert solve_by_ipopt(*curved_program()).x is None


@pytest.mark.parametrize("status", [0, 1, 5, -1])  # converged, acceptable, stopped, out of iterations
def test_ipopts_multipliers_are_kept_only_if_it_converged(monkeypatch, status):
    cyipopt = pytest.importorskip("cyipopt")

    class Problem(cyipopt.Problem):
        def solve(self, start):
            x, info = super().solve(start)
            return x, info | {"status": status}

    monkeypatch.setitem(sys.modules, "cyipopt", SimpleNamespace(Problem=Problem))
    solution = solve_by_ipopt(*curved_program())
    assert solution.value == pytest.approx(4, rel=1e-4)
    assert (solution.duals is not None) == (solution.status is Status.OPTIMAL) == (status == 0)


def test_the_package_has_one_version_which_is_past_the_last_release():
    released = re.findall(r"## Release \d+ \((.*)\)", (ROOT / "CHANGELOG.md").read_text(encoding="utf-8"))
    assert guc.__version__ == PROJECT["version"]
    assert Version(guc.__version__) >= max(map(Version, released))


def test_the_floor_of_pandas_leaves_room_for_pandapower():
    assert "2.2.3" in REQUIRED["pandas"].specifier
