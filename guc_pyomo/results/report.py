"""A result as one HTML page that needs no other file, no network and no script."""

import base64
import io
import os
import uuid
import warnings
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from ..case import CaseError
from .display import facts, notes
from .plots.canvas import limit
from .plots.system import price_tables
from .result import Result

_SIGNATURE = b'<meta name="generator" content="guc-pyomo">'
_MOST_ROWS = 2_000


@dataclass
class _Section:
    title: str
    picture: str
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
    template = environment.from_string((resources.files(__package__) / "report.html").read_text("utf-8"))
    return template.render(
        title=result.name or "Unit commitment",
        facts=facts(result),
        notes=notes(result),
        sections=_sections(result),
        most_rows=_MOST_ROWS,
    )


def _sections(result: Result) -> list[_Section]:
    plot, sections = result.plot, []
    if len(result.buses):
        sections.append(_Section("Dispatch", _embed(plot.dispatch()), "Totals by period", _periods(result)))
    if len(result.thermal):
        sections.append(_Section("Commitment", _embed(plot.commitment()), "Thermal units", _units(result)))
    if len(result.hydro):
        sections.append(_Section("Reservoirs", _embed(plot.reservoirs()), "Reservoirs", _reservoirs(result)))
    if len(result.lines):
        sections.append(_Section("Lines", _embed(plot.lines()), "Lines", _lines(result)))
    if prices := price_tables(result):
        means = pd.DataFrame({f"{kind}, mean": table.mean() for kind, table in prices.items()})
        sections.append(_Section("Prices", _embed(plot.prices()), "Prices by bus", means))
    if len(result.history):
        sections.append(_Section("Convergence", _embed(plot.convergence())))
    return sections


def _embed(figure: Figure) -> str:
    """The picture as a data address. Its text is left to the browser, which has fonts for every script."""
    out = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "guc"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(out, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(out.getvalue()).decode()


def _periods(result: Result) -> pd.DataFrame:
    sources = {
        "Load (MW)": (result.buses, "load"),
        "Thermal (MW)": (result.thermal, "power"),
        "Hydro (MW)": (result.hydro, "power"),
        "Renewables (MW)": (result.renewables, "power"),
        "Shed (MW)": (result.buses, "shed"),
        "Units on": (result.thermal, "on"),
    }
    return pd.DataFrame(
        {
            label: table.groupby("period")[column].sum()
            for label, (table, column) in sources.items()
            if len(table)
        }
    )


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
    peak = result.lines["flow"].abs().groupby(result.lines["line"], sort=False).max()
    capacity = limit(result, "line", "upper", peak.index)
    table = pd.DataFrame(
        {"Peak flow (MW)": peak, "Capacity (MW)": capacity, "Peak (%)": 100 * peak / capacity}
    )
    return table.sort_values(["Peak (%)", "Peak flow (MW)"], ascending=False, kind="stable")
