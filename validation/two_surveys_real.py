"""`TwoSurveys` on Tanzania's national surveys, and on Rakai beside the incidence seen in its cohort."""

import numpy as np
import pandas as pd
from _common import ROOT, fitted, shared, show

import hivmodels as hm
from hivmodels.report.tables import with_interval, year_label

AGES = (15, 40)


def headline(fit: hm.Fit) -> pd.DataFrame:
    print(fit.diagnostics)
    rows = fit.estimates.query("indicator == 'incidence' and age_start == @AGES[0] and age_end == @AGES[1]")
    period = [year_label(*years) for years in zip(rows.year_start, rows.year_end, strict=True)]
    return rows.assign(Period=period, Sex=rows.sex, text=rows.apply(with_interval, axis=1, point="mean"))


def cohort_incidence(row: pd.Series) -> str:
    """The cohort's smoothed rates, weighted by the participants without HIV and averaged over the period."""
    rates = pd.read_csv(shared("reference/rakai_cohort_incidence.csv"))
    rates = rates.merge(pd.read_csv(shared("data/rakai/survey.csv"))).query("sex == @row.sex and age < @AGES[1]")
    if row.year_start < rates.year.min():
        return ""
    at_risk = rates.tested - rates.positive
    by_round = (rates.incidence * at_risk).groupby(rates.year).sum() / at_risk.groupby(rates.year).sum()
    return f"{100 * np.interp(np.linspace(row.year_start, row.year_end, 200), by_round.index, by_round).mean():.2f}"


tanzania = headline(hm.from_spec(ROOT / "specs/tanzania_two_surveys.toml", shared("data/east_africa")).fit(seed=1))
show(
    "Tanzania, 15-39, per 100 person-years", tanzania.pivot(index="Period", columns="Sex", values="text").reset_index()
)

rakai = hm.from_spec(ROOT / "specs/rakai_two_surveys.toml", shared("data/rakai"))
variants = {
    "The spec": rakai,
    "Weibull": rakai.with_changes(mortality_model="weibull"),
}
results = {name: headline(fit).query("sex != 'both'") for name, fit in fitted(variants).items()}
table = results["The spec"][["Period", "Sex"]].assign(Cohort=results["The spec"].apply(cohort_incidence, axis=1))
show("Rakai, 15-39, per 100 person-years", table.assign(**{name: rows.text for name, rows in results.items()}))
