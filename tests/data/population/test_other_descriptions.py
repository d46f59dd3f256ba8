"""One population, described in ways that once gave another answer with no word."""

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from tests.data.population.surveys import ASSAY, EPIDEMIC, conventional, merged, mortality, pyramid, survey, told
from tests.data.samples import frame
from tests.helpers import estimate, refusal

SITES = {"Coast": (2.0, 0.02, 1e4), "Lake": (1.0, 0.03, 3e4), "Hills": (0.3, 0.04, 6e4)}


def sites(year=2015, weighted=False):
    rows = [
        survey(EPIDEMIC.scaled(scale), year, decay=decay, site=site, **({"weight": size / 100} if weighted else {}))
        for site, (scale, decay, size) in SITES.items()
    ]
    return pd.concat(rows, ignore_index=True)


def population():
    return pd.concat(pyramid(size, decay=decay, site=site) for site, (_, decay, size) in SITES.items())


def prevalence(rows, year=2015, **tables):
    estimates, log = conventional(rows, **tables)
    return estimate(estimates, "prevalence", (15, 50), site="all", sex="both", year=year).estimate, log


def with_zone(rows):
    return pd.concat([rows, merged(rows[rows.site != "Hills"], "site").assign(site="South")])


def test_a_round_with_no_weights_takes_the_sizes_of_the_sites_from_one_that_has_them():
    mixed = [sites(2010), sites(weighted=True)]
    assert prevalence(mixed, 2010)[0] == pytest.approx(prevalence(sites(2010, weighted=True), 2010)[0])


def test_a_zone_beside_its_districts_is_set_aside():
    found, log = prevalence(with_zone(sites()), population=with_zone(population()))
    assert found == pytest.approx(prevalence(sites(), population=population())[0])
    assert told(log, "'South'", "Coast, Lake")


def test_a_zone_is_not_added_to_a_national_population():
    tables = {"excess_mortality": mortality(), "population": with_zone(population())}
    frame = hm.Joint(survey().drop(columns="recent"), **tables).layout.frame
    assert frame.counted("all", "both", 2015.5, (15, 50)) == pytest.approx(population().population.sum())


def test_programme_counts_with_a_zone_or_a_missing_region():
    sizes = {"Coast": (1600, 0.8), "Lake": (2100, 0.5), "Hills": (2200, 0.3)}
    art = pd.concat(
        frame(site=s, year=range(2005, 2013), becoming_eligible=n, starting_art=n * f) for s, (n, f) in sizes.items()
    )
    zone = art[art.site != "Hills"].groupby("year", as_index=False).sum().assign(site="South")
    assert hm.ArtAccess(pd.concat([art, zone])).hierarchy.sites == sorted(sizes)
    total = art.groupby("year", as_index=False).sum().assign(site="Total")
    assert told(hm.ArtAccess(pd.concat([art[art.site != "Hills"], total])).log, "of the people in their total")


def test_summaries_take_their_age_structure_from_the_population_or_say_that_they_cannot():
    counts = survey()
    summaries = counts[["sex", "year", "age_min", "age_max"]].assign(
        prevalence=counts.positive / counts.tested,
        n_effective=counts.tested / np.where(counts.age_min < 25, 3, 1),
        recent_share=counts.recent / counts.positive,
        recent_n_effective=counts.positive,
    )
    assert prevalence(summaries, population=pyramid())[0] == pytest.approx(prevalence(counts)[0])
    assert told(prevalence(summaries)[1], "effective sample sizes", "population table by age")
    assert told(prevalence(summaries.assign(weight=counts.tested))[1], "mean sampling weight")


def test_a_survey_id_that_names_no_survey():
    rounds = pd.concat([sites(2010), sites()], ignore_index=True)
    for names, words in ((rounds.index, "does not name surveys"), ("DHS", "too long for one survey")):
        found, log = prevalence(rounds.assign(survey_id=names))
        assert found == pytest.approx(prevalence(rounds)[0])
        assert told(log, words)


def test_a_column_survey_names_the_surveys():
    near = pd.concat([survey(year=2015.9, survey="DHS"), survey(year=2016.1, survey="PHIA")])
    assert set(hm.Catalytic(near).inputs["survey"].survey_id) == {"DHS", "PHIA"}
    questionnaires = survey().assign(survey=lambda rows: rows.sex)
    assert set(hm.Catalytic(questionnaires).inputs["survey"].survey_id) == {"2015"}


def test_pooling_over_unlike_gaps_is_questioned():
    rounds = [survey(year=year, site=site) for site, last in (("A", 2002), ("B", 2008)) for year in (2000, last)]
    assert told(hm.TwoSurveys(rounds).log, "4.0 times as far apart")
    assert not told(hm.TwoSurveys(rounds, pooling="none").log, "times as far apart")


def test_a_site_that_borrows_the_national_rates_is_named():
    rates = pd.concat([mortality().assign(site="all"), mortality().assign(site="Hills Region")])
    assert told(hm.Recency(sites(), assay=ASSAY, excess_mortality=rates).log, "'Hills Region' match no site")
    coverage = frame(site=["Coast", "Lake", "Total"], art_coverage=[0.5, 0.3, 0.2])
    assert told(hm.TwoSurveys([sites(2010), sites()], coverage=coverage).log, "no rows for Hills")


def test_one_sites_population_in_thousands():
    people = population().assign(population=lambda rows: rows.population / np.where(rows.site == "Hills", 1000, 1))
    assert told(prevalence(sites(), population=people)[1], "Hills", "thousands")


def test_a_file_listed_twice():
    people = frame(hiv=np.arange(100) % 7 // 6, age=15 + np.arange(100) % 35)
    assert told(hm.Catalytic([people, people]).log, "count twice")


def test_a_total_over_ages_is_set_aside():
    def labelled(rows, label):
        bands = rows.assign(age_group=rows.age_min.astype(str) + "-" + rows.age_max.astype(str))
        return pd.concat([bands, merged(rows, "age").assign(age_group=label)]).drop(columns=["age_min", "age_max"])

    found = prevalence(labelled(sites(), "Total"), population=labelled(population(), "Tous âges"))[0]
    assert found == pytest.approx(prevalence(sites(), population=population())[0])


def test_a_table_that_lacks_its_column_is_refused():
    thousands = pyramid().rename(columns={"population": "population_thousands"})
    assert "has no column 'population'" in refusal(hm.Catalytic, survey(), population=thousands)


def test_a_refusal_names_the_rows_that_were_set_aside():
    assert "This may be why" in refusal(hm.TwoSurveys, [merged(sites(2010), "site").assign(site="National"), sites()])
