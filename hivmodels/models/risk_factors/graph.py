"""The PyMC model of `RiskFactors`, which is its regression's."""

from hivmodels.models.risk_factors.layout import RiskFactorsLayout


def build(layout: RiskFactorsLayout) -> None:
    layout.regression.build(layout.priors)
