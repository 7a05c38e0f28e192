"""How a case shows itself in a terminal and in Jupyter."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from .schema import TABLES

if TYPE_CHECKING:
    from .model import Case

_MOST_WARNINGS = 10


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("s") else "s")


def case_repr(case: "Case") -> str:
    parts = [f"{counted(case.n_periods, 'period')} of {case.period_hours:g} h"]
    devices = {"thermal unit": case.thermal, "renewable": case.renewables, "reservoir": case.reservoirs}
    parts += [counted(len(table), noun) for noun, table in devices.items() if len(table)]
    if case.has_network:
        parts += [counted(len(case.bus_names), "bus"), counted(len(case.lines), "line")]
    return f"<Case{f' {case.name!r}' if case.name else ''}: {', '.join(parts)}>"


def case_html(case: "Case") -> str:
    load = case.load.sum(axis=1)
    facts = {
        "Periods": f"{case.n_periods:,} of {case.period_hours:g} h",
        "Load": f"{load.min():,.0f} to {load.max():,.0f} MW",
    }
    if case.timestamps is not None:
        facts["Periods"] += f", from {case.timestamps[0]}"
    capacities = {
        "Thermal units": case.thermal["p_max"],
        "Renewables": case.renewable_max.max(),
        "Reservoirs": case.reservoirs["p_max"],
    }
    facts |= {label: f"{len(mw):,}, with {mw.sum():,.0f} MW" for label, mw in capacities.items() if len(mw)}
    network = f"{counted(len(case.bus_names), 'bus')}, {counted(len(case.lines), 'line')}"
    facts["Network"] = network if case.has_network else "one node"
    if case.shed_price is not None:
        facts["Shed load"] = (
            f"{case.shed_price:,.10g} {case.currency or 'per'}{'/' if case.currency else ' '}MWh"
        )
    tables = {table: frame for table in TABLES if not (frame := getattr(case, table)).empty}
    notes = case.warnings[:_MOST_WARNINGS]
    if len(case.warnings) > _MOST_WARNINGS:
        notes.append(f"and {len(case.warnings) - _MOST_WARNINGS} more in .warnings")
    return card(f"Case: {case.name}" if case.name else "Case", facts, tables, notes)


def card(
    title: str, facts: Mapping[str, str], tables: Mapping[str, pd.DataFrame], notes: Iterable[str] = ()
) -> str:
    """A few facts, then each table folded away. All text is escaped, and kept from MathJax."""
    left = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {left}>{escape(k)}</th><td {left}>{escape(v)}</td></tr>" for k, v in facts.items()
    )
    folded = "".join(
        f"<details><summary><code>{name}</code> ({counted(len(frame), 'row')})</summary>"
        f"{_excerpt(frame)}</details>"
        for name, frame in tables.items()
    )
    listed = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b><table>{rows}</table>'
        f"{f'<ul>{listed}</ul>' if listed else ''}{folded}</div>"
    )


def _excerpt(frame: pd.DataFrame) -> str:
    return frame.to_html(max_rows=10, max_cols=22, na_rep="", border=0, float_format="{:.9g}".format)
