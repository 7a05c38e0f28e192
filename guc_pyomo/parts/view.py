"""The subproblems as a callback sees them: Pyomo models with the latest multipliers and solutions.

Most solves work on arrays and have no such models. Cloning is slow, so the models are made only when a
callback first asks for one. They are then brought up to date before each callback.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from guc_pyomo.blocks.model import build_model
from guc_pyomo.parts.base import source_of
from guc_pyomo.parts.coupling import Coupled, Coupling, Shares
from guc_pyomo.parts.decompose import decompose
from guc_pyomo.parts.general import GeneralParts, general_source_of
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.general.compile import compile_general
from guc_pyomo.problem.general.problem import GeneralSource
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.processes.clock import Clock

Side = tuple[Coupling, np.ndarray | None]
"""The coupling that the system or the subproblems were given, and their solution if there is one."""


class View:
    """Gives a callback the Pyomo models: clones, or the very models that a Pyomo engine is solving."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._is_adopted = False
        self._shares: Shares | None = None
        self._sides: tuple[Side, Side] = ((Coupling(np.zeros(len(problem.owner))), None),) * 2
        self._coupled: Coupled | None = None
        self._clone: tuple[Problem, np.ndarray, np.ndarray] | None = None
        """The clones' own Problem, and two arrays by its columns: the matching column of the solve or -1, and
        the ratio of the two columns' scales."""
        self._shown: set[int] = set()

    def adopt(self, coupled: Coupled) -> None:
        """Show these models, which the Pyomo engine solves itself, and make no clones."""
        self._coupled = coupled
        self._is_adopted = True

    def show(self, problem: Problem, system: Side, units: Side, shares: Shares | None = None) -> None:
        """Note the latest couplings and solutions. They are written into a model only when it is needed."""
        if shares is not self._shares or problem is not self._problem:
            self._coupled = self._coupled if self._is_adopted else None
        self._problem = problem
        self._sides = (system, units)
        self._shares = shares

    def model(self, key: Hashable) -> Any:
        """Return the model of this subproblem, or of the system if `key` is None."""
        keys = self._problem.subproblem_keys
        if not (
            self._problem.is_power_system or self._is_adopted
        ):  # the clones have the continuous parts too
            self._clone = self._clone or self._cloned()
            keys = self._clone[0].subproblem_keys
        if key is not None and key not in keys:
            kind = "unit" if self._problem.is_power_system else "subproblem"
            raise KeyError(f"the model has no {kind} named {key!r}")
        self._shown.add(i := SYSTEM if key is None else keys.index(key))
        return self._refreshed(i)

    def prepare(self) -> None:
        """Update every model that the next callback may have kept from an earlier call."""
        for i in self._coupled.models if self._is_adopted and self._coupled is not None else self._shown:
            self._refreshed(i)

    def refuse_edits(self) -> None:
        if self._coupled is not None:
            self._coupled.refuse_edits()

    def _refreshed(self, i: int) -> Any:
        if self._coupled is None:
            clone, columns, _ = self._clone = self._clone or self._cloned()
            shares = (
                None
                if self._shares is None
                else (self._moved(self._shares[0], -1), self._moved(self._shares[1], -2))
            )
            more = np.flatnonzero(np.isin(columns, self._problem.shared) & (clone.owner != SYSTEM))
            self._coupled = Coupled(clone, shares, more)
        if not self._is_adopted and not self._coupled.is_watched(i):
            coupling, x = self._sides[i != SYSTEM]
            moved = (
                None if v is None else self._moved(v, power)
                for v, power in zip(coupling, (-1, 1, -2), strict=True)
            )
            self._coupled.push(i, Coupling(*moved))  # type: ignore[arg-type]
            if x is not None:
                self._coupled.load([i], self._moved(x, 1))
        return self._coupled.watch(i)

    def _moved(self, values: np.ndarray, power: int) -> np.ndarray:
        """A vector over the solve's columns, as one over the clones' columns.

        `power` says how it changes with a column's scale: 1 for values, -1 for linear costs, -2 for squares.
        """
        assert self._clone is not None
        _, columns, ratio = self._clone
        return np.asarray(np.append(values[: len(self._problem.owner)], 0.0)[columns] * ratio**power)

    def _cloned(self) -> tuple[Problem, np.ndarray, np.ndarray]:
        problem = self._problem
        binding = self._problem.binding
        model = build_model(problem.case) if binding.source is None else binding.model
        if binding.source is not None and binding.source.unit_models:
            clone = problem
        elif isinstance(binding.source, GeneralSource):
            clone = compile_general(
                general_source_of(GeneralParts(model, binding.source.directions)), Clock()
            )
        else:
            clone = compile_model(source_of(decompose(model)), Clock(), LazyThresholds())
        first = binding.fleet.width
        by_name = {v.name: c for c, v in enumerate(binding.variables[first:], start=first) if v is not None}
        columns = np.r_[
            :first, [by_name.get(getattr(v, "name", ""), -1) for v in clone.binding.variables[first:]]
        ].astype(int)
        return clone, columns, np.append(binding.column_scale, 1.0)[columns] / clone.binding.column_scale
