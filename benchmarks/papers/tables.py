"""Markdown tables, and the counts that go into them."""

from collections.abc import Iterable, Sequence

from guc_pyomo.dual import DualResult


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. None is shown as a dash."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join("-" if cell is None else str(cell) for cell in line) + " |" for line in lines
    )


def iterations_to(result: DualResult, target: float) -> int | None:
    """The first iteration at which the best value was at least `target`."""
    return next((record.iteration for record in result.history if record.best_value >= target), None)


def beside(ours: object, published: object) -> str:
    """Our figure, with the published one in brackets."""
    return f"{'-' if ours is None else ours} ({published})"
