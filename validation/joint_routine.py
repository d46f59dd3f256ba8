"""`Joint` with routine data. Usage: joint_routine.py [simulated] [counts] [large] [provinces] [all_years] [spectrum]

`simulated` fits simulated districts eight years after their last survey, with and without routine data, and draws
docs/files/routine.png. `counts` repeats one with ten times the people. Both have two chains of 300 draws, as has
`provinces`, which predicts South Africa's survey of 2017. `large` (28 simulated districts) and `all_years` (South
Africa to 2025) time the default sampler. `spectrum` fits Malawi's numbers on ART and Botswana's sentinel clinics.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _common import ROOT, replicates, shared, show
from _countries import rows as national_rows
from matplotlib.figure import Figure

import hivmodels as hm
from hivmodels.simulate.routine import RoutineCountry, draw_routine_country

SHORT = {"chains": 2, "tune": 300, "draws": 300, "progress": False}
COUNTRIES, DISTRICTS, NOW = 4, 6, 2024
ADULTS = "sex == 'both' and age_start == 15 and age_end == 50"


def districts(case: tuple[int, bool, float]) -> pd.DataFrame:
    number, with_routine, times = case
    country = draw_routine_country(np.random.default_rng(number), DISTRICTS, size=300_000 * times)
    fit = hm.Joint(**country.tables(with_routine), forecast={"until": NOW}).fit(seed=1, **SHORT)
    about = {"country": number, "routine": with_routine, "times": times, "R-hat": fit.diagnostics.max_rhat}
    rows = fit.estimates.merge(country.truth).assign(**about)
    return rows.assign(covered=rows.truth.between(rows.lower, rows.upper), width=rows.upper / rows.lower)


def accuracy(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    rows = rows.query("site != 'all' and year_start == @NOW and unit != 'people'")
    rows = rows.assign(squared=(100 * (rows["median"] - rows.truth)) ** 2)
    groups = rows.groupby(["indicator", "sex", by])
    found = groups.agg({"covered": "mean", "width": "median", "R-hat": "max"})
    return found.assign(**{"RMSE per 100": groups.squared.mean() ** 0.5}).round(3).reset_index()


def simulated() -> None:
    rows = pd.concat(replicates(districts, product(range(COUNTRIES), (True, False), [1])))
    show(f"Districts in {NOW}; width is the upper limit over the lower", accuracy(rows, "routine"))
    figure, shown = Figure(figsize=(9, 4.5), layout="constrained"), rows.query(f"indicator == 'incidence' and {ADULTS}")
    panels = figure.subplots(2, DISTRICTS // 2, sharex=True).ravel()
    for axes, (site, own) in zip(panels, shown.query("country == 0 and site != 'all'").groupby("site"), strict=True):
        for with_routine, part in own.groupby("routine"):
            label = "With routine data" if with_routine else "Surveys alone"
            axes.fill_between(part.year_start, 100 * part.lower, 100 * part.upper, alpha=0.3, linewidth=0, label=label)
        axes.plot(part.year_start, 100 * part.truth, "k", label="Truth")
        axes.set(title=site, ylim=(0, None), xticks=[2004, 2010, 2016, NOW])
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.supylabel("Incidence at 15-49 per 100 person-years")
    figure.savefig(ROOT / "docs/files/routine.png", dpi=100)


def counts() -> None:
    show("With more people", accuracy(pd.concat(replicates(districts, [(0, True, 1), (0, True, 10)])), "times"))


def in_naomis_layouts(country: RoutineCountry) -> dict[str, pd.DataFrame]:
    def keys(rows: pd.DataFrame) -> pd.DataFrame:
        ages = rows.age_min.map("Y{:03}_".format) + rows.age_max.map("{:03}".format)
        return rows[["sex"]].assign(area_id=rows.site, area_name=rows.site, age_group=ages)

    def indicator(name: str, rows: pd.DataFrame, events: str, trials: str) -> pd.DataFrame:
        share, size = rows[events] / rows[trials], rows[trials]
        return keys(rows).assign(
            **{"indicator": name, "survey_id": rows.year.map("SIM{}".format), "res_type": "all"},
            **{"survey_mid_calendar_quarter": rows.year.map("CY{}Q2".format), "n_observations": size},
            **{"n_eff_kish": size, "estimate": share, "std_error": np.sqrt(share * (1 - share) / size)},
        )

    care, people = country.coverage.assign(age_min=15, age_max=49), country.population
    indicators = (
        indicator("prevalence", country.survey, "positive", "tested"),
        indicator("art_coverage", care, "on_art", "positive"),
        indicator("viral_suppression_plhiv", care, "suppressed", "positive"),
    )
    population = keys(people).assign(calendar_quarter=people.year.map("CY{}Q2".format), population=people.population)
    return country.in_naomis_layouts() | {"survey": pd.concat(indicators), "population": population}


def large() -> None:
    """From files and a spec to the workbook, as an analyst would go."""
    country = draw_routine_country(np.random.default_rng(0), surveys=(2005, 2010, 2016), routine=(2015, 2026))
    folder, tables = Path(tempfile.mkdtemp()), in_naomis_layouts(country)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "map.geojson").write_text(json.dumps(country.boundaries))
    files = {name: f"{name}.csv" for name in tables} | {"coverage": "survey.csv", "boundaries": "map.geojson"}
    lines = ['model = "joint"', *(f'data.{name} = "{file}"' for name, file in files.items())]
    (folder / "spec.toml").write_text("\n".join(lines))
    print(f"The spec is in {folder}.", flush=True)
    subprocess.run([sys.executable, "-m", "hivmodels", "fit", "spec.toml", "--seed", "1"], cwd=folder, check=False)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(
        f"28 districts: {(used.ru_utime + used.ru_stime) / 60:.1f} processor minutes, {used.ru_maxrss / 2**20:.1f} GB"
    )
    truth = country.truth.query("indicator == 'incidence' and sex == 'female' and year_start == 2026 and site != 'all'")
    estimates = hm.load(folder / "out").estimates
    show("The surveys' errors", estimates.query("indicator == 'survey_odds_ratio'")[["year_start", "median"]].round(2))
    rows = estimates.merge(truth).assign(true_rank=lambda own: own.truth.rank(ascending=False))
    columns = ["site", "median", "lower", "upper", "truth", "true_rank"]
    show("Young women in 2026: the highest estimates", rows.nlargest(8, "median")[columns].round(4))
    print(f"Covered: {rows.truth.between(rows.lower, rows.upper).mean():.0%}")


def south_africa() -> dict[str, pd.DataFrame]:
    names = "survey", "coverage", "anc", "art_numbers", "population", "neighbours"
    return {name: pd.read_csv(shared(f"data/south_africa/{name}.csv")) for name in names}


def all_years() -> None:
    started = time.process_time()
    fit = hm.Joint(**south_africa()).fit(seed=1, progress=False)
    minutes, memory = (time.process_time() - started) / 60, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"South Africa: {minutes:.1f} processor minutes, {memory:.1f} GB. {fit.diagnostics}", *fit.about["sampling"])


def later_survey(tables: dict[str, pd.DataFrame], year: int) -> pd.DataFrame:
    survey = tables["survey"].query("year == @year").rename(columns={"prevalence": "seen", "age_min": "age_start"})
    coverage = tables["coverage"].query("year == @year").rename(columns={"art_coverage": "seen"})
    parts = (
        survey.assign(indicator="prevalence", age_end=(survey.age_max + 1).fillna(80)),
        coverage.assign(indicator="treated_share", age_start=15, age_end=80),
    )
    return pd.concat(parts)[["indicator", "site", "sex", "age_start", "age_end", "seen", "std_error"]]


def predicted(with_routine: bool) -> pd.DataFrame:
    tables = south_africa()
    given = tables | {name: tables[name].query("year <= 2012") for name in ("survey", "coverage")}
    routine = {"anc": given.pop("anc").query("year <= 2017"), "art_numbers": given.pop("art_numbers")}
    routine["art_numbers"] = routine["art_numbers"].query("year < '2018'")
    options = {"forecast": {"until": 2017}, "bands": [(15, 25), (25, 80), (15, 80)]}
    fit = hm.Joint(**given, **routine if with_routine else {}, **options).fit(seed=1, **SHORT)
    estimates = fit.estimates.query("year_start == 2017")
    if not with_routine:
        # The surveys give the sexes together, so each sex's coverage is predicted by that of both.
        estimates = pd.concat(estimates.assign(sex=sex) for sex in ("both", "female", "male"))
    rows = later_survey(tables, 2017).merge(estimates)
    method = "With routine data" if with_routine else "Surveys alone"
    return rows.assign(method=method, rhat=fit.diagnostics.max_rhat)


def provinces() -> None:
    tables = south_africa()
    earlier = later_survey(tables, 2012).rename(columns={"seen": "mean", "std_error": "sd"})
    carried = later_survey(tables, 2017).merge(earlier).assign(method="2012 carried forward")
    rows = pd.concat([carried, *replicates(predicted, (False, True))])
    error = rows["mean"] - rows.seen
    rows = rows.assign(
        bias=100 * error, squared=(100 * error) ** 2, held=error.abs() < 1.96 * np.hypot(rows.sd, rows.std_error)
    )
    prevalence = rows[rows.indicator == "prevalence"]
    rows = pd.concat([rows, prevalence.assign(indicator=prevalence.age_start.map("prevalence from {:g}".format))])
    found = rows.groupby(["indicator", "method"])[["bias", "squared", "held", "rhat"]].mean()
    show("The survey of 2017, in points", found.assign(RMSE=found.pop("squared") ** 0.5).round(2).reset_index())


def malawi() -> None:
    path, seen = shared("data/spectrum/demo_mwi2024_v6.36.PJNZ"), pd.read_csv(shared("data/malawi/mphia_2020.csv"))
    survey = hm.Table(national_rows("prevalence", "MWI").query("year < 2017").drop(columns="site"), whole_years="exact")
    fit = hm.Joint(survey, art_numbers=path, population=path, forecast={"until": 2026}).fit(seed=1, progress=False)
    steps = seen[seen.indicator.isin(["aware_of_status", "on_art_among_aware"])].query("age_max == 64")
    seen = pd.concat([seen, steps[:1].assign(indicator="treated_share", estimate=steps.estimate.prod())])
    seen = seen.assign(age_start=seen.age_min, age_end=seen.age_max + 1)[
        ["indicator", "sex", "age_start", "age_end", "estimate"]
    ]
    rows = seen.merge(fit.estimates.query("year_start == 2020"))
    now = fit.estimates.query(f"indicator == 'incidence' and {ADULTS} and year_start == 2026")
    columns = ["indicator", "sex", "year_start", "age_start", "age_end", "estimate", "median", "lower", "upper"]
    show(f"Malawi and MPHIA 2020. {fit.diagnostics}", pd.concat([rows, now])[columns].round(4))


def botswana() -> None:
    path = shared("data/spectrum/Botswana2018.PJNZ")
    spectrum = hm.read_spectrum(path)
    fit = hm.Joint(anc=path, art_numbers=path, population=path).fit(seed=1, progress=False)
    theirs = spectrum["modelled_incidence"].query("sex == 'female' and age_min < 50").groupby("year").sum()
    rows = fit.estimates.query("indicator == 'incidence' and age_start == 15 and age_end == 50 and year_start % 3 == 0")
    rows = rows.assign(Spectrum=rows.year_start.map(theirs.new_infections / theirs.person_years))
    columns = ["year_start", "Spectrum", "median", "lower", "upper"]
    show(f"Botswana's women aged 15-49, with no survey. {fit.diagnostics}", rows[columns].round(4))


def spectrum() -> None:
    malawi()
    botswana()


if __name__ == "__main__":
    for study in (simulated, counts, large, provinces, all_years, spectrum):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
