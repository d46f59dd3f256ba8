"""What `Recency` says in words: its methods paragraph and its cautions."""

import pandas as pd

from hivmodels.components.pooling import SiteHierarchy
from hivmodels.components.priors import Priors
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.epi.ages import Band
from hivmodels.models.recency.estimators import DIFFERENCE, Estimators
from hivmodels.report.tables import describe_group, negative_share_caution


def methods(estimators: Estimators, span: Band | None, hierarchy: SiteHierarchy, priors: Priors) -> str:
    sentences = []
    if span:
        formula = estimators.prevalence.curve.formula
        sentences.append(f"Prevalence at ages {span[0]:g}-{span[1]:g} is a logistic regression on {formula}.")
    if span and estimators.recent:
        sentences.append(
            f"The recent share is a complementary log-log regression on {estimators.recent.curve.formula}."
        )
    if estimators.assay:
        sentences.append(
            "The Kassanjee estimator turns prevalence and the recent share into incidence, from each broad "
            "band's own data (conventional) or from the regressions (biomarker)."
        )
    if estimators.excess_mortality is not None:
        time = f"The rate gamma at which prevalence falls over time is {priors['gamma']}" if "gamma" in priors else None
        sentences.append(
            "The Mahiane estimator turns the slope of prevalence and excess mortality, taken as known, into "
            f"incidence (synthetic cohort). {time or 'The change in prevalence over time is estimated'}."
        )
        if estimators.recent:
            sentences.append("At each age the two are averaged with the weights of least variance (combined).")
    sentences.append(
        f"Averages of the curves are weighted by the susceptible people in {estimators.weighting.description}."
    )
    return " ".join([*sentences, hierarchy.describe()]).strip()


def cautions(estimates: pd.DataFrame, domains: pd.DataFrame) -> list[str]:
    found = [*_disagreement(estimates), *negative_share_caution(estimates)]
    recent = domains.events[domains.outcome == "recent"]
    if len(recent) and not recent.any():
        found.append(
            "Nobody tested recent, so the assay gives only an upper limit on incidence. "
            "The means of the conventional and biomarker estimates come from the prior."
        )
    return found


def _disagreement(estimates: pd.DataFrame) -> list[str]:
    """Judged on one band, the paper's 15-30 or else the widest, since many bands would differ by chance."""
    gaps = estimates[(estimates.indicator == DIFFERENCE.indicator) & (estimates.age_end > estimates.age_start)]
    if gaps.empty:
        return []
    width = gaps.age_end - gaps.age_start
    papers = (gaps.age_start == 15) & (gaps.age_end == 30)
    gaps = gaps[papers if papers.any() else width == width.max()]
    apart = gaps[(gaps.lower > 0) | (gaps.upper < 0)]
    # Among many sites a few differ by chance.
    if not (apart.site == ALL_SITES).any() and len(apart) <= 0.1 * len(gaps):
        return []
    first = apart.loc[(2 * (apart.site == ALL_SITES) + (apart.sex == BOTH_SEXES)).idxmax()]
    return [
        f"The two estimators disagree in {len(apart)} of {len(gaps)} groups. For {describe_group(first)}, synthetic "
        f"cohort minus biomarker is {100 * first['mean']:.2f} per 100 person-years ({100 * first.lower:.2f} to "
        f"{100 * first.upper:.2f}). The combined interval assumes that both are right, so it is too narrow: "
        "report both, and examine the change in prevalence over time, the assay and excess mortality."
    ]
