"""What `TwoSurveys` says in words: its methods paragraph and its warnings."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hivmodels.components.mortality import describe_art_start
from hivmodels.components.priors import Priors
from hivmodels.data.survey.rounds import LONGEST_ROUND
from hivmodels.epi.stages import CHILDREN_SURVIVE_FROM
from hivmodels.inference.estimates import Draws
from hivmodels.models.two_surveys.intervals import Interval
from hivmodels.models.two_surveys.layout import TwoSurveysLayout
from hivmodels.report.tables import negative_share_warning

# Roughly when ART began to reach many people in generalised epidemics.
_ART_ERA = 2005
_SHORT_GAP = 1.0
_GAP_WITH_BIAS = 2.0
# How far each method runs low without noise, in percent, by gap: from validation/two_surveys_bias.py.
_GAPS = (1.5, 3, 5, 7, 10)
_SHORTFALL = {"survival": (1, 3, 7, 11, 18), "mortality": (3, 7, 12, 17, 24)}


def methods(layout: TwoSurveysLayout) -> str:
    intervals, inputs, weighting = layout.estimators.intervals, layout.inputs, layout.frame.description
    gaps = sorted(round(interval.cohorts.gap, 1) for interval in intervals)
    apart = f"{gaps[0]:g}" if gaps[0] == gaps[-1] else f"{gaps[0]:g} to {gaps[-1]:g}"
    sentences = [
        f"Cohorts {intervals[0].cohorts.width:g} years wide are followed between surveys {apart} years apart. New "
        "infections are the change in a cohort's prevalence, after allowing for the deaths of those already infected."
        + layout.options.ascertainment.methods()
    ]
    for name, source in (("deaths", "deaths observed among"), ("excess_mortality", "excess mortality of")):
        if name in inputs:
            sentences.append(f"The mortality method takes those deaths from the {source} people with HIV.")
    is_staged = layout.estimators.history.model == "stages"
    if is_staged:
        sentences.append(
            "The survival method takes the deaths from progression through four stages of infection and from ART "
            f"coverage{describe_art_start(layout.estimators.programmes.values())}. People with advanced disease start "
            "ART first."
        )
    else:
        treatment = "adjusted for ART coverage" if "coverage" in inputs else "and assumes no ART"
        sentences.append(
            "The survival method takes the deaths from Weibull survival after infection, with past infections spread "
            f"over age as present ones are, {treatment}."
        )
    if "debut_prevalence" not in layout.priors:
        sentences.append(
            "Prevalence at the youngest age, from infection in childhood, is extrapolated from the first two age "
            "groups."
        )
    sentences.append(
        "An age group's incidence averages the cohorts that pass through it; wider bands are weighted by the "
        f"susceptible people in {weighting}. The credible intervals leave out the bias of these approximations"
        f"{'' if is_staged else ', which is downward and grows with the gap'}."
    )
    return " ".join([*sentences, layout.hierarchy.describe()]).strip()


def warnings(layout: TwoSurveysLayout, estimates: pd.DataFrame, draws: Draws) -> list[str]:
    return [
        *_about_the_method(layout.estimators.intervals, layout.inputs, layout.priors),
        *about_staggered_sites(layout.cells),
        *_about_children(layout),
        *negative_share_warning(estimates),
        *layout.options.ascertainment.warnings(layout.priors),
    ]


def _about_the_method(intervals: list[Interval], inputs: Mapping[str, pd.DataFrame], priors: Priors) -> list[str]:
    found, gaps = [], [interval.cohorts.gap for interval in intervals]
    # The methods known to underestimate incidence. The survival method joins them unless ART may bias it upwards.
    run_low = ["mortality"] * bool({"deaths", "excess_mortality"} & set(inputs))
    is_weibull = "survival_shape" in priors
    by_year = inputs["coverage"].groupby("year", dropna=False) if "coverage" in inputs else None
    if by_year is None and max(interval.second.year for interval in intervals) > _ART_ERA:
        found.append(
            f"A survey is later than {_ART_ERA}, but the survival method assumes no ART. Where treatment keeps "
            "people alive, it overstates incidence. Give coverage in a `coverage` table."
        )
    elif (
        is_weibull
        and by_year is not None
        and "art_mortality" not in priors.overrides
        and (by_year.on_art.sum() > by_year.positive.sum() / 2).any()
    ):
        found.append(
            "ART coverage passes 50%, but the prior art_mortality is still centred on the paper's 0.1 a year, "
            "which describes treatment begun near death. If fewer die, the survival method overstates incidence."
        )
    elif is_weibull:
        run_low.insert(0, "survival")
    if min(gaps) < _SHORT_GAP:
        found.append("Two surveys are under a year apart. If they are one survey, give its rows one survey_id.")
    if max(gaps) >= _GAP_WITH_BIAS and run_low:
        found.append(_about_bias(max(gaps), run_low))
    if not all(interval.cohorts.from_debut for interval in intervals):
        earlier = " The survival method takes earlier infections to be spread evenly from age 15." if is_weibull else ""
        found.append(
            "The surveys start above age 15. The youngest groups have no estimate, since the cohorts that enter "
            f"them were not seen.{earlier}"
        )
    return found


def _about_children(layout: TwoSurveysLayout) -> list[str]:
    intervals = layout.estimators.intervals
    if not any(interval.cohorts.from_debut and interval.second.year > CHILDREN_SURVIVE_FROM for interval in intervals):
        return []
    return [
        "Incidence in the youngest age group may be too high. People infected as children now reach 15, and two age "
        "groups can tell only some of them from new infections."
    ]


def about_staggered_sites(cells: pd.DataFrame) -> list[str]:
    apart = cells.groupby("round").year.agg(np.ptp).max()
    text = (
        f"Totals over sites and sexes join their first surveys, then their second, though these are up to {apart:.1f} "
        "years apart. They describe no one period: prefer each group's own estimate."
    )
    return [text] if apart > LONGEST_ROUND else []


def _about_bias(gap: float, used: list[str]) -> str:
    sizes = " and ".join(f"{np.interp(gap, _GAPS, _SHORTFALL[name]):.0f}% by the {name} method" for name in used)
    which = "These estimates" if "survival" in used else "The mortality method's estimates"
    return (
        f"{which} run low, and the intervals leave that out. In simulations with surveys {gap:.2g} years "
        f"apart the shortfall is about {sizes}, and more where incidence peaks: people who are infected and die "
        "between surveys are missed. Compare with Joint, which allows for them."
    )
