import io
from dataclasses import replace

import pandas as pd
import pytest

from hivmodels.report import finding, plots, tables
from tests.helpers import refusal


@pytest.fixture(scope="module")
def fifty_sites(recency_fit):
    rows = recency_fit.estimates.query("indicator == 'incidence'")
    scaled = [
        rows.assign(
            site=f"$a^$ {i}", **{column: rows[column] * (0.5 + i / 50) for column in ("median", "lower", "upper")}
        )
        for i in range(50)
    ]
    return replace(recency_fit, estimates=pd.concat([*scaled, rows], ignore_index=True))


@pytest.mark.long
def test_fifty_sites_give_their_total_and_a_forest(fifty_sites):
    assert len(fifty_sites.plot().axes) == 3
    assert "total of 50 sites" in fifty_sites.plot().get_suptitle()
    forest = plots.plot_sites(fifty_sites, "incidence", [])
    # As mathematics, these names would not parse.
    forest.savefig(io.BytesIO())
    labels = [label.get_text() for label in forest.axes[0].get_yticklabels()]
    assert (len(labels), labels[0], labels[-1]) == (51, r"\$a^\$ 49", "All sites")
    assert len(tables.headline_text(fifty_sites).splitlines()) < 70


def test_incidence_is_drawn_per_100_person_years(recency_fit):
    figure = recency_fit.plot(method="combined", sex="female")
    curve = recency_fit.estimates.query("indicator == 'incidence' and method == 'combined' and sex == 'female'")
    assert list(figure.axes[0].lines[0].get_ydata()) == list(100 * curve["median"][curve.age_start == curve.age_end])
    assert figure.get_supylabel() == "Incidence (per 100 person-years)"


def test_a_forecast_is_never_the_finding(recency_fit):
    rows = recency_fit.estimates.drop(columns="is_projection")
    years = [rows.assign(year_start=year, year_end=year + 1) for year in (2014, 2015, 2020)]
    result = replace(
        recency_fit, estimates=pd.concat(years, ignore_index=True), about=recency_fit.about | {"last_year": 2015.5}
    )
    assert " in 2015 is estimated at" in finding.sentence(result, finding.quoted_row(result, None), False)


def test_unknown_figures_are_refused(recency_fit):
    assert "Did you mean 'incidence'" in refusal(recency_fit.plot, "incidnce")
    assert "No estimate" in refusal(recency_fit.plot, site="nowhere")


def test_an_incidence_that_only_a_slip_could_give_is_questioned(recency_fit):
    estimates = recency_fit.estimates
    assert tables.implausible_incidence_warning(estimates) == []
    assert (
        "MDRI is in days" in tables.implausible_incidence_warning(estimates.assign(median=30 * estimates["median"]))[0]
    )
