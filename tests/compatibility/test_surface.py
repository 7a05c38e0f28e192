"""Every public name of the earlier releases is still there, takes the same arguments, and unpickles."""

import dataclasses
import inspect
import json
import pickle
import pkgutil
import subprocess
import sys

import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from tests.compatibility.make_pickles import objects
from tests.compatibility.make_surface import parameters
from tests.support.cases import ROOT

RELEASES = [ROOT / "tests" / f"release{number}" for number in (1, 2, 3)]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@each_release
def test_every_public_name_keeps_its_parameters_and_fields(release):
    for name, old in json.loads((release / "surface.json").read_bytes()).items():
        value = pkgutil.resolve_name(name)
        if "fields" in old:
            assert set(old["fields"]) <= {field.name for field in dataclasses.fields(value)}, name
        if "positional" in old:
            new = parameters(value)
            assert new["positional"][: len(old["positional"])] == old["positional"], name
            if not any(p.kind is p.VAR_KEYWORD for p in inspect.signature(value).parameters.values()):
                assert set(old["keywords"]) <= {*new["positional"], *new["keywords"]}, name


@pytest.mark.parametrize("name", ["Result", "Mip", "RadarMultiplier"])
def test_the_fields_of_release_1_come_first_in_their_order(name):
    old = json.loads((RELEASES[0] / "surface.json").read_bytes())[f"guc_pyomo:{name}"]["fields"]
    assert [field.name for field in dataclasses.fields(getattr(guc, name))][: len(old)] == old


@each_release
def test_pickled_objects_load_as_those_of_today(release):
    old, new = pickle.loads((release / "objects.pickle").read_bytes()), objects()
    assert {name: type(value) for name, value in old.items()} == {n: type(v) for n, v in new.items()}
    for name in ("validation", "case_error", "case_warning", "model_error"):
        assert str(old[name]) == str(new[name])
    assert old["case_error"].problems == new["case_error"].problems
    assert (old["mip"].options, old["mip"].head_start, old["radar"].steps) == ({"presolve": "off"}, False, 7)
    case = guc.example("three-bus").window(1, 2)
    for name in ("auto", "mip", "radar"):
        assert guc.validate(case, guc.solve(case, old[name], gap=0.05)).ok


@each_release
def test_a_pickled_unit_and_plant_build_the_same_blocks_as_those_of_today(release):
    def rows(given):
        model = pyo.ConcreteModel()
        model.periods, model.state, model.output = pyo.RangeSet(24), pyo.Block(), pyo.Block()
        guc.blocks.add_management(model.state, model.periods, given["unit"])
        guc.blocks.add_thermal(model.output, model.periods, given["unit"], model.state)
        guc.blocks.add_hydro(model, model.periods, [given["plant"]])
        return [str(row.expr) for row in model.component_data_objects(pyo.Constraint)]

    assert rows(pickle.loads((release / "objects.pickle").read_bytes())) == rows(objects())


def test_a_pickle_of_release_1_loads_in_a_program_that_has_imported_nothing():
    program = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['validation'].cost)"
    assert (
        subprocess.check_output([sys.executable, "-c", program, RELEASES[0] / "objects.pickle"]).strip()
        == b"12.5"
    )
