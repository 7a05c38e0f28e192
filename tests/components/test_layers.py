"""Which package may import which. Imports under TYPE_CHECKING and inside functions count too."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

from tests.support.cases import ROOT

LAYERS = [
    "errors",
    "startup",
    "moved",
    "extensions",
    "processes",
    "tables",
    "data",
    "dual",
    "validator",
    "solvers",
    "subproblems",
    "components",
    "case",
    "results",
    "blocks",
    "problem",
    "parts",
    "dispatch",
    "diagnosis",
    "algorithms",
    "methods",
    "running",
    "scenarios",
    "simulation",
    "studies",
    "interop",
    "reporting",
    "cli",
    "__main__",
]
"""Lowest first."""
LEAVES = ("interop", "reporting", "cli")
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "guc_pyomo").rglob("*.py")
}


def statements(module):
    """Every import in a module, also those inside functions and under TYPE_CHECKING."""
    tree = ast.parse(FILES[module].read_text(encoding="utf-8"))
    return [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]


def imported(module):
    """The package's own modules that this one imports."""
    found = set()
    for node in statements(module):
        for alias in node.names:
            if isinstance(node, ast.Import):
                found.add(alias.name)
            elif f"{node.module}.{alias.name}" in FILES:
                found.add(f"{node.module}.{alias.name}")
            else:
                found.add(node.module)
    return {name for name in found if name in FILES and "." in name and name != module}


def layer(module):
    return module.split(".")[1]


def test_a_layer_imports_only_those_below_it():
    for module in FILES.keys() - {"guc_pyomo"}:
        for name in imported(module):
            assert LAYERS.index(layer(name)) <= LAYERS.index(layer(module)), (module, name)


def test_readers_of_other_tools_and_reports_are_leaves():
    for module in FILES.keys() - {"guc_pyomo"}:
        if layer(module) not in (*LEAVES, "__main__"):
            assert [name for name in imported(module) if layer(name) in LEAVES] == [], module


def test_no_modules_import_each_other():
    order = TopologicalSorter({name: imported(name) for name in FILES}).static_order()
    assert len(list(order)) == len(FILES)


def test_every_import_is_absolute():
    for module in FILES:
        assert not any(getattr(node, "level", 0) for node in statements(module)), module


def test_the_validator_shares_no_code_with_the_model():
    own = [module for module in FILES if module.startswith("guc_pyomo.validator")]
    assert {name.split(".")[1] for module in own for name in imported(module)} == {
        "tables",
        "data",
        "validator",
    }


def test_the_validator_works_out_values_by_period_and_outages_for_itself():
    for path in (ROOT / "guc_pyomo" / "validator").glob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert not any(
            call in text for call in ("case.values(", "case.column(", "case.available(", "pyomo.core")
        )


def test_only_the_thermal_component_knows_the_dp_and_the_layout_of_a_units_series():
    private = ("guc_pyomo.components.thermal.dp", "guc_pyomo.components.thermal.series")
    for module in FILES:
        if not module.startswith("guc_pyomo.components.thermal"):
            assert [name for name in imported(module) if name.startswith(private)] == [], module
            assert "thermal.dp" not in FILES[module].read_text(encoding="utf-8"), module


def test_no_algorithm_knows_what_kind_of_subproblem_or_of_lazy_rows_it_has():
    kinds = ("guc_pyomo.components", "guc_pyomo.subproblems.mip_blocks", "guc_pyomo.problem.network")
    for module in (name for name in FILES if name.startswith(("guc_pyomo.algorithms", "guc_pyomo.methods"))):
        assert [name for name in imported(module) if name.startswith(kinds)] == [], module
        tree = ast.parse(FILES[module].read_text(encoding="utf-8"))
        attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        assert not attributes & {"fleet", "grid", "edited_units", "group_of"}, module


def test_no_two_classes_share_a_name():
    """`dual.Problem` is public, and is only ever used under its package's name."""
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in FILES.values()]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == ["Problem"]
