import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from tests.data.publishers.files import naomi_table


def clustered():
    """An area's total has a design effect of 2, which the narrow groups' own errors do not show."""
    table = naomi_table().query("indicator == 'prevalence'")
    table = table.assign(n_eff_kish=4 * table.n_eff_kish, n_observations=4 * table.n_observations)
    effect = np.where((table.age_group == "Y015_049") & (table.sex == "both"), 2, 1)
    return table.assign(std_error=np.sqrt(effect * table.estimate * (1 - table.estimate) / table.n_eff_kish))


def in_percent(table):
    return table.assign(estimate=100 * table.estimate, std_error=100 * table.std_error)


@pytest.mark.parametrize(
    ("written", "csv"),
    [
        (lambda t: t, {}),
        (lambda t: t.assign(**{c: t[c].map("{:,.0f}".format) for c in ("n_eff_kish", "n_observations")}), {}),
        (lambda t: t.assign(n_eff_kish=t.n_eff_kish.map("{:,.2f}".format)), {}),
        (lambda t: t, {"sep": ";", "decimal": ","}),
        (in_percent, {}),
        (lambda t: in_percent(t).rename(columns={"estimate": "Estimate (%)", "std_error": "std_error (%)"}), {}),
        (lambda t: t.assign(**{c: t[c].map("{:.8%}".format) for c in ("estimate", "std_error")}), {}),
    ],
)
def test_the_design_effect_survives_any_way_of_writing_numbers(written, csv, tmp_path):
    written(clustered()).to_csv(tmp_path / "survey.csv", index=False, **csv)
    rows = hm.Prevalence(tmp_path / "survey.csv").inputs["survey"]
    finest = clustered().query("area_id.str.startswith('XYZ_2') and sex != 'both' and age_group != 'Y015_049'")
    assert sorted(rows.trials) == pytest.approx(sorted(finest.n_eff_kish / 2))
    assert rows.events.sum() == pytest.approx((finest.estimate * finest.n_eff_kish).sum() / 2)


def test_a_population_is_dated_at_the_end_of_its_quarter_and_a_survey_in_its_middle():
    people = pd.DataFrame(
        {"area_id": "XYZ", "calendar_quarter": ["CY2015Q4", "CY2016Q2"], "age_group": "Y015_049", "population": 1e6}
    )
    for population in (people, hm.Table(people.drop(columns="age_group"), columns={"year": "calendar_quarter"})):
        inputs = hm.Prevalence(hm.Table(clustered(), area_level=0), population=population).inputs
        assert (set(inputs["population"].year), set(inputs["survey"].year)) == ({2016.0, 2016.5}, {2016.125})
