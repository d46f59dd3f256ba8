"""What `Catalytic` says in words: its methods paragraph and its warnings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hivmodels.components.priors import Prior, Priors
from hivmodels.epi.childhood import prevalence_before_debut
from hivmodels.inference.estimates import Draws
from hivmodels.models.catalytic.estimates import profile
from hivmodels.models.catalytic.layout import CatalyticLayout
from hivmodels.models.catalytic.rows import RATE_SOURCES, FittedRows
from hivmodels.report.tables import describe_group, with_interval

_NOTABLE_PRIOR_WEIGHT = 1 / 3
# A difference in log-likelihood that a 95% test would just notice.
_NOTICEABLE = 2.0


def methods(layout: CatalyticLayout) -> str:
    options, priors, rows = layout.options, layout.priors, layout.rows
    curve = "a lognormal curve" if options.incidence_curve == "lognormal" else "a spline on the log scale"
    sentences = [
        f"Incidence is {curve} from sexual debut at {options.debut_age:g}, and survival after infection is Weibull "
        f"(shape {priors['survival_shape']}).",
        *(["Those infected at birth survive from debut as if newly infected."] if options.perinatal else []),
        "Within a period the epidemic is taken to be in a steady state, with no migration.",
        f"The prevalence that follows is fitted at ages {rows.span[0]:g}-{rows.span[1]:g} by a "
        f"{options.likelihood.replace('_', '-')} likelihood, with survey rounds taken as independent samples.",
        *(RATE_SOURCES[name].methods() for name in rows.rates),
        f"Averages are weighted by the people at risk in {rows.frame.description}.",
        layout.parameters.trend.describe(),
        layout.hierarchy.describe(),
    ]
    return " ".join(filter(None, sentences))


def warnings(layout: CatalyticLayout, estimates: pd.DataFrame, draws: Draws) -> list[str]:
    priors, survival = layout.priors, layout.parameters.survival.name
    found = [
        *_survival_from_prior(estimates, priors, survival),
        *_late_peak(estimates, layout.rows),
        *_unsteady(estimates),
        *_infected_as_children(layout),
    ]
    # The profile knows only prevalence, so it says nothing where another table measures a rate.
    if layout.rows.rates or priors[survival].is_fixed:
        return found
    return [*rival_explanations(estimates, profile(layout, draws), priors[survival]), *found]


def rival_explanations(estimates: pd.DataFrame, profile: pd.DataFrame, prior: Prior) -> Iterator[str]:
    """Warns if the profile likelihood of survival has a second mode within the prior's range."""
    groups = ["site", "sex", "year_start"]
    # An area with no data has an estimate, but no profile.
    fitted = estimates[(estimates.indicator == "median_survival") & estimates.site.isin(profile.site)]
    fitted = fitted.groupby(groups, dropna=False)
    found = []
    for (_, estimate), (_, curve) in zip(fitted, profile.groupby(groups, dropna=False), strict=True):
        row, medians, heights = estimate.iloc[0], curve.median_survival.to_numpy(), curve.log_likelihood.to_numpy()
        near = curve.median_survival.between(row.lower, row.upper).to_numpy(copy=True)
        near[np.abs(np.log(medians / row["median"])).argmin()] = True
        here = int(np.where(near, heights, -np.inf).argmax())
        valleys = np.array([heights[min(here, i) : max(here, i) + 1].min() for i in range(len(heights))])
        rivals = (heights > heights[here] - _NOTICEABLE) & (np.minimum(heights, heights[here]) - valleys > _NOTICEABLE)
        rivals &= curve.median_survival.between(*prior.quantile([1e-4, 1 - 1e-4])).to_numpy()
        if rivals.any():
            rival = np.where(rivals, heights, -np.inf).argmax()
            found.append((heights[rival] - heights[here], describe_group(row), medians[here], medians[rival]))
    if found:
        _, group, one, other = max(found)
        yield (
            f"Prevalence has two separate explanations in {len(found)} of {fitted.ngroups} groups. For {group}, a "
            f"median survival near {other:.0f} years fits about as well as one near {one:.0f}, or better, and values "
            "between fit worse (see survival_profile). Priors, pooling or where the chains started chose between "
            "them, and the intervals may leave one out. If you know better, rule one out with the prior on survival; "
            "or add a deaths or cohort table."
        )


def _survival_from_prior(estimates: pd.DataFrame, priors: Priors, name: str) -> Iterator[str]:
    if priors[name].is_fixed:
        yield f"{name} is {priors[name]}, so the intervals for incidence leave out any uncertainty about survival."
        return
    weights = estimates[estimates.indicator == "survival_prior_weight"]
    if notable := int((weights["mean"] > _NOTABLE_PRIOR_WEIGHT).sum()):
        worst = weights.loc[weights["mean"].idxmax()]
        yield (
            f"The prior does much to settle survival in {notable} of {len(weights)} groups. For "
            f"{describe_group(worst)}, the posterior keeps {worst['mean']:.0%} of the prior's variance (see the "
            "indicator survival_prior_weight). Incidence trades off against survival, so it rests on the prior too: "
            f"justify the prior on {name} and try others, or add a deaths or cohort table."
        )


def _infected_as_children(layout: CatalyticLayout) -> Iterator[str]:
    if not layout.options.perinatal and (share := prevalence_before_debut(layout.rows.cells)):
        yield (
            f"About {share:.1%} of people seem to have had HIV already at 15. If they were infected as children, the "
            "model reads them as new infections and overstates incidence at 15-19: set perinatal = true."
        )


def _late_peak(estimates: pd.DataFrame, rows: FittedRows) -> Iterator[str]:
    peaks = estimates[estimates.indicator == "peak_age"]
    if late := int((peaks.upper >= rows.span[1]).sum()):
        yield (
            f"In {late} of {len(peaks)} groups incidence may still be rising at age {rows.span[1]:g}, the oldest "
            f"fitted, as for {describe_group(peaks.loc[peaks.upper.idxmax()])}. The data do not locate that peak."
        )


def _unsteady(estimates: pd.DataFrame) -> Iterator[str]:
    """Warns if prevalence changes between periods by over four standard deviations; many bands are compared."""
    changes = estimates[(estimates.indicator == "prevalence_change") & (estimates.sd > 0)]
    distance = (changes["mean"] / changes.sd).abs()
    if (distance > 4).any():
        worst = changes.loc[distance.idxmax()]
        yield (
            f"Prevalence is not steady: for {describe_group(worst)} it changes by {with_interval(worst)} points. "
            "The model reads each period as if its rates had always held, so it mistakes part of a change in "
            "incidence over time for survival or for age, and the intervals do not allow for that."
        )
