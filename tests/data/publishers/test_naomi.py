import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from hivmodels.data.tables.reader import read_table
from hivmodels.data.tables.schemas import POPULATION
from hivmodels.results.naomi import as_naomi_indicators
from tests.data.population.surveys import ASSAY, estimates_at, fixed_point
from tests.data.publishers.files import naomi_table
from tests.helpers import refusal


def cells(table, log=None, **settings):
    return read_survey(hm.Table(table, **settings), log or DataLog()).cells()


def test_the_finest_rows_count_everyone_once():
    found = cells(naomi_table(), log := DataLog())
    assert found.groupby("outcome").trials.agg(["size", "sum"]).to_numpy().tolist() == [[8, 3000]] * 2
    assert (set(found.site), set(found.year), set(found.survey_id)) == ({"Hill", "Lake"}, {2016.125}, {"XYZ2016PHIA"})
    assert "2 age group(s) that do not overlap; each sex apart; 2 area(s) at level 2" in " ".join(log.notes)
    assert log.warnings == []


@pytest.mark.parametrize(
    ("settings", "sites", "rows"),
    [
        ({"area_level": 0}, {"all"}, 4),
        ({"area_level": 1}, {"Lake"}, 4),
        ({"where": {"sex": "both"}}, {"Hill", "Lake"}, 4),
        ({"exclude": {"age_group": "Y025_049"}}, {"Hill", "Lake"}, 4),
        # The district of Lake is only a part of the region of that name.
        ({"exclude": {"area_name": "Hill"}}, {"Lake"}, 4),
    ],
)
def test_coarser_rows_hold_the_same_people(settings, sites, rows):
    found = cells(naomi_table(), **settings).query("outcome == 'hiv'")
    whole = cells(naomi_table()).query("outcome == 'hiv'")
    assert (set(found.site), len(found)) == (sites, rows)
    assert (found.events.sum(), found.trials.sum()) == pytest.approx((whole.events.sum(), 3000))


def test_urban_and_rural_rows_are_not_added_to_their_total():
    table = naomi_table()
    halves = pd.concat(table.assign(res_type=kind, n_eff_kish=table.n_eff_kish / 2) for kind in ("urban", "rural"))
    assert cells(pd.concat([table, halves])).trials.sum() == pytest.approx(6000)
    assert cells(halves, log := DataLog()).trials.sum() == pytest.approx(6000)
    assert "urban and rural rows are joined" in log.warnings[0]


def test_a_standard_error_counts_where_it_implies_fewer_people():
    table = naomi_table()
    error = np.sqrt(table.estimate * (1 - table.estimate) / table.n_eff_kish)
    assert cells(table.assign(std_error=2 * error)).trials.sum() == pytest.approx(6000 / 4)
    assert cells(table.assign(std_error=3e-17)).trials.sum() == pytest.approx(6000)


def test_it_gives_coverage_to_every_model():
    table = naomi_table()
    coverage = hm.Joint(table, assay=ASSAY, coverage=table).inputs["coverage"]
    hill = coverage.query("site == 'Hill' and sex == 'male' and age_start == 15")
    assert (hill.on_art.item(), hill.positive.item()) == pytest.approx((30, 300))
    art = pd.DataFrame({"year": range(2000, 2018), "new_infections": 1000, "starting_art": [0] * 10 + [100] * 8})
    model = hm.ArtAccess(art, coverage=hm.Table(table, area_level=0))
    assert model.inputs["coverage"].indicator.tolist() == ["treated_share"]


def test_settings_that_cannot_be_met():
    assert "Choose from: 0, 1, 2" in refusal(cells, naomi_table(), area_level=5)
    assert "has no rows of prevalence" in refusal(cells, naomi_table(), where={"indicator": "art_coverage"})
    assert "applies only to a table in Naomi's" in refusal(cells, pd.DataFrame({"hiv": [0, 1]}), area_level=1)


def test_a_population_whose_sites_are_named_keeps_every_level():
    people = naomi_table().query("indicator == 'prevalence' and sex != 'both' and age_group != 'Y015_049'")
    population = people[["area_id", "sex", "age_group"]].assign(
        calendar_quarter="CY2016Q2", population=people.n_eff_kish
    )
    assert set(read_table(population, POPULATION, DataLog()).site) == {"XYZ_2_1", "XYZ_2_2"}
    assert read_table(hm.Table(population, columns={"site": "area_id"}), POPULATION, DataLog()).site.nunique() == 4


def test_damaged_tables_are_read_or_refused_and_never_crash():
    rng, whole, refused = np.random.default_rng(0), naomi_table().astype(object), 0
    for column in whole:
        table = whole.copy()
        table.loc[rng.random(len(table)) < rng.choice([0.05, 1]), column] = rng.choice(
            ["", "-1", "x", "1e99", "Y099_001"]
        )
        try:
            assert np.isfinite(cells(table).trials).all()
        except hm.InputError:
            refused += 1
    assert 0 < refused < len(whole.columns)


def test_estimates_in_naomis_columns():
    model = hm.Recency(naomi_table(), assay=ASSAY)
    estimates = estimates_at(model, fixed_point(model))
    estimates = estimates.assign(**dict.fromkeys(("mean", "sd", "median", "lower", "upper"), estimates.estimate))
    assert "Choose the method" in refusal(as_naomi_indicators, estimates, model.log.areas, None)
    table = as_naomi_indicators(estimates, model.log.areas, "biomarker")
    rows = table.query("indicator == 'incidence' and sex == 'both' and age_group == 'Y015_049'")
    assert rows[["area_id", "area_level", "calendar_quarter", "age_group_label"]].to_numpy().tolist() == [
        [area, level, "CY2016Q1", "15-49"] for area, level in (("XYZ_2_1", 2), ("XYZ_2_2", 2), ("XYZ", 0))
    ]
    ours = estimates.query("method == 'biomarker' and indicator == 'incidence' and sex == 'both'")
    assert rows["mean"].tolist() == ours.query("age_start == 15 and age_end == 50").estimate.tolist()


@pytest.mark.parametrize(
    ("survey", "population"),
    [
        ({"path": "malawi/survey_indicators.csv", "area_level": 0}, "malawi/population.csv"),
        ({"path": "malawi_districts/survey_hiv_indicators.csv"}, "malawi_districts/population_agesex.csv"),
    ],
)
def test_mphia_incidence_from_the_unedited_table(shared, survey, population):
    table = hm.Table(**survey | {"path": shared / "data" / survey["path"]}, where={"survey_id": "DEMO2016PHIA"})
    model = hm.Recency(table, assay=ASSAY, population=shared / "data" / population)
    adults = model.inputs["conventional"].query("site == 'all' and sex == 'both' and age_start == 15 and age_end == 50")
    prevalence, recent = (adults.events / adults.trials).set_axis(adults.outcome)[["hiv", "recent"]]
    # MPHIA 2015-16 reported 0.32% a year at 15-49 (0.16 to 0.48), with an MDRI of 130 days.
    assert prevalence * recent / (1 - prevalence) / (130 / 365.25) == pytest.approx(0.0032, abs=0.0003)


def test_clustering_that_only_an_areas_total_shows_reaches_its_narrow_groups():
    def rows(ages, size, effect):
        shares = np.linspace(0.05, 0.2, len(ages))
        error = np.sqrt(effect * shares * (1 - shares) / size)
        return pd.DataFrame({"age_group": ages, "estimate": shares, "n_eff_kish": size, "std_error": error})

    table = pd.concat([rows(["Y015_024", "Y025_034"], 100, np.array([0.5, 1.5])), rows(["Y015_034"], 200, 2)])
    found = cells(table.assign(indicator="prevalence", survey_id="S", area_id="ABC", sex="both"))
    assert found.trials.tolist() == pytest.approx([50, 50])
