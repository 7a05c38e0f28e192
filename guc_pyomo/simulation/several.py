"""Several simulations side by side."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from guc_pyomo.case import Case
from guc_pyomo.processes.executors import Workers
from guc_pyomo.results import Result
from guc_pyomo.running.batch import solve_all
from guc_pyomo.running.comparison import case_label, distinct
from guc_pyomo.running.solve import Location
from guc_pyomo.simulation.run import simulate
from guc_pyomo.simulation.settings import SimulationSettings


def simulate_all(
    cases: Mapping[str, Case | Location] | Iterable[Case | Location],
    *,
    out: Location | None = None,
    jobs: int | None = None,
    executor: Workers | None = None,
    progress: bool = False,
    **settings: Any,
) -> dict[str, Result]:
    """Simulate several cases at once.

    Args:
        cases: Cases or their paths, or a mapping from names to them.
        out: A folder, in which each case gets a subfolder.
        jobs: How many local processes; by default one for each core.
        executor: An executor or a Dask `Client` that runs the cases, in place of local processes.
        progress: Show how far the runs have come.
        **settings: Further arguments of `simulate`. `actual` may be a mapping from the same names.

    Returns:
        The results by name. A case that fails does not stop the others: its result has no cost, and the error
            as its message.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> list(guc.simulate_all({"base": case, "low": case.replace(load=0.9 * case.load)}, step=2, jobs=1))
        ['base', 'low']
    """
    of_real_time = ("actual", "dispatch_lookahead", "release")
    SimulationSettings(**{name: value for name, value in settings.items() if name not in of_real_time})
    if not isinstance(cases, Mapping):
        listed = list(cases)
        cases = dict(zip(distinct(map(case_label, listed)), listed, strict=True))
    if isinstance(actuals := settings.get("actual"), Mapping) and set(actuals) != set(cases):
        raise ValueError("actual has to have the same names as the cases")
    folders = distinct(folder_name(str(name)) for name in cases)
    tasks = [
        {"case": case, "out": None if out is None else Path(out).absolute() / folder, "progress": progress}
        | settings
        | ({"actual": actuals[name]} if isinstance(actuals, Mapping) else {})
        for (name, case), folder in zip(cases.items(), folders, strict=True)
    ]
    outcomes = dict(solve_all(tasks, executor, jobs, work=simulate))
    results = {}
    for k, name in enumerate(cases):
        outcome = outcomes.get(k, "The run was interrupted before this case began.")
        results[str(name)] = (
            outcome if isinstance(outcome, Result) else Result(status="no_solution", message=str(outcome))
        )
    return results


def folder_name(name: str) -> str:
    """One that stays inside `out`, on any system."""
    return "".join(c if c.isalnum() or c in " .,+-()" else "_" for c in name).strip(". ") or "case"
