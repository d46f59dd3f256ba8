"""What a programme is told, on a made-up result whose every figure has a closed form."""

import io
import re
import shutil
import warnings
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from scipy.special import ndtr

import hivmodels as hm
from hivmodels.report.cautions import for_reader
from hivmodels.report.contrasts import contrast_text
from tests.helpers import estimate, refusal
from tests.report.programme import DECLINE, HOSTILE, median, programme, spread


@pytest.fixture(scope="module")
def fit():
    return programme().with_report(threshold=0.004)


@pytest.fixture(scope="module")
def files(fit):
    return fit._report_files()


@pytest.fixture(scope="module")
def sheets(files):
    return pd.read_excel(io.BytesIO(files["summary.xlsx"]), sheet_name=None, index_col=0)


@pytest.fixture(scope="module")
def text(files):
    return files["report.html"].decode()


def test_a_projection_is_marked_and_shows_no_rebound(fit, text):
    rows = fit.estimates.query("indicator == 'incidence' and site == 'all' and sex == 'both' and age_end == 50")
    assert list(rows.is_projection) == [False, False, False, True, True]
    assert rows["mean"].iloc[-1] > rows["mean"].iloc[-2]
    assert " in 2024 is estimated at 0.25 per 100" in fit.finding()
    assert f"is projected at {np.exp(-20 * DECLINE):.2f} (" in text
    assert "2030 (projected)" in text
    figure = fit.plot("trend", site="all", sex="both")
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(np.exp(-DECLINE * (rows.year_start - 2010)), 1e-3)
    (shaded,) = (patch for patch in figure.axes[0].patches if patch.get_label() == "Projected")
    assert shaded.get_x() == 2025


def test_the_probability_of_meeting_the_target(fit, sheets, text):
    row = sheets["Incidence target"].loc["Both sexes"]
    chance = ndtr((np.log(0.1) + 20 * DECLINE) / (spread(2030) - spread(2010)))
    assert row["Probability of a fall of at least 90% by 2030 (%)"] == pytest.approx(100 * chance, abs=0.5)
    assert row["Change from 2010 to 2024 (%)"] == pytest.approx(100 * np.expm1(-14 * DECLINE))
    assert f"The probability of meeting it is {chance:.0%}." in text[: text.index("<img")]
    other = fit.with_report(baseline_year=2019, target_year=2024, target_fall=0.3)._briefing.progress
    assert other.sentences[-1].startswith("The target is a fall of 30% from 2019 to 2024. The probability that it was")


@pytest.mark.parametrize(
    ("settings", "said", "advised"),
    [
        ({"baseline_year": 2005}, "There is no estimate for 2005, so progress", "baseline_year"),
        ({"target_year": 2035}, "The probability that it had been met by 2024 is under 1%", "needs newer data"),
        ({"target_year": 2034}, "There is no estimate for 2034", "forecast.until = 2034"),
    ],
)
def test_a_year_that_the_fit_lacks_is_not_guessed(fit, settings, said, advised):
    found = fit.with_report(**settings)._briefing
    assert (said in " ".join(found.messages), advised in found.advice[0]) == (True, True)


def test_years_are_whole_and_a_sentence_rounds_its_counts(fit):
    found = fit.with_report(target_year=2035)._briefing
    assert "Change from 2010 to 2024" in found.progress.exhibits[0].columns
    (sentence,) = (text for text in found.messages if "there are an estimated" in text)
    counts = [count.replace(",", "") for count in re.findall(r"\d+,\d+", sentence)]
    assert {len(count.rstrip("0")) <= 3 for count in counts} == {True}


def test_the_priority_group_has_its_own_order(fit, sheets, text):
    assert (
        "women aged 15-24 in 2024 is highest in District 8, District 7, District 6, District 5 and District 4" in text
    )
    table = sheets["Priority group"]
    medians = median("incidence", np.linspace(1, -1, 8), "female", 25, 2024)
    assert list(table["Incidence (per 100 person-years)"]) == pytest.approx(100 * medians, 1e-3)
    exceeds = table["Probability of exceeding 0.4 per 100 person-years (%)"]
    assert list(exceeds) == pytest.approx(100 * ndtr(np.log(medians / 0.004) / spread(2024)), abs=0.5)
    assert list(table["Probability of being among the highest 5 (%)"]) == [100] * 5 + [0] * 3
    assert list(sheets["Areas"].index[:2]) == [HOSTILE, "District 2"]
    assert sheets["Areas"].filter(like="People not virally suppressed").shape == (8, 3)
    men = fit.with_report(sex="male", ages=(25, 30), year=2027)._briefing.areas
    assert men.priority.caption == "Incidence among men aged 25-29 in 2027 (projected), by area"
    assert men.group.index[0] == HOSTILE
    assert set(men.priority.as_numbers()["Describes"]) == {men.priority.caption}


def test_the_workbook_has_numbers_with_units_and_keeps_text_as_text(files, sheets):
    assert sheets["People"]["People untreated"]["Women"] == pytest.approx(8000 * 1.5 * np.exp(-14 * DECLINE), 1e-3)
    assert sheets["People"]["ART coverage (%)"]["Men"] == pytest.approx(20 * np.exp(-14 * DECLINE), 1e-3)
    book = openpyxl.load_workbook(io.BytesIO(files["summary.xlsx"]))
    assert "posterior medians" in book["Methods"]["B1"].value
    assert (book["Areas"]["A2"].value, book["Areas"]["A2"].data_type) == (HOSTILE, "s")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n", "inlineStr"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ages": (15, 24)}, "options.report.ages: the fit has no band [15, 24]. Its bands are: [15, 25], [25, 30]"),
        ({"year": 2025}, "options.report.year: the fit has no estimate for 2025"),
        ({"indicator": "incidense"}, "Did you mean 'incidence'"),
        ({"threshold": 2}, "options.report.threshold: The threshold is in the units"),
        ({"treshold": 0.1}, "Did you mean 'threshold'"),
        ({"target_fall": 90}, "options.report.target_fall: should be less than 1"),
        ({"target_year": 2010}, "must be after baseline_year"),
    ],
)
def test_a_setting_that_cannot_be_met_is_refused(fit, settings, message):
    assert message in refusal(lambda: fit.with_report(**settings).report())


def test_a_threshold_far_from_every_estimate_is_questioned(fit):
    with pytest.warns(hm.FitWarning, match="means 30 per 100 person-years, which is far above.*write 0.003"):
        figure = fit.plot_map(threshold=0.3)
    assert not figure.axes[2].collections[1].get_array().any()
    assert {label.get_text() for label in figure.axes[0].texts} >= {"District 3", "District 8"}
    with warnings.catch_warnings(action="error", category=hm.FitWarning):
        assert fit.with_report(threshold=0.01)._briefing.areas.advice == []


def test_a_hundredth_of_a_threshold_is_advised_only_if_it_is_near_the_estimates(fit):
    (advice,) = fit.with_report(threshold=0.035)._briefing.advice
    assert ("far above" in advice, "write" in advice) == (True, False)


def test_options_for_ranking_are_said_to_be_idle_without_areas():
    assert "threshold had no effect" in programme(districts=1).with_report(threshold=0.3)._briefing.advice[-1]


def test_a_contrast_marks_a_projection_and_has_the_usual_quantiles(fit):
    later, earlier = (
        fit.draws("incidence", site="all", sex="both", age_end=50, year_start=year) for year in (2030, 2010)
    )
    table = hm.contrast(later, earlier)
    assert (table.is_projection[0], table.is_projection_b[0]) == (True, False)
    assert table.upper[0] == pytest.approx(np.quantile(later.draws / earlier.draws, 0.975))
    assert contrast_text(table, 0.95).count("(projected)") == 1


def test_tables_made_from_an_earlier_result_are_named(fit, tmp_path):
    (fit.save(tmp_path, report=False) / "change.csv").write_text("old")
    with warnings.catch_warnings(action="error", category=hm.FitWarning):
        fit.save(tmp_path, report=False)
    with pytest.warns(hm.FitWarning, match="still holds change.csv"):
        programme(districts=3).save(tmp_path, report=False)


def test_any_column_selects_draws(fit):
    found = fit.draws("incidence", level="site", is_projection=True, sex="male", age_end=50, unit="per person-year")
    assert len(found.keys) == 8 * 2
    row = estimate(fit.estimates, site=found.keys.site[3], year=found.keys.year_start[3], sex="male", ages=(15, 50))
    assert found.draws[:, 3].mean() == pytest.approx(row["mean"])
    assert "Did you mean 'site'" in refusal(fit.draws, "incidence", level="sites")


@pytest.mark.parametrize(
    ("warning", "read"),
    [
        (
            "Curves are extended to all ages, where they rest on the model alone. Set options.ages to those shared.",
            "Curves are extended to all ages, where they rest on the model alone.",
        ),
        (
            "Mortality is that of untreated infection. This overstates incidence: give a coverage table.",
            "Mortality is that of untreated infection. This overstates incidence.",
        ),
        (
            'population: it has no sites. If it is wider, the counts are high. If not, add constants = { a = "b" }.',
            "In the population data, the table has no sites. If it is wider, the counts are high.",
        ),
        (
            "One survey cannot show a change, so the trend is its prior, incidence_trend: Normal(mu=0, sigma=0.1).",
            "One survey cannot show a change, so the trend is its prior.",
        ),
        (
            "population: North had no data, so the total `all` leaves out 9%. To estimate it, list it in `sites`.",
            "In the population data, North had no data, so the total leaves out 9%.",
        ),
        (
            'Mortality comes from mortality_model = "weibull". That overstates incidence. Leave the setting out.',
            'Mortality comes from mortality model "weibull". That overstates incidence.',
        ),
        ("Prevalence in MWI_1_2 is 0.5 too high (p = 0.01).", "Prevalence in MWI_1_2 is 0.5 too high (p = 0.01)."),
    ],
)
def test_a_reader_gets_what_a_warning_means_without_its_advice(warning, read):
    assert for_reader(warning) == read


def test_advice_on_options_is_in_the_analysts_part(fit):
    warning = "Some ages rest on the model alone. The chains chose them. Set options.ages to those that all share."
    page = replace(fit, inputs={}, diagnostics=replace(fit.diagnostics, warnings=[warning])).report()
    reader, analyst = page.split('<h2 id="analyst">')
    assert ("rest on the model alone" in reader, "options." in reader, warning in analyst) == (True, False, True)


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture(scope="module")
def address(files, tmp_path_factory):
    (path := tmp_path_factory.mktemp("page") / "report.html").write_bytes(files["report.html"])
    return path.as_uri()


@pytest.mark.long
@pytest.mark.parametrize("width", [1280, 390])
def test_the_controls_choose_what_is_shown(browser, address, width):
    page, problems = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("dialog", problems.append)
    page.goto(address)
    rows, caption = page.locator("#explorer-table tbody tr"), page.locator("#explorer-caption")
    expect(caption).to_have_text("Incidence (per 100 person-years), Both sexes, 15-49, 2024")
    expect(rows.nth(1)).to_contain_text(HOSTILE)
    expect(page.locator("#explorer-map path")).to_have_count(8)
    choices = {"indicator": "People untreated", "sex": "Women", "age": "15-24", "year": "2027 (projected)"}
    for control, label in choices.items():
        page.select_option(f"#choose-{control}", label=label)
    expect(rows.nth(1)).to_contain_text(f"District 8{median('people_untreated', 1, 'female', 25, 2027):,.0f} (")
    page.select_option("#choose-compare", label="Years")
    page.select_option("#choose-site", label=HOSTILE)
    expect(caption).to_contain_text(HOSTILE)
    expect(rows.locator("td:first-child")).to_have_text(
        ["2010", "2019", "2024", "2027 (projected)", "2030 (projected)"]
    )
    expect(page.locator("#explorer-map")).to_be_hidden()
    with page.expect_download() as download:
        page.click("#explorer-download")
    saved = pd.read_csv(download.value.path(), encoding="utf-8-sig")
    assert saved.iloc[0, 1] == pytest.approx(median("people_untreated", -1, "female", 25, 2010), abs=1)
    assert (page.evaluate("document.documentElement.scrollWidth"), problems) == (width, [])


@pytest.mark.long
def test_without_scripts_the_page_still_answers(browser, address):
    page = browser.new_page(java_script_enabled=False)
    page.goto(address)
    shown = page.inner_text("body")
    assert re.search("is estimated at 0.25.*probability of meeting it.*highest in District 8", shown, re.DOTALL)
    assert (page.is_hidden("#explorer"), page.is_visible("#no-explorer")) == (True, True)
