import pickle

import pandas as pd
import pytest

import guc_pyomo as guc
from guc_pyomo.blocks.model import build_components
from tests.components.electrolysers import Electrolysers
from tests.support.plain import plain_result

FILES = {
    "load.csv": "period,town\n2030-01-01 00:00,50\n2030-01-01 01:00,90\n",
    "thermal.csv": "name,p_min,p_max,cost_linear\nCheap,0,100,10\nDear,0,100,50\n",
    "Electrolysers.csv": "Name;Power max [MW];Energy\nH1;40;45,5\n",
    "electrolysers.power_max.csv": "period,h1\n1,30\n2,\n",
}


@pytest.fixture
def case(tmp_path):
    guc.register(Electrolysers)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    yield guc.read_case(tmp_path)
    guc.unregister(Electrolysers)


def test_a_device_from_one_file_has_its_table_result_plot_and_check(case, tmp_path):
    assert case.values("electrolysers", "power_max").tolist() == [[30, 40]]
    assert "1 electrolyser" in repr(case)
    result = plain_result(case, pickle.loads(pickle.dumps(build_components(case)[0])))
    assert result.cost == pytest.approx(800 + 1000 + 5.5 * 50)
    result.write(tmp_path / "out")
    stored = guc.read_result(tmp_path / "out")
    assert stored.electrolysers["power"].tolist() == [30, 15.5]
    assert stored.electrolysers["time"].tolist() == case.timestamps.tolist()
    assert guc.validate(case, stored).ok
    assert "Electrolysers" in [t.get_text() for t in stored.plot.dispatch().axes[0].get_legend().get_texts()]
    stored.report(tmp_path / "report.html")
    assert 'id="electrolysers"' in (tmp_path / "report.html").read_text(encoding="utf-8")
    stored.electrolysers["power"] = [31, 0]
    assert {v.kind for v in guc.validate(case, stored).violations} == {"power_max", "energy", "balance"}


def test_a_table_is_never_dropped_for_want_of_its_component(case):
    sent = pickle.dumps(case)
    guc.unregister("electrolysers")
    with pytest.raises(guc.CaseError, match="not registered"):
        case.replace()
    pd.testing.assert_frame_equal(pickle.loads(sent).replace().electrolysers, case.electrolysers)


@pytest.mark.parametrize("name", ["storage", "load", "status", "Two words"])
def test_a_name_that_is_taken_or_unfit_is_refused(name):
    with pytest.raises(ValueError, match="cannot be registered"):
        guc.register(type("Clash", (Electrolysers,), {"name": name}))
