"""Incidence regressed on people's characteristics, from recency results and seroconversions."""

from hivmodels.regression.incidence import IncidenceRegression
from hivmodels.regression.reading import read_people
from hivmodels.regression.settings import RegressionKeywords, RegressionSettings

__all__ = ["IncidenceRegression", "RegressionKeywords", "RegressionSettings", "read_people"]
