"""Prevalence by area, and by sex, age and survey."""

from hivmodels.models.prevalence.model import Prevalence

__all__ = ["Prevalence"]
