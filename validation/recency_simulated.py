"""`Recency` on simulated epidemics: the form of its curves, and the gain from pooling.

Name studies on the command line to run only those.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from _common import replicates, show

import hivmodels as hm
from hivmodels.simulate.cross_section import draw_sites
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Incidence
from hivmodels.simulate.samples import age_bands, draw_people, exact_table
from hivmodels.simulate.scenarios import two_humps

# The simulator's assay is exact, so coverage here tests the survey's part of the interval.
ASSAY = hm.Assay(mdri_days=200, mdri_rse=0, frr=0.002, frr_rse=0)
CURVES = {"default": {}, "the paper's": {"prevalence_curve": "cubic", "recency_curve": "log_age"}}
PATTERNS = {"one hump": Incidence(), "abrupt start": Incidence(pattern="constant"), "two humps": two_humps}
YEAR, SURVEYS = 2015.5, 10
SHORT_RUN = {"progress": False, "chains": 2, "tune": 400, "draws": 500}


def scores(fits: list[pd.DataFrame], by: list[str]) -> pd.DataFrame:
    rows = pd.concat(fits)
    rows = rows.assign(error=100 * (rows["mean"] - rows.truth), covered=rows.truth.between(rows.lower, rows.upper))
    groups = rows.groupby(by, sort=False)
    table = {"bias": groups.error.mean(), "RMSE": groups.error.apply(lambda error: np.sqrt((error**2).mean()))}
    return pd.DataFrame(table | {"coverage": groups.covered.mean()}).round(2).reset_index()


def one_survey(epidemic: Epidemic, truth: pd.DataFrame, seed: int) -> pd.DataFrame:
    design = {"clusters": 80, "cluster_sd": 0.4, "positive_response": 0.7}
    people = draw_people(epidemic, np.random.default_rng(seed), 10_000, year=YEAR, **design)
    model = hm.Recency(people, assay=ASSAY, excess_mortality=exact_table(epidemic, "excess_mortality", YEAR))
    fits = {name: model.with_changes(**forms).fit(seed, **SHORT_RUN) for name, forms in CURVES.items()}
    return pd.concat(pd.merge(fit.estimates, truth).assign(curves=name) for name, fit in fits.items())


def curves() -> None:
    for name, incidence in PATTERNS.items():
        epidemic = Epidemic(incidence, years=(YEAR - 1, YEAR))
        truth = epidemic.truth(age_bands((15, 50)), YEAR, ["incidence"]).query("sex != 'both'")
        fits = replicates(partial(one_survey, epidemic, truth), range(SURVEYS))
        show(f"{name}: five-year bands in {SURVEYS} surveys", scores(fits, ["curves", "method"]))
        youngest = [rows.query("age_start == 15") for rows in fits]
        show(f"At 15-19, truly {100 * youngest[0].truth.mean():.2f}", scores(youngest, ["curves", "method"]))


def one_country(seed: int) -> pd.DataFrame:
    people, truth = draw_sites(np.random.default_rng(seed), sites=20, people=400, band=(15, 35))
    fits = {kind: hm.Recency(people, assay=ASSAY, pooling=kind).fit(seed, **SHORT_RUN) for kind in ("partial", "none")}
    rows = pd.concat(fit.estimates.assign(pooling=kind) for kind, fit in fits.items())
    truth = truth.astype({"age_start": float, "age_end": float})
    return rows.query("method == 'biomarker' and sex == 'both'").merge(truth)


def pooling() -> None:
    show("20 sites of 400 people, 3 replicates", scores(replicates(one_country, range(3)), ["pooling"]))


if __name__ == "__main__":
    for study in (curves, pooling):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
