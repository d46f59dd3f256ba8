"""Do the intervals for the MDRI and FRR cover the truth, when a subject's visits are alike?"""

from functools import partial

import numpy as np
import pandas as pd
from _common import replicates, show
from scipy.integrate import quad

import hivmodels as hm
from hivmodels.simulate.panel import Biomarkers, draw_panel

PANELS, SUBJECTS = 60, 250
MARKERS = Biomarkers(persistence=0.8)
CONTEXT = {"prevalence": 0.2, "incidence": 0.015, "treated_share": 0.5}
# Each curve, with the share of subjects who test recent for good.
CASES = [("spline", 0.0), ("spline", 0.01), ("logit_cubic", 0.0)]


def truth(for_good: float) -> pd.Series:
    scale = 365.25 * (0.2 * 0.5) / (0.015 * 0.8) * 2 / np.sqrt(np.pi)
    recent = quad(lambda day: MARKERS.probability_recent(day, 1.5, 75) * np.exp(-((day / scale) ** 2)), 730.5, 2e4)
    frr = recent[0] / quad(lambda day: np.exp(-((day / scale) ** 2)), 730.5, 2e4)[0]
    others = pd.Series({"mdri": MARKERS.mdri(1.5, 75), "frr_untreated_adapted": frr}, name="truth")
    return (1 - for_good) * others + for_good * np.array([730.5, 1])


def one_panel(curve: str, for_good: float, number: int) -> pd.DataFrame:
    rng = np.random.default_rng(number)
    panel = draw_panel(MARKERS, rng, SUBJECTS)
    always = (rng.random(SUBJECTS) < for_good)[panel.subject.factorize()[0]]
    recent = always | ((panel.lag <= 1.5) & (pd.to_numeric(panel.viral_load, errors="coerce") > 75))
    panel = panel[["subject", "days"]].assign(recent=recent.astype(int))
    model = hm.Calibration(panel, curve=curve, context=CONTEXT, priors={"frr_treated": 0})
    fit = model.fit(seed=number, progress=False, chains=2, tune=400, draws=500, target_accept=0.95)
    rows = fit.estimates.join(truth(for_good), on="indicator", how="inner")
    pairs = fit.paired_draws()
    return rows.assign(panel=number, rhat=fit.diagnostics.max_rhat, correlation=pairs.mdri.corr(pairs.frr))


def study(curve: str, for_good: float) -> None:
    rows = pd.concat(replicates(partial(one_panel, curve, for_good), range(PANELS)))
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
    show(f"{curve}, {for_good:.0%} recent for good: {PANELS} panels", table.map("{:.4g}".format).reset_index())
    across = rows.pivot(index="panel", columns="indicator", values="mean").corr().iloc[0, 1]
    print(f"\nMDRI-FRR correlation: {across:.2f} across panels; {rows.correlation.mean():.2f} in the average assay.")


if __name__ == "__main__":
    for case in CASES:
        study(*case)
