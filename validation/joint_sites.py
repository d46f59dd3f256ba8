"""`Joint` on twenty small simulated sites, pooled in three ways. To save time each fit has two short chains.

The sites differ in their level of incidence alone, or also in when their epidemics began and at what age they peak.
"""

from itertools import product

import numpy as np
import pandas as pd
from _common import replicates, show

import hivmodels as hm
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Incidence
from hivmodels.simulate.samples import as_counts, draw_people, exact_table, vary_sites

AGES, SITES, COUNTRIES, YEARS = (15, 35), 20, 4, (2010.5, 2015.5)
SHORT = {"chains": 2, "tune": 300, "draws": 300, "progress": False}
POOLING = {"partial": {}, "fixed spread": {"assumptions": {"similar_starts": False}}, "none": {"pooling": "none"}}


def epidemics(differ_in: str, rng: np.random.Generator) -> dict[str, Epidemic]:
    if differ_in == "level":
        return dict(vary_sites(Epidemic(), rng, SITES))
    drawn = zip(
        rng.choice(["young", "old"], SITES), rng.lognormal(0, 0.3, SITES), rng.uniform(1990, 2005, SITES), strict=True
    )
    return {
        f"site {number}": Epidemic(Incidence(pattern=str(pattern), peak=0.02 * level, start=start))
        for number, (pattern, level, start) in enumerate(drawn)
    }


def study(case: tuple[str, str, int]) -> pd.DataFrame:
    differ_in, pooling, country = case
    rng, base, surveys, truths = np.random.default_rng(country), Epidemic(), [], []
    for site, epidemic in epidemics(differ_in, rng).items():
        surveys += [as_counts(draw_people(epidemic, rng, 400, AGES, year=year), 5).assign(site=site) for year in YEARS]
        truths.append(epidemic.truth([AGES, (15, 25)], (2013, 2014)).assign(site=site))
    assay = hm.Assay(mdri_days=base.assay.mdri_days, mdri_rse=0.05, frr=base.assay.frr, frr_rse=0.25)
    mortality = exact_table(base, "excess_mortality", 2013, AGES)
    model = hm.Joint(pd.concat(surveys), assay=assay, excess_mortality=mortality, **POOLING[pooling])
    rows = model.fit(seed=1, **SHORT).estimates.merge(pd.concat(truths))
    squared, covered = (100 * (rows["median"] - rows.truth)) ** 2, rows.truth.between(rows.lower, rows.upper)
    return rows.assign(differ_in=differ_in, pooling=pooling, squared=squared, covered=covered)


if __name__ == "__main__":
    rows = pd.concat(replicates(study, product(["level", "history"], POOLING, range(COUNTRIES))))
    found = rows.groupby(["indicator", "differ_in", "pooling"])[["squared", "covered"]].mean()
    show("In 2013, at 15-24 and 15-34, per 100", found.assign(RMSE=found.pop("squared") ** 0.5).round(3).reset_index())
