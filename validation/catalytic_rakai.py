"""`Catalytic` on Rakai: diagnostics on five seeds, the modes of the likelihood, and the cohort's incidence."""

import warnings

import numpy as np
import pandas as pd
from _common import ROOT, replicates, shared, show

import hivmodels as hm
from hivmodels.report.tables import with_interval, year_label

warnings.simplefilter("ignore", hm.FitWarning)
model = hm.from_spec(ROOT / "specs/rakai_catalytic.toml", shared("data/rakai"))
cohort = pd.read_csv(shared("reference/rakai_cohort_incidence.csv"))

fit = model.fit(1, progress=False)
print(f"Seed 1. {fit.diagnostics}")
print(*fit.diagnostics.warnings, sep="\n")

profile = fit.survival_profile().round({"median_survival": 1, "log_likelihood": 1})
profile = profile.pivot(index=["site", "sex", "year_start"], columns="median_survival", values="log_likelihood")
show("Profile log-likelihood by median survival", profile.reset_index())

survival = fit.estimates.query("indicator == 'median_survival'")
survival = survival.assign(years=survival.apply(with_interval, axis=1, point="mean"))[
    ["site", "sex", "year_start", "years"]
]
weights = fit.estimates.query("indicator == 'survival_prior_weight'")[["site", "sex", "year_start", "mean"]]
show("Median survival, and the weight of its prior", survival.merge(weights.round(2)))

# The cohort's smooth is averaged over the same people as the model's: participants without HIV.
survey = pd.read_csv(shared("data/rakai/survey.csv"))
cohort = cohort.merge(survey, on=["community", "round", "sex", "age"], suffixes=("", "_of_survey"))
rows = []
for row in fit.estimates.query("indicator == 'incidence' and site == 'inland' and sex != 'both'").itertuples():
    if (row.age_start, row.age_end) in [(15, 25), (15, 50), (35, 40)]:
        same = cohort[
            (cohort.sex == row.sex)
            & cohort.year.between(row.year_start, row.year_end, "left")
            & cohort.age.between(row.age_start, row.age_end, "left")
        ]
        observed = np.average(same.incidence, weights=same.tested - same.positive)
        period, ages = year_label(row.year_start, row.year_end), f"{row.age_start:g}-{row.age_end - 1:g}"
        text = with_interval(fit.estimates.loc[row.Index], "mean")
        rows.append((period, row.sex, ages, text, f"{100 * observed:.2f}", f"{row.mean / observed:.2f}"))
columns = ["period", "sex", "ages", "model", "cohort", "ratio"]
show("Inland incidence per 100 person-years", pd.DataFrame(rows, columns=columns))


def diagnosed(seed: int) -> str:
    return f"Seed {seed}. {model.fit(seed, progress=False).diagnostics}"


print(*replicates(diagnosed, range(2, 6)), sep="\n")
