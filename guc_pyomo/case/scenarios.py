"""A case with scenarios, taken apart into ordinary cases and put together again."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case.scenario_series import stacked
from guc_pyomo.case.schema import attributes, schemas
from guc_pyomo.data.case import AnyCase, CaseData, attribute, differs
from guc_pyomo.data.risk import RiskMeasure
from guc_pyomo.tables.copies import independent
from guc_pyomo.tables.errors import CaseError, quoted
from guc_pyomo.tables.schema import Series
from guc_pyomo.tables.spelling import Names


def probabilities(case: CaseData) -> pd.Series:
    weights = case.scenarios["probability"].fillna(1.0)
    return weights / weights.sum()


def risk_of(case: CaseData) -> RiskMeasure:
    """Return the objective of a case with scenarios, as a function of their costs."""
    return RiskMeasure(probabilities(case).to_numpy(), case.risk_weight, case.risk_share)


def scenario_count(case: CaseData) -> int:
    """Return the number of a case's scenarios, which is 0 for an ordinary case."""
    return len(case.scenarios) if case.has_scenarios else 0


def require_scenarios(case: CaseData, message: str = "the case has no scenarios") -> None:
    """Raise a CaseError with this message unless the case has scenarios."""
    if not case.has_scenarios:
        raise CaseError(message)


def refuse_scenarios(case: CaseData, message: str) -> None:
    """Raise a CaseError with this message if the case has scenarios."""
    if case.has_scenarios:
        raise CaseError(message)


def _with_state(case: AnyCase, state: dict[str, Any]) -> AnyCase:
    made = object.__new__(type(case))
    vars(made).update(state, warnings=list(case.warnings))
    return made


def _without_scenarios(case: AnyCase, pick: Any) -> AnyCase:
    state = {key: value for key, value in vars(case).items() if key != "scenarios"}
    for key, value in state.items():
        if isinstance(value, pd.DataFrame):
            state[key] = pick(value) if differs(value) else independent(value)
    return _with_state(case, state)


def one_scenario(case: AnyCase, name: str) -> AnyCase:
    require_scenarios(case)
    if name not in case.scenarios.index:
        known = Names(case.scenarios.index)
        if not (found := known.find(str(name))):
            raise CaseError(f"scenarios: has no {quoted(name)}{known.hint(str(name))}")
        name = found
    periods = pd.RangeIndex(1, case.n_periods + 1, name="period")
    own = _without_scenarios(case, lambda frame: frame.loc[name].set_axis(periods))
    if outages_differ(case):
        own.outages = _outages_of(case, name)
    return own


def outages_differ(case: CaseData) -> bool:
    """Return whether some outage belongs to one scenario only."""
    return case.has("outages") and case._names_scenarios(case.outages)


def varying_tables(case: CaseData) -> list[str]:
    """Return the names of the tables that differ among the scenarios."""
    series = [attributes()[key] for key, frame in vars(case).items() if differs(frame)]
    return [*series, "outages"] if outages_differ(case) else series


def _outages_of(case: CaseData, name: str) -> pd.DataFrame:
    """Return the outages that hold in a scenario, as those of an ordinary case."""
    outages = case.outages
    own = outages[outages["scenario"].fillna("").isin(["", name])]
    return own.assign(scenario="").astype(outages.dtypes.to_dict()).reset_index(drop=True)


def _joined_outages(frames: Sequence[pd.DataFrame], names: pd.Index) -> pd.DataFrame:
    """Return one table of outages, in which those that not every scenario has name their scenario."""
    keys = ["table", "device", "first", "last", "available"]
    keys += ["forced"] if all("forced" in frame for frame in frames) else []
    rows = [list(frame[keys].itertuples(index=False)) for frame in frames]
    common = set.intersection(*map(set, rows))
    parts = [frames[0][np.array([row in common for row in rows[0]], bool)].assign(scenario="")]
    for frame, own, name in zip(frames, rows, names, strict=True):
        parts.append(frame[np.array([row not in common for row in own], bool)].assign(scenario=name))
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def mean_scenario(case: AnyCase) -> AnyCase:
    """Return the ordinary case with the expected value of every series. An ordinary case is its own mean.

    Of the outages that belong to one scenario, it keeps those of the most likely scenario.
    """
    if not case.has_scenarios:
        return case
    weights = probabilities(case).to_numpy()
    periods = pd.RangeIndex(1, case.n_periods + 1, name="period")
    mean = _without_scenarios(case, lambda frame: frame)
    if outages_differ(case):
        mean.outages = _outages_of(case, case.scenarios.index[int(weights.argmax())])
    for key in (key for key, frame in vars(case).items() if differs(frame)):
        frame = vars(case)[key]
        schema = schemas()[attributes()[key]]
        values = frame.to_numpy(dtype=float).reshape(len(weights), len(periods), -1)
        if isinstance(schema, Series) and schema.overlays:  # a blank stands for the table's own value
            own = pd.Series(case.column(schema.of, schema.value.name), case.names(schema.of))[frame.columns]
            values = np.where(np.isnan(values), own.to_numpy(dtype=float), values)
        setattr(mean, key, pd.DataFrame(np.tensordot(weights, values, 1), periods, frame.columns))
    return mean


def each_scenario(case: AnyCase) -> list[AnyCase]:
    """Return each scenario as an ordinary case. An ordinary case is its own only scenario."""
    if not case.has_scenarios:
        return [case]
    return [one_scenario(case, name) for name in case.names("scenarios")]


def first_scenario(case: AnyCase) -> AnyCase:
    """Return the first of `each_scenario`."""
    return one_scenario(case, case.scenarios.index[0]) if case.has_scenarios else case


def in_each_scenario(case: AnyCase, change: Callable[[AnyCase], AnyCase]) -> AnyCase:
    """Return the case with a change made to each of its scenarios, or to itself if it has none."""
    changed = [change(own) for own in each_scenario(case)]
    return joined(changed, case.scenarios) if case.has_scenarios else changed[0]


def series_of(case: CaseData) -> dict[str, pd.DataFrame]:
    """Each series of numbers that an ordinary case states, with the devices' own values in its blanks."""
    found = {}
    for name, schema in schemas().items():
        if isinstance(schema, Series) and schema.value.kind == "number" and case.has(name):
            frame = getattr(case, attribute(name))
            if schema.overlays:
                rows = getattr(case, schema.of).index.get_indexer(frame.columns)
                frame = pd.DataFrame(
                    case.values(schema.of, schema.value.name)[rows].T, frame.index, frame.columns
                )
            found[name] = frame
    return found


def combined(cases: Mapping[str, AnyCase], weights: Mapping[str, float] | None) -> AnyCase:
    """As `joined`, for a user's cases. They may differ only in their series and their outages."""
    if not cases or any(case.has_scenarios for case in cases.values()):
        raise CaseError("scenarios: give at least one case, and none that has scenarios of its own")
    if weights is not None and set(weights) != set(cases):
        raise CaseError("scenarios: the probabilities have to have the same names as the cases")
    (first_name, first), *others = cases.items()
    for name, case in others:
        for key in (key for key in vars(first) | vars(case) if key not in ("name", "warnings", "outages")):
            ours, theirs = getattr(first, key), getattr(case, key)
            is_series = isinstance(schemas().get(attributes().get(key, "")), Series) and len(ours) == len(
                theirs
            )
            if not is_series and not (ours.equals(theirs) if hasattr(ours, "equals") else ours == theirs):
                where = attributes().get(key, key) + _differing_column(ours, theirs)
                raise CaseError(
                    f"{where}: differs between {quoted(first_name)} and {quoted(name)}, but scenarios "
                    "may differ only in their outages and in the values of their series"
                )
    table = pd.DataFrame({"probability": [np.nan if weights is None else weights[name] for name in cases]})
    return joined(
        list(cases.values()), table.set_axis(pd.Index(list(map(str, cases)), name="name"))
    ).replace()


def _differing_column(ours: Any, theirs: Any) -> str:
    if not isinstance(ours, pd.DataFrame) or not ours.index.equals(theirs.index):
        return ""
    return next(
        (f", column {name}" for name in ours if name not in theirs or not ours[name].equals(theirs[name])), ""
    )


def joined(cases: Sequence[AnyCase], scenarios: pd.DataFrame) -> AnyCase:
    """One case from the cases of these scenarios, which have the same devices and periods.

    Where their tables of devices differ, as a window's final levels may, the least value holds.
    """
    state = dict(vars(cases[0]))
    keys = dict.fromkeys(
        key for case in cases for key, value in vars(case).items() if isinstance(value, pd.DataFrame)
    )
    for key in (key for key in keys if key != "scenarios"):
        frames = [getattr(case, key) for case in cases]
        if all(frame.equals(frames[0]) for frame in frames[1:]):
            state[key] = frames[0]
        elif isinstance(schemas()[attributes()[key]], Series):
            state[key] = stacked(frames, scenarios.index)
        elif key == "outages":
            state[key] = _joined_outages(frames, scenarios.index)
        else:
            numbers = frames[0].select_dtypes(float).columns
            least = np.fmin.reduce([frame[numbers].to_numpy() for frame in frames])
            state[key] = frames[0].assign(**dict(zip(numbers, least.T, strict=True)))
    return _with_state(cases[0], state | {"scenarios": scenarios})
