"""The one type that every method returns."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from guc_pyomo.extensions import provider
from guc_pyomo.results.display import result_html, result_repr
from guc_pyomo.results.plots import Plots
from guc_pyomo.results.record import SUMMARY_DEFAULTS, ResultRecord
from guc_pyomo.results.scenarios import one_result
from guc_pyomo.results.tables import outputs
from guc_pyomo.results.totals import wide_table
from guc_pyomo.results.writing import is_workbook, write_result


@dataclass(init=False, kw_only=True, eq=False, repr=False)
class Result(ResultRecord):
    """The output of a solve: a schedule, its cost, a lower bound on the cost of any schedule, and prices.

    Each table is a DataFrame with the columns of its CSV file. It has no rows if there is nothing to tell.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> result = guc.solve(case)
        >>> result.status
        'optimal'
        >>> list(result.thermal.columns)
        ['period', 'unit', 'on', 'power', 'reserve_up', 'reserve_down']
    """

    def wide(self, table: str, column: str) -> pd.DataFrame:
        """One column of a table, with a row for each period and a column for each device.

        Args:
            table: A table by period, such as "thermal" or "prices".
            column: One of its columns of numbers, such as "power".

        Returns:
            A DataFrame that is indexed by the period's number, after the scenario if there are any.

        Examples:
            >>> result = guc.solve(guc.example("three-bus").window(1, 4))
            >>> result.wide("thermal", "power").shape
            (4, 4)
        """
        return wide_table(without_notes(self), table, column)

    def scenario(self, name: str) -> "Result":
        """Take one scenario's schedule and prices, as an ordinary result.

        Args:
            name: Its name in the table `scenarios`.

        Returns:
            A result of `case.scenario(name)`. It has no bound, and no accounts, which are expected values.

        Examples:
            >>> case = guc.example("producer").window(1, 4)
            >>> guc.solve(case).scenario("tight").has("thermal")
            True
        """
        return one_result(without_notes(self), name)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write a folder of CSV files, or an Excel workbook if the name ends in .xlsx.

        An earlier result there is replaced, and no other file is touched. An earlier schedule is set aside,
        with a warning, if this result has no schedule. In a folder, so is one if only one of the two is a
        simulation.
        """
        if is_workbook(folder):
            from guc_pyomo.results.workbook import write_workbook  # openpyxl is slow to import

            write_workbook(without_notes(self), Path(folder))
        else:
            write_result(without_notes(self), Path(folder))

    def to_pypsa(self, network: Any) -> None:
        """Write the schedule and its prices into the PyPSA network that the case was read from.

        Args:
            network: The network. Its dispatch, status, state of charge, flows and marginal prices are filled
                in, so that PyPSA's statistics and plots work. The result of a window fills its own snapshots.

        Examples:
            >>> guc.solve(guc.read_case(network)).to_pypsa(network)  # doctest: +SKIP
        """
        provider("writing to PyPSA")(without_notes(self), network)

    @property
    def plot(self) -> Plots:
        """Pictures of the result: `result.plot.dispatch()` and so on, each a matplotlib Figure."""
        return Plots(without_notes(self))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page. It may replace an earlier report, but no other file."""
        provider("report")(without_notes(self), Path(path))

    def __repr__(self) -> str:
        return result_repr(without_notes(self))

    def _repr_html_(self) -> str:
        return result_html(without_notes(self))


def without_notes(result: Result) -> Result:
    """The result with no table hidden by a program's own attribute of the same name."""
    if all(result._is_table(name, vars(result)[name]) for name in outputs() if name in vars(result)):
        return result
    return Result(**{name: getattr(result, name) for name in SUMMARY_DEFAULTS}, tables=result.tables)
