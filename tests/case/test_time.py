"""A case keeps its local time, reads the labels of market operators, and refuses what is ambiguous."""

import pandas as pd
import pytest

import guc_pyomo as guc

pytestmark = pytest.mark.filterwarnings("error::guc_pyomo.CaseWarning")

UNITS = "name,p_min,p_max,cost_linear\nA,0,90,10\nB,0,90,30\n"
HOURS = [f"2031-03-04 {hour:02}:00" for hour in range(24)] + ["2031-03-05 00:00"]
SPRING = pd.date_range("2031-03-29", periods=60, freq="h", tz="Europe/Berlin")
AUTUMN = pd.date_range("2031-11-01", periods=60, freq="h", tz="America/New_York")


@pytest.fixture
def read(folder):
    def case(labels, outage=None, header="period", **more):
        files = {"load.csv": f"{header},town\n" + "".join(f'"{label}",50\n' for label in labels)}
        if outage:
            files["outages.csv"] = 'device,first,last\nA,"{}","{}"\n'.format(*outage)
        files |= {f"{name}.csv": text for name, text in more.items()}
        return guc.read_case(folder(files | {"thermal.csv": UNITS, "lines.csv": None}))

    return case


def span(case):
    return tuple(case.outages.loc[0, ["first", "last"]])


def spelt(stamps):
    return [stamp.isoformat() for stamp in stamps]


@pytest.mark.parametrize(
    ("labels", "start", "hours"),
    [
        (["00:00-01:00", "01:00-02:00", "02:00-03:00"], "1900-01-01 00:00", 1),
        (["22:00-23:00", "23:00-00:00", "00:00-01:00"], "1900-01-01 22:00", 1),
        (["23:30 \u2013 23:45", "23:45 \u2013 24:00"], "1900-01-01 23:30", 0.25),
        (["06:00-06:30"], "1900-01-01 06:00", 0.5),
        (["00:00-00:59", "01:00-01:59"], "1900-01-01 00:00", 1),
        (["2031-03-04 07:00-08:00", "2031-03-04 08:00-09:00"], "2031-03-04 07:00", 1),
        (["2031-03-04 07:00-08:00", "2031-03-04 08:00-08:00"], "2031-03-04 07:00-08:00", 1),
        (
            ["01.02.2031 23:00 - 02.02.2031 00:00", "02.02.2031 00:00 - 02.02.2031 01:00"],
            "2031-02-01 23:00",
            1,
        ),
        (["2031-03-04T07:00Z/2031-03-04T07:30Z"], "2031-03-04 07:00Z", 0.5),
        (["13.07.2031 00:00 - 13.07.2031 01:00 (CET/CEST)"], "2031-07-13 00:00+02:00", 1),
        (
            ["30.03.2031 01:00 - 30.03.2031 03:00", "30.03.2031 03:00 - 30.03.2031 04:00"],
            "2031-03-30 01:00",
            1,
        ),
        (["26.10.2031 02:00 - 03:00", "26.10.2031 02:00 - 03:00"], "2031-10-26 02:00", 1),
        (["HE23", "HE24", "HE01"], "1900-01-01 22:00", 1),
        (["2031-03-09 HE01", "2031-03-09 HE02", "2031-03-09 HE04"], "2031-03-09 00:00", 1),
        (["2031-03-04 23:00", "2031-03-04 24:00", "2031-03-05 01:00"], "2031-03-04 22:00", 1),
        (["2031-03-04 00:00 UTC+1", "2031-03-04 01:00 GMT+01:00"], "2031-03-04 00:00+01:00", 1),
        (["Tue, 4 Mar 2031 07:00", "March 4th, 2031 8 a.m."], "2031-03-04 07:00", 1),
        (["20310304T0700", "04MAR2031:09:00:00", "Tue Mar  4 11:00:00 2031"], "2031-03-04 07:00", 2),
    ],
)
def test_each_label_gives_the_start_and_length_of_its_period(read, tmp_path, labels, start, hours):
    case = read(labels)
    assert (case.timestamps[0].isoformat(), case.period_hours) == (pd.Timestamp(start).isoformat(), hours)
    case.write(tmp_path)
    again = guc.read_case(tmp_path)
    assert (spelt(again.timestamps), again.period_hours) == (spelt(case.timestamps), hours)


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        (["00:00-00:30", "01:00-01:30"], "lasts 0.5 h, but the periods start 1 h apart"),
        (["00:00-01:00", "01:00-03:00"], 'row 3, column period: "01:00-03:00" lasts 2 h'),
        (["00:00-01:00", "01:00"], "must both be intervals"),
        (["2031-03-04 07:00-08:00"], "may be an interval, or have a UTC offset"),
        (["Mar 2031", "Apr 2031"], '"Mar 2031" is neither'),
        (["2031-03-04 07:00 IST"], "is neither"),
        (["2031-03-04 0700-0800", "2031-03-04 0800-0900"], "is neither"),
        (["4 March 07:00"], "is neither"),
        (["2031-02-30 07:00"], "is neither"),
        (["HE24", "HE25"], '"HE25" is neither'),
    ],
)
def test_labels_that_are_unclear_or_do_not_add_up_are_refused(read, labels, said):
    with pytest.raises(guc.CaseError, match=said):
        read(labels)


def test_a_header_may_give_the_zone_or_say_that_stamps_are_ends(read):
    twice = ["26.10.2031 02:00 - 26.10.2031 03:00"] * 2
    assert spelt(read(twice, header="MTU (CET/CEST)").timestamps) == [
        "2031-10-26T02:00:00+02:00",
        "2031-10-26T02:00:00+01:00",
    ]
    assert read(HOURS[1:5], header="Hour Ending").timestamps[0] == pd.Timestamp(HOURS[0])
    by_day = [f'03/14/2031","{hour}' for hour in range(1, 25)]
    case = read(by_day, ("2031-03-14", "2031-03-14"), header="Delivery Date,Hour Ending")
    assert (list(case.load), case.timestamps[0].hour, span(case)) == (["town"], 0, (1, 24))


def test_an_outage_follows_a_load_that_is_labelled_by_ends(read):
    with pytest.warns(guc.CaseWarning, match="the period that ends at 08:00"):
        assert span(read(HOURS[1:], (HOURS[8], HOURS[11]), header="Hour Ending")) == (8, 11)


@pytest.mark.parametrize("stamps", [SPRING, AUTUMN])
def test_local_time_survives_a_clock_change_everywhere(read, tmp_path, stamps):
    local = stamps.tz_localize(None)
    case = read(spelt(stamps), (local[8], local[50]))
    assert (spelt(case.timestamps), span(case)) == (spelt(stamps), (9, 51))
    assert spelt(case.window(str(local[20]), str(local[40])).timestamps) == spelt(stamps[20:41])
    for name in ("folder", "book.xlsx"):
        case.write(tmp_path / name)
        assert spelt(guc.read_case(tmp_path / name).timestamps) == spelt(stamps)
    result = guc.solve(case)
    assert spelt(result.buses["time"]) == spelt(stamps)
    assert spelt(case.after(result, str(local[9])).timestamps) == spelt(stamps[10:])
    result.write(tmp_path / "result")
    assert spelt(guc.read_result(tmp_path / "result").buses["time"]) == spelt(stamps)


@pytest.mark.parametrize("stamps", [SPRING, AUTUMN, AUTUMN.tz_localize(None)])
def test_the_two_periods_round_a_clock_change_can_be_written_and_read(tmp_path, stamps):
    case = guc.Case(load=pd.DataFrame({"town": 5.0}, stamps), thermal=[{"name": "A", "p_min": 0, "p_max": 9}])
    case.window(26, 27).write(tmp_path)
    assert spelt(guc.read_case(tmp_path).timestamps) == spelt(stamps[25:27])


def test_other_series_are_compared_in_local_time_or_by_their_instants(read):
    for labels in (SPRING.tz_localize(None), SPRING.tz_convert("UTC")):
        reserves = "period,up\n" + "".join(f"{label},5\n" for label in labels)
        assert read(spelt(SPRING), reserves=reserves).reserves["up"].sum() == 300
    with pytest.warns(guc.CaseWarning, match="only their clock times are compared"):
        read(HOURS[:1], reserves=f"period,up\n{HOURS[0]}Z,5\n")


def test_offsets_that_no_zone_has_are_warned_of(read):
    with pytest.warns(guc.CaseWarning, match=r"local time is taken as UTC\+01:00"):
        assert read(["2031-06-04 07:00+01:00", "2031-06-04 12:00+05:00"]).period_hours == 1


@pytest.mark.parametrize(
    ("outage", "periods"),
    [
        (("4 March 2031 7h", "4 March 2031 9h30"), (8, 10)),
        (("20310304", "20310304"), (1, 24)),
        (("203103040700", "2031-03-04 24:00"), (8, 24)),
        (("2031-03-04 07:00 - 08:00", "2031-03-04 09:00 - 12:00"), (8, 12)),
        (("2031-03-04 HE08", "2031-03-04 HE09"), (8, 9)),
    ],
)
def test_an_outage_covers_the_periods_that_it_names(read, outage, periods):
    assert span(read(HOURS, outage)) == periods


def test_an_outage_with_no_date_is_on_the_day_that_has_its_time(read):
    night = ["22:00-23:00", "23:00-00:00", "00:00-01:00", "01:00-02:00"]
    assert span(read(night, ("23:00-00:00", "00:00-01:00"))) == (2, 3)
    assert span(read(night, ("00:00", "01:00"))) == (3, 4)


@pytest.mark.parametrize(
    ("cell", "said"),
    [
        ("2031-03-04T02:00+01:00", "has a UTC offset, but the time stamps of the load have none"),
        ("Mar 2031", "is neither"),
        ("2031-03", "is neither"),
        ("2031", "looks like a time"),
        ("1930348800", "looks like a time"),
        ("04/03/2031 07:00", "day or month may come first"),
    ],
)
def test_an_unclear_time_is_refused_in_an_outage_and_in_a_window(read, cell, said):
    with pytest.raises(guc.CaseError, match=f"outages.csv, row 2.*{said}"):
        read(HOURS, (1, cell))
    with pytest.raises(guc.CaseError, match=said):
        read(HOURS).window(1, cell)


def test_time_stamps_are_not_dropped_in_silence(read):
    case = read(HOURS[:6])
    with pytest.warns(guc.CaseWarning, match="are dropped.*last 1.5 h"):
        assert case.replace(period_hours=0.25).timestamps is None
    case.period_hours = 2
    with pytest.warns(guc.CaseWarning, match="are dropped.*last 12 h"):
        assert case.replace().timestamps is None
