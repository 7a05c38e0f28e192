"""What a sweep knows of each variant, as the solves come in."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import risk_of
from guc_pyomo.components.candidates import has_candidates
from guc_pyomo.results import Result, read_result
from guc_pyomo.results.scenarios import expected, risk_table
from guc_pyomo.results.totals import headline_figures

FIGURES = ("status", "cost", "lower_bound", "co2", "shed", "curtailed", "mean_price")
"""The columns that a sweep's table always has, after the variants' values."""


@dataclass
class VariantOutcome:
    row: dict[str, Any] = field(
        default_factory=lambda: {"status": "not_run", "message": "The sweep was interrupted"}
    )
    """Its part of the sweep's table."""
    kept: Result | Path | None = None
    """Its result, or the folder that holds it, which saves memory."""

    def result(self) -> Result | None:
        return read_result(self.kept) if isinstance(self.kept, Path) else self.kept


def row_of(case: Case, result: Result) -> dict[str, Any]:
    """Return a variant's figures. With scenarios, all but the cost and its bound are expected values."""
    row: dict[str, Any] = {"status": result.status, "cost": result.cost, "lower_bound": result.lower_bound}
    if result.cost is not None:
        figures = headline_figures(expected(result))
        row |= {name: figures[name] for name in FIGURES if name not in row}
        if not case.has_fuels:
            row["co2"] = 0.0
        if case.has_scenarios and result.has("scenarios"):
            risk = risk_table(risk_of(case), result.scenarios["cost"].to_numpy()).iloc[0]
            row |= {name: risk[name] for name in ("expected_cost", "cvar")}
        if has_candidates(case):
            row |= {f"size of {name}": size for name, size in result.sizes[["device", "size"]].to_numpy()}
    return row | {"gap": result.gap, "seconds": result.seconds, "message": result.message}
