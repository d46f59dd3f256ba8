"""A prevention trial's efficacy, against the background incidence of those screened."""

from hivmodels.models.trial.model import Trial

__all__ = ["Trial"]
