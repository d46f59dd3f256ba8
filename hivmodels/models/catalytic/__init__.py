"""Incidence and survival from prevalence by age (Mossong et al. 2013)."""

from hivmodels.models.catalytic.model import Catalytic
from hivmodels.models.catalytic.observed import observed_incidence

__all__ = ["Catalytic", "observed_incidence"]
