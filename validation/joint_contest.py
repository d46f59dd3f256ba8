"""`Joint` against the papers' methods, on the same simulated data. Usage: joint_contest.py [REPLICATES]

Two surveys of 10,000 people aged 15-49, five years apart, each with recency results; excess mortality is known
and the stated MDRI is off by its stated error. In one more scenario, ART coverage is given in place of mortality.
The target is each sex's incidence in five-year bands over the five years. To save time every fit has two chains of 500
draws.
"""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from _common import replicates, show

import hivmodels as hm
from hivmodels.inference.estimates import Quantity
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.samples import age_bands, as_counts, draw_people, exact_table
from hivmodels.simulate.scenarios import scenarios

FIRST, CHANGE_YEAR, LAST = 2011, 2012, 2016
BANDS = age_bands((15, 50))
NO_MORTALITY = "ART, mortality not given"
KEYS = ["sex", "age_start", "age_end"]


def setting(scenario: str) -> tuple[Epidemic, pd.DataFrame, dict[str, hm.Table]]:
    epidemic = scenarios(CHANGE_YEAR)["ART scale-up" if scenario == NO_MORTALITY else scenario]
    truth = epidemic.truth(BANDS, (FIRST, LAST), ["incidence"])[[*KEYS, "truth"]].query("sex != 'both'")
    if scenario == NO_MORTALITY:
        shares = pd.concat(exact_table(epidemic, "treated_share", year, (15, 50), 5) for year in (FIRST, LAST))
        return epidemic, truth, {"coverage": hm.Table(shares.assign(n_effective=100), whole_years="exact")}
    tables = [exact_table(epidemic, "excess_mortality", year, (15, 55)) for year in range(FIRST - 5, LAST + 2)]
    return epidemic, truth, {"excess_mortality": hm.Table(pd.concat(tables), whole_years="exact")}


def models(epidemic: Epidemic, deaths: dict[str, hm.Table], rng: np.random.Generator) -> Iterator[hm.Model]:
    counts = pd.concat(as_counts(draw_people(epidemic, rng, 10_000, year=year)) for year in (FIRST, LAST))
    survey = hm.Table(counts, whole_years="exact")
    mdri = epidemic.assay.mdri_days * rng.lognormal(0, 0.05)
    assay = hm.Assay(mdri_days=mdri, mdri_rse=0.05, frr=epidemic.assay.frr, frr_rse=0.25)
    yield hm.Joint(survey, assay=assay, **deaths, bands=BANDS)
    mortality = deaths.get("excess_mortality")
    yield hm.Recency(survey, assay=assay, excess_mortality=mortality, bands=BANDS, conventional_bands=BANDS)
    yield hm.TwoSurveys(survey, **deaths)
    yield hm.Catalytic(survey, periods=[(FIRST, LAST)], sampler={"target_accept": 0.9})


def over_the_period(incidence: Quantity) -> pd.DataFrame:
    """Averages each method's draws over the times at which it reports: years, the two surveys, or the period."""
    keys = incidence.keys
    within = ~((keys.method == "joint") & (keys.year_start >= LAST)) & (keys.age_end - keys.age_start == 5)
    means = pd.DataFrame(incidence.draws.T)[within].groupby([keys[key] for key in ["method", *KEYS]]).mean()
    lower, upper = np.quantile(means, [0.025, 0.975], axis=1)
    return pd.DataFrame({"mean": means.mean(axis=1), "lower": lower, "upper": upper}).reset_index()


def replicate(case: tuple[str, int]) -> pd.DataFrame:
    scenario, seed = case
    epidemic, truth, mortality = setting(scenario)
    results = []
    for model in models(epidemic, mortality, np.random.default_rng([seed, *scenario.encode()])):
        # Short chains miss the ESS threshold by design; what matters here is counted in the second table.
        fit = model.fit(seed, chains=2, tune=400, draws=500, progress=False)
        found = {"rhat": fit.diagnostics.max_rhat, "divergences": fit.diagnostics.divergences}
        results.append(
            over_the_period(fit.draws("incidence")).merge(truth).assign(scenario=scenario, seed=seed, **found)
        )
    return pd.concat(results)


def report(rows: pd.DataFrame) -> None:
    # Only the bands that every method reports.
    rows = rows[rows.groupby(KEYS).method.transform("nunique") == rows.method.nunique()]
    rows = rows.assign(
        squared=(100 * (rows["mean"] - rows.truth)) ** 2, covered=rows.truth.between(rows.lower, rows.upper)
    )
    groups = rows.groupby(["method", "scenario"], sort=False)
    error, coverage = np.sqrt(groups.squared.mean()).unstack(sort=False), groups.covered.mean().unstack(sort=False)
    cells = error.map("{:.2f}".format) + coverage.map(" ({:.0%})".format)
    cells = cells.where(error.notna(), "")
    cells.loc["joint over the best other"] = (error.loc["joint"] / error.drop("joint").min()).map("{:.2f}".format)
    ages = f"ages {rows.age_start.min():g}-{rows.age_end.max():g}"
    show(
        f"RMSE per 100 person-years (coverage of 95% intervals), {ages}, {rows.seed.nunique()} replicates",
        cells.reset_index(),
    )
    fits = rows.groupby(["method", "scenario", "seed"])[["rhat", "divergences"]].first()
    shares = pd.DataFrame({"R-hat above 1.05": fits.rhat > 1.05, "any divergence": fits.divergences > 0})
    show("Share of fits", shares.groupby("method").mean().round(2).reset_index())


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
    cases = [(name, seed) for seed in seeds for name in (*scenarios(CHANGE_YEAR), NO_MORTALITY)]
    report(pd.concat(replicates(replicate, cases), ignore_index=True))
