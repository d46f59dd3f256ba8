"""Signs that the frame's numbers of people are not the population's. They are warnings, since each can be innocent."""

import pandas as pd

from hivmodels.data.keys import BOTH_SEXES
from hivmodels.data.log import DataLog


def warn_of_effective_sizes(sample: pd.DataFrame, population: pd.DataFrame | None, log: DataLog) -> None:
    """A design effect that differs by age makes the effective sample unlike the population."""
    has_ages = population is not None and population.age_start.nunique() > 1
    if not has_ages and "summarised" in sample and sample.age_start[sample.summarised > 0].nunique() > 1:
        log.warn(
            "The survey is given as summaries, so averages over age follow its effective sample sizes, which need not "
            "have the population's age structure. Give a population table by age."
        )


def warn_of_missing_sex(sample: pd.DataFrame, log: DataLog) -> None:
    sexes = sample[sample.sex != BOTH_SEXES].groupby("site").sex.agg(frozenset)
    if len(alone := sexes[sexes.map(len) == 1]) and sexes.nunique() > 1:
        log.warn(
            f"The survey has only {min(alone.iloc[0])} rows at {alone.index[0]}, so no total over sites is reported "
            "for the other sex or for both together."
        )
