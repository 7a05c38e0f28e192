"""How a result shows itself in a terminal and in Jupyter."""

from guc_pyomo.results.record import ResultRecord
from guc_pyomo.results.tables import outputs
from guc_pyomo.tables.display import card


def facts(result: ResultRecord) -> dict[str, str]:
    """The summary as people read it, without what is unknown."""

    def money(value: float | None) -> str:
        if value is None:
            return ""
        return f"{value:{',.2f' if abs(value) >= 100 else '.6g'}} {result.currency}".rstrip()

    known = {
        "Status": result.status.replace("_", " "),
        "Cost": money(result.cost),
        "Lower bound": money(result.lower_bound),
        "Gap": "" if result.gap is None else f"{max(result.gap, 0):.3%}",
        "Method": result.method,
        "Time": f"{result.seconds:,.1f} s",
    }
    return {label: text for label, text in known.items() if text}


def notes(result: ResultRecord) -> list[str]:
    edited = ["The model was edited after it was built from the case."] if result.edited else []
    return [*result.message.splitlines(), *edited, *(f"Warning: {text}" for text in result.warnings)]


def result_repr(result: ResultRecord) -> str:
    known = facts(result)
    parts = [known.pop("Status"), *(f"{label.lower()} {text}" for label, text in known.items())]
    return f"<Result{f' {result.name!r}' if result.name else ''}: {'; '.join(parts)}>"


def result_html(result: ResultRecord) -> str:
    tables = {table: frame for table in outputs() if len(frame := getattr(result, table))}
    return card(f"Result: {result.name}" if result.name else "Result", facts(result), tables, notes(result))
