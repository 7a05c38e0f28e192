"""Files as people save them give the same case as clean ones, or a message that names the doubt."""

import pytest

from guc_pyomo.case import CaseWarning, read_case


def continental(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "semicolons and decimal commas": continental,
    "semicolons and decimal points": lambda text: text.replace(",", ";"),
    "a declared delimiter": lambda text: "sep=;\n" + continental(text),
    "thousands commas": lambda text: text.replace("1250", '"1,250"').replace("1100.5", '"1,100.5"'),
    "thousands points": lambda text: continental(text).replace("1250", "1.250").replace("1100", "1.100"),
    "thousands spaces": lambda text: text.replace("1250", "1 250").replace("1100", "1\u202f100"),
    "a title": lambda text: "Winter peak, by period; draft 3\n\n" + text,
    "empty rows and columns": lambda text: ",,\n" + "".join(f",{row},,\n,,\n" for row in text.splitlines()),
    "stray spaces": lambda text: text.replace(",", " , "),
    "headers in words": lambda text: text.replace("p_max", "P Max").replace("period", "PERIOD"),
    "units in brackets": lambda text: (
        text.replace("p_min", "p_min [MW]")
        .replace("cost_linear", "Cost linear (€/MWh)")
        .replace("period,North", "period,North (MW)")
    ),
    "true and 0": lambda text: text.replace("yes", "TRUE").replace(",no", ",0"),
    "a saved index": lambda text: "".join(
        f"{i - 1 if i else ''},{row}\n" for i, row in enumerate(text.splitlines())
    ),
    "a reference in other letters": lambda text: text.replace("001,Süd", "001,SÜD"),
    "periods out of order": lambda text: text.replace(
        "1,1100.5,40\n2,1200,35.25", "2,1200,35.25\n1,1100.5,40"
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAVED_AS)
def test_a_case_is_the_same_however_it_was_saved(folder, small, assert_same, form):
    saved = {name: SAVED_AS[form](text) for name, text in small.items()}
    assert saved != small
    assert_same(read_case(folder(saved)), read_case(folder()))


def test_names_stay_as_typed(folder):
    case = read_case(folder())
    assert [*case.thermal.index, *case.lines.index] == ["São Simão", "001", "NA"]


def test_file_names_may_be_in_any_letter_case_with_spaces(folder, small):
    files = {"thermal.csv": None, "THERMAL.CSV": small["thermal.csv"], "Case.toml": "Shed_Price = 9"}
    case = read_case(folder(files | {"Startup Costs.csv": "Unit,Hours off (h),Cost\n001,2,70\n"}))
    assert (case.startup_costs.to_numpy().tolist(), case.shed_price) == ([["001", 2, 70]], 9)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Iguaçu"), ("cp1250", "Bełchatów Łaziska"), ("cp1251", "Саяно Шушенская ГЭС")],
)
def test_a_windows_code_page_is_read_and_named(folder, small, encoding, name):
    thermal = small["thermal.csv"].replace("São Simão", name).replace("Süd", "North").encode(encoding)
    with pytest.warns(CaseWarning, match=encoding):
        assert read_case(folder({"thermal.csv": thermal})).thermal.index[0] == name


@pytest.mark.filterwarnings("error")
def test_a_declared_encoding_needs_no_guess(folder):
    files = {"thermal.csv": "name,bus,p_min,p_max\nAfşin,North,0,9\n".encode("cp1254")}
    assert read_case(folder(files | {"case.toml": 'encoding = "cp1254"'})).thermal.index[0] == "Afşin"


@pytest.mark.parametrize("load", ['period,North,Süd\n1,"1,234",5\n', "period;North;Süd\n1;1,234;5\n"])
@pytest.mark.parametrize(("mark", "value"), [(".", 1234), (",", 1.234)])
def test_an_ambiguous_number_is_refused_until_the_decimal_mark_is_declared(
    folder, refusal, load, mark, value
):
    assert 'load.csv, row 2, column North: "1,234" is ambiguous' in refusal({"load.csv": load})
    assert (
        read_case(folder({"load.csv": load, "case.toml": f'decimal = "{mark}"'})).load.at[1, "North"] == value
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("thermal.csv", "p_max", "p_max (kW)", 'the unit must be MW, not "kW"'),
        ("thermal.csv", "cost_linear", "cost_linear [ct/kWh]", 'not "ct/kWh"'),
        ("thermal.csv", "cost_linear", "cost_linear [k€/MWh]", 'not "k€/MWh"'),
        ("load.csv", "North", "North [GW]", 'not "GW"'),
        ("thermal.csv", "cost_linear", "cost_liner", 'did you mean "cost_linear"'),
        ("thermal.csv", "cost_linear", "P_MAX", "p_max appears twice"),
        ("thermal.csv", "p_min,", "fuel,", "the required column p_min is missing"),
        ("load.csv", "period", "peroid", '"peroid" a misspelling'),
        ("load.csv", "Süd", "North", 'duplicate name "North"'),
        ("load.csv", "1100.5", "1,100.5", 'row 2: "40" is in a column with no header'),
        ("load.csv", "1200", "", "row 3, column North: is blank"),
        ("load.csv", "\n2,", "\n3,", "expected period 2, not 3"),
        ("load.csv", "\n2,", "\n1,", "period 1 appears twice"),
        ("thermal.csv", "001", "São Simão", 'duplicate name "São Simão", first used in row 2'),
        ("thermal.csv", "8.44", "NaN", '"NaN" is not a finite number'),
        ("thermal.csv", "8.44", "1e999", "inf is not a finite number"),
        ("thermal.csv", "8.44", "8_44", '"8_44" is not a number'),
        ("thermal.csv", "yes", "maybe", '"maybe" is neither yes nor no'),
        ("thermal.csv", "001", "\x1b[2J", r'"\x1b[2J" holds a line break or control character'),
        ("thermal.csv", "yes\n", "yes\nTotal,North,100,1450.5,,\n", "row 4 (Total): is the total"),
    ],
)
def test_a_slip_is_refused_with_its_place_and_cause(small, refusal, file, old, new, said):
    assert said in refusal({file: small[file].replace(old, new)})


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"reservs.csv": "period,up\n1,1\n2,1\n"}, 'reservs.csv: unknown table; did you mean "reserves"'),
        ({"case.toml": "period_hour = 2"}, 'did you mean "period_hours"'),
        ({"case.toml": "format = 5"}, "reads formats 1 to 4"),
        ({"case.toml": "name = Winter"}, "not valid TOML"),
        ({"load.csv": None}, "load.csv: this required table is missing"),
        ({"thermal.csv": ""}, "thermal.csv: is empty"),
        ({"thermal.csv": "name\nSão Simão Iguaçu\n".encode() + b"\xff"}, "line 3: the byte 0xff"),
        ({"reserves.csv": "period,up\n1,5\n"}, "reserves.csv: has 1 periods, but load.csv has 2"),
        ({"load.csv": "period,North,Süd,Total\n1,5,6,11\n"}, "column Total: is the total"),
    ],
)
def test_a_wrong_file_is_refused_by_name(refusal, files, said):
    assert said in refusal(files)


def test_what_is_not_part_of_the_format_is_never_dropped_in_silence(folder, small):
    thermal = small["thermal.csv"].replace("must_run", "must_run,co2").replace(",no", ",no,0.9")
    with pytest.warns(CaseWarning) as heard:
        case = read_case(folder({"thermal.csv": thermal, "notes.csv": "a\n", "thermal old.csv": "a\n"}))
    assert [str(warning.message) for warning in heard] == case.warnings
    assert [text.split(":")[0] for text in case.warnings] == [
        "notes.csv",
        "thermal old.csv",
        "thermal, column co2",
    ]
    assert case.thermal.at["São Simão", "co2"] == 0.9


def stamped(stamps):
    return {"load.csv": "period,North,Süd\n" + "".join(f'"{stamp}",1,2\n' for stamp in stamps)}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("stamps", "hours"),
    [
        (["2030-01-31 23:30", "2030-02-01 00:00"], 0.5),
        (["2030-01-31T23:00:00Z", "2030-02-01T00:00:00Z"], 1),
        (["2030/02/01 23:45", "2030/02/02 00:00"], 0.25),
        (["01.02.2030 00:00", "01.02.2030 02:00"], 2),
        (["01/02/2030 23:00", "02/02/2030 00:00"], 1),
        (["1/2/2030 11:00 PM", "1/3/2030 12:00 AM"], 1),
        (["31-Jan-2030 08:00", "31-Jan-2030 09:00"], 1),
        (["2030-01-31 23:00", "2030-01-31 24:00"], 1),
        (["23:00", "23:30", "0:00"], 0.5),
        (["2030-01-30", "2030-01-31"], 24),
        (["2024-03-31 00:00", "2024-03-31 01:00", "2024-03-31 03:00"], 1),
        (["2024-10-27 01:00", "2024-10-27 02:00", "2024-10-27 02:00", "2024-10-27 03:00"], 1),
        (["2024-11-03 01:00", "2024-11-03 01:30", "2024-11-03 01:00", "2024-11-03 01:30"], 0.5),
        (["2024-10-27 02:00+02:00", "2024-10-27 02:00+01:00", "2024-10-27 03:00+01:00"], 1),
    ],
)
def test_the_length_of_a_period_follows_from_time_stamps(folder, tmp_path, stamps, hours):
    case = read_case(folder(stamped(stamps)))
    assert (case.period_hours, list(case.load.index)) == (hours, list(range(1, len(stamps) + 1)))
    case.write(tmp_path)
    assert list(read_case(tmp_path).timestamps) == list(case.timestamps)


def test_a_date_that_reads_both_ways_is_told(folder):
    with pytest.warns(CaseWarning, match="01 February 2030"):
        assert read_case(folder(stamped(["01/02/2030 00:00", "01/02/2030 01:00"]))).period_hours == 1


@pytest.mark.parametrize(
    ("stamps", "files", "said"),
    [
        (["2024-06-12 00:00", "2024-06-12 01:00", "2024-06-12 03:00"], {}, "is 2 h after the row before"),
        (["2024-06-12 00:00", "2024-06-12 00:00"], {}, "is not later than"),
        (["2024-06-12 00:00", "soon"], {}, '"soon" is neither'),
        (["08:00", "08:30"], {"case.toml": "period_hours = 1"}, "0.5 h apart, but period_hours is 1"),
        (["08:00", "09:00"], {"reserves.csv": "period,up\n09:00,1\n10:00,1\n"}, "reserves.csv, row 2"),
    ],
)
def test_time_stamps_that_do_not_add_up_are_refused(refusal, stamps, files, said):
    assert said in refusal(stamped(stamps) | files)
