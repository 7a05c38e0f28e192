"""The pictures that a result offers. `reporting/` draws them, and only then is matplotlib imported."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from guc_pyomo.extensions import provider
from guc_pyomo.results.record import ResultRecord
from guc_pyomo.results.scenarios import expected

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["Plots", "plot_bounds"]


@dataclass(frozen=True)
class Plots:
    """The pictures of one result. Each shows itself in Jupyter, and has `savefig`.

    Those that take `ax` draw on it if it is given. Where there is nothing to draw, the picture says so.
    With scenarios they show expected values, except for the three that show the spread.
    """

    result: ResultRecord

    @cached_property
    def _shown(self) -> ResultRecord:
        return expected(self.result)

    def dispatch(self, ax: "Axes | None" = None) -> "Figure":
        """Power stacked against the load: by category; else by unit, or by kind of duty if they are many."""
        return _draw("dispatch", self._shown, ax)

    def commitment(self, ax: "Axes | None" = None) -> "Figure":
        """When each thermal unit is on, and how hard it runs. Of many units, those that start or stop."""
        return _draw("commitment", self._shown, ax)

    def reservoirs(self) -> "Figure":
        """The volume of each reservoir. Of many, the total and those that move most."""
        return _draw("reservoirs", self._shown)

    def lines(self, ax: "Axes | None" = None) -> "Figure":
        """The flow on the most loaded lines, as a share of their capacity."""
        return _draw("lines", self._shown, ax)

    def storage(self) -> "Figure":
        """The energy in each store. Of many, the total and those that move most."""
        return _draw("storage", self._shown)

    def links(self) -> "Figure":
        """The flow on each link, against its limits."""
        return self.devices("links")

    def devices(self, table: str) -> "Figure":
        """Each variable of each device in a table of the schedule, such as "demands"."""
        return _draw("devices", self._shown, table)

    def reserves(self) -> "Figure":
        """What each kind of device gives to each reserve product, against its requirement."""
        return _draw("reserves", self._shown)

    def congestion(self, ax: "Axes | None" = None) -> "Figure":
        """The price of each line limit that binds, intact or after a contingency."""
        return _draw("congestion", self._shown, ax)

    def prices(self, ax: "Axes | None" = None) -> "Figure":
        """Energy prices with the commitment fixed, and convex-hull prices where the method gave them."""
        return _draw("prices", self._shown, ax)

    def energy_by_month(self, ax: "Axes | None" = None) -> "Figure":
        """The energy of each category, stacked by month."""
        return _draw("energy", self._shown, ax)

    def cost_by_month(self, ax: "Axes | None" = None) -> "Figure":
        """The cost of each category, stacked by month."""
        return _draw("cost", self._shown, ax)

    def price_duration(self, ax: "Axes | None" = None) -> "Figure":
        """For each price, the share of the time in which it is exceeded."""
        return _draw("price_duration", self._shown, ax)

    def fan(
        self,
        table: str = "thermal",
        column: str = "power",
        device: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The spread over the scenarios of one device's figure.

        By default it is the total, or the unweighted mean of the prices.
        """
        return _draw("fan", self.result, table, column, device, ax)

    def cost_distribution(self, ax: "Axes | None" = None) -> "Figure":
        """For each cost, the probability of the scenarios that cost no more."""
        return _draw("cost_distribution", self.result, ax)

    def shedding_risk(self, ax: "Axes | None" = None) -> "Figure":
        """The probability, over the scenarios, that load is shed in each period."""
        return _draw("shedding_risk", self.result, ax)

    def redispatch(self, ax: "Axes | None" = None) -> "Figure":
        """The power that a redispatch or an AC dispatch has moved up and down, by category."""
        return _draw("redispatch", self._shown, ax)

    def voltages(self, ax: "Axes | None" = None) -> "Figure":
        """The voltages of an AC dispatch, against their limits. Of many buses, the range and the lowest."""
        return _draw("voltages", self._shown, ax)

    def forecast_errors(self) -> "Figure":
        """The forecast load and renewable power against the actual ones, of a run with real time."""
        return _draw("forecast_errors", self.result)

    def two_prices(self, ax: "Axes | None" = None) -> "Figure":
        """The day-ahead price against the real-time one."""
        return _draw("two_prices", self.result, ax)

    def convergence(self) -> "Figure":
        """Bound, cost, gap, infeasibility and penalty by iteration."""
        return _draw("convergence", self._shown)


def plot_bounds(results: Mapping[str, ResultRecord], ax: "Axes | None" = None) -> "Figure":
    """Plot the best cost and the lower bound of several solves against time.

    Args:
        results: The results, by the labels that they get in the plot.
        ax: The matplotlib axes to draw on. By default, a new figure.

    Returns:
        The figure.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> figure = guc.results.plot_bounds({name: guc.solve(case, name) for name in ("auto", "mip")})
    """
    return _draw("bounds", results, ax)


def _draw(picture: str, *arguments: Any) -> "Figure":
    figure: Figure = getattr(provider("pictures"), picture)(*arguments)
    return figure
