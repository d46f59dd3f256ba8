"""The patterns of a Spectrum projection that can centre a model's priors. None depends on the epidemic's size."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logit

from hivmodels.data.keys import BOTH_SEXES
from hivmodels.data.publishers.spectrum import tables
from hivmodels.data.publishers.spectrum.projection import Projection

# Files of every version have data, and not just targets, for this year.
_TYPICAL_YEAR = 2015
_FIRST_YEAR, _LEAST_ODDS = 1990, 1e-7


def read_patterns(path: Path, parents_ages: tuple[int, int]) -> pd.DataFrame:
    """The `value` of each `pattern` that the file has, by `sex` and by year or age (`at`)."""
    projection = Projection(path)
    year = min(_TYPICAL_YEAR, projection.years[-1])
    people = tables.population(projection).merge(tables.hiv_population(projection))
    incidence = tables.modelled_incidence(projection).query(f"year == {year} and age_min < 80")
    parts = []
    if (incidence.groupby("sex").incidence.max() > 0).all() and incidence.incidence.notna().all():
        parts.append(incidence.assign(pattern="incidence", at=incidence.age_min + 2.5, value=incidence.incidence))
    by_sex = pd.concat([people, people.assign(sex=BOTH_SEXES)]).query("year >= @_FIRST_YEAR")
    parents = _odds(by_sex[by_sex.age.between(*parents_ages, inclusive="left")]).assign(pattern="parents_odds")
    children = _odds(by_sex[(by_sex.age == 14) & (by_sex.sex == BOTH_SEXES)]).assign(pattern="odds_at_15")
    if children.value.max() > _LEAST_ODDS:
        parts += [parents, children]
    treated = tables.on_art(projection).query(f"year == {year} and age_min >= 15").groupby("sex").on_art.sum()
    with np.errstate(all="ignore"):
        log_odds = logit(treated / people.query(f"year == {year} and age >= 15").groupby("sex").hiv_population.sum())
    if np.isfinite(log_odds).all():
        difference = {"sex": [BOTH_SEXES], "at": 0.0, "value": log_odds["female"] - log_odds["male"]}
        parts.append(pd.DataFrame(difference).assign(pattern="art_sex_difference"))
    births = tables.MODEL_TABLES["fertility"](projection).query(f"year == {year}")
    if births.asfr.sum() > 0:
        parts.append(births.assign(pattern="fertility", at=births.age_min + 2.5, value=births.asfr))
    columns = ["pattern", "sex", "at", "value"]
    return pd.concat([part[columns] for part in parts]) if parts else pd.DataFrame(columns=columns)


def _odds(people: pd.DataFrame) -> pd.DataFrame:
    sums = people.groupby(["sex", "exact_year"], as_index=False)[["hiv_population", "population"]].sum()
    odds = sums.hiv_population / (sums.population - sums.hiv_population)
    return sums.assign(at=sums.exact_year, value=odds.clip(lower=_LEAST_ODDS))
