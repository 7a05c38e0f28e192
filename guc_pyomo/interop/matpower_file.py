"""The statements of a MATPOWER file. The file is a MATLAB program, but is never run.

Only a statement that gives a field of the case a literal value is read. Any other that could change the
case is refused, and the rest are warned of.
"""

import re
from pathlib import Path

from guc_pyomo.interop.arithmetic import evaluate, without_inner_spaces
from guc_pyomo.tables import limits
from guc_pyomo.tables.encoding import decode, read_bytes
from guc_pyomo.tables.errors import CaseError, Findings, quoted

Matrices = dict[str, list[list[float]]]

_REQUIRED = ("bus", "gen", "branch", "gencost")
_READ = (*_REQUIRED, "dcline", "baseMVA")
_LABELS = ("version", "areas", "bus_name", "gen_name", "gentype", "genfuel")
_LEFT_OUT = {
    "dclinecost": "the costs of DC lines (dclinecost)",
    "reserves": "zonal reserves (reserves)",
    "if": "interface limits (if)",
    "softlims": "soft limits (softlims)",
    "A": "the user's own constraints (A)",
    "N": "the user's own costs (N)",
}
_BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*%\{\s*?$.*?(?:^[ \t]*%\}\s*?$|\Z)")
# After a name or a closing bracket, an apostrophe transposes, and starts no string.
_NOT_CODE = re.compile(r"""'(?<![\w\])}.]')(?:[^'\n]|'')*'|"[^"\n]*"|[%#][^\n]*|\.\.\.[^\n]*\n?""")
_STATEMENT = re.compile(r"(?:[^\[{(;,\n]++|\[[^\]]*+\]?|\{[^}]*+\}?|\([^)\n]*+\)?)++")
_FUNCTION = re.compile(r"function\s+(?:\[?\s*(\w+)\s*\]?\s*=)?.*")
_ASSIGNMENT = re.compile(r"(\w+)(?:\.(\w+))?([^=]*)=(?!=)\s*(.*)", re.DOTALL)
_MATRIX = re.compile(r"\[([^\]]*)(\]?)")
_KEYWORDS = ("if", "elseif", "for", "parfor", "while", "switch", "function")
_HARMLESS = re.compile(r"(define_constants|clc|disp|fprintf|warning)\b|\[[\w\s,~]*\]\s*=\s*idx_\w+")


def parse_matpower(path: Path, found: Findings) -> tuple[Matrices, float]:
    """The numeric matrices, and baseMVA."""
    values = _literal_fields(path, found)
    if (missing := [name for name in _REQUIRED if name not in values]) == ["gencost"]:
        raise CaseError(
            f"{path.name}: has no mpc.gencost, and so no costs. Add that matrix, "
            "with a row for each generator, such as "
            "[2 START_UP_COST SHUT_DOWN_COST 2 COST_PER_MWH COST_PER_HOUR]"
        )
    if missing:
        raise CaseError(
            f"{path.name}: is not a MATPOWER case (version 2) with costs: it has no mpc.{missing[0]}"
        )
    if "baseMVA" not in values:
        found.warn(path.name, "has no baseMVA, which is taken as 100")
    base_mva = _numbers([values.pop("baseMVA", "100").strip("[]")], f"{path.name}, baseMVA")[0]
    return {name: _matrix(text, f"{path.name}, {name}", found) for name, text in values.items()}, base_mva


def _statements(path: Path) -> list[str]:
    """Without comments, and with each string emptied."""
    text = decode(read_bytes(path), path.name, "latin-1").replace("\r\n", "\n").replace("\r", "\n")
    text = _NOT_CODE.sub(lambda match: "''" if match[0][0] in "'\"" else " ", _BLOCK_COMMENT.sub("", text))
    return [statement for match in _STATEMENT.finditer(text) if (statement := match[0].strip())]


def _literal_fields(path: Path, found: Findings) -> dict[str, str]:
    """The text of the value of each field that we read."""
    statements = _statements(path)
    header = _FUNCTION.fullmatch(statements[0]) if statements else None
    first_bus = (match[1] for text in statements if (match := re.match(r"(\w+)\.bus\s*=", text)))
    case = (header and header[1]) or next(first_bus, "mpc")
    if not any(text.startswith(f"{case}.") for text in statements):
        return {}
    statements = statements[bool(header) :]
    while statements[-1] in ("end", "endfunction", "return"):
        statements.pop()
    values: dict[str, str] = {}
    for text in statements:
        match = _ASSIGNMENT.fullmatch(text)
        variable, field, index, value = match.groups() if match else ("", "", "", "")
        shown = quoted(" ".join(text[:200].split()))
        if variable == case and field and field not in _READ:
            if field in _LEFT_OUT:
                found.warn(path.name, f"{_LEFT_OUT[field]} are left out")
            elif field not in _LABELS:
                found.warn(path.name, f"the field {field} was not read")
        elif (
            variable == case
            and field
            and not index.strip()
            and (field == "baseMVA" or _MATRIX.fullmatch(value))
        ):
            if field in values:
                found.warn(path.name, f"{field} is given more than once; the last holds, as in MATLAB")
            values[field] = value
        elif (match and variable not in (case, *_KEYWORDS)) or _HARMLESS.match(text):
            found.warn(path.name, f"the statement {shown} does not change the case, and was not run")
        else:
            raise CaseError(
                f"{path.name}: may change its data with MATLAB code ({shown}); "
                "load it in MATPOWER and write it out again with savecase"
            )
    return values


def _matrix(text: str, where: str, found: Findings) -> list[list[float]]:
    if not text.endswith("]"):
        raise CaseError(f"{where}: the file ends inside this matrix")
    rows = [
        row
        for line in re.split(r"[;\n]", without_inner_spaces(text[1:-1]))
        if (row := line.replace(",", " ").split())
    ]
    limits.hold(where, "rows", len(rows), 2 * limits.NAMES)
    uneven = (number for number, row in enumerate(rows, 1) if len(row) != len(rows[0]))
    if not where.endswith("gencost") and (number := next(uneven, None)):
        cause = f"has {len(rows[number - 1])} columns, but row 1 has {len(rows[0])}; is a value left out?"
        found.warn(f"{where}, row {number}", cause)
    return [_numbers(row, f"{where}, row {number}") for number, row in enumerate(rows, 1)]


def _numbers(cells: list[str], where: str) -> list[float]:
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        values = [evaluate(cell) for cell in cells]
    for cell in (cell for cell, value in zip(cells, values, strict=True) if value is None):
        raise CaseError(f"{where}: {cell[:80]!r} is not a number, or simple arithmetic on numbers")
    return [value for value in values if value is not None]
