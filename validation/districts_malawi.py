"""Malawi's districts in its DHS, at ages 15-49. Usage: districts_malawi.py [2004] [2010] [2015] [all] [joint]

A year fits `Prevalence` to that survey, and then leaves each district out in turn, with two chains of 300 draws.
`all` does the same for 2015 with the two earlier surveys, whose rows for the district stay. `joint` fits `Joint`.
"""

import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from _common import ROOT, replicates, shared, show
from _countries import rows as national_rows
from matplotlib.figure import Figure

import hivmodels as hm
from hivmodels.components.likelihoods import observations
from hivmodels.inference.checks import cross_validation
from hivmodels.inference.estimates import Draws, select

FOLDER = shared("data/malawi_districts")
SURVEYS = {"2004": ["2004"], "2010": ["2010"], "2015": ["2015"], "all": ["2004", "2010", "2015"]}
AREAS = {"sites": FOLDER / "area_hierarchy.csv", "neighbours": FOLDER / "neighbours.csv"}
ADULTS = {"sex": "both", "age_start": 15, "age_end": 50}
IS_ADULTS = "sex == 'both' and age_start == 15 and age_end == 50"


def tables(name: str, level: int = 3) -> dict:
    where = {"survey_id": [f"DEMO{year}DHS" for year in SURVEYS[name]]}
    survey = hm.Table(FOLDER / "survey_hiv_indicators.csv", where=where, area_level=level)
    return {"survey": survey, "population": FOLDER / "population_agesex.csv", "ages": (15, 50)}


def direct(year: str, level: int = 3) -> pd.DataFrame:
    rows = pd.read_csv(FOLDER / "survey_hiv_indicators.csv")
    rows = rows.query(f"survey_id == 'DEMO{year}DHS' and sex == 'both' and age_group == 'Y015_049'")
    return rows[rows.area_id.str.startswith(f"MWI_{level}_") if level else rows.area_id == "MWI"].set_index("area_name")


def left_out(model: hm.Model, site: str) -> np.ndarray:
    """The mean and standard deviation of the district's prevalence in the last survey, without its rows there."""
    built = model.build()
    rows = observations(built)["hiv"].rows
    kept = ~((rows.site == site) & (rows.year > rows.year.max() - 1)).to_numpy()
    posterior, _ = cross_validation.refit(built, model.sampler.replace(seed=1, chains=2, tune=200, draws=300), kept)
    draws = select(model.derive(Draws.from_chains(posterior, 1)), indicator="prevalence", site=site, **ADULTS).draws
    return np.array([draws[:, -1].mean(), draws[:, -1].std()])


def latest(fit: hm.Fit) -> pd.DataFrame:
    rows = fit.estimates.query(f"indicator == 'prevalence' and {IS_ADULTS}")
    return rows[rows.year_start == rows.year_start.max()].set_index("site")


def by_kish_alone(name: str) -> hm.Fit:
    """As Naomi takes the rows, with no allowance for clustering."""
    given = tables(name)
    rows = pd.read_csv(given["survey"].path).drop(columns="std_error")
    survey = hm.Table(rows, where=given["survey"].where, area_level=3)
    return hm.Prevalence(**given | {"survey": survey}, **AREAS).fit(seed=1, progress=False)


def study(name: str) -> dict:
    seen, started = direct(SURVEYS[name][-1]), time.process_time()
    fit = hm.Prevalence(**tables(name), **AREAS).fit(seed=1, progress=False)
    seconds = time.process_time() - started
    found, kish = latest(fit), latest(by_kish_alone(name))
    row = {
        "Surveys": ", ".join(SURVEYS[name]),
        "Passed": fit.diagnostics.passed,
        "CPU-s": round(seconds),
        "National, %": "{:.2f} ± {:.2f}".format(*100 * found.loc["all", ["mean", "sd"]]),
        "Direct, %": "{:.2f} ± {:.2f}".format(*100 * direct(SURVEYS[name][-1], 0)[["estimate", "std_error"]].iloc[0]),
        "Median CV, %": f"{100 * (found.sd / found['mean'])[seen.index].median():.1f}",
        "With Kish's sizes alone": f"{100 * (kish.sd / kish['mean'])[seen.index].median():.1f}",
        "Direct CV, %": f"{100 * (seen.std_error / seen.estimate).median():.1f}",
    }
    for spatial in (True, False) if name != "all" else (True,):
        model = fit.model.with_changes(bands=[(15, 50)], pooling={"spatial": spatial})
        mean, sd = np.transpose(replicates(partial(left_out, model), seen.index))
        row[f"RMSE left out{'' if spatial else ', no neighbours'}"] = (
            f"{100 * np.sqrt(np.mean((mean - seen.estimate) ** 2)):.2f}"
        )
        if spatial:
            held = np.abs(mean - seen.estimate) < 1.96 * np.hypot(sd, seen.std_error)
            row["Held"] = f"{held.sum()} of {len(held)}"
    if name == "2015":
        beside_naomi(seen.join(found[["mean", "lower", "upper"]]))
    return row


def beside_naomi(ours: pd.DataFrame) -> None:
    naomi = pd.read_csv(shared("reference/naomi_malawi_districts.csv"))
    both = ours.reset_index().merge(naomi, on="area_id", suffixes=("", "_naomi")).sort_values("mean")
    print(f"Naomi: RMSE left out {100 * np.sqrt(np.mean((both.left_out - both.direct) ** 2)):.2f}")
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    axes, place = figure.subplots(), np.arange(len(both))
    for shift, suffix, label, colour in ((-0.17, "", "Prevalence", "#0072B2"), (0.17, "_naomi", "Naomi", "#E69F00")):
        axes.vlines(place + shift, 100 * both[f"lower{suffix}"], 100 * both[f"upper{suffix}"], color=colour)
        axes.plot(
            place + shift,
            100 * both[f"mean{suffix}"],
            "o",
            color=colour,
            markersize=3,
            label=f"{label}, with 95% interval",
        )
    axes.plot(place, 100 * both.estimate, "kx", markersize=4, label="Direct survey estimate")
    axes.set_xticks(place, both.area_name, rotation=60, ha="right", fontsize="small")
    axes.set(ylabel="Prevalence at 15-49 (%)", ylim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(ROOT / "docs/files/malawi_districts.png", dpi=100)


def joint() -> None:
    coverage, rows = hm.Table(national_rows("art_by_year", "MWI").drop(columns="site"), whole_years="exact"), []
    for label, arguments in (("national", tables("all", 0)), ("28 districts", tables("all") | AREAS)):
        started = time.monotonic()
        fit = hm.Joint(**arguments, coverage=coverage).fit(seed=1)
        found = fit.estimates.query(f"indicator == 'incidence' and {IS_ADULTS} and site == 'all'").set_index(
            "year_start"
        )
        cells = {
            year: "{:.2f} ({:.2f}-{:.2f})".format(*100 * found.loc[year, ["mean", "lower", "upper"]])
            for year in (2005, 2010, 2015)
        }
        rows.append(
            {"Fit": label, "Seconds": round(time.monotonic() - started), "Diagnostics": fit.diagnostics, **cells}
        )
    show("National incidence at 15-49 per 100 person-years", pd.DataFrame(rows))
    districts = fit.estimates.query(
        f"indicator == 'incidence' and {IS_ADULTS} and level == 'site' and year_start == 2015"
    )
    print("Districts in 2015, per 100:", (100 * districts["mean"]).describe().round(2).to_dict())


if __name__ == "__main__":
    chosen = sys.argv[1:] or [*SURVEYS, "joint"]
    if rows := [study(name) for name in chosen if name != "joint"]:
        show("Prevalence by district in the last survey", pd.DataFrame(rows).fillna(""))
    if "joint" in chosen:
        joint()
