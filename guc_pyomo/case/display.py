"""How a case shows itself in a terminal and in Jupyter."""

from guc_pyomo.case.scenarios import scenario_count
from guc_pyomo.case.schema import schemas
from guc_pyomo.components.registry import registered
from guc_pyomo.data.case import CaseData
from guc_pyomo.tables.display import card
from guc_pyomo.tables.wording import counted

_MOST_WARNINGS = 10


def case_repr(case: CaseData) -> str:
    parts = [f"{counted(case.n_periods, 'period')} of {case.period_hours:g} h"]
    if count := scenario_count(case):
        parts.append(counted(count, "scenario"))
    parts += [text for component in registered() for text in component.describe(case)]
    return f"<Case{f' {case.name!r}' if case.name else ''}: {', '.join(parts)}>"


def case_html(case: CaseData) -> str:
    load = case.load.sum(axis=1)
    facts = {
        "Periods": f"{case.n_periods:,} of {case.period_hours:g} h",
        "Load": f"{load.min():,.0f} to {load.max():,.0f} MW",
    }
    if count := scenario_count(case):
        facts["Scenarios"] = f"{count:,}"
    if case.timestamps is not None:
        facts["Periods"] += f", from {case.timestamps[0]}"
    for component in registered():
        if texts := component.describe(case):
            facts[component.title] = ", ".join(texts)
            if capacity := component.capacity(case):
                facts[component.title] += f", with {capacity:,.0f} MW"
    facts.setdefault("Network", "one node")
    if case.shed_price is not None:
        facts["Shed load"] = (
            f"{case.shed_price:,.10g} {case.currency or 'per'}{'/' if case.currency else ' '}MWh"
        )
    tables = {table: frame for table in schemas() if not (frame := getattr(case, table)).empty}
    notes = case.warnings[:_MOST_WARNINGS]
    if len(case.warnings) > _MOST_WARNINGS:
        notes.append(f"and {len(case.warnings) - _MOST_WARNINGS} more in .warnings")
    return card(f"Case: {case.name}" if case.name else "Case", facts, tables, notes)
