"""Incidence by age from prevalence and a recency assay (Grebe et al. 2018)."""

from hivmodels.models.recency.model import Recency

__all__ = ["Recency"]
