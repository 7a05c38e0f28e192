"""Which package may import which, when the code runs."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

from tests.support.cases import ROOT

LAYERS = [
    *(
        "errors",
        "startup",
        "moved",
        "processes",
        "tables",
        "dual",
        "validator",
        "solvers",
        "subproblems",
        "components",
    ),
    *(
        "case",
        "results",
        "blocks",
        "problem",
        "parts",
        "diagnosis",
        "algorithms",
        "methods",
        "stochastic",
        "running",
    ),
    *("scenarios", "simulation", "cli", "__main__"),
]
"""Lowest first."""
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "guc_pyomo").rglob("*.py")
}


def imports(node, package):
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from (alias.name.split(".") for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = package[: len(package) + 1 - node.level] if node.level else []
        yield from (
            [*base, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names
        )
    for child in ast.iter_child_nodes(node):
        yield from imports(child, package)


def imported(module, at_load=False):
    tree = ast.parse(FILES[module].read_text(encoding="utf-8"))
    tops = [node for node in tree.body if not at_load or isinstance(node, ast.Import | ast.ImportFrom)]
    names = (
        name for node in tops for name in imports(node, list(FILES[module].relative_to(ROOT).parts[:-1]))
    )
    found = (
        next(n for n in (".".join(name), ".".join(name[:-1]), "") if n in FILES or not n) for name in names
    )
    return {name for name in found if "." in name and name != module}


def test_a_layer_imports_only_those_below_it():
    for module in FILES.keys() - {"guc_pyomo"}:
        for name in imported(module):
            assert LAYERS.index(name.split(".")[1]) <= LAYERS.index(module.split(".")[1]), (module, name)


def test_no_modules_import_each_other():
    assert len(list(TopologicalSorter({name: imported(name, True) for name in FILES}).static_order())) == len(
        FILES
    )


def test_the_validator_shares_no_code_with_the_model():
    own = [module for module in FILES if module.startswith("guc_pyomo.validator")]
    assert {name.split(".")[1] for module in own for name in imported(module)} == {"tables", "validator"}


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
