"""Seeded properties: a case survives writing and reading, and damage only ever raises CaseError."""

import io
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

from guc_pyomo.case import Case, CaseError, read_case

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.case.CaseWarning")

NAMES = [
    "001",
    "1",
    "NA",
    "nan",
    "=1+1",
    "'=x",
    "-2",
    "@a",
    "<b>",
    'a,"b"',
    "a;b",
    "Iguaçu",
    "三峡",
    "TRUE",
    "#N/A",
    "x (old)",
]
JUNK = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"\t",
    b"\0",
    b"\xff",
    b"\xc3",
    b"-",
    b"1e999",
    b"nan",
    b"9" * 400,
    b"(kW)",
    b"12:00",
]


def random_case(seed):
    rng = np.random.default_rng(seed)
    periods = int(rng.integers(1, 5))

    def names(most):
        return list(rng.choice(NAMES, rng.integers(2, most + 1), replace=False))

    def numbers(count, blanks=0.0):
        values = np.round(rng.uniform(1, 9, count), rng.choice([0, 3, 17]))
        return np.where(rng.random(count) < blanks, np.nan, values)

    def series(columns):
        return pd.DataFrame({name: numbers(periods) for name in columns})

    def records(keys, required, optional, **others):
        columns = {name: numbers(len(keys)) for name in required.split()}
        columns |= {name: numbers(len(keys), blanks=0.4) for name in optional.split()}
        return pd.DataFrame({"name": keys, **columns, **others})

    buses, units, winds, plants = names(4), names(6), names(2), names(3)
    load = series(buses[1:])
    if seed % 2:
        load.index = pd.date_range("2030-03-01", periods=periods, freq="20min")
    tables = {
        "thermal": records(
            units, "p_min", "cost_fixed ramp_up min_up initial_hours", p_max=10, bus=buses[0]
        ).assign(must_run=rng.random(len(units)) < 0.5, fuel="gas"),
        "cost_curves": pd.DataFrame({"unit": units[0], "power": [0, 5, 10], "cost": [-1e-7, 1 / 3, 1e9]}),
        "startup_costs": pd.DataFrame({"unit": units[1], "hours_off": [1, 4], "cost": np.sort(numbers(2))}),
        "reserves": series(["up"]),
        "renewables": records(winds, "", "cost", bus=buses[1]),
        "renewable_max": series(winds),
        "renewable_min": series(winds[:1]) / 10,
        "buses": pd.DataFrame({"name": buses[:1]}),
        "lines": records(names(3), "reactance", "capacity", from_bus=buses[0], to_bus=buses[1])
        if seed % 3
        else None,
        "reservoirs": records(
            plants,
            "volume_initial discharge_max p_max",
            "delay spill_max water_value",
            volume_max=10,
            bus=buses[0],
        ).assign(downstream=[*plants[1:], None]),
        "inflows": series(plants[1:]),
        "head_curves": pd.DataFrame({"reservoir": plants[0], "curve": ["forebay"], "c0": 9, "c4": 3.77e-17}),
        "production": pd.DataFrame({"reservoir": plants[1:2], "coefficient": 0.5, "discharge_exponent": 1}),
    }
    return Case(
        load=load, **tables, name=rng.choice(NAMES), currency="€", shed_price=rng.choice([None, 0, 1 / 3])
    )


@pytest.mark.parametrize(("target", "seeds"), [("folder", range(12)), ("case.xlsx", range(12, 18))])
def test_a_case_survives_writing_and_reading(tmp_path, assert_same, target, seeds):
    for seed in seeds:
        case = random_case(seed)
        case.write(tmp_path / str(seed) / target)
        again = read_case(tmp_path / str(seed) / target)
        assert_same(again, case)
        assert (
            again.timestamps is None if case.timestamps is None else again.timestamps.equals(case.timestamps)
        )


def test_no_name_is_written_as_a_formula(tmp_path):
    case = Case(
        load=pd.DataFrame({"=A1": [-1]}), thermal=pd.DataFrame({"name": ["@x"], "p_min": 0, "p_max": 1})
    )
    case.write(tmp_path)
    assert (tmp_path / "load.csv").read_text() == "period,'=A1\n1,-1\n"
    assert (tmp_path / "thermal.csv").read_text() == "name,p_min,p_max\n'@x,0,1\n"
    case.write(tmp_path / "case.xlsx")
    with zipfile.ZipFile(tmp_path / "case.xlsx") as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


def test_writing_never_changes_a_file_that_is_there(tmp_path, assert_same):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "case.xlsx").write_text("mine")
    first, second = random_case(1), random_case(2)
    first.write(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    first.write(tmp_path)
    for target in (tmp_path, tmp_path / "case.xlsx", tmp_path / "notes.txt"):
        with pytest.raises(CaseError, match="already"):
            second.write(target)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert_same(read_case(tmp_path), first)


def mangle(data, rng):
    for _ in range(rng.choice([1, 1, 3])):
        at = rng.randrange(len(data) + 1)
        junk = rng.choice([*JUNK, data[rng.randrange(len(data) + 1) :][:30]])
        data = data[:at] + junk + data[at + rng.choice([0, 1, 1, 4, 40, 9999]) :]
    return data


def is_read(path):
    try:
        return isinstance(read_case(path), Case)
    except CaseError:
        return False


def test_a_mangled_folder_is_read_or_refused_with_a_case_error(tmp_path):
    random_case(5).write(tmp_path)
    files, rng, outcomes = sorted(tmp_path.iterdir()), random.Random(0), set()
    for _ in range(100):
        path = rng.choice(files)
        data = path.read_bytes()
        path.write_bytes(mangle(data, rng))
        outcomes.add(is_read(tmp_path))
        path.write_bytes(data)
    assert outcomes == {True, False}


@pytest.mark.parametrize("name", ["two_units.json", "three_buses.m"])
def test_a_mangled_file_is_read_or_refused_with_a_case_error(tmp_path, request, name):
    data, rng, outcomes = (request.path.parent / name).read_bytes(), random.Random(0), set()
    for _ in range(150):
        (tmp_path / name).write_bytes(mangle(data, rng))
        outcomes.add(is_read(tmp_path / name))
    assert outcomes == {True, False}


def test_a_mangled_workbook_is_read_or_refused_with_a_case_error(tmp_path):
    path, rng, outcomes = tmp_path / "case.xlsx", random.Random(0), set()
    random_case(1).write(path)
    original = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
    for victim in original.namelist():
        with zipfile.ZipFile(path, "w") as archive:
            for name in original.namelist():
                archive.writestr(
                    name, mangle(original.read(name), rng) if name == victim else original.read(name)
                )
        outcomes.add(is_read(path))
    assert outcomes == {True, False}
