"""`Recency` on the Eshowe survey, beside Tables 1-3 and 6 of Grebe et al. (2018)."""

import pandas as pd
from _common import ROOT, shared, show

import hivmodels as hm
from hivmodels.report.tables import with_interval

fit = hm.from_spec(ROOT / "specs/eshowe_2013.toml", shared("data/eshowe_2013")).fit(seed=1)
print(fit.diagnostics)

published = pd.read_csv(shared("reference/grebe_published_tables.csv")).replace("cohort", "synthetic_cohort")
young = fit.estimates.query("indicator == 'incidence' and age_start == 15 and age_end == 30")
rows = young.merge(published.query("age_lo == 15 and age_hi == 30"), on=["method", "sex"])
rows["ours"] = rows.apply(with_interval, axis=1, point="mean")
show("Ages 15-29", rows.sort_values(["table", "method"])[["method", "sex", "ours", "published"]])

prevalence = fit.estimates.query("indicator == 'prevalence' and sex == 'both' and age_start == 15 and age_end == 60")
print(f"\nPosterior SD of prevalence at 15-60: {100 * prevalence.sd.item():.2f} points")

sweep = fit.sensitivity_to_gamma().query("method == 'combined' and sex == 'both' and age_start == age_end")
by_age = sweep[sweep.age_start.isin([15, 20, 25, 30])].pivot(index="age_start", columns="gamma", values="mean")
show("Combined incidence, both sexes, by gamma", (100 * by_age).round(2).reset_index())
