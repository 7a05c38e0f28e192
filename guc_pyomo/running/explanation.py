"""Show how a model falls apart, and what will solve each part, without solving anything."""

import base64
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from guc_pyomo.blocks.scenarios import is_of_scenarios
from guc_pyomo.case import Case
from guc_pyomo.extensions import provider
from guc_pyomo.parts.base import Parts, source_of
from guc_pyomo.parts.general import GeneralParts, general_source, general_source_of
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.cones import Cones
from guc_pyomo.problem.general.compile import compile_general
from guc_pyomo.problem.general.problem import GeneralProblem
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.two_stage import TwoStageProblem
from guc_pyomo.problem.source import Directions, Source
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.processes.clock import Clock
from guc_pyomo.running.general_driver import why_not_decomposed
from guc_pyomo.running.solve import is_general_problem, read_problem
from guc_pyomo.solvers.program import Program
from guc_pyomo.tables.display import card
from guc_pyomo.tables.wording import counted, some

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Explanation:
    """What `explain` returns. Print it for a summary. A notebook shows the picture of the matrix too.

    Examples:
        >>> explanation = guc.explain(guc.example("three-bus"))
        >>> explanation.subproblems["solver"].unique().tolist()
        ['unit DP']
    """

    subproblems: pd.DataFrame
    """One row for each: its `solver`, the `reason`, and its `variables`, `integers` and `constraints`."""
    linking: pd.DataFrame
    """One row for each `constraint` that gets prices: its `rows`, and how many `subproblems` it joins."""
    system: dict[str, int]
    """How many `variables`, `integers` and `constraints` are in no subproblem, beside the linking ones."""
    notes: list[str]
    _matrix: sparse.csr_array = field(repr=False)
    _owners: tuple[np.ndarray, np.ndarray] = field(repr=False)

    def plot(self) -> "Figure":
        """Draw the matrix, with the linking constraints at the top and the subproblems along the diagonal."""
        figure: Figure = provider("pictures").matrix(self._matrix, *self._owners)
        return figure

    def _lines(self) -> list[str]:
        table = self.subproblems
        rows = int(self.linking["rows"].sum())
        links = counted(rows, "linking constraint")
        lines = [f"The model has {counted(len(table), 'subproblem')}, joined by {links}."]
        for (solver, reason), alike in table.groupby(["solver", "reason"], sort=False):
            lines.append(f"Solved by {solver}, because {reason}: {some(list(alike['subproblem']), 3)}.")
        if rows:
            lines.append(
                f"Priced: {some([f'{row.constraint} ({row.rows:,})' for row in self.linking.itertuples()])}."
            )
        variables, integers, constraints = self.system.values()
        lines.append(
            f"The system keeps {counted(variables, 'variable')}, of which {integers:,} are integers, "
            f"and {counted(constraints, 'other constraint')}."
        )
        return [*lines, *(f"{note[0].upper()}{note[1:]}." for note in self.notes)]

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        picture: Any = self.plot()
        image = base64.b64encode(picture._repr_png_()).decode()
        tables = {"subproblems": self.subproblems, "linking": self.linking}
        text = card("How the model falls apart", {}, tables, self._lines())
        return f'{text}<img alt="The matrix of the model" src="data:image/png;base64,{image}">'


def explain(problem: Any, *, linking: Any = None, solvers: Any = None) -> Explanation:
    """Show how `solve` would decompose a model: its subproblems, their solvers, and what joins them.

    Args:
        problem: Anything that `solve` takes. Nothing is solved, and a model is left as it is.
        linking: As in `solve`.
        solvers: As in `solve`.

    Returns:
        The tables, a summary in words, and a picture of the matrix.

    Examples:
        >>> model = guc.build_model(guc.example("three-bus"))
        >>> guc.explain(model).subproblems["subproblem"].tolist()
        ['unit Coal', 'unit Gas', 'unit Steam', 'unit Peaker']
    """
    compiled, notes = _compiled(*read_problem(problem, linking, solvers))
    whole = assemble(compiled, Clock())
    row_owner, column_owner = _owners(compiled, whole)
    is_free = whole.lower < whole.upper
    count = compiled.subproblems.count
    sizes = {
        name: np.bincount(owners + 1, minlength=count + 1)
        for name, owners in (
            ("variables", column_owner[is_free]),
            ("integers", column_owner[is_free & whole.integer]),
            ("constraints", row_owner),
        )
    }
    choices = {
        i: choice
        for group in compiled.subproblems.groups
        for i, choice in zip(group.members.tolist(), group.solvers(compiled.system), strict=True)
        if choice.solver
    }
    rows = [
        (compiled.subproblems.names[i], *choice, *(int(size[i + 1]) for size in sizes.values()))
        for i, choice in sorted(choices.items())
    ]
    linking_table = _linking_table(compiled)
    system = {name: int(size[0]) for name, size in sizes.items()}
    system["constraints"] -= int(linking_table["rows"].sum())
    return Explanation(
        pd.DataFrame(rows, columns=["subproblem", "solver", "reason", *sizes]),
        linking_table,
        system,
        [*notes, *compiled.edits.notes, *_notes_on(compiled)],
        whole.rows.matrix[:, np.flatnonzero(is_free)],
        (row_owner, column_owner[is_free]),
    )


def _compiled(source: Any, directions: Directions) -> tuple[Problem, list[str]]:
    clock = Clock()
    thresholds = LazyThresholds()
    if is_general_problem(source):
        is_parts = isinstance(source, GeneralParts)
        return compile_general(
            general_source_of(source) if is_parts else general_source(source, directions), clock
        ), []
    if isinstance(source, Parts):
        return compile_model(source_of(source), clock, thresholds), []
    if is_of_scenarios(source) or (isinstance(source, Case) and source.has_scenarios):
        if directions.linking is not None or directions.solvers:
            raise ValueError("linking and solvers need a case without scenarios")
        whole = TwoStageProblem(source, clock, thresholds)
        shown = whole.names[whole.usual]
        note = f"This is the scenario {shown}. Benders decomposition joins all {len(whole.names):,}"
        return whole.usual_problem, [note]
    if isinstance(source, Case):
        return compile_case(source, clock, thresholds), []
    return compile_model(Source(source, source.origin, directions=directions), clock, thresholds), []


def _owners(problem: Problem, whole: Program) -> tuple[np.ndarray, np.ndarray]:
    """Return the subproblem of each row and of each column of the assembled program, or SYSTEM."""
    entries = whole.rows.matrix.tocoo()
    is_own = entries.row >= problem.system.rows.size
    rows = entries.row[is_own]
    columns = entries.col[is_own]
    column_owner = np.pad(problem.owner, (0, whole.width - len(problem.owner)), constant_values=SYSTEM)
    row_owner = np.full(whole.rows.size, SYSTEM)
    for _ in range(2):  # a group's own rows bring further columns, some of which have rows to themselves
        np.maximum.at(row_owner, rows, column_owner[columns])
        np.maximum.at(column_owner, columns, row_owner[rows])
    return row_owner, column_owner


def _linking_table(problem: Problem) -> pd.DataFrame:
    entries = problem.subproblem_entries
    counts = Counter[str]()
    joined: dict[str, set[int]] = {}
    for row in np.flatnonzero(np.diff(entries.indptr)).tolist():
        name = _kind_of(problem.labels[row])
        counts[name] += 1
        joined.setdefault(name, set()).update(
            problem.owner[entries.indices[slice(*entries.indptr[row : row + 2])]]
        )
    rows = [(name, count, len(joined[name])) for name, count in counts.items()]
    return pd.DataFrame(rows, columns=["constraint", "rows", "subproblems"])


def _kind_of(label: Any) -> str:
    if label is None:
        return "parts of nonlinear expressions, and bounds"
    return label.partition("[")[0] if isinstance(label, str) else str(label.parent_component().name)


def _notes_on(problem: Problem) -> list[str]:
    notes = []
    if isinstance(problem, GeneralProblem) and (cause := why_not_decomposed(problem)):
        notes.append(f"{cause}. It would be solved as one MIP")
    if problem.grid is not None:
        notes.append("The lines' limits are left out until a solution violates them")
    if problem.lossy_grids:
        notes.append("The lines' losses are relaxed by cuts for the bound, and are exact in the schedule")
    for family in problem.lazy:
        if isinstance(family, Cones):
            notes.append(
                f"These constraints are convex, and are kept exactly by tangent cuts: {some(family.names)}"
            )
    if count := sum(len(alike.result) for alike in problem.system.terms):
        terms = counted(count, "nonlinear term")
        notes.append(f"The system has {terms}, relaxed for the bound and exact in the schedule")
    return notes
