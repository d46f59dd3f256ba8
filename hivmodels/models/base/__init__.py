"""What every model shares."""

from hivmodels.models.base.model import Model
from hivmodels.models.base.one_site import inputs_of_site
from hivmodels.models.base.options import (
    AgeKeywords,
    Keywords,
    MediansByAge,
    MortalityKeywords,
    MortalityOptions,
    Options,
    SurveyKeywords,
    SurveyOptions,
)
from hivmodels.models.base.reading import with_sources
from hivmodels.models.base.staged import StagedModel, Stages
from hivmodels.models.base.stages import Analysis, Inputs, Layout, Sources

__all__ = [
    "AgeKeywords",
    "Analysis",
    "Inputs",
    "Keywords",
    "Layout",
    "MediansByAge",
    "Model",
    "MortalityKeywords",
    "MortalityOptions",
    "Options",
    "Sources",
    "StagedModel",
    "Stages",
    "SurveyKeywords",
    "SurveyOptions",
    "inputs_of_site",
    "with_sources",
]
