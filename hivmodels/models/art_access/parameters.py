"""The parameters of `ArtAccess`, and their default priors."""

import math

from scipy.special import logit

from hivmodels.components.pooling import SiteParameter
from hivmodels.components.priors import Prior, PriorSlot, lognormal


def _positive(name: str, description: str, median: float, spread: float, between_sites: float) -> SiteParameter:
    prior = lognormal(math.log(median), spread)
    return SiteParameter(name, description, prior, lognormal(math.log(between_sites), 0.5), domain="positive")


def _share(name: str, description: str, median: float) -> SiteParameter:
    prior = Prior("LogitNormal", mu=float(logit(median)), sigma=0.3)
    return SiteParameter(name, description, prior, lognormal(math.log(0.25), 0.5), domain="unit")


# The medians of the first three are the paper's. It gives no uncertainty, so every spread is an assumption.
MORTALITY = _positive("untreated_mortality", "yearly death rate of the eligible who are untreated", 0.27, 0.2, 0.1)
EARLY_RETENTION = _share("early_retention", "share still on ART six months after starting", 0.895)
RETENTION = _share("retention", "share still on ART after each further year", 0.935)
PROGRESSION_FACTOR = _positive("progression_factor", "multiplies every rate between states", 1, 0.15, 0.05)
MORTALITY_FACTOR = _positive("mortality_factor", "multiplies every untreated death rate", 1, 0.2, 0.1)
CD4_FACTORS = [PROGRESSION_FACTOR, MORTALITY_FACTOR]
INFLOW_FACTOR = _positive("inflow_factor", "multiplies every year's becoming_eligible or new_infections", 1, 0.1, 0.05)


def _spread(description: str, default: float, may_be_zero: bool = False) -> PriorSlot:
    return PriorSlot(description, Prior.of(default), "positive", may_be_zero)


SPREADS = {
    "inflow_rse": _spread("relative error of each year's becoming_eligible or new_infections", 0.05, may_be_zero=True),
    "starting_art_rse": _spread("relative error of each reported starting_art", 0.05),
    "on_art_rse": _spread("relative error of each reported on_art", 0.05),
    "initial_rse": _spread("relative error of the opening number untreated", 0.1, may_be_zero=True),
    "starting_art_change_sd": _spread(
        "typical change in the log of the number starting ART from one year to the next", 0.4
    ),
}
