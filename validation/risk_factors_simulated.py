"""Bias and coverage of `RiskFactors` and `Trial`, in people whose infections and deaths are simulated one by one.

Name one study to run it alone, as in `risk_factors_simulated.py trial --surveys 50`.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from _common import replicates, show

import hivmodels as hm
from hivmodels.simulate.risk_groups import RiskGroups

EFFICACY = {"none": 0.0, "half": 0.5, "high": 0.9}
# Short chains. Their noise in each limit lowers the coverage a little.
_SAMPLER = {"chains": 2, "tune": 150, "draws": 250, "cores": 1, "progress": False}


def _with_true_assay(stated: RiskGroups, rng: np.random.Generator) -> RiskGroups:
    """The analyst is told the assay with the errors that its calibration claims."""
    mdri, frr = (stated.assay[key] for key in ("mdri_rse", "frr_rse"))
    return replace(
        stated,
        mdri_days=stated.mdri_days * rng.normal(1, mdri),
        frr=stated.frr * rng.gamma(frr**-2, frr**2),
    )


def _ratios(fit: hm.Fit, truth: dict[str, float]) -> pd.DataFrame:
    rows = fit.estimates[fit.estimates.indicator == "incidence_rate_ratio"]
    return rows.assign(
        truth=rows.term.map(truth), rhat=fit.diagnostics.max_rhat, diverged=fit.diagnostics.divergences > 0
    )


def risk_factors(seed: int) -> pd.DataFrame:
    rng, stated = np.random.default_rng([1, seed]), RiskGroups(incidence=0.02)
    survey = _with_true_assay(stated, rng).survey(rng, people=15_000, clusters=300)
    model = hm.RiskFactors(survey, formula="alcohol + mobile + town + sex", assay=stated.assay)
    truth = {f"{name}[T.yes]": ratio for name, ratio in stated.rate_ratios.items()} | {"sex[T.male]": stated.male_ratio}
    rows = _ratios(model.fit(seed, **_SAMPLER), truth)
    # What comparing the two groups' own recent and negative people would give.
    groups = survey.assign(
        recent=survey.weight * (survey.recent - stated.frr), negative=survey.weight * (1 - survey.hiv)
    )
    crude = {f"{name}[T.yes]": groups.groupby(name)[["recent", "negative"]].sum() for name in stated.rate_ratios}
    crude = {term: sums.recent / sums.negative for term, sums in crude.items()}
    return rows.assign(crude=rows.term.map({term: rates["yes"] / rates["no"] for term, rates in crude.items()}))


def trial(seed: int) -> pd.DataFrame:
    rng, stated = np.random.default_rng([2, seed]), RiskGroups(sites=8, incidence=0.02, oldest=30)
    screened, arms = _with_true_assay(stated, rng).trial(rng, people=10_000, efficacy=EFFICACY)
    fit = hm.Trial(screened, arms=arms, assay=stated.assay).fit(seed, **_SAMPLER)
    return _ratios(fit, {arm: 1 - efficacy for arm, efficacy in EFFICACY.items()})


def summary(rows: pd.DataFrame) -> pd.Series:
    truth = rows.truth.iloc[0]
    found = {
        "True ratio": f"{truth:.2f}",
        "Mean of the medians": f"{rows['median'].mean():.3f} ± {rows['median'].sem():.3f}",
        "Geometric mean": f"{np.exp(np.log(rows['median']).mean()):.3f}",
        "Mean of the means": f"{rows['mean'].mean():.3f}",
        "95% intervals that hold it": f"{((rows.lower <= truth) & (truth <= rows.upper)).mean():.1%}",
        "That exclude 1": f"{((rows.lower > 1) | (rows.upper < 1)).mean():.1%}",
        "Largest R-hat": f"{rows.rhat.max():.3f}",
        "Fits with a divergence": rows.diverged.sum(),
    }
    return pd.Series(found | ({"Unadjusted": f"{rows.crude.mean():.2f}"} if "crude" in rows else {}))


def main() -> None:
    studies = {"risk_factors": risk_factors, "trial": trial}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=studies)
    parser.add_argument("--surveys", type=int, default=200)
    arguments = parser.parse_args()
    for name in [arguments.study] if arguments.study else studies:
        rows = pd.concat(replicates(studies[name], range(arguments.surveys)))
        table = pd.DataFrame({term: summary(own) for term, own in rows.groupby("term")}).T
        show(f"{name}: {arguments.surveys} surveys", table.rename_axis("Term").reset_index())


if __name__ == "__main__":
    main()
