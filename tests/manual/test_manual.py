"""`make check-pages` runs the manual's code, and `make docs` checks the site's links.

These are the quick checks.
"""

import inspect
import re

import jedi
import pyomo.environ as pyo
import pytest
from typer.testing import CliRunner

import guc_pyomo as guc
from guc_pyomo.case.schema import attributes
from guc_pyomo.cli.commands import app
from guc_pyomo.results.tables import outputs
from tests.support.cases import random_case
from tools.manual.pages import ROOT, all_pages
from tools.manual.reference import meanings, result_tables, with_generated_parts
from tools.manual.running import is_same, run_page


def test_links_between_files_of_the_repository_lead_somewhere():
    for page in all_pages():
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_a_stale_output_is_replaced_and_a_close_one_kept():
    def page(output):
        return f"Text\n\n```python\nprint('cost', 1000)\n```\n\n```output\n{output}\n```\n\nMore\n"

    assert run_page(ROOT / "page.md", page("cost 900")) == page("cost 1000")
    assert run_page(ROOT / "page.md", page("cost 1,001")) == page("cost 1,001")
    assert not is_same("optimal 5", "feasible 5")


def test_the_manual_explains_every_member_of_every_block():
    explained = {(family, key.split("[")[0]) for family, keys in meanings("blocks").items() for key in keys}
    for seed in range(8):
        model = guc.build_model(random_case(seed, hourly=True, devices=True, secure=True))
        for member in model.component_objects((pyo.Var, pyo.Param, pyo.Expression, pyo.Constraint)):
            assert (member.parent_block().parent_component().local_name, member.local_name) in explained


def test_help_lists_every_table_as_a_keyword():
    assert set(inspect.signature(guc.Case).parameters) >= {*attributes(), "shed_price"}
    assert set(inspect.signature(guc.Result).parameters) >= {*outputs(), "cost"}


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("guc.Case(stor", "storage="),
        ("guc.example('a').thermal_p_m", "thermal_p_max"),
        ("guc.solve('a').water", "water_values"),
    ],
)
def test_an_editor_completes_the_tables(typed, offered):
    script = jedi.Script(f"import guc_pyomo as guc\n{typed}", project=jedi.Project(ROOT))
    assert offered in [completion.name for completion in script.complete()]


@pytest.mark.parametrize("command", [command.callback.__name__ for command in app.registered_commands])
def test_the_help_of_a_command_has_an_example_and_no_type_after_a_flag(command):
    text = CliRunner().invoke(app, [command, "--help"]).output
    assert f"Example: guc {command} " in text
    assert "<bool>" not in text


def test_every_row_of_a_generated_table_has_as_many_cells_as_its_header():
    for page in all_pages():
        text = with_generated_parts(page.read_text(encoding="utf-8"))
        for table in re.findall(r"(?m)(?:^\|.*\n)+", re.sub(r"(?s)```.*?```", "", text)):
            widths = {len(re.findall(r"(?<!\\)\|", row)) for row in table.splitlines()}
            assert len(widths) == 1, f"{page.name} has a ragged table: {table[:200]}"


def test_a_meaning_that_lacks_its_unit_is_refused_and_not_split_into_letters(monkeypatch):
    entries = meanings("result")["thermal"]
    monkeypatch.setitem(entries, "power", "The unit's power.")
    with pytest.raises(ValueError, match="the row of `power` has 18 cells"):
        result_tables("")
