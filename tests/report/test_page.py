"""The report's first screen, its downloads, and the forms that a notebook shows."""

import base64
import io
import re
from dataclasses import replace

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest

from hivmodels.inference.estimates import PER_PERSON_YEAR, Quantity, summarise
from hivmodels.report import finding
from hivmodels.report.tables import with_interval, year_label
from tests.helpers import estimate, example_model

HOSTILE = "<script>alert(1)</script> $x$"


@pytest.fixture(scope="module")
def page(recency_fit):
    return recency_fit.report()


def test_the_first_screen_gives_one_answer_and_says_which_to_quote(recency_fit, page):
    row = finding.quoted_row(recency_fit, recency_fit.advice())
    assert (row.method, row.sex) == ("conventional", "both")
    assert with_interval(row).partition(" ")[0] in recency_fit.finding()
    order = [
        "among women and men aged",
        "<img",
        "Quote the conventional",
        "Can it be trusted",
        ">Methods</h2>",
        "R-hat",
    ]
    assert (places := [page.index(text) for text in order]) == sorted(places)
    assert "Do not use" not in page


def test_the_estimates_to_quote_are_on_a_phones_screen(recency_fit, page):
    row = finding.quoted_row(recency_fit, recency_fit.advice())
    keys = {"method": "conventional", "ages": (row.age_start, row.age_end)}
    women, men = (with_interval(estimate(recency_fit.estimates, sex=sex, **keys)) for sex in ("female", "male"))
    assert page.index(f"{women} in women and {men} in men") < page.index("<img")
    assert re.findall(r'<th scope="col">(.*?)<', page)[:3] == ["Sex", "Age (years)", "Conventional"]
    assert "<td></td>" not in page.partition("<tbody>\n")[2].partition("</tr>")[0]
    one_curve = recency_fit.plot("incidence", method="biomarker")
    assert "by the biomarker method" in one_curve.get_suptitle()


def test_the_first_figure_leads_with_the_estimate_to_quote_and_stops_a_curve_that_says_nothing(recency_fit):
    rows = recency_fit.estimates.copy()
    dives = (rows.method == "synthetic_cohort") & (rows.age_start == rows.age_end) & (rows.age_start < 17)
    rows.loc[dives, ["median", "lower", "upper"]] = -0.04, -0.3, 0.03
    figure = replace(recency_fit, estimates=rows).plot(sex="female")
    assert figure.legends[0].get_texts()[0].get_text() == "Conventional"
    first_ages = {line.get_label(): line.get_xdata()[0] for line in figure.axes[0].lines}
    assert first_ages["Biomarker"] < 16 < 17 <= first_ages["Synthetic cohort"]
    assert figure.axes[0].get_ylim()[0] > -4


def test_a_failed_fit_says_so_before_any_number(recency_fit):
    failed = replace(recency_fit, diagnostics=replace(recency_fit.diagnostics, passed=False))
    for text in (failed.report().partition("<body>")[2], failed._repr_html_()):
        assert not re.search(r"\d|<img", re.sub("<(?!img)[^>]*>", "", text[: text.index("Do not use")]))


def test_each_table_downloads_as_csv(recency_fit, page):
    links = dict(re.findall(r'download="(\w+)\.csv" href="data:text/csv;[^,]*,([^"]*)"', page))
    assert len(links) == page.count("<table aria-label=")
    table = pd.read_csv(io.BytesIO(base64.b64decode(links["incidence"])), encoding="utf-8-sig")
    keys = {"method": "combined", "sex": "female", "ages": (20, 25)}
    assert estimate(table, **keys)["mean"] == pytest.approx(estimate(recency_fit.estimates, **keys)["mean"])


@pytest.mark.parametrize(
    ("years", "label"),
    [
        ((2016.12, 2016.12), "February 2016"),
        ((2022.5, 2022.5), "mid-2022"),
        ((2016, 2017), "2016"),
        ((2011, 2016), "2011-2015"),
        ((2004.87, 2010.5), "November 2004 to mid-2010"),
    ],
)
def test_dates_read_as_people_write_them(years, label):
    assert year_label(*years) == label


@pytest.mark.parametrize(
    ("later", "verdict", "chance"),
    [(0.005, "It is falling", "over 99%"), (0.02, "It is rising", "under 1%"), (0.01, "The data do not show", "50%")],
)
def test_the_trend_is_judged_draw_by_draw(later, verdict, chance):
    noise = np.linspace(-0.002, 0.002, 100)
    draws = np.column_stack([0.01 + noise, later - noise])
    both = Quantity.of("incidence", draws, PER_PERSON_YEAR, "joint", years=[(2010, 2011), (2015, 2016)])
    earlier = summarise([both], 0.95).iloc[0]
    assert re.fullmatch(f"{verdict}.*it was 1.00 .* in 2010, .* is {chance}.", finding.trend(earlier, draws))


def test_users_text_stays_text_in_a_notebook(recency_fit):
    fit = replace(recency_fit, about=recency_fit.about | {"title": HOSTILE})
    for shown in (fit, example_model("catalytic", title=HOSTILE)):
        assert "&lt;script&gt;" in (text := shown._repr_html_())
        assert "<script" not in text
        assert "mathjax_ignore" in text
    assert recency_fit.check()._repr_html_().count("<li>") == len(recency_fit.check())


@pytest.mark.long
def test_a_fresh_kernel_shows_progress_tables_and_pictures():
    cells = [
        "import hivmodels as hm\nexample = hm.Recency.example()\n"
        "model = hm.Recency(example.tables['survey'], assay=example.spec['assay'])\nmodel",
        "fit = model.fit(seed=1, chains=2, tune=150, draws=100)\nfit",
        "fit.plot()",
        "fit.plot().show()",
        "fit.check()",
        "hm.compare({'<b>one': fit, 'same': fit})",
    ]
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.NotebookClient(book, kernel_name="python3").execute()
    shown = [{kind: text for out in cell.outputs for kind, text in out.get("data", {}).items()} for cell in book.cells]
    assert ["image/png" in kinds for kinds in shown] == [False, False, True, True, False, False]
    assert ["text/html" in kinds for kinds in shown] == [True, True, False, False, True, True]
    assert "<b>one" not in shown[-1]["text/html"]
    assert "draws, with warm-up" in "".join(out.text for out in book.cells[1].outputs if out.get("name") == "stdout")
