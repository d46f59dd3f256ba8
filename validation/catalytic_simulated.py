"""`Catalytic` on surveys of the paper's size, simulated from its Table 1. Give the number of replicates, or take 12."""

import sys
import warnings

import numpy as np
import pandas as pd
from _common import RUNNER, replicates, show

import hivmodels as hm
from hivmodels.simulate.life_histories import MOSSONG_PERIODS, mossong_surveys, mossong_truth

warnings.simplefilter("ignore", hm.FitWarning)
REPLICATES = int(sys.argv[1]) if len(sys.argv) > 1 else 12
truth = mossong_truth()


def replicate(case: tuple[str, int]) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    smoothing, seed = case
    model = hm.Catalytic(mossong_surveys(np.random.default_rng(seed)), periods=MOSSONG_PERIODS, smoothing=smoothing)
    fit = model.fit(seed, progress=False)
    rise = fit.contrasts().query("indicator == 'median_survival_change' and year_end - year_start == 9")
    return fit.estimates.merge(truth), rise, fit.diagnostics.passed


for smoothing in ("random_walk", "none"):
    fits, rises, passes = zip(*replicates(replicate, [(smoothing, seed) for seed in range(REPLICATES)]), strict=True)
    rows, rise, passed = pd.concat(fits), pd.concat(rises), sum(passes)
    rows = rows.assign(bias=rows["median"] / rows.truth - 1, coverage=rows.truth.between(rows.lower, rows.upper))
    title = f"Smoothing {smoothing}; {passed} of {REPLICATES} fits passed. Relative bias of the median, and coverage"
    show(title, rows.groupby("indicator")[["bias", "coverage"]].mean().round(3).reset_index())
    rise = rise.assign(probability=1 - rise.probability_negative, detected=rise.lower > 0)
    summary = rise.groupby("sex")[["mean", "sd", "probability", "detected"]].mean()
    show("The rise in median survival, first period to last", summary.round(2).reset_index())

sweep = hm.Catalytic(**hm.Catalytic.example().tables, periods=MOSSONG_PERIODS).sensitivity_to_shape(**RUNNER)
show("Table 2, on the first replicate", sweep.drop(columns=["site", "year_end"]).round(3))
