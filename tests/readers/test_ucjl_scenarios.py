"""UnitCommitment.jl's scenario files, whose costs may differ."""

import json

import pytest

import guc_pyomo as guc

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


@pytest.fixture
def read(tmp_path):
    def read(powers, *costs, later=(), **sections):
        """Two hours at 50 MW from one unit. Each scenario has its own costs at the points of the curve."""
        for k, own in enumerate(costs):
            g = {"Bus": "a", "Type": "Thermal", "Initial status (h)": 5, "Initial power (MW)": 50}
            g |= {"Production cost curve (MW)": powers, "Production cost curve ($)": own} | dict(
                later if k else ()
            )
            data = {
                "Parameters": {"Version": "0.4", "Time horizon (h)": 2},
                "Buses": {"a": {"Load (MW)": 50}},
            }
            (tmp_path / f"s{k}.json").write_text(json.dumps(data | {"Generators": {"g": g}} | sections))
        return guc.read_case(tmp_path)

    return read


def cost(case):
    return guc.solve(case, gap=1e-7).cost


def test_the_cost_at_minimum_power_and_the_start_up_costs_are_those_of_the_first_file(read):
    later = {"Startup costs ($)": [70]}
    case = read([0, 100], [[100, 200], [1100, 1200]], [[100, 600], [1100, 1600]], later=later)
    assert cost(case) == pytest.approx(1300)
    assert "cost at minimum power" in " ".join(case.warnings) and "Startup costs" in " ".join(case.warnings)


@pytest.mark.parametrize(
    ("costs", "right"),
    [
        (([0, [500, 1000], [1500, 3000]], [0, [1000, 2000], [3000, 6000]]), 2250),
        (([0, 500, 1500], [0, 700, 1500]), 1200),
        (([0, 500, 1500], [0, [500, 900], [1500, 2000]]), 1200),
    ],
)
def test_costs_may_differ_by_scenario(read, costs, right):
    assert cost(read([0, 50, 100], *costs)) == pytest.approx(right)


def test_a_window_asks_for_no_final_level_unless_the_file_does(read):
    store = {"Bus": "a", "Maximum level (MWh)": 50, "Initial level (MWh)": 50}
    store |= {f"Maximum {way} rate (MW)": 50 for way in ("charge", "discharge")}
    store |= {f"{way} cost ($/MW)": 0 for way in ("Charge", "Discharge")}
    for final, right in (({}, 0), ({"Last period minimum level (MWh)": 50}, 500)):
        case = read([0, 100], [0, 1000], **{"Storage units": {"S": store | final}})
        assert cost(case.window(1, 1)) == pytest.approx(right)
