from pathlib import Path

import pandas as pd
import pytest

from guc_pyomo.case import CaseError, read_case
from guc_pyomo.case.schema import schemas
from guc_pyomo.case.settings import SETTINGS

SMALL = {
    "load.csv": "period,North,Süd\n1,1100.5,40\n2,1200,35.25\n",
    "thermal.csv": (
        "name,bus,p_min,p_max,cost_linear,must_run\n"
        "São Simão,North,100,1250,8.44,no\n001,Süd,0,200.5,50,yes\n"
    ),
    "lines.csv": "name,from_bus,to_bus,reactance\nNA,North,Süd,0.125\n",
}


@pytest.fixture
def small():
    return dict(SMALL)


@pytest.fixture
def folder(tmp_path_factory):
    """Writes the small case with some files changed, added or (with None) left out."""

    def write(changes=None):
        path = tmp_path_factory.mktemp("case")
        for name, content in (SMALL | (changes or {})).items():
            if content is not None:
                (path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def refusal(folder):
    def message(changes):
        with pytest.raises(CaseError) as error:
            read_case(folder(changes) if isinstance(changes, dict) else changes)
        return str(error.value)

    return message


@pytest.fixture
def assert_same():
    def compare(a, b):
        for table in schemas():
            pd.testing.assert_frame_equal(getattr(a, table), getattr(b, table), check_exact=True, obj=table)
        for name in (*SETTINGS, "has_network", "bus_names"):
            assert getattr(a, name) == getattr(b, name)

    return compare


@pytest.fixture
def shared_cases():
    path = Path(__file__).parents[2].parent / "shared" / "cases"
    if not path.is_dir():
        pytest.skip("the reference cases are not here")
    return path
