"""The entry point of an adequacy study, and the checks of its arguments."""

from contextlib import ExitStack
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from guc_pyomo.case import Case, CaseError
from guc_pyomo.case.scenarios import each_scenario, scenario_count
from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.executors import Workers
from guc_pyomo.results.writing import is_workbook
from guc_pyomo.running.solve import Location
from guc_pyomo.simulation.settings import SimulationSettings, check_dispatch_lookahead
from guc_pyomo.studies.adequacy.collecting import Collector
from guc_pyomo.studies.adequacy.commitment.days import may_screen
from guc_pyomo.studies.adequacy.commitment.operation import OperatingRules
from guc_pyomo.studies.adequacy.estimates import exact_estimates, sampled_estimates
from guc_pyomo.studies.adequacy.goal import Goal
from guc_pyomo.studies.adequacy.sampler import Sampling
from guc_pyomo.studies.adequacy.saving import SavedSamples, refuse_sampled_study
from guc_pyomo.studies.adequacy.scope import check_scope
from guc_pyomo.studies.adequacy.study import AdequacyStudy
from guc_pyomo.studies.adequacy.tally import Tally
from guc_pyomo.studies.cases import checked_case
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import quoted, warn_user
from guc_pyomo.tables.spelling import Names
from guc_pyomo.tables.wording import some

DETAILS = ("exact", "dispatch", "commitment")
_USUAL_SAMPLES = 1000
_MOST_FOR_A_TOLERANCE = 1_000_000
_OPERATING = ("step", "lookahead", "gap", "edit", "method", "dispatch_lookahead")


def adequacy(
    case: Case | Location,
    detail: str = "dispatch",
    samples: int | None = None,
    seed: int = 0,
    *,
    tolerance: float | None = None,
    screen: bool = True,
    out: Location | None = None,
    progress: bool = False,
    jobs: int | None = None,
    executor: Workers | None = None,
    **simulation: Any,
) -> AdequacyStudy:
    """Estimate how often load is shed, and how much, when devices fail as the table `reliability` says.

    Args:
        case: A case, or its path. Its scenarios are its weather years.
        detail: "exact" convolves the outages of one node. "dispatch" samples them in time order, with the
            network, stores and reservoirs. "commitment" also commits each day without knowing its trips.
        samples: How many times the horizon is sampled; by default 1,000. With `tolerance` it is the most,
            and by default a million.
        seed: It decides the outages. A device of the same name fails alike in any case.
        tolerance: Sample until the standard error of the EUE is at most this share of it, such as 0.05.
        screen: Skip the periods, or at "commitment" the days, that are found to be safe.
        out: A folder for the tables. The samples are saved there as they come, and the same call resumes.
        progress: Show a bar with the estimate so far, and the time left.
        jobs: How many local processes; by default one for each core, if the study takes long enough.
        executor: An executor or a Dask `Client` that runs the samples, in place of local processes.
        **simulation: At "commitment", these arguments of `simulate`: `step`, `lookahead`, `gap`, `method`,
            `edit` and `dispatch_lookahead`.

    Returns:
        The study. After Ctrl-C it has the samples so far.

    Raises:
        CaseError: The case has something that this level of detail cannot model.

    Examples:
        >>> study = guc.adequacy(guc.example("rts79"), detail="exact")
        >>> study.indices.loc[["lolh", "lole", "eue"], "mean"].round(2).tolist()
        [9.39, 1.37, 1176.3]
    """
    clock = Clock()
    goal = _goal(detail, samples, tolerance)
    rules = _operating_rules(detail, simulation)
    _check_whole("seed", seed, least=0)
    if jobs is not None:
        _check_whole("jobs", jobs, least=1)
    if out is not None and is_workbook(out):
        raise ValueError(f"{out}: a study is written to a folder, and not to a workbook")
    case = checked_case(case)
    warnings = _warnings(case, detail)
    with ExitStack() as stack:
        if detail == "exact":
            if out is not None:
                refuse_sampled_study(Path(out))
            study = _exact(case)
        else:
            screens = bool(screen) and (rules is None or may_screen(case, rules))
            sampling = Sampling(case, int(seed), screens, rules)
            saved = None if out is None else SavedSamples(Path(out), sampling)
            if saved is not None:
                stack.enter_context(saved.claimed())
            tally = Collector(sampling, goal, jobs, executor, progress).tally(saved, clock)
            study = _sampled(sampling, goal, tally)
        study.warnings[:0] = warnings
        study.seconds = clock.elapsed
        if out is not None:
            study.write(out)
    return study


def _check_whole(name: str, value: Any, least: int) -> None:
    if not (isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least):
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")


def _goal(detail: str, samples: float | None, tolerance: float | None) -> Goal:
    if detail not in DETAILS:
        raise ValueError(
            f"detail must be exact, dispatch or commitment, not {detail!r}{Names(DETAILS).hint(str(detail))}"
        )
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < tolerance < 1):
        raise ValueError(f"tolerance must be a share between 0 and 1, such as 0.05, not {tolerance!r}")
    if samples is None:
        samples = _USUAL_SAMPLES if tolerance is None else _MOST_FOR_A_TOLERANCE
    if isinstance(samples, float) and samples.is_integer():
        samples = int(samples)
    _check_whole("samples", samples, least=1)
    if samples > limits.SAMPLES:
        raise CaseError(f"samples: {samples:,} would not fit in memory; the limit is {limits.SAMPLES:,}")
    return Goal(int(samples), tolerance)


def _operating_rules(detail: str, simulation: dict[str, Any]) -> OperatingRules | None:
    for name in simulation:
        if name not in _OPERATING:
            hint = Names((*_OPERATING, "detail", "samples", "seed", "tolerance", "screen", "jobs")).hint(name)
            raise TypeError(f"adequacy has no argument {name!r}{hint}")
        if detail != "commitment":
            raise ValueError(f'{name} applies only to detail "commitment", since "{detail}" commits no units')
    if detail != "commitment":
        return None
    check_dispatch_lookahead(lookahead := simulation.pop("dispatch_lookahead", 1.0))
    return OperatingRules(SimulationSettings(**simulation), lookahead)


def _warnings(case: Case, detail: str) -> list[str]:
    """Refuse what the level cannot model, and warn of what it leaves out."""
    warnings = list(dict.fromkeys(text for year in each_scenario(case) for text in check_scope(year, detail)))
    if not case.has_built_in("reliability") and not scenario_count(case):
        warnings.append("the case has no table reliability, so no device ever fails")
    for text in warnings:
        warn_user(text)
    return warnings


def _exact(case: Case) -> AdequacyStudy:
    estimates, rounding = exact_estimates(case)
    study = AdequacyStudy(case, estimates, None, Tally.empty())
    study.message = "The indices come from convolution, and have no sampling error."
    if rounding:
        cause = "the capacities have too many different sums"
        study.warnings.append(f"{cause}, so amounts on outage that lie within {rounding:.2g} MW were merged")
    return study


def _sampled(sampling: Sampling, goal: Goal, tally: Tally) -> AdequacyStudy:
    case = sampling.case
    not_drawn = sampling.years_not_drawn(tally.samples)
    study = AdequacyStudy(case, sampled_estimates(case, tally, not not_drawn), sampling, tally)
    study.is_interrupted = not goal.is_met(tally)
    study.message = goal.verdict(tally)
    study.warnings += goal.doubts(tally)
    if not_drawn:
        names = some([quoted(name) for name in not_drawn], 3)
        study.warnings.append(f"no sample drew the weather of {names}, so its risk is missing from the means")
    return study
