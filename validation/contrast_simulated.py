"""`contrast` on simulated clustered surveys, within one fit and between two fits that share an assay.

Each replicate draws the assay's true MDRI and FRR from their stated uncertainty, and then two surveys. It gives two
contrasts of each kind, which have no people in common. Every fit has the seed 1. Give a number on the command line
for fewer replicates.
"""

import sys

import numpy as np
import pandas as pd
from _common import replicates, show

import hivmodels as hm

ASSAY = hm.Assay(mdri_days=180, mdri_rse=0.15, frr=0.002, frr_rse=0.25)
REPLICATES, CLUSTERS, PEOPLE = 100, 150, 80
# A cluster's risk multiplies its prevalence and its incidence. It has mean 1 and this variance.
RISK_VARIANCE = 0.15
# The prevalence and incidence in a cluster of average risk.
GROUPS = {"female": (0.22, 0.03), "male": (0.15, 0.015)}
# Each side of a contrast is a survey and a sex.
CONTRASTS = {
    "Women over men, in one fit": [((0, "female"), (0, "male")), ((1, "female"), (1, "male"))],
    "Women over men, in two fits": [((0, "female"), (1, "male")), ((1, "female"), (0, "male"))],
    "No effect, in two fits": [((0, "female"), (1, "female")), ((0, "male"), (1, "male"))],
}
# The conventional estimate has an exact posterior, and takes only the assay from the sampler.
SHORT_RUN = {"progress": False, "chains": 2, "cores": 1, "tune": 150, "draws": 750, "target_accept": 0.9}


def true_incidence(prevalence: float, incidence: float) -> float:
    """Among all the people without HIV, of whom clusters at high risk have fewer."""
    return incidence * (1 - prevalence * (1 + RISK_VARIANCE)) / (1 - prevalence)


def survey(rng: np.random.Generator, mdri: float, frr: float) -> pd.DataFrame:
    risk, rows = rng.gamma(1 / RISK_VARIANCE, RISK_VARIANCE, CLUSTERS), []
    for sex, (prevalence, incidence) in GROUPS.items():
        infected = np.minimum(prevalence * risk, 1)
        recent = frr + incidence * risk * (1 - infected) / infected * (mdri - frr * ASSAY.cutoff_days) / 365.25
        positive = rng.binomial(PEOPLE, infected)
        counts = {"tested": PEOPLE, "positive": positive, "recent": rng.binomial(positive, recent)}
        rows.append(pd.DataFrame({"sex": sex, "cluster": range(CLUSTERS), **counts}))
    return pd.concat(rows, ignore_index=True)


def one_replicate(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    mdri, frr = (slot.default.draw(rng, 1)[0] for slot in ASSAY.prior_slots().values())
    fits = [hm.Recency(survey(rng, mdri, frr), assay=ASSAY).fit(1, **SHORT_RUN) for _ in range(2)]
    draws = {(i, sex): fit.draws("incidence", sex=sex) for i, fit in enumerate(fits) for sex in GROUPS}
    tables = []
    for label, pairs in CONTRASTS.items():
        for a, b in pairs:
            first, second = (true_incidence(*GROUPS[sex]) for _, sex in (a, b))
            table = hm.contrast(draws[a], draws[b]).assign(case=label, truth=[first / second, first - second])
            lower, upper = np.quantile(draws[a].draws / draws[b].draws, [0.025, 0.975])
            tables.append(table.assign(plain_width=upper / lower, passed=fits[a[0]].diagnostics.passed))
    return pd.concat(tables)


def scores(rows: pd.DataFrame) -> pd.Series:
    ratios, differences = (rows[rows.contrast == name] for name in ("ratio", "difference"))
    found = {
        "true ratio": f"{ratios.truth.mean():.2f}",
        "mean estimate over truth": f"{(ratios['median'] / ratios.truth).mean():.3f}",
        "ratios covered": f"{ratios.truth.between(ratios.lower, ratios.upper).mean():.1%}",
        "differences covered": f"{differences.truth.between(differences.lower, differences.upper).mean():.1%}",
        "exclude 1": f"{((ratios.lower > 1) | (ratios.upper < 1)).mean():.1%}",
        "upper over lower limit": f"{(ratios.upper / ratios.lower).median():.2f}",
        "the same, dividing the draws": f"{ratios.plain_width.median():.2f}",
        "fits passed": f"{ratios.passed.mean():.1%}",
    }
    return pd.Series(found)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else REPLICATES
    found = pd.concat(replicates(one_replicate, range(count)))
    table = pd.DataFrame({case: scores(rows) for case, rows in found.groupby("case", sort=False)}).T
    show(f"{count} pairs of surveys", table.reset_index(names="contrast"))
