"""The pictures that a study offers. `reporting/` draws them, and only then is matplotlib imported."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from guc_pyomo.extensions import provider

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class AdequacyPlots:
    """The pictures of one study. Each shows itself in Jupyter, has `savefig`, and may draw on `ax`."""

    study: Any

    def risk(self, ax: "Axes | None" = None) -> "Figure":
        """The expected hours with load shed, by month and hour of the day."""
        return self._draw("risk", ax)

    def distribution(self, ax: "Axes | None" = None) -> "Figure":
        """For each amount of unserved energy, the share of the samples that have more."""
        return self._draw("distribution", ax)

    def convergence(self, ax: "Axes | None" = None) -> "Figure":
        """The estimate of the EUE as the samples came in, with its 95% confidence interval."""
        return self._draw("convergence", ax)

    def zones(self, ax: "Axes | None" = None) -> "Figure":
        """The EUE of the zones that have the most."""
        return self._draw("zones", ax)

    def _draw(self, picture: str, ax: "Axes | None") -> "Figure":
        figure: Figure = getattr(provider("adequacy pictures"), picture)(self.study, ax)
        return figure
