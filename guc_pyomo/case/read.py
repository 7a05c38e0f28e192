"""The entry points for case files."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..tables.errors import CaseError
from .assemble import Draft
from .folder import read_folder
from .formats.json_source import read_json
from .formats.matpower import draft_matpower
from .formats.pglib import fill_from_pglib
from .formats.rts_gmlc import draft_rts_gmlc, source_folder
from .formats.ucjl import fill_from_ucjl, is_ucjl
from .model import Case, from_draft


def read_case(path: str | os.PathLike[str]) -> Case:
    """Read and check a case folder, an .xlsx workbook, a pglib-uc .json file or a MATPOWER .m file.

    Raises one CaseError that lists every problem, and gives a CaseWarning for what is only doubtful.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if os.path.isdir(path):
        draft = draft_rts_gmlc(source) if (source := source_folder(path)) else read_folder(path)
    elif not os.path.exists(path):
        raise CaseError(f"{path}: no such file or folder")
    elif suffix in (".xlsx", ".xlsm"):
        from .workbook import read_workbook

        draft = read_workbook(path)
    elif path.name.lower().endswith((".json", ".json.gz")):
        draft = _draft_json(path)
    elif suffix == ".m":
        draft = draft_matpower(path, None, 1.0)
    elif path.name.lower() == "case.toml":
        draft = read_folder(path.parent)
    else:
        hints = {".csv": f"; give the folder that holds it, {path.parent}", ".zip": "; unpack it first"}
        hints |= dict.fromkeys((".xls", ".xlsb", ".ods"), "; save it as .xlsx")
        kinds = "a folder, an .xlsx workbook, a pglib-uc .json file or a MATPOWER .m file"
        raise CaseError(f"{path}: a case is {kinds}{hints.get(suffix, '')}")
    return from_draft(draft)


def _draft_json(path: Path) -> Draft:
    draft = Draft(settings={"name": Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem})
    data = read_json(path, draft.found)
    fill = fill_from_ucjl if is_ucjl(data) else fill_from_pglib
    fill(draft, data, path.name)
    return draft


def read_matpower(
    path: str | os.PathLike[str],
    load_shape: Sequence[float] | np.ndarray | pd.Series | None = None,
    *,
    period_hours: float = 1.0,
) -> Case:
    """A unit-commitment case on the DC network of a MATPOWER .m file.

    `load_shape` has a factor for each period, which multiplies every bus's load. The default is an invented
    day that peaks at the file's load. What is assumed or cannot be represented is told in CaseWarnings.
    """
    return from_draft(draft_matpower(Path(path), load_shape, period_hours))
