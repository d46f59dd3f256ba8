"""`Recency` on simulated data: coverage under a clustered, weighted design, and the gain from pooling."""

import numpy as np
import pandas as pd
from _common import show

import hivmodels as hm
from hivmodels.simulate.cross_section import SteadyEpidemic, draw_people, draw_sites

EPIDEMIC = SteadyEpidemic()
AGES = (15, 35)
# The simulator's assay is exact, so coverage here tests the survey's part of the interval.
ASSAY = hm.Assay(mdri_days=EPIDEMIC.mdri_days, mdri_rse=0, frr=EPIDEMIC.frr, frr_rse=0)


def scores(fits: list[pd.DataFrame], by: list[str]) -> pd.DataFrame:
    rows = pd.concat(fits)
    rows = rows.assign(error=100 * (rows["mean"] - rows.truth), covered=rows.truth.between(rows.lower, rows.upper))
    groups = rows.groupby(by, sort=False)
    table = {"bias": groups.error.mean(), "RMSE": groups.error.apply(lambda error: np.sqrt((error**2).mean()))}
    return pd.DataFrame(table | {"coverage": groups.covered.mean()}).round(2).reset_index()


def design_study(replicates: int = 60) -> None:
    truth, fits, passed = EPIDEMIC.truth([(15, 30)]).query("sex == 'both'"), [], 0
    for seed in range(replicates):
        rng = np.random.default_rng(seed)
        people = draw_people(EPIDEMIC, rng, 10_000, AGES, clusters=80, cluster_sd=0.4, positive_response=0.7)
        model = hm.Recency(people, assay=ASSAY, excess_mortality=EPIDEMIC.excess_mortality_table())
        fit = model.fit(seed, progress=False)
        fits.append(fit.estimates.merge(truth))
        passed += fit.diagnostics.passed
    show(f"Clustered and weighted; {passed} of {replicates} fits passed", scores(fits, ["indicator", "method"]))


def pooling_study(replicates: int = 3) -> None:
    fits = []
    for seed in range(replicates):
        people, truth = draw_sites(np.random.default_rng(seed), sites=20, people=400, band=AGES)
        for pooling in ("partial", "none"):
            fit = hm.Recency(people, assay=ASSAY, pooling=pooling).fit(seed, progress=False)
            print(pooling, fit.diagnostics)
            fits.append(
                fit.estimates.query("method == 'biomarker' and sex == 'both'").merge(truth).assign(pooling=pooling)
            )
    show(f"20 sites of 400 people, {replicates} replicates", scores(fits, ["pooling"]))


design_study()
pooling_study()
