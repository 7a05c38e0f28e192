"""Write the modules that spell out the keywords of `Case` and `Result`, for editors and for `help`."""

import textwrap
from dataclasses import fields
from pathlib import Path

from guc_pyomo.case.schema import schemas
from guc_pyomo.case.settings import SETTINGS
from guc_pyomo.data.case import attribute
from guc_pyomo.results import Result
from tools.manual.pages import ROOT
from tools.manual.reference import meanings

CASE = '''"""The built-in tables and settings by name, for an editor to complete and for `help` to list.

`make pages` writes this file from the schemas.
"""

from typing import Any

import pandas as pd


class CaseKeywords:
    """The constructor and the attributes of a case. A registered component's tables are further keywords."""

{attributes}

    def __init__(
        self,
        *,
        load: pd.DataFrame,
{parameters}
        format: int | None = None,
        **more_tables: Any,
    ) -> None:
        named = {{name: value for name, value in locals().items() if value is not None}}
        del named["self"], named["more_tables"]
        self._read(named | more_tables)

    def _read(self, given: dict[str, Any]) -> None:
        raise NotImplementedError
'''

RESULT = '''"""The built-in fields and tables by name, for an editor to complete and for `help` to list.

`make pages` writes this file from the fields of `Result`.
"""

from typing import Any


class ResultKeywords:
    """The constructor of a result. A registered component's tables are further keywords."""

    __slots__ = ()

    def __init__(
        self,
        *,
        status: str,
{parameters}
        **more_tables: Any,
    ) -> None:
        named = {{name: value for name, value in locals().items() if value is not ...}}
        del named["self"], named["more_tables"]
        self._read(**named, **more_tables)

    def _read(self, *, status: str, **given: Any) -> None:
        raise NotImplementedError
'''


def sources() -> dict[Path, str]:
    parameters = "\n".join(f"        {field.name}: Any = ...," for field in fields(Result)[1:])
    return {
        ROOT / "guc_pyomo/data/keywords.py": _of_case(),
        ROOT / "guc_pyomo/results/keywords.py": RESULT.format(parameters=parameters),
    }


def _of_case() -> str:
    attributes, parameters = [], []
    for name in schemas():
        table, _, column = name.partition(".")
        sentence = f"The `{column}` of `{table}`, by period." if column else meanings("case")[name]["_"]
        attributes.append(_attribute(attribute(name), "pd.DataFrame", sentence))
        parameters += [f"        {attribute(name)}: Any = None,"] * (name != "load")
    for name, setting in SETTINGS.items():
        kind = "float" if setting.default is None else type(setting.default).__name__
        entry, may_be_none = meanings("settings")[name], setting.default is None and name != "period_hours"
        attributes.append(
            _attribute(name, kind + " | None" * may_be_none, entry if isinstance(entry, str) else entry[1])
        )
        parameters.append(f"        {name}: {kind} | None = None,")
    return CASE.format(attributes="\n".join(attributes), parameters="\n".join(parameters))


def _attribute(name: str, kind: str, sentences: str) -> str:
    first = sentences.split(". ")[0].rstrip(".")
    docstring = textwrap.fill(f'"""{first}."""', 110, initial_indent="    ", subsequent_indent="    ")
    return f"    {name}: {kind}\n{docstring}"
