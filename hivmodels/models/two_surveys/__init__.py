"""Incidence from prevalence in two surveys (Hallett et al. 2008)."""

from hivmodels.models.two_surveys.model import TwoSurveys
from hivmodels.models.two_surveys.point import incidence_by_mortality, incidence_by_survival

__all__ = ["TwoSurveys", "incidence_by_mortality", "incidence_by_survival"]
