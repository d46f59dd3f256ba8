"""The parts from which to build a model or a source of your own. All of them are supported for good."""

from __future__ import annotations

import warnings

import pandas as pd

from hivmodels.components.curves import AgeCurve
from hivmodels.components.fields import field
from hivmodels.components.formula import Design
from hivmodels.components.graph import data as constant
from hivmodels.components.likelihoods import binomial, poisson
from hivmodels.components.pooling import SiteParameter
from hivmodels.components.priors import PriorSlot
from hivmodels.data import survey
from hivmodels.data.log import CURRENT_LOG, DataLog
from hivmodels.data.tables.table import TableLike
from hivmodels.errors import FitWarning
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, RATIO, Draws, Quantity
from hivmodels.latent.cohorts import prevalence_along_cohorts
from hivmodels.latent.epidemic import Epidemic
from hivmodels.models.base import Analysis, Layout, Options
from hivmodels.regression import IncidenceRegression, RegressionSettings, read_people

__all__ = [
    "PER_PERSON_YEAR",
    "PROPORTION",
    "RATIO",
    "AgeCurve",
    "Analysis",
    "Design",
    "Draws",
    "Epidemic",
    "IncidenceRegression",
    "Layout",
    "Options",
    "PriorSlot",
    "Quantity",
    "RegressionSettings",
    "SiteParameter",
    "binomial",
    "constant",
    "field",
    "poisson",
    "prevalence_along_cohorts",
    "read_people",
    "read_survey",
    "warn",
]


def read_survey(table: TableLike, name: str = "survey") -> pd.DataFrame:
    """A survey's effective counts, which allow for its weights, strata and clusters. They hold no one's record.

    Within a model's `_read`, its notes and warnings join the model's. Elsewhere the warnings are raised as such.

    Parameters
    ----------
    table
        A row for each person, counts, or published prevalence, in any form that the models take.
    name
        What messages call the table.

    Returns
    -------
    pandas.DataFrame
        `events` and `trials` by `outcome` ("hiv" or "recent"), `site`, `sex`, `year`, `age_start` and `age_end`.

    Examples
    --------
    >>> cells = read_survey("survey.csv").query("outcome == 'hiv'")
    """
    log = CURRENT_LOG.get() or DataLog()
    cells = survey.read_survey(table, log, name).cells()
    for text in log.warnings if CURRENT_LOG.get() is None else ():
        warnings.warn(text, FitWarning, stacklevel=2)
    return cells


def warn(text: str) -> None:
    """Tells the user something about their data. Within `_read` or `_lay_out`, it is saved and shown in the report.

    Parameters
    ----------
    text
        A sentence or two that name the table, the trouble and the remedy.

    Examples
    --------
    >>> warn("survey: it has no men, so the estimates are for women alone.")
    """
    if log := CURRENT_LOG.get():
        log.warn(text)
    else:
        warnings.warn(text, FitWarning, stacklevel=2)
