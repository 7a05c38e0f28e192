"""What changes from one result to another."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from guc_pyomo.data.risk import RiskMeasure
from guc_pyomo.reporting.input_changes import COLUMNS, in_words, input_changes
from guc_pyomo.reporting.plots.studies import changes
from guc_pyomo.reporting.report import write_page
from guc_pyomo.reporting.sections import Section, energy_table
from guc_pyomo.reporting.study_sections import device_labels
from guc_pyomo.results.files import read_result
from guc_pyomo.results.result import Result, without_notes
from guc_pyomo.results.scenarios import expected, risk_table
from guc_pyomo.results.tables import Tables
from guc_pyomo.results.totals import headline_figures, load_weighted_price
from guc_pyomo.results.workbook import write_tables
from guc_pyomo.tables.display import card
from guc_pyomo.tables.errors import CaseError, printable

_MOST_SHOWN = 8
"""The rows of each table in the terminal."""
_TITLES = {
    "totals": "Totals",
    "costs": "Costs by kind",
    "energy": "Energy (MWh)",
    "curtailment": "Curtailment (MWh)",
    "emissions": "CO2 (t)",
    "zone_prices": "Load-weighted zone prices",
    "prices": "Time-weighted mean prices",
    "profits": "Profits",
    "sizes": "Sizes",
}
_TOTALS = {
    "cost": "Cost",
    "expected_cost": "Expected cost",
    "cvar": "CVaR",
    "co2": "CO2 (t)",
    "load": "Load (MWh)",
    "shed": "Shed load (MWh)",
    "curtailed": "Curtailed (MWh)",
    "mean_price": "Load-weighted price",
    "starts": "Starts",
    "make_whole": "Make-whole payments",
}


@dataclass(frozen=True, repr=False, eq=False)
class Difference:
    """What `diff` returns. Each table but `inputs` has the columns `base`, `variant` and `change`.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> difference = guc.diff(guc.solve(case), guc.solve(case.replace(load=1.1 * case.load)))
        >>> difference.is_significant
        True
    """

    totals: pd.DataFrame
    """The cost, the CO2, the load, the shed load, the curtailment, the load-weighted price, the starts and
    the make-whole payments."""
    costs: pd.DataFrame
    """By kind."""
    energy: pd.DataFrame
    """MWh by category of device, or by unit where there are no categories."""
    emissions: pd.DataFrame
    """Tonnes of CO2 by fuel."""
    prices: pd.DataFrame
    """Each bus's mean LMP."""
    profits: pd.DataFrame
    """By device."""
    cost_range: tuple[float, float] | None
    """The least and the most by which the optimal cost can have changed, given the two gaps.

    It is None if either result has no lower bound.
    """
    notes: tuple[str, ...] = ()
    """The ways in which the two results are not alike, such as the length of their horizons."""
    inputs: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS))
    """What differs between the two cases. A row has the `table`, `device` and `column`, the values in the
    `base` and the `variant`, and the kind of `change`. A series is shown by its mean."""
    curtailment: pd.DataFrame = field(default_factory=pd.DataFrame)
    """MWh by category of renewable, or by renewable where there are no categories."""
    zone_prices: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each zone's load-weighted price."""
    sizes: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By candidate."""

    @property
    def is_significant(self) -> bool | None:
        """Whether the optimal cost has provably changed. None if either result has no lower bound."""
        return None if self.cost_range is None else not self.cost_range[0] <= 0 <= self.cost_range[1]

    def _verdict(self) -> list[str]:
        change = f"The cost changes by {self.totals['change'].iloc[0]:+,.2f}."
        if self.cost_range is None:
            return [
                f"{change} One of the results has no lower bound, so the uncertainty is unknown.",
                *self.notes,
            ]
        low, high = self.cost_range
        text = f"{change} Given the gaps, the optimum changes by {low:+z,.2f} to {high:+z,.2f}."
        advice = "That range includes 0, so the change may be only the solves' error. Ask for a smaller gap."
        return [text, *[advice] * (not self.is_significant and high - low > 0.01), *self.notes]

    def _tables(self) -> Iterator[tuple[str, str, pd.DataFrame]]:
        """Each table that has rows, with its attribute and its title."""
        for name, title in _TITLES.items():
            if len(getattr(self, name)):
                yield name, title, getattr(self, name)

    def __repr__(self) -> str:
        parts = ["\n".join(self._verdict())]
        if lines := [printable(line) for line in in_words(self.inputs)]:
            rest = [f"and {len(lines) - _MOST_SHOWN:,} more"] if len(lines) > _MOST_SHOWN else []
            parts.append("\n".join(["Inputs", *lines[:_MOST_SHOWN], *rest]))
        for _, title, table in self._tables():
            shown = table.head(_MOST_SHOWN).rename(index=lambda name: printable(str(name))).rename_axis(None)
            more = f"\nand {len(table) - len(shown):,} more, with smaller changes" * (len(table) > len(shown))
            parts.append(f"{title}\n{shown.to_string(float_format='{:z,.2f}'.format, na_rep='-')}{more}")
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        facts = {str(name): f"{change:+z,.2f}" for name, change in self.totals["change"].dropna().items()}
        tables = {"inputs": self.inputs} | {name: table for name, _, table in self._tables()}
        return card(
            "Variant less base", facts, tables, [*self._verdict(), *in_words(self.inputs)[:_MOST_SHOWN]]
        )

    def plot(self, table: str = "energy", ax: Axes | None = None) -> Figure:
        """Draw the largest changes in one table, such as "costs", "curtailment" or "profits", as bars."""
        if table not in _TITLES or table == "totals":
            raise ValueError(f"table must be one of {', '.join(list(_TITLES)[1:])}, not {table!r}")
        return changes(getattr(self, table).reindex(columns=["change"]), _TITLES[table], ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page. It may replace an earlier report, but no other file."""

        def sections() -> list[Section]:
            return [
                Section(
                    title,
                    self.plot(name) if name != "totals" and table["change"].any() else None,
                    title,
                    table,
                )
                for name, title, table in self._tables()
            ]

        inputs = [f"Changed input: {line}" for line in in_words(self.inputs)]
        write_page(Path(path), "Variant less base", {}, [*self._verdict(), *inputs], sections)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write an Excel workbook, with a sheet for each table. It replaces only an unchanged one of ours."""
        sheets = {"summary": pd.DataFrame({"summary": self._verdict()}), "inputs": self.inputs}
        write_tables(sheets | {name: table.reset_index() for name, _, table in self._tables()}, Path(path))


def diff(base: Result | str | os.PathLike[str], variant: Result | str | os.PathLike[str]) -> Difference:
    """Compare two results, such as those before and after a change to a case.

    Args:
        base: A result, or its folder or workbook.
        variant: Another.

    Returns:
        The changes in the inputs, and in cost, energy, curtailment, emissions, prices and profits. Print it,
            show it in Jupyter, or call its `plot`, `report` or `write`.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> difference = guc.diff(guc.solve(case), guc.solve(case.drop("thermal", "Peaker")))
        >>> difference.totals.columns.tolist()
        ['base', 'variant', 'change']
    """
    given = _with_schedule(base, "base"), _with_schedule(variant, "variant")
    pair = a, b = _as_shown(*given), _as_shown(*given[::-1])

    def both(figures: Callable[[Result], pd.Series | None], absent: float | None = 0.0) -> pd.DataFrame:
        """With the largest change first. A row that only one result has counts as `absent` in the other."""
        first, second = map(figures, pair)
        if first is None or second is None:
            first = second = pd.Series(dtype=float)
        table = pd.concat({"base": first, "variant": second}, axis=1).astype(float)
        for name, own in (("base", first), ("variant", second)):
            table.loc[~table.index.isin(own.index), name] = absent
        table["change"] = table["variant"] - table["base"]
        return table.sort_values("change", key=abs, ascending=False, kind="stable")

    totals = pd.DataFrame({"base": _totals(a), "variant": _totals(b)}).dropna(how="all")
    costs = totals.to_numpy()[0].tolist()
    bounds = (a.lower_bound, b.lower_bound)
    has_records = a.has("case_values") and b.has("case_values")
    inputs = input_changes(a.case_values, b.case_values) if has_records else pd.DataFrame(columns=COLUMNS)
    return Difference(
        totals.assign(change=totals["variant"] - totals["base"]).rename_axis("total"),
        both(lambda r: r.costs.groupby("kind")["cost"].sum() if "kind" in r.costs else None),
        both(_energy),
        both(lambda r: r.fuel_use.groupby("fuel")["co2"].sum()),
        both(lambda r: r.buses.groupby("bus", sort=False)["price"].mean(), absent=None),
        both(_profits),
        None if bounds[0] is None or bounds[1] is None else (bounds[1] - costs[0], costs[1] - bounds[0]),
        tuple(_unlike(a, b, inputs)),
        inputs,
        both(_curtailment),
        both(_zone_prices, absent=None),
        both(lambda r: r.sizes["size"].set_axis(device_labels(r.sizes)) if "device" in r.sizes else None),
    )


def _with_schedule(given: Result | str | os.PathLike[str], role: str) -> Result:
    if not isinstance(given, Result | str | os.PathLike):
        raise TypeError(f"diff takes two results or their paths, not {type(given).__name__}")
    result = without_notes(given) if isinstance(given, Result) else read_result(given)
    if result.cost is None or not result.has("buses"):
        raise CaseError(f"the {role} has no schedule to compare: its status is {result.status}")
    return result


def _as_shown(result: Result, other: Result) -> Result:
    """Return a result's expected values. It gets a measure of its risk if only the other result has one."""
    shown = expected(result)
    if result.has("scenarios") and not result.has("risk") and "cvar" in other.risk and other.has("risk"):
        probabilities, costs = result.scenarios[["probability", "cost"]].to_numpy(float).T
        risk = risk_table(RiskMeasure(probabilities, 0.0, other.risk["risk_share"].iloc[0]), costs)
        shown = replace(shown, tables=Tables(shown.tables | {"risk": risk}))
    if (planned := result.day_ahead) is not None and planned.has("case_values") and shown.has("case_values"):
        forecast = planned.case_values.assign(table="forecast " + planned.case_values["table"])
        both = pd.concat([shown.case_values, forecast], ignore_index=True)
        shown = replace(shown, tables=Tables(shown.tables | {"case_values": both}))
    return shown


def _totals(result: Result) -> pd.Series:
    figures = headline_figures(result)
    return pd.Series({label: figures.get(name) for name, label in _TOTALS.items()}, dtype=float)


def _curtailment(result: Result) -> pd.Series | None:
    if "curtailed" not in result.accounts:
        return None
    return _by_source(result.accounts[result.accounts["table"] == "renewables"], "curtailed")


def _zone_prices(result: Result) -> pd.Series:
    zones = result.zones.groupby("zone", sort=False)
    return pd.Series({name: load_weighted_price(rows) for name, rows in zones}, dtype=float).rename_axis(
        "zone"
    )


def _by_source(accounts: pd.DataFrame, column: str) -> pd.Series:
    """Return a column's totals by category, with each device that has no category by itself."""
    sources = accounts["category"].mask(accounts["category"] == "", accounts["device"])
    return accounts[column].groupby(sources.rename("source")).sum()


def _energy(result: Result) -> pd.Series:
    """The dispatch plot groups units by how they run, so its layers are only a fallback for old results."""
    if not result.has("accounts"):
        return energy_table(result)["Energy (MWh)"]
    return _by_source(result.accounts[result.accounts["table"] != "load"], "energy")


def _profits(result: Result) -> pd.Series | None:
    """Nobody is paid the nodal prices of a redispatch, so its profits are those of its settlement."""
    is_redispatch = result.has("settlement") and "payment" in result.settlement
    rows = result.settlement if is_redispatch else result.accounts[result.accounts["table"] != "load"]
    return rows["profit"].set_axis(device_labels(rows)) if result.has("accounts") else None


def _unlike(a: Result, b: Result, inputs: pd.DataFrame) -> Iterator[str]:
    hours = [result.period_hours * result.buses["period"].nunique() for result in (a, b)]
    if abs(hours[0] - hours[1]) > 1e-6:
        yield f"The base covers {hours[0]:g} hours, but the variant {hours[1]:g}."
    if a.currency and b.currency and a.currency != b.currency:
        yield f"The base is in {a.currency}, but the variant in {b.currency}."
    if not (a.has("accounts") and b.has("accounts")):
        yield "One of the results has no accounts, so profits are left out. Solve its case again to get them."
    if not (a.has("case_values") and b.has("case_values")):
        yield "One of the results has no record of its case, so the inputs are not compared."
    elif a.edited or b.edited:
        yield "A model was edited. The inputs that are compared are those of the cases, without the edits."
    elif inputs.empty:
        yield "The two cases are the same."
