"""How objects.pickle in each of tests/release* was made: run this there, with that release.

Objects that hold DataFrames are left out, because their pickles depend on the version of pandas.
"""

import pickle
from pathlib import Path

import guc_pyomo as guc
from guc_pyomo import blocks, dual
from guc_pyomo.results import Validation, Violation


def objects():
    case = guc.example("three-bus")
    return {
        "validation": Validation(12.5, [Violation("p_max", "Coal", 3, 2.0, "2 MW over the limit")]),
        "case_error": guc.CaseError(["load.csv, row 2: is blank", "thermal.csv: has no p_max"]),
        "case_warning": guc.CaseWarning("a column is not used"),
        "model_error": guc.ModelError("cap is not linear"),
        "auto": guc.Auto(),
        "mip": guc.Mip("highs", {"presolve": "off"}, False),
        "radar": guc.RadarMultiplier(dual.Bundle(), stop=dual.ValueStall(1e-3), steps=7),
        "unit": blocks.units_of(case)[0],
        "plant": blocks.plants_of(case)[0],
    }


if __name__ == "__main__":
    Path("objects.pickle").write_bytes(pickle.dumps(objects(), protocol=4))
