"""The options of `Recency`, and the survey cells that they select."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from hivmodels.components.assay import Assay
from hivmodels.models.base import Options
from hivmodels.models.recency.curves import SMOOTH
from hivmodels.settings import AgeRange


class RecencyOptions(Options):
    assay: Assay | None = None
    ages: AgeRange | None = None
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    conventional_bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    prevalence_curve: str = SMOOTH
    recency_curve: str = SMOOTH
    recency_link: Literal["cloglog_not_recent", "cloglog_recent"] = "cloglog_not_recent"
    time_degree: int = Field(default=2, ge=1, le=4)
    weighting: Literal["population", "sample"] | None = None


def survey_rounds(cells: pd.DataFrame) -> pd.Series:
    """Numbers each row's survey round. Sites that were each surveyed once form one round, whatever the dates."""
    if cells.groupby("site").year.nunique().max() <= 1:
        return pd.Series(0, cells.index)
    return pd.Series(np.unique(cells.year, return_inverse=True)[1], cells.index)
