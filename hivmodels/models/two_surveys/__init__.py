"""Incidence from prevalence in two surveys (Hallett et al. 2008)."""

from hivmodels.epi.cohorts import cohort_incidence, cohort_weights
from hivmodels.models.two_surveys.model import TwoSurveys
from hivmodels.models.two_surveys.point import incidence_by_mortality, incidence_by_survival

__all__ = ["TwoSurveys", "cohort_incidence", "cohort_weights", "incidence_by_mortality", "incidence_by_survival"]
