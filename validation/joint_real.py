"""`Joint` on the Eshowe and Rakai surveys. Usage: joint_real.py [eshowe] [rakai] [forecast]"""

import sys

import numpy as np
import pandas as pd
from _common import ROOT, RUNNER, shared, show

import hivmodels as hm
from hivmodels.report.tables import with_interval


def eshowe() -> None:
    fit = hm.from_spec(ROOT / "specs/eshowe_joint.toml", shared("data/eshowe_2013")).fit(seed=1)
    print(fit.diagnostics, fit.check().verdict, fit.check_priors(), fit.check_sources(**RUNNER), sep="\n")
    rows = fit.estimates.query(
        "indicator == 'incidence_yearly_change' or (indicator == 'incidence' and age_start == 15)"
    )
    rows = rows[~(rows.age_end < 30)]
    show(
        "Eshowe", rows[["indicator", "sex", "age_end"]].assign(estimate=rows.apply(with_interval, axis=1, point="mean"))
    )
    print(f"Probability of a falling trend: {(fit.draws('incidence_yearly_change').draws < 0).mean():.3f}")


def rakai_model() -> hm.Model:
    return hm.from_spec(ROOT / "specs/rakai_joint.toml", shared("data/rakai"))


def rakai() -> None:
    fit = rakai_model().fit(seed=1)
    print(fit.diagnostics, fit.check().verdict, fit.check_priors(), sep="\n")
    beside_the_cohort(fit)


def beside_the_cohort(fit: hm.Fit) -> None:
    """Prevalence fixes incidence less (mortality - net migration) x prevalence, so the gap implies both."""
    cohort = pd.read_csv(shared("reference/rakai_cohort_incidence.csv"))
    cohort = cohort.assign(year_start=cohort.year // 1, age_start=cohort.age // 5 * 5)
    keys = ["sex", "year_start", "age_start"]
    cohort = cohort.groupby(keys).incidence.mean().rename("cohort").reset_index()
    inland = fit.estimates.query("site == 'inland' and age_end - age_start == 5")
    rows = inland.pivot(index=keys, columns="indicator", values="mean").reset_index().merge(cohort)
    limits = inland.query("indicator == 'incidence'")[[*keys, "lower", "upper"]]
    rows = rows.merge(limits).eval("covered = lower <= cohort <= upper")
    rows["replacing_deaths"] = rows.excess_mortality * rows.prevalence
    rows["ages"] = pd.cut(rows.age_start, [15, 25, 35, 50], right=False, labels=["15-24", "25-34", "35-49"])
    groups = pd.concat([rows, rows.assign(ages="15-49")]).groupby(["sex", "ages"], sort=False)
    means = groups[["incidence", "cohort", "replacing_deaths", "prevalence", "covered"]].mean()
    table = {
        "joint": 100 * means.incidence,
        "cohort": 100 * means.cohort,
        "ratio": means.incidence / means.cohort,
        "ratio with no deaths": (means.incidence - means.replacing_deaths) / means.cohort,
        "net inflow needed (% a year)": 100 * (means.incidence - means.cohort) / means.prevalence,
        "intervals that hold the cohort's": means.covered,
    }
    show("Inland Rakai, mean over the cohort's rounds", pd.DataFrame(table).round(2).reset_index())
    by_year = rows.groupby(["year_start", "sex"])[["incidence", "cohort"]].mean().unstack()
    show("Ages 15-49", (100 * by_year).round(2).set_axis(map(" ".join, by_year.columns), axis=1).reset_index())
    print("Mortality factor:", with_interval(fit.estimates.query("indicator == 'mortality_factor'").iloc[0], "mean"))


def forecast() -> None:
    model = rakai_model()
    early = {name: table[table.year < 2015] for name, table in model.inputs.items()}
    # The same start as in the whole fit, though the fishing communities now span under three years.
    fit = model.with_changes(inputs=early, forecast={"until": 2018}, start="free", lead_in=0).fit(seed=1)
    print(fit.diagnostics)
    later = model.inputs["survey"].query("year >= 2015")
    cells = later.groupby(["site", "year", "sex", later.age_start // 5 * 5])[["events", "trials"]].sum()
    predicted, rng, rows = fit.draws("prevalence", year_start=[2015, 2016, 2017]), np.random.default_rng(0), []
    keys = predicted.keys
    for (site, year, sex, age), (events, trials) in cells.iterrows():
        place = (keys.site == site) & (keys.year_start == year // 1) & (keys.sex == sex)
        share = predicted.draws[:, place & (keys.age_start == age) & (keys.age_end == age + 5)][:, 0]
        lower, upper = np.quantile(rng.binomial(round(trials), share), [0.025, 0.975])
        rows.append((site, year, 100 * (share.mean() - events / trials), lower <= events <= upper))
    groups = pd.DataFrame(rows, columns=["site", "round", "error", "covered"]).groupby(["site", "round"])
    table = {"bias (points)": groups.error.mean(), "RMSE": groups.error.apply(lambda error: (error**2).mean() ** 0.5)}
    show(
        "Fitted to 2014: prevalence by sex and five-year band",
        pd.DataFrame(table | {"coverage": groups.covered.mean()}).round(2).reset_index(),
    )


for study in (eshowe, rakai, forecast):
    if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
        study()
