"""How the files in tests/release3 were made. It has to be run with release 3 (commit 14860a9), not today's.

Run it in an empty folder, with that release's checkout on PYTHONPATH.
"""

import json
import pickle
import pickletools
import signal
from pathlib import Path
from unittest.mock import patch

import pyomo.environ as pyo

import guc_pyomo as guc
from guc_pyomo.simulation.saving import Folder
from tests.support.studies import random_study

STUDIES = (709, 716, 736)
"""Seeds of random cases that have the tables of format 3 among them."""
RUN = {"step": 2, "lookahead": 2}


def edited(case):
    """A model with a cost on its worst scenario, and a limit on one unit's expected energy."""
    model = guc.build_model(case)
    model.worst = pyo.Var(bounds=(-1e6, 1e6))
    model.above = pyo.Constraint(model.scenarios, rule=lambda m, s: m.worst >= m.scenario[s].cost)
    energy = {s: sum(block.thermal["Combined cycle"].power.values()) for s, block in model.scenario.items()}
    model.fuel = pyo.Constraint(expr=sum(model.probability[s] * energy[s] for s in energy) <= 600)
    model.cost.expr += 0.5 * model.worst
    return model


def classes_in(*objects):
    """Our classes and functions that a pickle of the objects names, as module:name."""
    operations = pickletools.genops(pickle.dumps(objects, protocol=2))
    names = {name.replace(" ", ":") for code, name, _ in operations if code.name == "GLOBAL"}
    return sorted(name for name in names if name.startswith("guc_pyomo"))


def main(folder):
    for seed in STUDIES:
        random_study(seed, plants=True).write(folder / f"study-{seed}")
    study = guc.read_case(folder / f"study-{STUDIES[0]}")
    guc.solve(study, gap=0.01).write(folder / "study-result")
    producer = guc.scenarios.reduce(guc.example("producer").window(16, 19), 3)
    producer.write(folder / "scenarios")
    producer.write(folder / "scenarios.xlsx")
    result = guc.solve(producer)
    result.write(folder / "result")
    model = guc.build_model(producer)
    guc.solve(edited(producer)).write(folder / "edited")
    actual = producer.scenario(producer.names("scenarios")[0]).resample(0.5)
    actual.write(folder / "actual")
    simulation = guc.simulate(producer, **RUN, actual=actual, out=folder / "real-time")
    save = Folder.save
    with patch.object(Folder, "save", lambda *given: (save(*given), signal.raise_signal(signal.SIGINT))):
        guc.simulate(producer, **RUN, actual=actual, out=folder / "unfinished")
    solved = guc.build_model(study)
    guc.solve(solved, gap=0.05)
    others = (
        guc.diff(result, result),
        guc.scenarios.worth(producer, jobs=1),
        guc.compare(actual, ["mip"], jobs=1),
    )
    names = classes_in(study, producer, result, simulation, model, solved, guc.decompose(solved), *others)
    (folder / "classes.json").write_text(json.dumps(names, indent=0) + "\n")


if __name__ == "__main__":
    main(Path())
