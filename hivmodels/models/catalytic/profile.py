"""How well each group's own prevalence data fit each value of survival, whatever the priors.

Short survival with a late peak can fit as well as long survival with an early one, and no chain crosses
the low likelihood between the two modes. R-hat cannot show a mode that every chain missed, but this can.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from hivmodels.models.catalytic.birth_cohort import BirthCohort, Incidence, LogNormalIncidence
from hivmodels.models.catalytic.rows import FittedRows

MEDIANS = np.geomspace(3, 48, 17)
_ITERATIONS = 60
_NUDGE = 1e-6
# With less damping, a parameter in which the likelihood is flat can drift without limit.
_LEAST_DAMPING = 1e-3


def survival_profile(fitted: FittedRows, curve: Incidence, typical: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The binomial `log_likelihood`, less its greatest, with incidence refitted at each `median_survival`.

    `typical` holds each parameter as (site, sex, period, term): a start for incidence, and a value for the rest.
    """
    size, tables = len(fitted.grid.years), []
    matrix = fitted.averaging(fitted.cells)
    for (period, site, sex), rows in fitted.cells.groupby(["period", "site", "sex"]):
        place = fitted.sites.index(site), fitted.sexes.index(sex), period
        first = size * np.ravel_multi_index(place, (len(fitted.sites), len(fitted.sexes), len(fitted.periods)))
        values = {name: value[place] for name, value in typical.items()}
        averaging = matrix[rows.index.to_numpy()][:, first : first + size].toarray()
        heights = _profile(fitted, curve, values, rows, averaging)
        year_start, year_end = fitted.periods[period].years
        keys = {"site": site, "sex": sex, "year_start": year_start, "year_end": year_end}
        tables.append(pd.DataFrame(keys | {"median_survival": MEDIANS, "log_likelihood": heights - heights.max()}))
    return pd.concat(tables, ignore_index=True)


def _profile(
    fitted: FittedRows, curve: Incidence, values: Mapping[str, np.ndarray], rows: pd.DataFrame, averaging: np.ndarray
) -> np.ndarray:
    lognormal = isinstance(curve, LogNormalIncidence)
    positive = ["peak_incidence", "years_to_peak", "incidence_spread"] if lognormal else ["incidence_level"]
    start = np.concatenate([*(np.log(values[name]) for name in positive), values.get("incidence_shape", [])])

    def prevalence(points: np.ndarray) -> np.ndarray:
        flat = points.reshape(-1, len(start))
        tried = {name: np.exp(flat[:, [i]]) for i, name in enumerate(positive)}
        tried |= {"incidence_shape": flat[:, 1:], "median_survival": np.resize(MEDIANS, len(flat))[:, None]}
        shares = BirthCohort(curve, fitted.grid, {**values, **tried}).prevalence @ averaging.T
        return np.clip(np.nan_to_num(shares), 1e-12, 1 - 1e-12).reshape(*points.shape[:-1], -1)

    with np.errstate(all="ignore"):
        return _climb(prevalence, np.tile(start, (len(MEDIANS), 1)), rows.events.to_numpy(), rows.trials.to_numpy())


def _climb(
    prevalence: Callable[[np.ndarray], np.ndarray], points: np.ndarray, events: np.ndarray, trials: np.ndarray
) -> np.ndarray:
    """Damped Fisher scoring of many small binomial fits at once; returns their log-likelihoods."""

    def height(shares: np.ndarray) -> np.ndarray:
        return np.log(shares) @ events + np.log1p(-shares) @ (trials - events)

    identity, damping = np.eye(points.shape[1]), np.full(len(points), 10.0)
    for _ in range(_ITERATIONS):
        shares = prevalence(points)
        slopes = np.moveaxis(prevalence(points + _NUDGE * identity[:, None]) - shares, 0, 1) / _NUDGE
        weighted = slopes / (shares * (1 - shares))[:, None]
        information = (weighted * trials) @ slopes.mT + damping[:, None, None] * identity
        steps = np.linalg.solve(information, weighted @ (events - trials * shares)[..., None])[..., 0]
        proposed = points + steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True), 1)
        gain = height(prevalence(proposed)) - height(shares)
        points = np.where(gain[:, None] > 0, proposed, points)
        damping = np.maximum(damping * np.where(gain > 0, 0.3, 10), _LEAST_DAMPING)
        if np.abs(gain).max() < 1e-3:
            break
    return height(prevalence(points))
