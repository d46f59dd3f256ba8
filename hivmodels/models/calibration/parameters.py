"""The parameters of `Calibration`, and their default priors."""

from hivmodels.components.pooling import SiteParameter, site_spread
from hivmodels.components.priors import Prior, Priors, PriorSlot
from hivmodels.errors import InputError
from hivmodels.models.base import Inputs
from hivmodels.models.calibration.context import Context

_WIDE = Prior("Normal", mu=0, sigma=5)
_JEFFREYS = Prior("Beta", alpha=0.5, beta=0.5)


def site_parameters(inputs: Inputs, context: Context | None) -> list[SiteParameter]:
    on_link = "of the probability of testing recent, on the link scale"
    found = [
        SiteParameter("recent_level", f"average before the cutoff {on_link}", _WIDE, site_spread(0.4)),
        SiteParameter("recent_shape", f"each time term {on_link}", _WIDE, site_spread(0.2), ("term",)),
    ]
    if "long_untreated" in inputs:
        text = "share of untreated people infected for longer than the cutoff who test recent"
        found.append(SiteParameter("frr_untreated", text, _JEFFREYS, site_spread(0.6), domain="unit"))
    if context:
        text = "level of the curve fitted to all visits, for the adapted FRR"
        found.append(SiteParameter("late_level", text, _WIDE, site_spread(0.4)))
    return found


def shared_slots(inputs: Inputs, context: Context | None) -> dict[str, PriorSlot]:
    slots = {}
    if context:
        slots["late_shape"] = PriorSlot("each time term of the curve fitted to all visits", _WIDE)
    if context or "long_treated" in inputs:
        text = "share of treated people infected for longer than the cutoff who test recent"
        slots["frr_treated"] = PriorSlot(text, _JEFFREYS, "unit")
    return slots


def check_priors(priors: Priors, inputs: Inputs, context: Context | None) -> None:
    known = "long_treated" in inputs or "frr_treated" in priors.overrides
    if context and context.treated_share > 0 and not known:
        raise InputError(
            "An adapted FRR needs that of treated people. Add treated visits beyond the cutoff to the panel, "
            "with a column `treated`, or give a number or a distribution as the prior frr_treated."
        )
