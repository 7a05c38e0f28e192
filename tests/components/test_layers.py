"""Which package may import which, when the code runs."""

import ast

import pytest

from tests.support.cases import ROOT

LAYERS = ["tables", "validator", "components", "case", "results"]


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


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    allowed = {"errors", *LAYERS[: LAYERS.index(layer) + 1]}
    for path in (ROOT / "guc_pyomo" / layer).rglob("*.py"):
        for name in imports(
            ast.parse(path.read_text(encoding="utf-8")), list(path.relative_to(ROOT).parts[:-1])
        ):
            assert name[0] != "guc_pyomo" or name[1] in allowed, f"{path.name} imports {'.'.join(name)}"


def test_the_validator_works_out_values_by_period_and_outages_for_itself():
    for path in (ROOT / "guc_pyomo" / "validator").glob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert not any(
            call in text for call in ("case.values(", "case.column(", "case.available(", "pyomo.core")
        )
