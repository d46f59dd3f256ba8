"""`Joint` and `TwoSurveys` on national surveys. Usage: joint_countries.py [incidence] [forecast] [two_surveys]

The models see prevalence, ART coverage and the population, at their default settings. They never see the incidence that
the surveys measured, with which they are compared. `incidence` also draws docs/files/countries.png.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from _common import ROOT, replicates, show
from _countries import NAMES, rows, tables
from matplotlib.figure import Figure
from scipy.stats import gmean

import hivmodels as hm
from hivmodels.components.likelihoods import observations
from hivmodels.inference.checks import cross_validation
from hivmodels.inference.checks.predictive import replicate
from hivmodels.inference.estimates import Draws

ADULTS = (15, 50)
# The source of ART coverage and the model of mortality.
VARIANTS = {
    "yearly coverage": ("art_by_year", "stages"),
    "surveys' coverage": ("art_by_survey", "stages"),
    "Weibull": ("art_by_year", "weibull"),
}


def measurements(site: str) -> pd.DataFrame:
    return rows("measured_incidence", site).assign(age_end=lambda table: table.age_max + 1)


def at_date(fit: hm.Fit, year: float, start: float, end: float) -> np.ndarray:
    """Draws of incidence in both sexes, between the middles of the calendar years."""
    found = fit.draws("incidence", sex="both", age_start=start, age_end=end)
    return found.draws @ [np.interp(year, found.keys.year_start + 0.5, alone) for alone in np.eye(len(found.keys))]


def agrees(draws: np.ndarray, measured: pd.Series) -> bool:
    """Whether the 95% interval of the difference holds zero, taking the measurement's error as normal."""
    error = np.random.default_rng(0).normal(0, (measured.ci_upper - measured.ci_lower) / 3.92, len(draws))
    lower, upper = np.quantile(draws - measured.incidence + error, [0.025, 0.975])
    return bool(lower <= 0 <= upper)


def fit_country(case: tuple[str, str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    site, variant = case
    measured, (coverage, mortality) = measurements(site), VARIANTS[variant]
    bands = list(dict.fromkeys([ADULTS, *zip(measured.age_min, measured.age_end, strict=True)]))
    fit = hm.Joint(**tables(site, coverage), bands=bands, mortality_model=mortality).fit(seed=1, progress=False)
    about = {"country": NAMES[site], "variant": variant, "passed": fit.diagnostics.passed}
    compared = []
    for _, row in measured.iterrows():
        draws = at_date(fit, row.year, row.age_min, row.age_end)
        lower, upper = np.quantile(draws, [0.025, 0.975])
        compared.append(
            {**row, **about, "mean": draws.mean(), "lower": lower, "upper": upper, "agrees": agrees(draws, row)}
        )
    trend = fit.estimates.query("indicator == 'incidence' and sex == 'both' and age_start == 15 and age_end == 50")
    return trend.assign(**about), pd.DataFrame(compared)


def per_100(table: pd.DataFrame, *columns: str) -> pd.Series:
    return table.apply(lambda row: "{:.2f} ({:.2f}-{:.2f})".format(*(100 * row[name] for name in columns)), axis=1)


def incidence() -> None:
    results = replicates(fit_country, product(NAMES, VARIANTS))
    trends, compared = (pd.concat([part for part in parts if len(part)]) for parts in zip(*results, strict=True))
    compared = compared.assign(
        ratio=compared["mean"] / compared.incidence, measured=per_100(compared, "incidence", "ci_lower", "ci_upper")
    )
    cells = per_100(compared, "mean", "lower", "upper") + np.where(compared.agrees, "", " *")
    keys = ["country", "survey_id", "age_min", "age_max", "measured"]
    table = compared.assign(cell=cells).pivot(index=keys, columns="variant", values="cell")[list(VARIANTS)]
    show("Incidence per 100 person-years; * disagrees with the measurement", table.reset_index())
    summary = compared.groupby("variant").agg(ratio=("ratio", gmean), agree=("agrees", "sum"), of=("agrees", "size"))
    summary["countries that pass"] = trends.groupby(["variant", "country"]).passed.first().groupby("variant").sum()
    show("Geometric mean of the estimate over the measurement", summary.round(2).reset_index())
    by_year = trends.pivot(index=["country", "year_start"], columns="variant", values="mean")
    means, last = by_year.groupby("country").mean(), by_year.groupby("country").last()
    ratios = {
        name: part["surveys' coverage"] / part["yearly coverage"]
        for name, part in (("all years", means), ("last year", last))
    }
    show(
        "Incidence at 15-49 with the surveys' coverage over that with yearly coverage",
        pd.DataFrame(ratios).round(2).reset_index(),
    )
    draw(trends[trends.variant == "yearly coverage"], compared[compared.variant == "yearly coverage"])


def draw(trends: pd.DataFrame, compared: pd.DataFrame) -> None:
    figure = Figure(figsize=(10, 5), layout="constrained")
    *panels, spare = figure.subplots(2, 4).ravel()
    for axes, (country, trend) in zip(panels, trends.groupby("country"), strict=True):
        years, seen = trend.year_start + 0.5, compared[compared.country == country]
        axes.fill_between(
            years, 100 * trend.lower, 100 * trend.upper, alpha=0.25, linewidth=0, label="95% credible interval"
        )
        axes.plot(years, 100 * trend["mean"], label="Joint, ages 15-49")
        errors = 100 * np.abs(seen[["ci_lower", "ci_upper"]].to_numpy(float).T - seen.incidence.to_numpy(float))
        axes.errorbar(seen.year, 100 * seen.incidence, errors, fmt="ko", markersize=4, label="Measured, with 95% CI")
        axes.set(title=country, ylim=(0, None), xlim=(2003, 2025), xticks=[2005, 2010, 2015, 2020])
        axes.spines[["top", "right"]].set_visible(False)
    spare.axis("off")
    spare.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    figure.supylabel("Incidence per 100 person-years")
    figure.savefig(ROOT / "docs/files/countries.png", dpi=100)


def predict_last_survey(case: tuple[str, str]) -> dict:
    site, mortality = case
    # With one survey left, the model would choose a steady start and a lead-in. The grid here still holds both surveys.
    start = {"start": "steady", "lead_in": 9} if rows("prevalence", site).year.nunique() == 2 else {}
    model = hm.Joint(**tables(site), mortality_model=mortality, **start)
    built = model.build()
    sources = observations(built)
    survey = sources["hiv"].rows
    is_last = (survey.year == survey.year.max()).to_numpy()
    kept = np.concatenate(
        [~is_last if name == "hiv" else np.ones(len(seen.rows), bool) for name, seen in sources.items()]
    )
    posterior, passed = cross_validation.refit(built, model.sampler.replace(seed=1), kept)
    scored = is_last & (survey.age_end <= ADULTS[1]).to_numpy()
    shares = replicate(built, Draws.from_chains(posterior, 1), 1)["hiv"][:, scored] / survey["size"].to_numpy()[scored]
    seen, (lower, upper) = (
        (survey.events / survey["size"]).to_numpy()[scored],
        np.quantile(shares, [0.025, 0.975], axis=0),
    )
    errors = 100 * (shares.mean(axis=0) - seen)
    found = {
        "bias": errors.mean(),
        "RMSE": (errors**2).mean() ** 0.5,
        "held": ((lower <= seen) & (seen <= upper)).mean(),
    }
    return {"country": NAMES[site], "mortality": mortality, "passed": float(passed)} | found


def forecast() -> None:
    found = pd.DataFrame(replicates(predict_last_survey, product(NAMES, ("weibull", "stages"))))
    table = found.pivot(index="country", columns="mortality")
    table.loc["Mean"] = table.mean()
    title = "The last survey left out: prevalence by sex and five-year band to 49, in points; and the share held"
    show(title, table.set_axis(map(", ".join, table), axis=1).round(2).reset_index())


def between_surveys(case: tuple[str, str]) -> pd.DataFrame:
    """Each measurement beside the interval that ends with its survey, for the widest band from 15 that there is."""
    site, mortality = case
    fit = hm.TwoSurveys(**tables(site), mortality_model=mortality).fit(seed=1, progress=False)
    found = fit.estimates.query(
        "indicator == 'incidence' and sex == 'both' and age_end <= 50 and year_end - year_start > 2"
    )
    widest = found.loc[(found.age_end - found.age_start).groupby(found.year_end).idxmax()]
    pairs = (
        measurements(site)[["survey_id", "year", "incidence"]]
        .merge(widest, "cross")
        .query("abs(year - year_end) < 0.5")
    )
    return pairs.assign(country=NAMES[site], mortality=mortality, passed=fit.diagnostics.passed)


def two_surveys() -> None:
    found = pd.concat(
        replicates(between_surveys, product([site for site in NAMES if site != "ZAF"], ("weibull", "stages")))
    )
    found = found.assign(cell=per_100(found, "mean", "lower", "upper"), measured=(100 * found.incidence).round(2))
    keys = ["country", "survey_id", "year_start", "age_start", "age_end", "measured"]
    show(
        "TwoSurveys, in the years before each measurement",
        found.pivot(index=keys, columns="mortality", values="cell").reset_index(),
    )
    print(
        "Mean estimate over mean measurement:",
        (found.groupby("mortality")["mean"].sum() / found.groupby("mortality").incidence.sum()).round(2).to_dict(),
    )
    print("Share that passed:", found.passed.mean())


if __name__ == "__main__":
    for study in (incidence, forecast, two_surveys):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
