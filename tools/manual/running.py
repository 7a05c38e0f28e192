"""Run the code on a page, and put what it prints and draws on the page.

The `python` blocks of a page run in order, in one namespace and in an empty folder. So do the lines of its
`sh` blocks that start with `guc`. A block may be followed by an `output` block, which holds what it prints,
and by a picture, which is the figure that its last line gives. A block after `<!-- needs: MODULE -->` runs
only if that module is installed.
"""

import ast
import io
import math
import re
import shlex
import subprocess
import sys
import warnings
from contextlib import chdir, redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from guc_pyomo import CaseWarning

BLOCK = re.compile(
    r"(?:<!-- needs: (?P<needs>\w+) -->\n)?^```(?P<language>python|sh)\n(?P<code>.*?)^```\n"
    r"(?:\n```output\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[^)]+\.png)\))?",
    re.S | re.M,
)
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")
EFFORT = re.compile(r"\d+ iterations?, [\d.]+ s")
CLOSE = 0.02
"""Numbers that differ by this share count as the same, since a solver may stop anywhere within its gap."""


def run_page(page: Path, text: str, draw: bool = False) -> str:
    """The page's text with its output blocks filled in. With `draw`, its pictures are written too."""
    names: dict[str, Any] = {"__name__": "page"}

    def run(block: re.Match[str]) -> str:
        if block["needs"] and find_spec(block["needs"]) is None:
            return block[0]
        if block["language"] == "sh":
            printed, figure = _run_commands(block["code"]), None
        else:
            printed, figure = _run_python(block["code"], names, page.name)
        if draw and block["picture"]:
            figure.savefig(page.parent / block["picture"], dpi=90, metadata={"Software": None})
        printed = "".join(line.rstrip() + "\n" for line in printed.splitlines())
        if block["output"] is None or is_same(block["output"], printed):
            return block[0]
        first, last = (position - block.start() for position in block.span("output"))
        return block[0][:first] + printed + block[0][last:]

    with TemporaryDirectory() as folder, chdir(folder):
        return BLOCK.sub(run, text)


def is_same(shown: str, printed: str) -> bool:
    """Whether two outputs have the same words, and nearly the same numbers."""
    shown, printed = EFFORT.sub("", shown), EFFORT.sub("", printed)
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    numbers = ([float(n.replace(",", "")) for n in NUMBER.findall(text)] for text in (shown, printed))
    return all(math.isclose(a, b, rel_tol=CLOSE) for a, b in zip(*numbers, strict=True))


def _run_python(code: str, names: dict[str, Any], file: str) -> tuple[str, Any]:
    """What the code prints and warns of, and the value of its last line if that is an expression."""
    tree, value = ast.parse(code), None
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", CaseWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"CaseWarning: {message}")
        exec(compile(tree, file, "exec"), names)
        if isinstance(last, ast.Expr):
            value = eval(compile(ast.Expression(last.value), file, "eval"), names)
    return printed.getvalue(), value


def _run_commands(code: str) -> str:
    printed = ""
    for line in code.splitlines():
        if line.startswith("guc "):
            command = [sys.executable, "-m", "guc_pyomo", *shlex.split(line, comments=True)[1:]]
            printed += subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return printed
