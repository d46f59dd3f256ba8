"""The parameters of `TwoSurveys`, and their default priors."""

from hivmodels.components.mortality import ART_SLOTS, MORTALITY_FACTOR, WEIBULL_PRIORS, MortalityModel
from hivmodels.components.pooling import SiteParameter, site_spread
from hivmodels.components.priors import Prior, PriorSlot, background_mortality, lognormal_around
from hivmodels.epi.survival import SURVIVAL_SHAPE
from hivmodels.models.base import Inputs
from hivmodels.models.two_surveys.intervals import ART_MORTALITY, YEARS_IN_NEED

_WALK = "step of logit prevalence over a year of age, as a random walk"
PARAMETERS = [
    SiteParameter(
        "prevalence_level",
        "typical prevalence",
        Prior("LogitNormal", mu=-2, sigma=2),
        site_spread(0.4),
        ("sex",),
        "unit",
    ),
    SiteParameter("prevalence_shape", _WALK, Prior("Normal", mu=0, sigma=1), site_spread(0.1), ("sex", "age_term")),
    SiteParameter(
        "survey_level",
        "how one survey departs from the rest in logit prevalence",
        Prior("Normal", mu=0, sigma=2),
        site_spread(0.15),
        ("sex", "survey_term"),
    ),
    SiteParameter(
        "survey_shape",
        f"how one survey departs from the rest in the {_WALK}",
        Prior("Normal", mu=0, sigma=0.5),
        site_spread(0.07),
        ("sex", "survey_term", "age_term"),
    ),
]


def _around(description: str, median: float, sigma: float, may_be_zero: bool = False) -> PriorSlot:
    return PriorSlot(description, lognormal_around(median, sigma), "positive", may_be_zero)


# The priors that each table brings with it.
_PRIORS = {
    "survey": {
        "background_mortality": background_mortality("yearly death rate without HIV"),
        "debut_prevalence": PriorSlot("prevalence among those who reach the youngest age", Prior.of(0), "unit"),
        "survival_factor": _around("multiplies every median survival after infection", 1, 0.1),
        "survival_shape": PriorSlot("Weibull shape of survival after infection", Prior.of(SURVIVAL_SHAPE), "positive"),
    },
    "excess_mortality": {
        "mortality_factor": _around("multiplies every rate of excess mortality", 1, 0.2, may_be_zero=True)
    },
    "deaths": {
        "typical_death_rate": _around("typical yearly death rate with HIV", 0.1, 1),
        "death_rate_sd": PriorSlot("standard deviation of the log death rate between rows", Prior.of(1), "positive"),
    },
    "coverage": {
        "art_mortality": _around("yearly excess mortality on ART", ART_MORTALITY, 0.5, may_be_zero=True),
        "years_in_need": _around("mean years that those who start ART would have lived without it", YEARS_IN_NEED, 0.3),
    },
}


def shared_slots(inputs: Inputs, mortality: MortalityModel, has_debut_prior: bool) -> dict[str, PriorSlot]:
    """With the stages of infection, prevalence at the youngest age is read from the surveys unless it has a prior."""
    slots = {name: slot for table, slots in _PRIORS.items() if table in inputs for name, slot in slots.items()}
    if mortality == "weibull":
        return slots
    unused = {*WEIBULL_PRIORS, *["debut_prevalence"] * (not has_debut_prior)}
    return (
        {"mortality_factor": MORTALITY_FACTOR} | {n: slot for n, slot in slots.items() if n not in unused} | ART_SLOTS
    )
