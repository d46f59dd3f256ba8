"""The plain point estimators, for one sex at one site: no priors and no sampling."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hivmodels.epi.cohorts import Cohorts, Treatment
from hivmodels.epi.survival import BACKGROUND_MORTALITY, SURVIVAL_SHAPE, TODD_MEDIANS, Medians, survival_after_infection
from hivmodels.errors import InputError
from hivmodels.models.two_surveys.intervals import ART_MORTALITY, YEARS_IN_NEED, cohort_paths
from hivmodels.models.two_surveys.options import TwoSurveysOptions


def incidence_by_mortality(
    first: ArrayLike,
    second: ArrayLike,
    age_edges: ArrayLike,
    gap: float,
    excess_mortality: ArrayLike,
    *,
    width: float = 5.0,
    background_mortality: float = BACKGROUND_MORTALITY,
) -> pd.DataFrame:
    """Incidence per person-year by age group, by method 1 of Hallett et al. (2008). Nothing is sampled.

    Parameters
    ----------
    first, second
        Prevalence in each band of age in the two surveys, as proportions.
    age_edges
        The edges of those bands, as in [15, 20, ..., 50].
    gap
        The years between the surveys.
    excess_mortality
        Per person-year among people with HIV: one rate, or one for each band.
    width
        The years of age in a group; by default 5.
    background_mortality
        Per person-year; by default 0.01.

    Examples
    --------
    >>> hm.incidence_by_mortality([0.03, 0.10, 0.16], [0.03, 0.11, 0.18], [15, 20, 25, 30], 3, 0.05)
    """
    cohorts, middles, before, after = _cohorts(first, second, age_edges, gap, width)
    rates = _by_band("excess_mortality", excess_mortality, len(middles), np.inf)
    mortality = background_mortality + np.interp(cohort_paths(cohorts)[0], middles, rates).mean(axis=1)
    return _table(cohorts, cohorts.by_mortality(before, after, mortality, background_mortality).incidence)


def incidence_by_survival(
    first: ArrayLike,
    second: ArrayLike,
    age_edges: ArrayLike,
    gap: float,
    *,
    width: float = 5.0,
    background_mortality: float = BACKGROUND_MORTALITY,
    median_survival_by_age: Medians = TODD_MEDIANS,
    survival_shape: float = SURVIVAL_SHAPE,
    treated_share: tuple[ArrayLike, ArrayLike] | None = None,
    art_mortality: float = ART_MORTALITY,
    years_in_need: float = YEARS_IN_NEED,
) -> pd.DataFrame:
    """Incidence per person-year by age group, by method 2 of Hallett et al. (2008). Nothing is sampled.

    Parameters
    ----------
    first, second, age_edges, gap, width, background_mortality
        As for `incidence_by_mortality`.
    median_survival_by_age
        Pairs of age at infection and median years of survival; by default, those of Todd et al. (2007).
    survival_shape
        The Weibull shape of survival after infection; by default 2.
    treated_share
        ART coverage in each of the two surveys: a proportion, or one for each band. By default, there is no ART.
    art_mortality
        Deaths per person-year on ART; by default 0.1.
    years_in_need
        The years before an untreated death in which people need ART; by default 2.

    Examples
    --------
    >>> hm.incidence_by_survival([0.03, 0.10, 0.16], [0.03, 0.11, 0.18], [15, 20, 25, 30], 3)
    """
    cohorts, middles, before, after = _cohorts(first, second, age_edges, gap, width)
    options = TwoSurveysOptions(median_survival_by_age=tuple(median_survival_by_age))
    medians = options.median_survival_by_age or TODD_MEDIANS
    art = None
    if treated_share is not None:
        at_first = cohort_paths(cohorts, (0.0,))[0]
        then, now = (
            np.interp(at_first + years, middles, _by_band("treated_share", coverage, len(middles), 1)).mean(axis=1)
            for coverage, years in zip(treated_share, (0, gap), strict=True)
        )
        art = Treatment(then, now, art_mortality, years_in_need)
    survival = survival_after_infection(medians, survival_shape)
    return _table(cohorts, cohorts.by_survival(before, after, survival, background_mortality, art).incidence)


def _cohorts(
    first: ArrayLike, second: ArrayLike, age_edges: ArrayLike, gap: float, width: float
) -> tuple[Cohorts, np.ndarray, np.ndarray, np.ndarray]:
    edges = np.asarray(age_edges, float)
    if edges.ndim != 1 or len(edges) < 3 or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise InputError("age_edges must be the rising edges of two or more bands, as in [15, 20, 25].")
    cohorts = Cohorts(edges, edges, gap, width, edges[0])
    if not len(cohorts.groups):
        raise InputError(f"Ages {edges[0]:g}-{edges[-1]:g} are too few to follow an age group for {gap:g} years.")
    before, after = (
        cohorts.prevalence(survey, _by_band(name, values, len(edges) - 1, 1))
        for survey, (name, values) in enumerate({"first": first, "second": second}.items())
    )
    return cohorts, (edges[1:] + edges[:-1]) / 2, before, after


def _by_band(name: str, values: ArrayLike, bands: int, highest: float) -> np.ndarray:
    values = np.asarray(values, float)
    if values.shape not in ((), (bands,)):
        raise InputError(f"{name} needs one value for each of the {bands} bands of age; it has {values.size}.")
    if not ((values >= 0) & (values <= highest)).all():
        raise InputError(f"{name} must lie between 0 and {highest:g}, with none missing. Give no percentages.")
    return np.broadcast_to(values, bands)


def _table(cohorts: Cohorts, incidence: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(cohorts.groups, columns=["age_start", "age_end"]).assign(incidence=incidence)
