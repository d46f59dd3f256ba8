"""Incidence regressed on people's characteristics."""

from hivmodels.models.risk_factors.model import RiskFactors

__all__ = ["RiskFactors"]
