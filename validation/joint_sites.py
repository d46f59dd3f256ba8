"""`Joint` on twenty small simulated sites, with and without pooling. To save time each fit has two chains."""

import numpy as np
import pandas as pd
from _common import replicates, show

import hivmodels as hm
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.samples import as_counts, draw_people, exact_table, vary_sites

AGES, rng, base = (15, 35), np.random.default_rng(0), Epidemic()
SHORT_RUN = {"chains": 2, "tune": 500, "draws": 1000, "mass_matrix": "diagonal"}
surveys, truths = [], []
for site, epidemic in vary_sites(base, rng, 20):
    surveys += [
        as_counts(draw_people(epidemic, rng, 400, AGES, year=year), 5).assign(site=site) for year in (2010.5, 2015.5)
    ]
    truths.append(epidemic.truth([AGES], (2013, 2014), ["incidence"]).query("sex == 'both'").assign(site=site))

assay = hm.Assay(mdri_days=base.assay.mdri_days, mdri_rse=0.05, frr=base.assay.frr, frr_rse=0.25)
model = hm.Joint(pd.concat(surveys), assay=assay, excess_mortality=exact_table(base, "excess_mortality", 2013, AGES))


def study(pooling: str) -> tuple[str, float, str, str]:
    fit = model.with_changes(pooling=pooling).fit(seed=1, progress=False, **SHORT_RUN)
    rows = fit.estimates.merge(pd.concat(truths))
    error = 100 * np.sqrt(((rows["mean"] - rows.truth) ** 2).mean())
    covered = rows.truth.between(rows.lower, rows.upper).sum()
    return pooling, round(error, 2), f"{covered} of {len(rows)}", str(fit.diagnostics)


results = replicates(study, ["partial", "none"])
show(
    "Incidence at 15-34 in 2013, per 100 person-years",
    pd.DataFrame(results, columns=["pooling", "RMSE", "covered", "diagnostics"]),
)
