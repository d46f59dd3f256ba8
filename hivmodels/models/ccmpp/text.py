"""What `CCMPP` says in words: its methods paragraph and its warnings."""

import numpy as np
import pandas as pd

from hivmodels.components.priors import Priors
from hivmodels.inference.estimates import Draws
from hivmodels.models.ccmpp.layout import CCMPPLayout
from hivmodels.models.ccmpp.observations import KINDS
from hivmodels.models.ccmpp.parameters import AT_RISK, FIXED_TRENDS, RATIO_GROUPS, SharedParameters

_TRENDS = {
    "fixed_gamma": "a fixed gamma curve (shape 5, scale 3 years)",
    "gamma": "an estimated gamma curve",
    "gamma_by_sex": "an estimated gamma curve for each sex",
    "nonparametric": "a free value in each period",
    "nonparametric_by_sex": "a free value in each period for each sex",
    "exponential": "a fixed exponential curve",
    "constant": "a constant",
}
# The last date in the paper's comparison, by which treatment had begun to matter (its footnote 2).
_ART_MATTERS_FROM = 2007
# The data say little about a parameter whose posterior keeps more than this share of its prior's width.
_LITTLE_LEARNT = 0.8
_PRIOR_DRAWS = 4000
FORECAST_WARNING = (
    "The forecast lets incidence and mortality from HIV wander at random, and expects neither to fall. Where ART or "
    "prevention is being scaled up, it will be too high among the young and too low at older ages."
)


def methods(layout: CCMPPLayout) -> str:
    options = layout.options
    ratios = "free" if options.ratio_smoothing == "none" else "smoothed"
    *others, last = (KINDS[kind].description for kind in layout.fitted)
    sentences = [
        "A cohort-component projection follows people by sex, five-year age group and time since infection, in "
        "five-year steps from the start of each site's epidemic, with no migration and no ART.",
        f"Incidence is the product of a scale for each site, {ratios} ratios by sex and age, and a "
        f"trend: {_TRENDS[options.trend]}, level after {5 * options.trend_periods} years.",
        f"It is fitted to the {' and '.join(filter(None, [', '.join(others), last]))} data, with a "
        f"{options.likelihood.replace('_', '-')} likelihood. Survival with HIV is taken as known.",
        layout.hierarchy.describe(),
    ]
    forecast = options.forecast
    if forecast.hold_from is not None:
        sentences.append(f"After the data, the trend keeps the value that it has in year {forecast.hold_from:g}.")
    if forecast.fertility_sd or forecast.mortality_sd:
        sentences.append("After the data, the logs of the vital rates follow random walks.")
    return " ".join(filter(None, sentences))


def warnings(layout: CCMPPLayout, estimates: pd.DataFrame, draws: Draws) -> list[str]:
    found, horizon = [], max(timeline.horizon for timeline in layout.timelines)
    if horizon > _ART_MATTERS_FROM:
        found.append(
            f"The projection runs to {horizon // 1:g} but has no ART. Where treatment keeps people alive, it forecasts "
            "too little prevalence at older ages, and reads their survival as incidence if fitted to such years."
        )
    covered = estimates[estimates.indicator == "forecast_coverage_95_with_sampling_noise"]
    if len(covered) and covered["mean"].iloc[-1] < 0.9:
        found.append(
            f"Only {covered['mean'].iloc[-1]:.0%} of the later surveys' figures lie within their 95% forecast "
            "intervals, sampling noise included. See the indicator forecast_error for where the forecast fails."
        )
    elif not len(covered) and any(timeline.horizon > timeline.last_data for timeline in layout.timelines):
        found.append(FORECAST_WARNING)
    if layout.options.trend in FIXED_TRENDS:
        found.append(
            "The trend is fixed, so the intervals for incidence leave out all uncertainty about its course. "
            'Compare with trend = "nonparametric".'
        )
    return found + _uninformed(layout.shared, layout.priors, draws)


def _uninformed(parameters: SharedParameters, priors: Priors, draws: Draws) -> list[str]:
    """Names the parameters whose posterior is nearly as wide as their prior."""
    rng = draws.rng("prior widths")
    prior = {name: priors[name].draw(rng, (_PRIOR_DRAWS, *draws[name].shape[1:])) for name in parameters.dims}
    pairs = {name: (prior[name], draws[name]) for name in prior if name not in ("incidence_ratio", "ratio_term")}
    names = [name for name, pair in pairs.items() if _learnt_little(*pair).any()]
    ratios = [parameters.ratios(values)[..., AT_RISK].reshape(-1, 2 * AT_RISK.sum()) for values in (prior, draws)]
    # Leave out the third ratio, that of women aged 25-29, which is fixed at 1.
    if groups := list(np.array(RATIO_GROUPS)[np.delete(_learnt_little(*ratios), 2)]):
        names.append(f"the incidence ratios of {', '.join(groups)}")
    if not names:
        return []
    return [f"These data say little about {', '.join(names)}: the estimates mostly repeat the priors."]


def _learnt_little(prior: np.ndarray, posterior: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        before, after = (np.ptp(np.log(np.quantile(x, [0.05, 0.95], axis=0)), axis=0) for x in (prior, posterior))
        # A posterior far from its prior's median is informed by the data, however wide it is.
        moved = np.abs(np.log(np.median(posterior, axis=0) / np.median(prior, axis=0))) > before / 3
    return (before > 0) & (after > _LITTLE_LEARNT * before) & ~moved
