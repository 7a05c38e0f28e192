"""What every kind of device offers, so that the case, the model and the result can loop over them.

Reading a case does not import Pyomo, so the built-in components import it where they build.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd

from guc_pyomo.tables.long import long_table, rounded
from guc_pyomo.tables.schema import BUS, CATEGORY, NAME, Column, Output, Records, Schema
from guc_pyomo.tables.wording import counted

if TYPE_CHECKING:
    from guc_pyomo.case import Case
    from guc_pyomo.components.connections import Connections
    from guc_pyomo.components.limits import Bound, Row
    from guc_pyomo.results import Result
    from guc_pyomo.subproblems.declared import Subproblem
    from guc_pyomo.tables.errors import Findings
    from guc_pyomo.tables.reading import Reading
    from guc_pyomo.validator.audit import Audit

Frames = dict[str, pd.DataFrame]


class SolvedModel(Protocol):
    """A solved model's numbers, whichever method found them."""

    @property
    def model(self) -> Any: ...

    @property
    def edits_use_awards(self) -> bool:
        """Whether a modeler's constraint, cost or bound depends on the reserve awards."""

    @property
    def is_edited(self) -> bool:
        """Whether the model differs from its case in any way."""

    def values(self, family: str, name: str) -> np.ndarray:
        """[device, period] of the Var or linear Expression `model.<family>[device].<name>[t]`.

        "thermal" has on, power, reserve_up and reserve_down. "network" has flow and overload by line, and
        load, shed and surplus by bus.
        """

    def awards(self, product: str) -> np.ndarray:
        """[unit, period]: what the thermal units give to a reserve product."""

    def bus_prices(self) -> np.ndarray:
        """[bus, period], per MWh."""

    def evaluate(self, component: Any) -> np.ndarray:
        """The members of an indexed Var, Param or linear Expression, in order."""

    def duals(self, constraints: Sequence[Any]) -> np.ndarray:
        """NaN where there is no dual, and for None in place of a constraint."""


class Layer(NamedTuple):
    """A band of the dispatch plot.

    Examples:
        >>> import pandas as pd
        >>> layer = guc.Layer("Heaters", pd.Series({1: -20.0, 2: -35.0}), colour="red")
    """

    label: str
    power: pd.Series
    """MW by period; negative where it is drawn from the system."""
    colour: str | None = None


class Component:
    """One kind of device. Subclass it, and `register` the subclass, to add a kind of your own.

    A simple one sets `name`, `device`, `columns`, `variables` and `injection`, and writes `build` and
    `check`.

    Examples:
        >>> class Heaters(guc.Component):
        ...     name, device = "heaters", "heater"
        ...     columns = (guc.Column("power_max", "MW", required=True),)
        ...     def build(self, model, case, system): ...  # add a Pyomo block for each heater
        ...     def check(self, case, result, audit): ...  # test a schedule, and return its cost
    """

    name: ClassVar[str]
    """Of its table in the case, and of its table in the result."""
    device: ClassVar[str]
    """What one of them is called."""
    columns: ClassVar[tuple[Column, ...]] = ()
    """Of its table, beside name, bus and category."""
    variables: ClassVar[tuple[str, ...]] = ()
    """Of each device's block, by period. They are the columns of its result."""
    injection: ClassVar[Mapping[str, float]] = {}
    """The variables to draw in the dispatch plot: +1 for MW supplied, -1 for MW drawn."""

    has_outages: ClassVar[bool] = False
    offers_reserve: ClassVar[bool] = False
    always: ClassVar[bool] = False
    """Built and checked even if its table has no rows."""
    since: ClassVar[int] = 2
    colour: ClassVar[str | None] = None

    # These follow from `name` and `device`, unless a class sets them.
    table: ClassVar[str]
    """Its devices in the case."""
    output: ClassVar[str]
    """Their schedule in the result."""
    family: ClassVar[str]
    """Their blocks in the model."""
    key: ClassVar[str]
    """The column of their names in the result."""
    kind: ClassVar[str]
    """Their kind in `result.limits`."""
    title: ClassVar[str]

    def __init_subclass__(cls) -> None:
        stated = dict(vars(cls))
        if "name" in stated:
            device = cls.device = getattr(cls, "device", cls.name)
            defaults = {
                "table": cls.name,
                "output": cls.name,
                "title": cls.name.replace("_", " ").capitalize(),
            }
            for name, value in (defaults | dict.fromkeys(("family", "key", "kind"), device)).items():
                setattr(cls, name, stated.get(name, value))

    # The case

    def tables(self) -> dict[str, Schema]:
        return {self.table: self.records(NAME, BUS, *self.columns)}

    def records(self, *columns: Column, only_by_period: tuple[Column, ...] = ()) -> Records:
        """Its table of devices, with these columns and a category."""
        return Records(
            (*columns, CATEGORY),
            noun=self.device,
            only_by_period=only_by_period,
            has_outages=self.has_outages,
            offers_reserve=self.offers_reserve,
            since=self.since,
        )

    def check_tables(self, reading: Reading) -> None:
        """Refuse cells that contradict each other. Each cell's own range has been checked."""

    def warn_of_case(self, case: Case, found: Findings) -> None:
        """Note what is doubtful in a case that has passed its checks."""

    def needs_format_3(self, case: Case) -> list[str]:
        """What the case states in the columns of an older format, but that format would have refused."""
        return []

    def describe(self, case: Case) -> list[str]:
        return [counted(len(case.names(self.table)), self.device)] if case.has(self.table) else []

    def capacity(self, case: Case) -> float:
        """The MW that all its devices can supply, where that is worth showing."""
        return 0.0

    # The model

    def build(self, model: Any, case: Case, system: Connections) -> None:
        """Add `model.<family>`, a block for each device, and connect them. A block's `cost` is minimised."""
        raise NotImplementedError

    def modes(self, model: Any) -> list[tuple[Any, Any, Any]]:
        """Vars by period: a binary, one that may be positive when it is 1, and one when it is 0."""
        return []

    def complete(self, model: Any) -> None:
        """Set the variables that no result table holds, from the values of the others."""

    def subproblems(self, model: Any, case: Case) -> Iterable[Subproblem]:
        """The devices to solve alone at given prices. The others stay in the system, and so in every LP."""
        return ()

    def limits(self, model: Any, case: Case) -> Iterable[Row | Bound]:
        """The constraints and bounds that may be to blame for an infeasible case."""
        return ()

    # The result

    def outputs(self) -> dict[str, Output]:
        columns = {"period": int, self.key: str} | dict.fromkeys(self.variables, float)
        return {self.output: Output(columns, is_schedule=True, since=self.since)}

    def schedule(self, case: Case, solution: SolvedModel) -> Frames:
        if not case.has(self.table):
            return {}
        values = {name: rounded(solution.values(self.family, name)) for name in self.variables}
        return {self.output: self.long(case, **values)}

    def long(self, case: Case, /, **columns: np.ndarray) -> pd.DataFrame:
        """A result's table from arrays [device, period]."""
        return long_table(case.n_periods, self.key, getattr(case, self.table).index, **columns)

    def prices(self, case: Case, solution: SolvedModel) -> Frames:
        return {}

    def check(self, case: Case, result: Result, audit: Audit) -> float:
        """Test the schedule against the case, without the model. Returns its cost."""
        raise NotImplementedError

    def warnings(self, case: Case, result: Result) -> list[str]:
        return []

    def categories(self, case: Case) -> pd.Series:
        """Each device's category, by name."""
        return pd.Series(case.column(self.table, "category"), getattr(case, self.table).index)

    def ranges(self, case: Case) -> tuple[Any, Any]:
        """The lower and upper limits that pictures show: numbers, or arrays [device, period]."""
        return np.nan, np.nan

    def layers(self, result: Result) -> list[Layer]:
        """One for each category and each variable of `injection`."""
        frame, layers = getattr(result, self.output), []
        for category, rows in frame.groupby(self.categories_in(result, frame[self.key]), sort=False):
            for variable, sign in self.injection.items():
                label = (category or self.title) + f", {variable}" * (len(self.injection) > 1)
                power = sign * rows.groupby("period")[variable].sum()
                layers.append(Layer(label, power, None if category else self.colour))
        return layers

    def categories_in(self, result: Result, names: pd.Series) -> pd.Series:
        """The category that a result records for each of `names`; "" if it has none."""
        rows = result.limits[result.limits["kind"] == self.kind].drop_duplicates("name").set_index("name")
        return names.map(rows["category"].to_dict() if "category" in rows else {}).astype(object).fillna("")

    # Parts of the horizon. Both return the tables that change, with periods numbered as in `case`.

    def window(self, case: Case, first: int, last: int) -> Frames:
        return {}

    def after(self, case: Case, result: Result, period: int) -> Frames:
        """Its tables with the initial state that `result` has at the end of `period`."""
        return {}


class Detail(Component):
    """A table that adds detail to other components' devices, and so has no schedule or picture of its own."""

    def describe(self, case: Case) -> list[str]:
        return []

    def build(self, model: Any, case: Case, system: Connections) -> None:
        return

    def outputs(self) -> dict[str, Output]:
        return {}

    def schedule(self, case: Case, solution: SolvedModel) -> Frames:
        return {}

    def check(self, case: Case, result: Result, audit: Audit) -> float:
        return 0.0

    def categories(self, case: Case) -> pd.Series:
        return pd.Series(dtype=str)

    def layers(self, result: Result) -> list[Layer]:
        return []
