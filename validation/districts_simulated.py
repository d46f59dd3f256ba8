"""`Prevalence` on simulated maps, with and without neighbours. Usage: districts_simulated.py [REPLICATES]

Each map has 40 districts, of which a fifth have no data. The simulator's pattern falls off with distance, and is not
the model's. To save time every fit has two chains of 400 draws.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from _common import replicates, show

import hivmodels as hm
from hivmodels.simulate.districts import draw_districts

PATTERNS = {"spatial": 0.8, "none": 0.0}


def replicate(case: tuple[str, int]) -> pd.DataFrame:
    pattern, seed = case
    country = draw_districts(np.random.default_rng(seed), 40, spatial_share=PATTERNS[pattern], without_data=0.2)
    tables = {name: getattr(country, name) for name in ("survey", "population", "sites", "boundaries")}
    model, found = hm.Prevalence(**tables, bands=[(15, 50)]), []
    for spatial in (True, False):
        fit = model.with_changes(pooling={"spatial": spatial}).fit(seed, chains=2, tune=300, draws=400, progress=False)
        found.append(fit.estimates.merge(country.truth).assign(pattern=pattern, neighbours=spatial))
    return pd.concat(found)


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
    rows = pd.concat(replicates(replicate, product(PATTERNS, seeds)))
    rows = rows.assign(
        areas=np.where(rows.level != "site", "totals", np.where(rows.has_data, "with data", "with no data")),
        squared=(100 * (rows["mean"] - rows.truth)) ** 2,
        held=rows.truth.between(rows.lower, rows.upper),
    )
    table = rows.groupby(["pattern", "areas", "neighbours"]).agg(
        RMSE=("squared", "mean"), held=("held", "mean"), of=("held", "size")
    )
    show(
        "Prevalence at 15-49: RMSE in points, and the share of 95% credible intervals that hold the truth",
        table.assign(RMSE=table.RMSE**0.5).round(3).reset_index(),
    )
