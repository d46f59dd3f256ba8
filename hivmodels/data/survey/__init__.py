"""A survey's people, counts or summaries, with its design, to effective counts."""

from hivmodels.data.survey.reader import read_survey

__all__ = ["read_survey"]
