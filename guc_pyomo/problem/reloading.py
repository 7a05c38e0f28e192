"""Judge a result by a model, which may have been edited: this is `validate(model, result)`.

The result's tables are loaded into the model's variables for the judge, and the variables are then restored.
"""

from typing import Any

import numpy as np

from guc_pyomo.blocks.origin import Origin
from guc_pyomo.components.candidates import has_candidates, size_variables
from guc_pyomo.components.network.lines import loss_factors
from guc_pyomo.components.registry import present
from guc_pyomo.components.thermal.variables import columns_of_tables
from guc_pyomo.problem.additions import added_variables, epigraph_variables
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.judge import judge_loaded
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.solution import ModelSolution, values_kept
from guc_pyomo.problem.source import OuterShare, Source
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result, Validation, Violation, validate
from guc_pyomo.results.validation import check_summary
from guc_pyomo.validator.candidates import stated_sizes

INCOMPLETE = ("no_schedule", "missing", "duplicate", "unknown", "not_finite")
"""The kinds of violation which mean that the tables hold no whole schedule to load."""


def judge_result(model: Any, result: Result) -> Validation:
    if not isinstance(getattr(model, "origin", None), Origin):
        raise TypeError(f"validate takes a Case or a model from build_model, not {type(model).__name__}")
    source = Source(model, model.origin, outer=None if model.parent_block() is None else OuterShare())
    problem = compile_model(source, Clock(), LazyThresholds())
    if not problem.edits.is_edited:
        return validate(model.origin.case, result)
    with values_kept(source.variables):
        faults = load_result(problem, result)
        if any(fault.kind in INCOMPLETE for fault in faults):
            return Validation(np.nan, faults)
        verdict = judge_loaded(problem, result)
    return Validation(verdict.cost, faults + verdict.violations + check_summary(result, verdict.cost))


def stated_variables(result: Result) -> dict[tuple[str, str], float]:
    """Return the values in the result's table `variables`, by each variable's name and index."""
    table = result.variables
    keys = zip(table["name"], table["index"].fillna("").astype(str), strict=True)
    return dict(zip(keys, table["value"].astype(float), strict=True))


def load_result(problem: Problem, result: Result) -> list[Violation]:
    """Give the model's variables the values in a result's tables. Returns what is wrong with those tables.

    If a fault is of a kind in INCOMPLETE, nothing has been loaded.
    """
    stated = stated_variables(result)
    added = list(added_variables(problem.binding))
    faults = [fault for fault in validate(problem.case, result).violations if fault.kind in INCOMPLETE]
    faults += [
        Violation("missing", variable.name, None, np.nan, "the table variables has no row")
        for key, variable in added
        if key not in stated
    ]
    if faults:
        return faults
    faults = _load(
        [
            *_values(problem, result),
            *((variable, stated[key]) for key, variable in added),
            *((variable, stated[key]) for key, variable in epigraph_variables(problem) if key in stated),
        ]
    )
    for component in present(problem.case):
        component.complete(problem.binding.model)
    _set_modes(problem)
    return faults


def _load(values: list[tuple[Any, float]]) -> list[Violation]:
    """Give each variable its number. Returns a violation for each one that is fixed at another value."""
    faults = []
    for variable, number in values:
        if not variable.fixed:
            variable.set_value(float(number), skip_validation=True)
        elif (error := abs(variable.value - number)) > 1e-3:
            cause = f"{number:g} is not its fixed value"
            faults.append(Violation("variable", variable.name, None, error, cause))
    return faults


def _set_modes(problem: Problem) -> None:
    """No table has the one-mode binaries, so set each to the mode that the schedule uses more."""
    for component in present(problem.case):
        for binary, when_1, when_0 in component.modes(problem.binding.model):
            for t in (t for t in binary if not binary[t].fixed):
                binary[t].set_value(int(when_1[t].value > when_0[t].value))


def _values(problem: Problem, result: Result) -> list[tuple[Any, float]]:
    """Each built variable, with its value in the tables. This also sets the units' epigraph variables."""
    model = problem.binding.model
    fleet = problem.binding.fleet
    x = columns_of_tables(fleet, result.thermal, result.reserve_awards)
    ModelSolution(problem, x).load_epigraphs(range(len(fleet.units)))
    pairs = [(v, number) for v, number in zip(problem.binding.variables, x, strict=False) if v is not None]
    awards = {
        tuple(key): mw
        for *key, mw in result.reserve_awards[["product", "table", "device", "period", "reserve"]].to_numpy()
    }
    for component in present(problem.case):
        if component.variables and component.name not in ("thermal", "network", "reserves"):
            for row in getattr(result, component.output).to_dict("records"):
                block = model.component(component.family)[row[component.key]]
                pairs += [(block.component(name)[row["period"]], row[name]) for name in component.variables]
    for table, key, names in (
        (result.lines, "line", ("flow", "overload")),
        (result.buses, "bus", ("shed", "surplus")),
    ):
        for name in names:
            given = dict(
                zip(zip(table[key], table["period"], strict=True), table.get(name, []), strict=False)
            )
            pairs += [
                (variable, given.get(index, 0.0)) for index, variable in model.network.component(name).items()
            ]
    if problem.case.losses:
        stated = result.lines.set_index(["line", "period"]).to_dict("index")
        factors = dict(zip(problem.case.names("lines"), loss_factors(problem.case), strict=True))
        for (line, t), variable in model.network.loss.items():
            row = stated[line, t]
            pairs.append((variable, row.get("loss", factors[line] * row["flow"] ** 2)))
    short = {tuple(key): mw for *key, mw in result.shortfalls[["product", "period", "shortfall"]].to_numpy()}
    for variables, given in ((model.reserves.award, awards), (model.reserves.shortfall, short)):
        pairs += [(variable, given.get(index, 0.0)) for index, variable in variables.items()]
    for (product, k, t), variable in model.reserves.pooled.items():
        devices = [member[1:] for member in model.reserves.pool_members if member[0] == k]
        pairs.append((variable, sum(awards.get((product, *device, t), 0.0) for device in devices)))
    if has_candidates(problem.case):
        pairs += zip(size_variables(model), stated_sizes(problem.case.candidates, result.sizes), strict=True)
    pairs.append((model.reserves.nothing, 0.0))
    return [(variable, number) for variable, number in pairs if variable.is_variable_type()]
