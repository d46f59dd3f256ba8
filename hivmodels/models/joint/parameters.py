"""The parameters of `Joint`, and their default priors."""

from collections.abc import Collection
from dataclasses import replace

from hivmodels.components.mortality import ART_SLOTS, MORTALITY_FACTOR, MortalityModel
from hivmodels.components.pooling import SiteParameter
from hivmodels.components.priors import Prior, PriorSlot, lognormal, zero_or_more
from hivmodels.epi.survival import SURVIVAL_SHAPE
from hivmodels.latent.assumptions import Assumptions
from hivmodels.latent.patterns import Patterns

_ENTRY = SiteParameter(
    "entry_prevalence",
    "prevalence at the youngest age in the first year",
    Prior("LogitNormal", mu=-4.6, sigma=1.5),
    lognormal(-0.7, 0.6),
    ("sex",),
    "unit",
)
_STARTING = replace(
    _ENTRY,
    name="starting_prevalence",
    description="typical prevalence over ages in the first year",
    prior=Prior("LogitNormal", mu=-2.5, sigma=1.5),
)
# Unlike a log-normal prior, this lets the data show that hardly anyone was infected as a child.
_CHILDHOOD = SiteParameter(
    "childhood_infection",
    "odds of HIV at 15 over those that Spectrum's pattern gives",
    Prior("Gamma", mu=1, sigma=0.5),
    Prior.of(0.2),
    domain="positive",
)
_ALWAYS = [
    SiteParameter(
        "incidence_level",
        "typical incidence over the ages and years fitted",
        lognormal(-5, 1.5),
        lognormal(-0.9, 0.6),
        ("sex",),
        "positive",
    ),
    SiteParameter(
        "incidence_trend",
        "average yearly change in log incidence, beyond what ART coverage explains",
        Prior("Normal", mu=0, sigma=0.07),
        lognormal(-3.9, 0.5),
    ),
    # The spread is fixed, since a site's data say next to nothing of most terms. They do fix the starting curve, whose
    # spread is estimated as starting_site_spread.
    SiteParameter(
        "terms",
        "each smooth term, in units of its own scale",
        Prior("Normal", mu=0, sigma=1),
        Prior.of(0.4),
        ("part", "term"),
    ),
]
_SLOTS = {
    "age_roughness": zero_or_more("how far log incidence departs from one hump in age", lognormal(-2, 0.7)),
    "time_roughness": zero_or_more("how far log incidence bends from its trend over a decade", lognormal(-2.7, 0.6)),
    "interaction_roughness": zero_or_more(
        "how far the age pattern of log incidence shifts in a decade", lognormal(-3, 0.6)
    ),
    "starting_departure": zero_or_more("how far the first year's log odds of HIV depart from a steady state", 0.3),
    "starting_site_spread": zero_or_more(
        "how far sites differ in the first year's age pattern of prevalence, as a multiple of terms_site_sd",
        lognormal(-0.7, 0.75),
    ),
    "survival_shape": PriorSlot("Weibull shape of survival after infection", Prior.of(SURVIVAL_SHAPE), "positive"),
    "mortality_factor": PriorSlot("true excess mortality over that supplied", lognormal(0, 0.2), "positive"),
    "mortality_drift": zero_or_more("how far the log of that ratio varies with age and over a decade", 0.1),
    "art_mortality_ratio": PriorSlot(
        "excess mortality on ART over that without it", Prior("Beta", mu=0.2, sigma=0.1), "unit"
    ),
    # EPP and Naomi take 0.7. Newer Spectrum files have 0.8 and 0.87.
    "art_prevention": PriorSlot(
        "fall in incidence if everyone with HIV were on ART", Prior("Beta", mu=0.75, sigma=0.1), "unit"
    ),
    "migration_sd": zero_or_more("size of the yearly net inflow of people with HIV, less that of others", 0.02),
}
# Mortality worked out from survival is less sure than a table of it.
_SURVIVAL_FACTOR = PriorSlot("true excess mortality over that which survival implies", lognormal(0, 0.3), "positive")


def site_parameters(steady_start: bool, assumed: Assumptions, patterns: Patterns) -> list[SiteParameter]:
    start = [_ENTRY] * (not assumed.childhood_infection) if steady_start else [_STARTING]
    art_by_sex = SiteParameter(
        "art_sex_difference",
        "women's log odds of being on ART less men's",
        Prior("Normal", mu=patterns.art_sex_difference, sigma=0.2),
        Prior.of(0.15),
    )
    return [*_ALWAYS, *start, *[_CHILDHOOD] * assumed.childhood_infection, *[art_by_sex] * assumed.art_by_sex]


def shared_slots(
    scales: Collection[str], has_art: bool, assumed: Assumptions, mortality: MortalityModel | None
) -> dict[str, PriorSlot]:
    """The priors that these scales of the smooth terms and this model of `mortality` need."""
    from_survival = mortality == "weibull"
    needed = {name: name in scales for name in _SLOTS} | {
        "mortality_factor": True,
        "art_prevention": assumed.art_prevention,
        "starting_site_spread": assumed.similar_starts,
        "survival_shape": from_survival,
        "art_mortality_ratio": from_survival and has_art,
    }
    slots = _SLOTS | ({"mortality_factor": _SURVIVAL_FACTOR} if from_survival else {})
    slots = {name: slot for name, slot in slots.items() if needed[name]}
    if mortality == "stages":
        slots |= {"mortality_factor": MORTALITY_FACTOR} | (ART_SLOTS if has_art else {})
    return slots
