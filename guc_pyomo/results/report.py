"""A result as one HTML page that needs no other file, no network and no script."""

import base64
import io
import os
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from ..components.component import Component
from ..components.registry import registered
from ..tables.errors import CaseError
from .display import facts, notes
from .plots.canvas import limit, limit_by_period, wide
from .plots.services import binding_limits, contributions, requirements
from .plots.system import price_tables
from .plots.units import layers_of
from .result import Result

_SIGNATURE = b'<meta name="generator" content="guc-pyomo">'
_MOST_ROWS = 2_000


@dataclass
class _Section:
    title: str
    picture: Figure | None
    caption: str = ""
    table: pd.DataFrame | None = None


def write_report(result: Result, path: Path) -> None:
    staging = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if os.path.lexists(path) and not _is_report(path):
            raise CaseError(f"{path}: is not an earlier report, and would be lost; choose another name")
        page = _render(result)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            staging.write_bytes(page.encode(errors="replace"))
            os.replace(staging, path)
        finally:
            staging.unlink(missing_ok=True)
    except OSError as error:
        raise CaseError(f"{path}: cannot be written: {error.strerror}") from None


def _is_report(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return _SIGNATURE in file.read(400)


def _render(result: Result) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["number"] = lambda value, digits: "" if pd.isna(value) else f"{value:z,.{digits}f}"
    environment.filters["embed"] = _embed
    template = environment.from_string((resources.files(__package__) / "report.html").read_text("utf-8"))
    return template.render(
        title=result.name or "Unit commitment",
        facts=facts(result),
        notes=notes(result),
        sections=list(_sections(result)),
        most_rows=_MOST_ROWS,
    )


def _sections(result: Result) -> Iterator[_Section]:
    plot = result.plot
    if result.has("buses"):
        yield _Section("Dispatch", plot.dispatch(), "Totals by period", _periods(result))
        yield _Section("Energy", None, "Energy by source", _energy(result))
    for component in registered():
        if result.has(component.output) and component.variables:
            yield _devices(result, component)
    if not requirements(result).empty:
        yield _Section("Reserves", plot.reserves(), "Reserve products", _reserves(result))
    if result.has("congestion"):
        yield _Section("Congestion", plot.congestion(), "Limits that bind", _congestion(result))
    if prices := price_tables(result):
        means = pd.DataFrame({f"{kind}, mean": table.mean() for kind, table in prices.items()})
        yield _Section("Prices", plot.prices(), "Prices by bus", means)
    if result.has("history"):
        yield _Section("Convergence", plot.convergence())


def _devices(result: Result, component: Component) -> _Section:
    """Some kinds have a picture and totals of their own. Any other gets each variable's range."""
    plot = result.plot
    match component.output:
        case "thermal":
            return _Section("Commitment", plot.commitment(), "Thermal units", _units(result))
        case "hydro":
            return _Section("Reservoirs", plot.reservoirs(), "Reservoirs", _reservoirs(result))
        case "lines":
            return _Section("Lines", plot.lines(), "Lines", _lines(result))
    devices = getattr(result, component.output).groupby(component.key, sort=False)
    totals = {}
    for name in component.variables:
        if name in component.injection:
            totals[f"{name.capitalize()}, total (MWh)"] = devices[name].sum() * result.period_hours
        else:
            totals[f"{name.capitalize()}, least"] = devices[name].min()
        totals[f"{name.capitalize()}, most"] = devices[name].max()
    picture = plot.storage() if component.output == "storage" else plot.devices(component.output)
    return _Section(component.title, picture, component.title, pd.DataFrame(totals))


def _embed(figure: Figure) -> str:
    """The picture as a data address. Its text is left to the browser, which has fonts for every script."""
    out = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "guc"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(out, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(out.getvalue()).decode()


def _periods(result: Result) -> pd.DataFrame:
    buses = result.buses.groupby("period")
    totals = {"Load (MW)": buses["load"].sum()}
    for component in registered():
        for name, sign in component.injection.items() if result.has(component.output) else ():
            label = component.title + f", {name}" * (len(component.injection) > 1)
            totals[f"{label} (MW)"] = sign * getattr(result, component.output).groupby("period")[name].sum()
    totals |= {
        f"{name.capitalize()} (MW)": buses[name].sum() for name in ("shed", "surplus") if name in result.buses
    }
    if result.has("thermal"):
        totals["Units on"] = result.thermal.groupby("period")["on"].sum()
    return pd.DataFrame(totals)


def _energy(result: Result) -> pd.DataFrame:
    """The layers of the dispatch plot, so by category where the case has them."""
    power = pd.DataFrame({layer.label: layer.power for layer in layers_of(result)})
    share = 100 * power.sum() / (result.buses["load"].sum() or float("nan"))
    totals = {
        "Energy (MWh)": power.sum() * result.period_hours,
        "% of load": share,
        "Peak (MW)": power.abs().max(),
    }
    return pd.DataFrame(totals).rename_axis("source")


def _reserves(result: Result) -> pd.DataFrame:
    required = requirements(result)
    means = {name: contributions(result, name, required.index).mean() for name in required.columns}
    table = pd.concat([required.mean().rename("Required"), pd.DataFrame(means).T], axis=1).add_suffix(
        ", mean (MW)"
    )
    table["Mean price"] = result.reserve_prices.reindex(columns=required.columns).mean()
    return table.rename_axis("product")


def _congestion(result: Result) -> pd.DataFrame:
    rows = binding_limits(result)
    limits = rows.assign(rent=rows["price"] * rows["limit"].abs() * result.period_hours).groupby("name")
    totals = {
        "Periods": limits.size(),
        "Highest price": limits["price"].max(),
        "Congestion rent": limits["rent"].sum(),
    }
    return pd.DataFrame(totals).sort_values("Congestion rent", ascending=False).rename_axis("limit")


def _units(result: Result) -> pd.DataFrame:
    thermal = result.thermal.sort_values("period", kind="stable")
    units = thermal.groupby("unit", sort=False)
    table = pd.DataFrame(
        {
            "Energy (MWh)": units["power"].sum() * result.period_hours,
            "Peak (MW)": units["power"].max(),
            "Periods on": units["on"].sum(),
            "Starts after period 1": (units["on"].diff() > 0).groupby(thermal["unit"], sort=False).sum(),
        }
    )
    uplift = result.uplift.drop_duplicates("unit").set_index("unit")
    for label, column in (("Uplift, fixed", "fixed_commitment"), ("Uplift, convex hull", "convex_hull")):
        if uplift[column].notna().any():
            table[label] = uplift[column]
    return table.sort_values("Energy (MWh)", ascending=False, kind="stable")


def _reservoirs(result: Result) -> pd.DataFrame:
    plants = result.hydro.sort_values("period", kind="stable").groupby("reservoir", sort=False)
    table = pd.DataFrame({"Energy (MWh)": plants["power"].sum() * result.period_hours})
    for label, column in (("Turbined", "discharge"), ("Spilt", "spill"), ("Pumped", "pump")):
        table[f"{label} (hm³)"] = plants[column].sum() * 0.0036 * result.period_hours
    table["Final volume (hm³)"] = plants["volume"].last()
    if len(result.water_values):
        table["Mean water value"] = result.water_values.groupby("reservoir")["water_value"].mean()
    return table.sort_values("Energy (MWh)", ascending=False, kind="stable")


def _lines(result: Result) -> pd.DataFrame:
    flow = wide(result.lines, "line", "flow").abs()
    capacity = limit_by_period(result, "line", "upper", flow)
    table = pd.DataFrame(
        {
            "Peak flow (MW)": flow.max(),
            "Capacity (MW)": limit(result, "line", "upper", flow.columns),
            "Peak (%)": (100 * flow / capacity.where(capacity > 0)).max(),
        }
    )
    if "overload" in result.lines:
        table["Worst overload (MW)"] = result.lines.groupby("line")["overload"].max()
    return table.sort_values(["Peak (%)", "Peak flow (MW)"], ascending=False, kind="stable")
