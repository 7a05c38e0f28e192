"""A simulation resumes from the windows that are saved whole, and solves the rest again."""

import shutil
import signal

import pytest

import guc_pyomo as guc
from guc_pyomo.methods.parameters import is_same_method
from guc_pyomo.simulation.saving import SAVED, Folder
from tests.support.cases import tiny, unit

CASE = tiny([40, 90, 120, 60, 30, 100, 110, 50], unit("Coal", 0, 100, 10), unit("Gas", 0, 100, 40))
COST = 570 * 10 + 30 * 40


def interrupted(out, after):
    def save(folder, part, save=Folder.save):
        save(folder, part)
        if part.windows["last"][0] == after:
            signal.raise_signal(signal.SIGINT)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Folder, "save", save)
        return guc.simulate(CASE, 2, 0, out=out)


@pytest.fixture(scope="module")
def three_windows(tmp_path_factory):
    interrupted(folder := tmp_path_factory.mktemp("saved"), after=6)
    return folder


@pytest.fixture
def out(three_windows, tmp_path):
    return shutil.copytree(three_windows, tmp_path / "out")


def rewrite(path, change):
    path.write_bytes(change(path.read_bytes()))


DAMAGE = {
    "cut in a row": lambda window: rewrite(window / "thermal.csv", lambda data: data[:-9]),
    "cut after a row": lambda window: rewrite(
        window / "thermal.csv", lambda d: d[: d.rindex(b"\n", 0, -1) + 1]
    ),
    "emptied": lambda window: rewrite(window / "windows.csv", lambda data: b""),
    "zeroed": lambda window: rewrite(window / "buses.csv", lambda data: bytes(len(data))),
    "another number": lambda window: rewrite(
        window / "thermal.csv", lambda data: data.replace(b"0.0", b"1.0")
    ),
    "no table": lambda window: (window / "costs.csv").unlink(),
    "cut summary": lambda window: rewrite(window / "summary.json", lambda data: data[:50]),
    "another cost": lambda window: rewrite(
        window / "summary.json", lambda d: d.replace(b'"cost": ', b'"cost": 1')
    ),
    "no summary": lambda window: (window / "summary.json").unlink(),
    "no folder": shutil.rmtree,
}


@pytest.mark.parametrize(("damage", "first"), [*((name, 3) for name in DAMAGE), ("cut in a row", 1)])
def test_a_damaged_window_and_those_after_it_are_solved_again(out, damage, first):
    before = guc.read_result(out).windows["seconds"]
    DAMAGE[damage](out / SAVED / f"{first:06d}")
    with pytest.warns(guc.CaseWarning, match=f"resumes from period {first}"):
        result = guc.simulate(CASE, 2, 0, out=out)
    assert (result.cost, guc.validate(CASE, result).ok) == (COST, True)
    assert (result.windows["seconds"][:3] == before).tolist() == [first > 1, False, False]


def test_windows_that_followed_a_damaged_one_are_not_taken_up_by_a_later_resume(out):
    DAMAGE["emptied"](out / SAVED / "000003")
    with pytest.warns(guc.CaseWarning):
        interrupted(out, after=4)
    assert sorted(path.name for path in (out / SAVED).iterdir()) == ["000001", "000003", "run.json"]


def test_a_changed_partial_result_is_kept_and_does_not_stop_the_resume(out):
    DAMAGE["cut in a row"](out / "partial")
    changed = (out / "partial" / "thermal.csv").read_bytes()
    with pytest.warns(guc.CaseWarning, match="partial-changed"):
        assert guc.simulate(CASE, 2, 0, out=out).cost == COST
    assert (out / "partial-changed" / "thermal.csv").read_bytes() == changed


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_text("{")])
def test_windows_are_not_resumed_without_the_record_of_their_run(out, damage):
    damage(out / SAVED / "run.json")
    with pytest.raises(guc.CaseError, match=r"run\.json: is damaged or missing"):
        guc.simulate(CASE.replace(shed_price=1), 2, 0, out=out)


def test_a_finished_run_with_a_damaged_record_is_not_replaced_by_another(out):
    guc.simulate(CASE, 2, 0, out=out)
    (out / SAVED / "run.json").write_text("{")
    with pytest.raises(guc.CaseError, match="is damaged"):
        guc.simulate(CASE, 4, 0, out=out)


def test_a_finished_run_that_has_lost_a_table_is_solved_again(out):
    guc.simulate(CASE, 2, 0, out=out)
    DAMAGE["no table"](out)
    with pytest.warns(guc.CaseWarning, match="solved again"):
        guc.simulate(CASE, 2, 0, out=out)
    assert guc.read_result(out).costs["cost"].sum() == COST


def test_a_method_is_recognised_when_a_release_adds_or_removes_a_parameter():
    stored = repr(guc.Auto(work=7)).replace(f"seeds={guc.Auto().seeds}", "gone=1")
    assert is_same_method(stored, repr(guc.Auto(work=7)))
    for other in (guc.Auto(), guc.Auto(work=7, seeds=3), guc.Mip()):
        assert not is_same_method(stored, repr(other))
