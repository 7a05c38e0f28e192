"""The result of solving a Pyomo model that is no power system."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from guc_pyomo.extensions import provider
from guc_pyomo.tables.display import card

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HISTORY = ["iteration", "phase", "seconds", "value", "bound", "objective", "gap", "infeasibility", "penalty"]


@dataclass(kw_only=True, eq=False, repr=False)
class ModelResult:
    """What `solve` returns for a model that did not come from `build_model`. The model holds the solution.

    Every figure has the sign that the model gives its objective.

    Examples:
        >>> import pyomo.environ as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.x = pyo.Var([1, 2], within=pyo.Binary)
        >>> model.profit = pyo.Objective(expr=3 * model.x[1] + 4 * model.x[2], sense=pyo.maximize)
        >>> model.only_one = pyo.Constraint(expr=model.x[1] + model.x[2] <= 1)
        >>> result = guc.solve(model, "mip")
        >>> result.status, result.objective, result.bound
        ('optimal', 4.0, 4.0)
    """

    status: str
    """"optimal" if the gap was reached, "feasible" if there is a solution short of the gap, "infeasible" or
    "unbounded" if that has been proved, and "no_solution" if the solve stopped without one."""
    objective: float | None = None
    """Pyomo's own value of the objective, at a solution that keeps every constraint."""
    bound: float | None = None
    """No solution is better. It is a lower bound if the model is minimised, and otherwise an upper one."""
    is_maximised: bool = False
    method: str = ""
    """The name of the method that ran."""
    seconds: float = 0.0
    message: str = ""
    """Why it stopped."""
    name: str = ""
    history: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=HISTORY))
    """One row for each iteration. `value` is that iteration's own dual value."""
    variables: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["variable", "value"]))
    """The solution, by each variable's full name."""
    multipliers: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["constraint", "multiplier"])
    )
    """The best Lagrangian multipliers: how the bound would change with each linking constraint's limit."""
    warnings: list[str] = field(default_factory=list)

    @property
    def gap(self) -> float | None:
        """|objective - bound| / |objective|: 0 where they are equal, and None where it is not finite."""
        if self.objective is None or self.bound is None:
            return None
        if self.objective == self.bound:
            return 0.0
        return abs(self.objective - self.bound) / abs(self.objective) if self.objective else None

    def plot(self, by: str = "seconds") -> "Figure":
        """Draw the objective and the bound against "seconds", or against "iteration"."""
        figure: Figure = provider("pictures").bounds({self.method: self}, None, by)
        return figure

    def _facts(self) -> dict[str, str]:
        known = {
            "Status": self.status.replace("_", " "),
            "Objective": "" if self.objective is None else f"{self.objective:,.10g}",
            "Bound": "" if self.bound is None else f"{self.bound:,.10g}",
            "Gap": "" if self.gap is None else f"{self.gap:.3%}",
            "Method": self.method,
            "Time": f"{self.seconds:,.1f} s",
        }
        return {label: text for label, text in known.items() if text}

    def __repr__(self) -> str:
        known = self._facts()
        parts = [known.pop("Status"), *(f"{label.lower()} {text}" for label, text in known.items())]
        return f"<ModelResult: {'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        tables = {name: getattr(self, name) for name in ("variables", "multipliers", "history")}
        notes = [self.message, *(f"Warning: {text}" for text in self.warnings)]
        return card("Result", self._facts(), {name: t for name, t in tables.items() if len(t)}, notes)
