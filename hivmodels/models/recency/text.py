"""What `Recency` says in words: its methods paragraph and its warnings."""

import pandas as pd

from hivmodels.components.curves import AgeCurve
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.epi.estimators import kassanjee_in_window
from hivmodels.inference.estimates import Draws
from hivmodels.models.recency.curves import SmoothCurve
from hivmodels.models.recency.estimates import DIFFERENCE, extends_the_curves
from hivmodels.models.recency.layout import RecencyLayout
from hivmodels.report.finding import Advice
from hivmodels.report.tables import describe_group, negative_share_warning

# Over more years of age than this, the paper's curves were seen to miss in simulations.
_SPAN_FOR_STIFF_CURVES = 20
# The prior is blamed if, with fewer recent results than this, the biomarker estimate is this many times the crude one.
_FEW_RECENT, _NOTABLE_LIFT = 20, 1.25
_STIFF_FORMS = ("flat", "linear", "log_age", "cubic")
_NO_CONVENTIONAL = (
    "The conventional estimates are left out. They use only the survey's own counts and the assay, so they would "
    "ignore what was added in PyMC."
)


def methods(layout: RecencyLayout) -> str:
    span, priors = layout.span if layout.has_ages else None, layout.priors
    sentences = []
    if layout.assay:
        sentences.append(
            "Incidence follows from prevalence and the proportion recent by the estimator of Kassanjee et al. (2012, "
            "Epidemiology 23: 721-728), on each broad age group's own data (conventional) or on regressions "
            f"(biomarker). {layout.assay.windows.methods(priors, layout.assay.of_domains)}"
        )
    if span:
        curve = _described(layout.prevalence.curve)
        sentences.append(f"Prevalence from exact age {span[0]:g} to {span[1]:g} is a logistic regression on {curve}.")
    if span and layout.recent:
        curve = _described(layout.recent.curve)
        sentences.append(
            f"The proportion recent among people with HIV is a complementary log-log regression on {curve}."
        )
    people, effective = layout.cells.loc[layout.cells.outcome == "hiv", ["people", "trials"]].sum()
    if round(effective) < round(people):
        sentences.append(
            f"The survey's design enters through effective counts: {people:,.0f} people count as {effective:,.0f}."
        )
    if layout.excess_mortality is not None:
        time = f"The rate gamma at which prevalence falls over time is {priors['gamma']}" if "gamma" in priors else None
        sentences.append(
            "The Mahiane estimator turns the slope of prevalence and excess mortality, taken as known, into "
            f"incidence (synthetic cohort). {time or 'The change in prevalence over time is estimated'}."
        )
        if layout.recent:
            sentences.append("At each age the two are averaged with the weights of least variance (combined).")
    sentences.append(f"Averages of the curves are weighted by the susceptible people in {layout.frame.description}.")
    return " ".join([*sentences, layout.hierarchy.describe()]).strip()


def _described(curve: AgeCurve) -> str:
    has_spline = isinstance(curve, SmoothCurve) and curve.spline_terms
    return curve.formula + (", with spline terms under a random-walk prior on its slope" if has_spline else "")


def _stiff_curves(layout: RecencyLayout) -> list[str]:
    options, span = layout.options, layout.span
    used = ["prevalence_curve", *(["recency_curve"] if layout.recent else [])]
    stiff = [name for name in used if getattr(options, name) in _STIFF_FORMS]
    if not stiff or span[1] - span[0] <= _SPAN_FOR_STIFF_CURVES:
        return []
    return [
        f"So stiff a {' and '.join(stiff)} cannot follow {span[1] - span[0]:g} years of age, and the intervals for "
        'narrow bands leave out that error. Use "smooth", or fit fewer ages.'
    ]


def warnings(layout: RecencyLayout, estimates: pd.DataFrame, draws: Draws) -> list[str]:
    of_conventional = [*_nobody_recent(layout.domains), *_lifted_by_prior(layout, estimates)]
    return [
        *_disagreement(estimates),
        *negative_share_warning(estimates),
        *([_NO_CONVENTIONAL] if extends_the_curves(draws) else of_conventional),
        *(_stiff_curves(layout) if layout.has_ages else []),
        *(layout.assay.windows.warnings(layout.priors) if layout.assay else []),
    ]


def advice(headline: pd.DataFrame, estimates: pd.DataFrame, has_data_on_gamma: bool) -> Advice | None:
    """`headline` has a row for each method. The biomarker estimate would ignore what a user added about gamma."""
    methods = set(headline.method)
    if len(methods) < 2:
        return None
    by_age = "biomarker" if "combined" not in methods or _disagreement(estimates) else "combined"
    if has_data_on_gamma:
        by_age = "combined" if "combined" in methods else "synthetic_cohort"
    others = {
        "biomarker": "The biomarker estimate smooths the same recency results over age.",
        "synthetic_cohort": "The synthetic cohort estimate comes from the rise of prevalence with age, and assumes "
        "that excess mortality and the change in prevalence over time are known.",
        "combined": "The combined estimate averages those two at each age. It is the most precise, but only if both "
        "are right.",
    }
    reason = f"Quote the {by_age.replace('_', ' ')} estimate."
    if "conventional" in methods:
        reason = (
            "Quote the conventional estimate. It is the one that survey reports publish, and it assumes only the "
            "assay's mean duration of recent infection (MDRI) and false-recent rate (FRR). "
            f"For narrow age groups, which it does not give, quote the {by_age} estimate."
        )
    explained = [text for method, text in others.items() if method in methods]
    return Advice("conventional" if "conventional" in methods else by_age, " ".join([reason, *explained]))


def _lifted_by_prior(layout: RecencyLayout, estimates: pd.DataFrame) -> list[str]:
    """Compares the biomarker estimate for the largest group with the crude one, which has no prior or curve."""
    curves = estimates[(estimates.indicator == "incidence") & (estimates.method == "biomarker")]
    if not (assay := layout.assay):
        return []
    false, days = assay.of_domains.at(*assay.windows.typical(layout.priors))
    rows = curves.merge(assay.domains.assign(false=false[0], days=days[0])).query("events_recent > 0")
    if rows.empty:
        return []
    row = rows.loc[rows.trials.idxmax()]
    plain = kassanjee_in_window(row.events / row.trials, row.events_recent / row.trials_recent, row.false, row.days)
    if row.events_recent >= _FEW_RECENT or not 0 < _NOTABLE_LIFT * plain < row["mean"]:
        return []
    return [
        f"With only about {max(row.events_recent, 1):.0f} recent results, the prior lifts the biomarker estimate for "
        f"{describe_group(row)} to a mean of {100 * row['mean']:.2g} per 100 person-years. The data alone "
        f"give {100 * plain:.2g}. Quote the conventional estimate with its credible interval, and do not rely on the "
        "curve by age."
    ]


def _nobody_recent(domains: pd.DataFrame) -> list[str]:
    recent = domains.events[domains.outcome == "recent"]
    if len(recent) and not recent.any():
        return [
            "Nobody tested recent, so the assay gives only an upper limit on incidence. "
            "The means of the conventional and biomarker estimates come from the prior."
        ]
    if empty := int((recent == 0).sum()):
        return [
            f"Nobody tested recent in {empty} of the {len(recent)} groups that have a conventional estimate. Its mean "
            "there comes from the prior and falls with the sample's size: quote the upper limit."
        ]
    return []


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
        f"cohort minus biomarker is {100 * first['median']:.2f} per 100 person-years ({100 * first.lower:.2f} to "
        f"{100 * first.upper:.2f}). The combined interval assumes that both are right, so it is too narrow: "
        "report both, and examine the change in prevalence over time, the assay and excess mortality."
    ]
