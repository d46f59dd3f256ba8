"""A survey's people, counts or summaries, with its design, to effective counts."""

from hivmodels.data.survey.identity import Dating
from hivmodels.data.survey.reader import read_survey

__all__ = ["Dating", "read_survey"]
