import json
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import guc_pyomo as guc
from guc_pyomo.studies.adequacy import sampler
from guc_pyomo.tables import limits
from tests.support.adequacy import failing, risky_case
from tests.support.cases import series, tiny, unit

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


def two_units(rate=0.1, periods=48):
    return tiny(
        [150, 50] * (periods // 2), unit("A", 0, 100), unit("B", 0, 100), reliability=failing(A=rate, B=rate)
    )


def assert_same(study, other):
    for table in ("indices", "by_period", "by_zone", "events"):
        pd.testing.assert_frame_equal(getattr(study, table), getattr(other, table), check_exact=True)


def test_a_seed_gives_the_same_answer_on_any_workers(monkeypatch):
    monkeypatch.setattr(sampler, "_BATCH_CELLS", 400)
    case = risky_case(0, stores=1)
    alone = guc.adequacy(case, samples=23, jobs=1)
    assert_same(alone, guc.adequacy(case, samples=23, jobs=2))
    with ThreadPoolExecutor(3) as threads:
        assert_same(alone, guc.adequacy(case, samples=23, executor=threads))
    assert not alone.events.equals(guc.adequacy(case, samples=23, seed=1).events)


def test_a_device_fails_alike_in_a_variant_with_other_devices_and_a_shorter_horizon():
    case = two_units(0.5)
    variant = case.drop("thermal", "A").add("thermal", "C", p_min=0, p_max=9).window(1, 30)
    ours, theirs = (
        guc.adequacy(own, samples=count).sample(7).outages for own, count in ((case, 300), (variant, 8))
    )
    ours = ours.query("device == 'B' and first <= 30")
    assert len(theirs) and theirs["forced"].all()
    assert (
        ours[["first", "last"]].clip(upper=30).to_numpy().tolist()
        == theirs[["first", "last"]].to_numpy().tolist()
    )


def test_the_tables_agree_with_each_other():
    case = risky_case(3, network=False, stores=1, periods=60)
    stamps = pd.date_range("2031-01-31", periods=60, freq=pd.Timedelta(hours=case.period_hours))
    study = guc.adequacy(case.replace(load=case.load.set_axis(stamps)), samples=300)
    assert study.by_sample.mean().tolist() == pytest.approx(study.indices["mean"].tolist())
    assert study.by_sample.sem().tolist() == pytest.approx(study.indices["error"].tolist())
    for table in (study.by_period, study.by_zone, study.by_month, study.by_hour):
        assert table["eue"].sum() == pytest.approx(study.indices.loc["eue", "mean"])
    assert study.by_month.index[0] == "2031-01"
    assert (study.events["time"] == stamps[study.events["first"] - 1]).all()


def test_a_sample_keeps_the_cases_own_outages_and_can_be_written(tmp_path):
    sample = guc.adequacy(risky_case(0), samples=1).sample(0)
    sample.write(tmp_path / "sample")
    outages = guc.read_case(tmp_path / "sample").outages
    assert outages["forced"].tolist() == [False] + [True] * (len(outages) - 1)


def test_an_older_cases_own_column_named_forced_stays_its_own():
    outage = {"device": "A", "first": 1, "last": 2, "forced": "by the owner"}
    case = tiny([50] * 9, unit("A", 0, 100), outages=[outage], format=3).replace(reliability=failing(A=1))
    outages = guc.adequacy(case, samples=1).sample(0).outages
    assert outages["forced"].tolist() == [False, True]
    assert outages["your_column_named_forced"].iloc[0] == "by the owner"


def test_a_tolerance_samples_until_the_eue_is_that_precise():
    study = guc.adequacy(two_units(0.01), tolerance=0.08)
    mean, error = study.indices.loc["eue"]
    assert error <= 0.08 * mean
    assert "is within the tolerance of 8%" in study.message
    fewer = guc.adequacy(two_units(0.01), tolerance=0.08, samples=study.samples - 250)
    assert fewer.indices.loc["eue", "error"] > 0.08 * fewer.indices.loc["eue", "mean"]
    assert "has not reached" in fewer.message


def test_no_shortage_gives_an_upper_limit():
    case = two_units(1e-5)
    study = guc.adequacy(case, samples=100)
    right = guc.adequacy(case, detail="exact").indices["mean"].dropna()
    assert (study.indices["mean"] == 0).all() and (study.indices["error"] > 0).all()
    assert (study.upper_limits[right.index] > right).all()
    assert "at most 3%" in study.message and "LOLH at most 0.2951 h" in repr(study)
    assert guc.adequacy(case, samples=1).upper_limits["lolh"] == pytest.approx(9.5)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"samples": 10**12}, guc.CaseError, "would not fit in memory"),
        ({"samples": 0}, ValueError, "samples must be a whole number"),
        ({"samples": 2.5}, ValueError, "samples must be a whole number"),
        ({"seed": -1}, ValueError, "seed must be"),
        ({"tolerance": 5}, ValueError, "such as 0.05"),
        ({"detail": "dispach"}, ValueError, 'did you mean "dispatch"'),
        ({"gap": 0.01}, ValueError, 'applies only to detail "commitment"'),
        ({"sample": 5}, TypeError, 'did you mean "samples"'),
        ({"out": "study.xlsx"}, ValueError, "not to a workbook"),
    ],
)
def test_a_wrong_argument_is_refused(arguments, error, words):
    with pytest.raises(error, match=words):
        guc.adequacy(two_units(), **arguments)


def test_more_events_than_memory_holds_are_refused_after_the_first_batch():
    with pytest.raises(guc.CaseError, match=r"shortage events, so 10,000,000 of them would not fit"):
        guc.adequacy(two_units(), samples=limits.SAMPLES)


def test_a_folder_resumes_with_more_samples_and_refuses_another_study(tmp_path, monkeypatch):
    case = two_units()
    whole = guc.adequacy(case, samples=750)
    guc.adequacy(case, samples=250, out=tmp_path)
    assert_same(guc.adequacy(case, samples=750, out=tmp_path), whole)
    assert pd.read_csv(tmp_path / "indices.csv")["mean"].tolist() == pytest.approx(
        whole.indices["mean"].tolist()
    )
    for other, words in (({"seed": 1}, "another seed"), ({"samples": 10}, "holds 750 samples")):
        with pytest.raises(guc.CaseError, match=words):
            guc.adequacy(case, out=tmp_path, **other)
    with pytest.raises(guc.CaseError, match="another reliability"):
        guc.adequacy(two_units(0.2), out=tmp_path)
    with pytest.raises(guc.CaseError, match="adequacy study"):
        guc.read_result(tmp_path)
    (tmp_path / ".guc-samples/tally.npz").write_bytes(b"PK\x03\x04 cut short")
    with pytest.warns(guc.CaseWarning, match="is damaged"):
        assert_same(guc.adequacy(case, samples=750, out=tmp_path), whole)
    monkeypatch.setattr(sampler.Sampler, "tally", None)
    assert_same(guc.adequacy(case, samples=750, out=tmp_path), whole)


def test_a_table_that_the_user_has_changed_is_not_replaced(tmp_path):
    guc.adequacy(two_units(), samples=5, out=tmp_path)
    (tmp_path / "events.csv").write_text("my notes")
    with pytest.raises(guc.CaseError, match=r"events\.csv: was changed"):
        guc.adequacy(two_units(), samples=9, out=tmp_path)
    assert (tmp_path / "events.csv").read_text() == "my notes"


def test_the_command_resumes_after_a_kill(tmp_path):
    case = guc.example("rts79").window(8000, 8736)
    case.write(tmp_path / "case")
    out = tmp_path / "out"
    command = [sys.executable, "-m", "guc_pyomo", "adequacy", tmp_path / "case", "--out", out, "--jobs", "1"]
    with subprocess.Popen([*command, "--samples", "900000"], stderr=subprocess.DEVNULL) as process:
        while not (out / ".guc-samples/tally.npz").exists() and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    with pytest.raises(guc.CaseError, match="holds") as refusal:
        guc.adequacy(guc.read_case(tmp_path / "case"), samples=1, out=out)
    count = int(re.search(r"holds ([\d,]+)", str(refusal.value))[1].replace(",", "")) + 500
    done = subprocess.run([*command, "--samples", str(count)], capture_output=True, text=True, check=True)
    assert "100%" in done.stderr and "EUE" in done.stdout
    assert json.loads((out / "summary.json").read_text())["samples"] == count
    assert "Devices that were out" in (out / "report.html").read_text()
    ours = guc.adequacy(case, samples=count, jobs=1).events
    pd.testing.assert_frame_equal(pd.read_csv(out / "events.csv"), ours, check_dtype=False)


@pytest.mark.parametrize("detail", ["exact", "dispatch"])
@pytest.mark.parametrize("rate", [0, 0.1])
def test_every_study_can_be_shown(tmp_path, detail, rate):
    name = "<b>$x$"
    load = series(**{name: [100, 30], "other": [50, 20]})
    case = guc.Case(load=load, thermal=[unit(name, 0, 200)], reliability=failing(**{name: rate}), name=name)
    study = guc.adequacy(case, detail, samples=40, out=tmp_path)
    for picture in ("risk", "distribution", "convergence", "zones"):
        assert getattr(study.plot, picture)()._repr_png_()
    study.report(tmp_path / "report.html")
    for page in ((tmp_path / "report.html").read_text(), study._repr_html_()):
        assert "LOLH" in page and name not in page


def test_a_weather_year_that_was_never_drawn_is_warned_of_and_widens_the_limit(tmp_path):
    mild = tiny([50] * 168, unit("A", 0, 100), reliability=failing(1, A=1e-6))
    case = guc.scenarios.combine(
        {"mild": mild, "cold": mild.replace(load=3 * mild.load)}, {"mild": 98, "cold": 2}
    )
    study = guc.adequacy(case, samples=30, seed=1, out=tmp_path)
    assert study.events.empty and '"cold"' in study.warnings[0]
    assert study.upper_limits["lolh"] > 0.02 * 168 and study.upper_limits["eue"] > 0.02 * 168 * 50
    with pytest.raises(guc.CaseError, match="another detail"):
        guc.adequacy(case, "exact", out=tmp_path)


def test_the_worst_events_mark_the_planned_outages():
    case = two_units(0).replace(reliability=failing(A=1), outages=[{"device": "B", "first": 1, "last": 1}])
    assert guc.adequacy(case, samples=1).worst_events(1)["out"].tolist() == ["B (planned), A"]
