"""A recency assay whose mean duration of recent infection (MDRI) and false-recent rate (FRR) are uncertain."""

import math

import numpy as np
from pydantic import Field, model_validator

from hivmodels._lazy import Tensor
from hivmodels.components.priors import Prior, Priors, PriorSlot
from hivmodels.errors import InputError
from hivmodels.settings import Settings

# The estimator divides by MDRI - FRR x T, so the priors must keep well clear of zero.
_TAIL = 1e-3


class Assay(Settings):
    """Times are in days; `frr` is a proportion; each `_rse` is a standard error divided by its estimate."""

    mdri_days: float = Field(gt=1)
    mdri_rse: float = Field(default=0.0, ge=0, lt=1)
    frr: float = Field(default=0.0, ge=0, lt=1)
    frr_rse: float = Field(default=0.0, ge=0)
    cutoff_days: float = Field(default=730.5, gt=1)

    @model_validator(mode="after")
    def _possible(self) -> "Assay":
        if self.mdri_days > self.cutoff_days:
            raise ValueError("mdri_days cannot exceed cutoff_days, the time T up to which it is measured.")
        self.check(Priors(self.prior_slots(), {}))
        return self

    def prior_slots(self) -> dict[str, PriorSlot]:
        variance = math.log1p(self.mdri_rse**2)
        mdri = Prior.of(self.mdri_days)
        if variance:
            mdri = Prior("LogNormal", mu=math.log(self.mdri_days) - variance / 2, sigma=math.sqrt(variance))
        return {
            "mdri": PriorSlot("mean duration of recent infection, in days", mdri, "positive"),
            "frr": PriorSlot("false-recent rate", frr_prior(self.frr, self.frr_rse), "unit"),
        }

    def check(self, priors: Priors) -> None:
        check_informative(priors["mdri"].quantile(_TAIL), priors["frr"].quantile(1 - _TAIL), self.cutoff_days)

    def variables(self, priors: Priors) -> tuple[Tensor, Tensor]:
        """Adds `mdri` (days) and `frr` to the PyMC model in context."""
        return priors.variable("mdri"), priors.variable("frr")

    def cautions(self, priors: Priors) -> list[str]:
        """An omitted uncertainty narrows every interval, so it is never assumed in silence."""
        given = self.model_fields_set
        omitted = {
            "mdri_rse": priors["mdri"].is_fixed,
            "frr": priors["frr"] == Prior.of(0),
            "frr_rse": self.frr > 0 and priors["frr"].is_fixed,
        }
        keys = [key for key, matters in omitted.items() if matters and key not in given]
        if not keys:
            return []
        return [f"The assay has no {' or '.join(keys)}, so zero is assumed and the intervals may be too narrow."]


def frr_prior(frr: float, relative_error: float) -> Prior:
    return Prior("Beta", mu=frr, sigma=frr * relative_error) if frr * relative_error else Prior.of(frr)


def check_informative(mdri_days: np.ndarray, frr: np.ndarray, cutoff_days: float) -> None:
    if np.any(mdri_days <= frr * cutoff_days):
        raise InputError(
            f"the MDRI (down to {np.min(mdri_days):.0f} days) must stay above FRR x cutoff "
            f"(up to {np.max(frr) * cutoff_days:.0f} days), or the assay says nothing about incidence. "
            "Check that frr is a proportion, not a percentage, and that mdri_days is in days."
        )
