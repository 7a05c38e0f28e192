"""One entry point for every kind of case file."""

import os
from pathlib import Path

from .errors import CaseError
from .folder import read_folder
from .model import Case, from_draft
from .pglib import read_pglib


def read_case(path: str | os.PathLike[str]) -> Case:
    """Read and check a case folder or a pglib-uc .json file.

    Raises one CaseError that lists every problem, and gives a CaseWarning for what is only doubtful.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if os.path.isdir(path):
        draft = read_folder(path)
    elif not os.path.exists(path):
        raise CaseError(f"{path}: no such file or folder")
    elif suffix == ".json":
        draft = read_pglib(path)
    elif path.name.lower() == "case.toml":
        draft = read_folder(path.parent)
    else:
        hint = f"; give the folder that holds it, {path.parent}" if suffix == ".csv" else ""
        raise CaseError(f"{path}: a case is a folder or a pglib-uc .json file{hint}")
    return from_draft(draft)
