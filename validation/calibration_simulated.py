"""Do the intervals for the MDRI and FRR cover the truth, when a subject's visits are alike?"""

import sys
import warnings

import numpy as np
import pandas as pd
from _common import show
from scipy.integrate import quad

import hivmodels as hm
from hivmodels.simulate.panel import Biomarkers, draw_panel

PANELS = 60
MARKERS = Biomarkers(persistence=0.8)
RULE = "lag <= 1.5 and viral_load > 75"
CONTEXT = {"prevalence": 0.2, "incidence": 0.015, "treated_share": 0.5}


def true_adapted_frr() -> float:
    scale = 365.25 * (0.2 * 0.5) / (0.015 * 0.8) * 2 / np.sqrt(np.pi)
    recent = quad(lambda day: MARKERS.probability_recent(day, 1.5, 75) * np.exp(-((day / scale) ** 2)), 730.5, 2e4)
    return recent[0] / quad(lambda day: np.exp(-((day / scale) ** 2)), 730.5, 2e4)[0]


def one_panel(number: int, curve: str) -> pd.DataFrame:
    panel = draw_panel(MARKERS, np.random.default_rng(number), subjects=250, treated=50)
    model = hm.Calibration(panel, rule=RULE, curve=curve, context=CONTEXT, priors={"frr_treated": 0})
    fit = model.fit(seed=number, progress=False, chains=2, tune=500, draws=750)
    truth = pd.Series({"mdri": MARKERS.mdri(1.5, 75), "frr_untreated_adapted": true_adapted_frr()}, name="truth")
    rows = fit.estimates.join(truth, on="indicator", how="inner")
    return rows.assign(panel=number, rhat=fit.diagnostics.max_rhat, correlation=fit.assay().correlation)


def study(curve: str) -> None:
    rows = pd.concat(one_panel(number, curve) for number in range(PANELS))
    table = (
        rows.assign(covered=rows.truth.between(rows.lower, rows.upper))
        .groupby("indicator")
        .agg(
            truth=("truth", "first"),
            mean=("mean", "mean"),
            spread_of_means=("mean", "std"),
            posterior_sd=("sd", "mean"),
            coverage=("covered", "mean"),
            max_rhat=("rhat", "max"),
        )
    )
    show(f"{curve}: {PANELS} panels of 250 untreated subjects", table.map("{:.4g}".format).reset_index())
    across = rows.pivot(index="panel", columns="indicator", values="mean").corr().iloc[0, 1]
    print(f"\nMDRI-FRR correlation: {across:.2f} across panels; {rows.correlation.mean():.2f} in the average assay.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hm.FitWarning)
    for form in sys.argv[1:] or ("logit_cubic", "spline"):
        study(form)
