import base64
import io
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

from guc_pyomo.case import CaseError
from guc_pyomo.results import Result, plot_bounds

PICTURES = ("dispatch", "commitment", "reservoirs", "lines", "prices", "convergence")


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def row_names(figure):
    return [label.get_text() for label in figure.axes[0].get_yticklabels()]


def test_the_dispatch_of_a_few_units_names_them_and_stacks_up_to_the_load(result):
    figure = result.plot.dispatch()
    assert legend(figure) == ["Load", "Renewables", "Hydro", "Peak", "Base"]
    assert figure.axes[0].patches[-2].get_data().values.tolist() == [90, 120, 150, 90]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_commitment_chart_is_blank_where_a_unit_is_off(result):
    figure = result.plot.commitment()
    assert row_names(figure) == ["Base", "Peak"]
    assert figure.axes[0].images[0].get_array().tolist() == [[60, 70, 80, 70], [None, 40, 80, None]]


def test_lines_are_shown_against_their_capacity_or_else_in_megawatts(result):
    assert result.plot.lines().axes[0].images[0].get_array().max() == pytest.approx(100 * 100 / 120)
    assert row_names(replace(result, limits=None).plot.lines()) == ["AB", "AC", "CB"]


def test_prices_and_convergence_show_what_the_result_has(result):
    assert legend(result.plot.prices())[-2:] == ["C, commitment fixed", "Convex hull"]
    labels = [ax.get_ylabel() for ax in result.plot.convergence().axes]
    assert labels == ["Cost (EUR)", "Gap (%)", "Infeasibility", "Penalty"]
    result.history[["infeasibility", "penalty"]] = np.nan
    assert len(result.plot.convergence().axes) == 2


def test_pictures_of_many_devices_summarise_them(long_table):
    on = {f"U{i}": [i % 3 > 0, i % 3 > 1] for i in range(900)}
    few = dict(list(on.items())[:200])
    result = Result(
        status="feasible",
        thermal=long_table("unit", on=on, power=on),
        hydro=long_table("reservoir", volume=few, power=few, pump=few),
        lines=long_table("line", flow=few),
        buses=long_table("bus", load=few, shed=few, price=few),
    )
    assert "Thermal, always on (300)" in legend(result.plot.dispatch())
    assert "300 start or stop" in result.plot.commitment().axes[0].get_title("left")
    assert len(result.plot.reservoirs().axes) == 20
    assert len(row_names(result.plot.lines())) == 30
    assert legend(result.plot.prices()) == [
        "Commitment fixed, range of 200 buses",
        "Commitment fixed, median",
    ]


@pytest.mark.parametrize("picture", PICTURES)
def test_a_picture_with_nothing_to_draw_says_so(picture):
    figure = getattr(Result(status="infeasible").plot, picture)()
    assert figure.axes[0].texts[0].get_text().startswith("This result has no")


def test_bounds_are_drawn_on_the_given_axes_up_to_each_results_end(result):
    figure = Figure()
    results = {"_$x^$": result, "mip": Result(status="no_solution", seconds=90)}
    assert plot_bounds(results, figure.add_subplot()) is figure
    assert figure.axes[0].lines[0].get_xydata()[-1].tolist() == [result.seconds, result.cost]
    assert len(legend(figure)) == 4
    figure.savefig(io.BytesIO(), format="png")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.addresses = set(), set(), []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.add(data)


def test_a_report_stands_alone_and_its_names_stay_text(result, tmp_path):
    name = r"<script>$\x^$&三峡"
    for table, key in {
        "thermal": "unit",
        "renewables": "unit",
        "hydro": "reservoir",
        "lines": "line",
        "buses": "bus",
    }.items():
        frame = getattr(result, table)
        frame[key] = frame[key].replace(frame[key][0], name)
    result = replace(result, name=name, message=name, currency=name, method=name, limits=None)
    result.report(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    for shown in (page, Page(result._repr_html_())):
        assert name in shown.texts
        assert "script" not in shown.tags
    assert all(re.match("#|data:", address) for address in page.addresses)
    pictures = [base64.b64decode(address.split(",")[1]) for address in page.addresses if address[0] != "#"]
    assert len(pictures) == len(PICTURES) + 1  # the renewables
    assert all(name in "".join(ElementTree.fromstring(svg).itertext()) for svg in pictures)


def test_a_report_replaces_an_earlier_report_but_no_other_file(tmp_path):
    for message in ("first", "period 2: short by 20 MW"):
        Result(status="infeasible", message=message).report(tmp_path / "report.html")
    assert "short by 20 MW" in (tmp_path / "report.html").read_text()
    (tmp_path / "mine.html").write_text("<p>mine")
    with pytest.raises(CaseError, match="not an earlier report"):
        Result(status="infeasible").report(tmp_path / "mine.html")
    assert (tmp_path / "mine.html").read_text() == "<p>mine"


def test_a_result_prints_in_one_line():
    result = Result(status="optimal", cost=2000, lower_bound=1999, method="mip", seconds=1.23)
    assert (
        repr(result)
        == "<Result: optimal; cost 2,000.00; lower bound 1,999.00; gap 0.050%; method mip; time 1.2 s>"
    )
