"""What `Trial` reports: background incidence, each arm's incidence, and efficacy."""

from collections.abc import Iterator

import numpy as np

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.errors import InputError
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, RATIO, Draws, Quantity
from hivmodels.models.trial.layout import TrialLayout

METHOD = "trial"
PROBABILITY = "probability_efficacy_exceeds_threshold"


def derive(layout: TrialLayout, draws: Draws) -> Iterator[Quantity]:
    regression, sites, arms = layout.regression, layout.hierarchy.sites, layout.arms.arm.to_numpy(object)
    of_site = regression.members.site.to_numpy(object) == np.array(sites, object)[:, None]
    incidence, prevalence = regression.averages(
        draws, np.vstack([layout.screened, of_site * layout.people, layout.people])
    )
    years = layout.follow_up.person_years.to_numpy()
    of_rows, in_arm = (
        incidence[:, : len(years)],
        (layout.follow_up.arm.to_numpy(object)[:, None] == arms) * years[:, None],
    )
    # What each arm's incidence would have been without its product: the mean over its own follow-up.
    expected = of_rows @ in_arm / in_arm.sum(axis=0)
    ratio = draws["arm_incidence"] / expected
    everyone = ALL_SITES if len(sites) > 1 else sites[0]

    def estimate(
        indicator: str, values: np.ndarray, unit: str, term: object = None, site: object = everyone
    ) -> Quantity:
        sex = layout.sexes[0] if len(layout.sexes) == 1 else BOTH_SEXES
        return Quantity.of(indicator, values, unit, METHOD, site=site, sex=sex, term=term)

    yield estimate("efficacy", 1 - ratio, PROPORTION, arms)
    if not draws.is_point:
        yield estimate(
            PROBABILITY, (1 - ratio > layout.options.threshold).mean(axis=0, keepdims=True), PROPORTION, arms
        )
    yield estimate("incidence_rate_ratio", ratio, RATIO, arms)
    if layout.control is not None and len(arms) > 1:
        others = np.arange(len(arms)) != layout.control
        yield estimate("rate_ratio_to_control", ratio[:, others] / ratio[:, [layout.control]], RATIO, arms[others])
    yield estimate("incidence", draws["arm_incidence"], PER_PERSON_YEAR, arms)
    yield estimate("expected_incidence", expected, PER_PERSON_YEAR, arms)
    yield estimate("background_incidence", of_rows @ years / years.sum(), PER_PERSON_YEAR)
    yield estimate("prevalence", prevalence[:, -1], PROPORTION)
    if len(sites) > 1:
        yield estimate("background_incidence", incidence[:, len(years) : -1], PER_PERSON_YEAR, site=sites)
        yield estimate("prevalence", prevalence[:, len(years) : -1], PROPORTION, site=sites)
    yield from regression.biases(draws, METHOD)


def derive_site(layout: TrialLayout, draws: Draws, site: str) -> Iterator[Quantity]:
    raise InputError("Trial cannot predict a site that has no data, since it does not know who lives there.")
