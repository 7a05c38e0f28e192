"""A result as one HTML page that needs no other file, no network and no script."""

import base64
import io
import os
import uuid
import warnings
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from guc_pyomo.reporting.ac_sections import ac_sections
from guc_pyomo.reporting.long_sections import is_long, long_sections, window_sections
from guc_pyomo.reporting.sections import Section, sections
from guc_pyomo.reporting.study_sections import (
    decision_sections,
    real_time_sections,
    scenario_sections,
    study_sections,
)
from guc_pyomo.results.display import facts, notes
from guc_pyomo.results.result import Result
from guc_pyomo.results.scenarios import expected
from guc_pyomo.tables.errors import CaseError

_SIGNATURE = b'<meta name="generator" content="guc-pyomo">'
_MOST_ROWS = 2_000


def write_report(result: Result, path: Path) -> None:
    def parts() -> list[Section]:
        shown = expected(result)
        by_time = (long_sections if is_long(shown) else sections)(shown)
        return [
            *decision_sections(shown),
            *ac_sections(shown),
            *scenario_sections(result),
            *real_time_sections(result),
            *by_time,
            *study_sections(shown),
            *window_sections(shown),
        ]

    write_page(path, result.name or "Unit commitment", facts(result), notes(result), parts)


def write_page(
    path: Path, title: str, headlines: Mapping[str, str], texts: list[str], parts: Callable[[], list[Section]]
) -> None:
    """`parts` draws the sections, which takes time, and so is called only once the file may be written."""
    staging = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if os.path.lexists(path) and not _is_report(path):
            raise CaseError(f"{path}: is not an earlier report, and would be lost; choose another name")
        page = _render(title=title, facts=headlines, notes=texts, sections=parts())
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


def _render(**content: Any) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["number"] = lambda value, digits: "" if pd.isna(value) else f"{value:z,.{digits}f}"
    environment.filters["embed"] = _embed
    template = environment.from_string((resources.files(__package__) / "report.html").read_text("utf-8"))
    return template.render(**content, most_rows=_MOST_ROWS)


def _embed(figure: Figure) -> str:
    """The picture as a data address. Its text is left to the browser, which has fonts for every script."""
    out = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "guc"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(out, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(out.getvalue()).decode()
