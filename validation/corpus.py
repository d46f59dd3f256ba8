"""How often a fit at the default settings passes its diagnostics. Usage: corpus.py [PART...]

Each argument keeps the cases whose names hold it, as in `corpus.py Joint sparse`.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _common import ROOT, replicates, shared, show
from _countries import NAMES, tables

import hivmodels as hm
from hivmodels.simulate.districts import draw_districts
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Incidence
from hivmodels.simulate.samples import as_counts, draw_people, exact_table

# The folder of each spec's data, by how its name starts. `phia` needs the user's own files.
FOLDERS = {
    **{"botswana": "botswana", "cephia": "cephia", "dhs": "dhs_model", "east_africa": "east_africa"},
    **{"eshowe": "eshowe_2013", "malawi_districts": "malawi_districts", "malawi_national": "countries"},
    **{"malawi_spectrum": "", "malawi": "malawi", "rakai": "rakai", "tanzania": "east_africa"},
    "south_africa": "south_africa",
}
# The peak of incidence, the people in each survey, and for a map its typical prevalence.
DESIGNS = {"sparse": (0.02, 300, 0.1), "very low": (0.0002, 10_000, 0.002), "very high": (0.15, 10_000, 0.5)}
SEEDS = (1, 2, 3, 4)


def of_spec(name: str) -> hm.Model:
    folder = next((shared(f"data/{FOLDERS[start]}") for start in FOLDERS if name.startswith(start)), None)
    with tempfile.TemporaryDirectory() as scratch:
        for file, text in hm.CCMPP.example().files().items() if name == "simulated_ccmpp" else ():
            (Path(folder := scratch) / file).write_text(text)
        return hm.from_spec(ROOT / f"specs/{name}.toml", folder)


def of_country(model: str, site: str, **options: object) -> hm.Model:
    given = tables(site, "art_by_survey" if model == "Prevalence" else "art_by_year")
    if model == "Catalytic":
        del given["coverage"]
    return getattr(hm, model)(**given, **options)


def simulated(model: str, design: str, seed: int) -> hm.Model:
    (peak, people, prevalence), rng = DESIGNS[design], np.random.default_rng(seed)
    if model == "Prevalence":
        country = draw_districts(rng, 20, prevalence=prevalence, tested=people // 20)
        return hm.Prevalence(country.survey, population=country.population, boundaries=country.boundaries)
    epidemic, years = Epidemic(Incidence(peak=peak)), (2000, 2004) if model in ("Joint", "TwoSurveys") else (2004,)
    survey = pd.concat(as_counts(draw_people(epidemic, rng, people, year=year), 5) for year in years)
    assay = {"mdri_days": epidemic.assay.mdri_days, "mdri_rse": 0.05, "frr": epidemic.assay.frr, "frr_rse": 0.25}
    others = (
        {}
        if model == "Catalytic"
        else {"excess_mortality": exact_table(epidemic, "excess_mortality", 2002, (15, 55)).drop(columns="year")}
    )
    return getattr(hm, model)(survey, **others, **({"assay": assay} if model in ("Joint", "Recency") else {}))


def cases() -> dict[str, tuple[Callable[[], hm.Model], int]]:
    specs = sorted(path.stem for path in (ROOT / "specs").glob("*.toml") if path.stem != "phia")
    found = {f"spec {name}": (partial(of_spec, name), 1) for name in specs}
    for model, site in product(("Joint", "TwoSurveys", "Catalytic", "Prevalence"), NAMES):
        found[f"{model} {NAMES[site]}"] = partial(of_country, model, site), 2
    found["Joint Malawi with migration"] = partial(of_country, "Joint", "MWI", migration=True), 1
    for model, design, seed in product(("Joint", "TwoSurveys", "Catalytic", "Prevalence", "Recency"), DESIGNS, SEEDS):
        found[f"{model} {design} {seed}"] = partial(simulated, model, design, seed), seed
    return found


def fit_case(name: str) -> dict:
    make, seed = cases()[name]
    started, model = time.process_time(), make()
    fit = model.fit(seed, progress=False)
    row = {"case": name, "Model": type(model).__name__, "passed": fit.diagnostics.passed}
    row |= {"remedied": bool(fit.about["sampling"]), "seconds": time.process_time() - started}
    failure = "" if row["passed"] else fit.diagnostics.warnings[0]
    print(f"{name}: {row['seconds']:.0f} CPU-s. {fit.diagnostics}", *fit.about["sampling"], failure, flush=True)
    return row


if __name__ == "__main__":
    chosen = [name for name in cases() if all(part in name for part in sys.argv[1:])]
    rows = pd.DataFrame(replicates(fit_case, chosen))
    groups = pd.concat([rows.sort_values("Model"), rows.assign(Model="All")]).groupby("Model", sort=False)
    table = {"Fits": groups.size(), "Passed": groups.passed.sum(), "Went on or adapted again": groups.remedied.sum()}
    show("Default fits", pd.DataFrame(table | {"Median CPU-s": groups.seconds.median().round()}).reset_index())
    print("Failed:", ", ".join(rows.case[~rows.passed]) or "none")
