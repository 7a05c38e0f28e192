"""Tables as Jupyter shows them."""

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

from guc_pyomo.tables.wording import counted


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
