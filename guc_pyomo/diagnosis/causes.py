"""The order in which the causes of a proved infeasibility are looked for."""

from contextlib import suppress

from guc_pyomo.blocks.model import build_components, build_model
from guc_pyomo.blocks.origin import Origin
from guc_pyomo.components.registry import present
from guc_pyomo.diagnosis.elastic import elastic_causes, river_causes
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.problem import Problem
from guc_pyomo.processes.clock import Clock

WHOLE_AT_ONCE = 2000
"""Up to this many rows of the system, the whole model is quick to search, and gives every cause."""


def explain(problem: Problem, known: str, clock: Clock) -> str:
    """`known` is a cause that the proof showed. Only the elastic solve can name an edit behind it."""
    binding = problem.binding
    case = problem.case
    causes = [known]
    is_whole = binding.source is not None and not binding.source.unit_models
    if not known and case.has("reservoirs") and problem.system.rows.size > WHOLE_AT_ONCE:
        rivers = binding.model
        if binding.source is None:
            rivers = build_components(case, skip=[c.name for c in present(case) if c.name != "hydro"])[0]
            rivers.origin = Origin(rivers, case, [], lazy_security=False)
        causes.append(river_causes(rivers, clock))
    if (not any(causes) or (problem.edits.is_edited and is_whole)) and clock.remaining > 0:
        with suppress(ModelError):  # too many contingencies to state
            causes.append(elastic_causes(binding.model if is_whole else build_model(case), clock))
    return (
        ". Or else, ".join(filter(None, causes))
        or "no schedule keeps every limit, and the cause was not found"
    )
