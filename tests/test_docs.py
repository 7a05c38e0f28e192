import logging
import re
import shlex
import subprocess
import sys

import pytest

from tests.support.cases import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("*/README.md")]
PAGES += [ROOT / "benchmarks/papers/README.md"]
PAGES = [page for page in dict.fromkeys(PAGES) if not page.parent.name.startswith(".")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_python_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging, "basicConfig", lambda **options: None)
    names = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)


def test_the_readmes_guc_commands_run(tmp_path):
    lines = [
        line
        for code in blocks(ROOT / "README.md", "sh")
        for line in code.splitlines()
        if line.startswith("guc ")
    ]
    assert lines
    for line in lines:
        subprocess.run(
            [sys.executable, "-m", "guc_pyomo", *shlex.split(line, comments=True)[1:]],
            cwd=tmp_path,
            check=True,
        )


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
