"""New infections from another model's fit, kept as their means and covariance so that they can be sampled."""

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.log import DataLog
from hivmodels.data.population.schedules import has_sites, population_schedule
from hivmodels.data.population.weighting import UNWEIGHTED_TOTAL
from hivmodels.errors import Fault, InputError, unknown
from hivmodels.inference.estimates import Quantity
from hivmodels.models.art_access.options import ArtAccessOptions
from hivmodels.models.art_access.tables import CELL, GROUP, listed, place
from hivmodels.results.fit import Fit

_VARIANCE_KEPT = 0.999


def infections_from(
    fit: Fit,
    art: pd.DataFrame,
    population: pd.DataFrame | None,
    options: ArtAccessOptions,
    log: DataLog,
    first_year: float = -np.inf,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`art` with the fit's mean infections in the years that it covers, and the loadings of their logs."""
    counted = population is None and (fit.estimates.indicator == "new_infections").any()
    indicator = "new_infections" if counted else "incidence"
    method, ages = _choose(fit.estimates, indicator, art, options)
    if not counted and (population is None or (art.site.nunique() > 1 and not has_sites(population))):
        raise _refusal("gives rates, so it needs a population table (by site, if there are sites) to count infections.")
    source = _in_band(fit.draws(indicator, method=method), ages)
    prevalence = None if counted else _prevalence(fit, method, ages)
    cells, columns = [], []
    for site, sex in art[GROUP].drop_duplicates().itertuples(index=False):
        own = _of_group(source, site, sex)
        for year in _years_covered(own, art.year.max()):
            if year < first_year:
                continue
            if prevalence is not None and population is not None:
                infections = _counted(source, prevalence, population, site, sex, year + 0.5, ages)
            else:
                infections = _at(own, year + 0.5)
            if infections.mean() < 0:
                raise _refusal(f"has negative incidence in {year}{place(site, sex)}. Choose another incidence_method.")
            cells.append((site, sex, year))
            columns.append(infections)
    if not cells:
        raise _refusal(f"covers no year up to {art.year.max()}, the last of the art table.")
    draws, index = np.column_stack(columns), pd.MultiIndex.from_tuples(cells, names=CELL)
    means = pd.DataFrame({"new_infections": draws.mean(axis=0), "from_fit": 1}, index)
    loadings = pd.DataFrame(log_loadings(draws), index).rename_axis(columns="factor").stack().rename("loading")
    band = "" if np.isnan(ages[0]) else f" at ages {ages[0]:g} to {ages[1]:g}"
    log.note(f"incidence: infections in {listed(index.levels[2])} are from the fit's {method} estimate{band}.")
    if not fit.diagnostics.passed:
        log.warn("The fit that gives the new infections failed its diagnostics, so these estimates are unreliable too.")
    by_sample = UNWEIGHTED_TOTAL in fit.diagnostics.warnings and not has_sites(population)
    if by_sample and ALL_SITES in set(art.site):
        log.warn(f"incidence: {UNWEIGHTED_TOTAL}")
    return means.combine_first(art.set_index(CELL)).reset_index(), loadings.reset_index()


def _counted(
    incidence: Quantity,
    prevalence: Quantity,
    population: pd.DataFrame,
    site: str,
    sex: str,
    time: float,
    ages: tuple[float, float],
) -> np.ndarray:
    """A total weights the fit's sites by this population where it can, since the fit may have had only its sample."""
    sites = sorted(set(incidence.keys.site) - {ALL_SITES}) if site == ALL_SITES and has_sites(population) else []
    per_person, sizes = [], []
    for part in sites or [site]:
        uninfected = 1 - _at(_of_group(prevalence, part, sex), time)
        per_person.append(_at(_of_group(incidence, part, sex), time) * uninfected)
        sizes.append(_people(population, part, sex, time, ages))
    if not sites:
        return per_person[0] * sizes[0]
    return np.average(per_person, axis=0, weights=sizes) * _people(population, site, sex, time, ages)


def log_loadings(draws: np.ndarray) -> np.ndarray:
    """L, such that mean x exp(L z - |L|^2 / 2) has the draws' means, variances and, nearly, their correlations.

    Stocks are linear in infections, so these moments are what carries through. Draws may be negative.
    """
    mean = draws.mean(axis=0)
    deviations = (draws - mean) / np.where(mean > 0, mean, np.inf)
    covariance = np.log1p(np.maximum(deviations.T @ deviations / len(draws), -0.99))
    spread = np.sqrt(np.diag(covariance))
    scale = np.where(spread > 0, spread, 1)
    variances, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
    variances, directions = np.maximum(variances[::-1], 0), directions[:, ::-1]
    kept = 1 + np.searchsorted(np.cumsum(variances), _VARIANCE_KEPT * variances.sum())
    loadings = directions[:, :kept] * np.sqrt(variances[:kept])
    return loadings * (spread / np.maximum(np.linalg.norm(loadings, axis=1), 1e-12))[:, None]


def _refusal(message: str) -> InputError:
    return InputError(Fault(message, "incidence"))


def _choose(
    estimates: pd.DataFrame, indicator: str, art: pd.DataFrame, options: ArtAccessOptions
) -> tuple[str, tuple[float, float]]:
    """The method, and the band of ages: by default the widest that every period has."""
    rows = estimates[(estimates.indicator == indicator) & (estimates.age_start != estimates.age_end)]
    rows = rows[rows.year_start.notna()]
    if rows.empty:
        raise _refusal("has no estimates of incidence with a year. Give the surveys that it fits their years.")
    methods = list(rows.method.unique())
    method = options.incidence_method or ("combined" if "combined" in methods else methods[0])
    if method not in methods:
        raise InputError(Fault(unknown("method", method, methods), "options.incidence_method"))
    if len(methods) > 1 and method != "combined" and options.incidence_method is None:
        raise _refusal(f"has several methods. Set the option incidence_method to one of: {', '.join(methods)}.")
    rows = rows[rows.method == method]
    # A group that the fit lacks is refused later, by name.
    used = rows.merge(art[GROUP].drop_duplicates())
    periods = (used if len(used) else rows)[[*GROUP, "year_start", "year_end", "age_start", "age_end"]]
    counts = periods.groupby(["age_start", "age_end"], dropna=False).size()
    bands = counts.index[counts == periods.groupby([*GROUP, "year_start", "year_end"]).ngroups]
    if bands.empty:
        raise _refusal("has no band of ages that all its periods share. Fit it again with the option bands.")
    widest_first = sorted(bands, key=lambda band: np.nan_to_num(band[0] - band[1], nan=-np.inf))
    ages = options.incidence_ages
    if ages is not None and ages not in widest_first:
        choices = ", ".join(f"[{start:g}, {end:g}]" for start, end in widest_first)
        raise InputError(
            Fault(f"the fit does not have that band in every period. Choose from: {choices}.", "options.incidence_ages")
        )
    return method, ages or widest_first[0]


def _rows(quantity: Quantity, keep: pd.Series | np.ndarray) -> Quantity:
    keep = np.asarray(keep)
    return Quantity(quantity.keys[keep], quantity.draws[:, keep])


def _has_band(keys: pd.DataFrame, ages: tuple[float, float]) -> np.ndarray:
    return np.isclose(keys[["age_start", "age_end"]], ages, equal_nan=True).all(axis=1) & keys.year_start.notna()


def _in_band(quantity: Quantity, ages: tuple[float, float]) -> Quantity:
    return _rows(quantity, _has_band(quantity.keys, ages))


def _prevalence(fit: Fit, method: str, ages: tuple[float, float]) -> Quantity:
    rows = fit.estimates[(fit.estimates.indicator == "prevalence") & _has_band(fit.estimates, ages)]
    if rows.empty:
        raise _refusal("has no prevalence at those ages, to count the uninfected. Set the option incidence_ages.")
    methods = list(rows.method)
    return _in_band(fit.draws("prevalence", method=method if method in methods else methods[0]), ages)


def _of_group(quantity: Quantity, site: str, sex: str) -> Quantity:
    keys = quantity.keys
    for key, wanted in (("site", site), ("sex", sex)):
        if wanted not in set(keys[key]):
            raise _refusal(f"lacks a {key} of the art table: {unknown(key, wanted, set(keys[key]))}")
        keys = keys[keys[key] == wanted]
    return _rows(quantity, quantity.keys.index.isin(keys.index))


def _years_covered(quantity: Quantity, last: int) -> range:
    """Those whose middle lies in the span of the estimates; a span of under a year stands for the year around it."""
    start, end = quantity.keys.year_start, quantity.keys.year_end
    pad = np.maximum(1 - (end - start), 0) / 2
    return range(int(np.ceil((start - pad).min() - 0.5)), min(int(np.ceil((end + pad).max() - 0.5)), last + 1))


def _at(quantity: Quantity, time: float) -> np.ndarray:
    """The estimate at that moment, else that of the shortest period that holds it, else a line between estimates."""
    start, end = quantity.keys.year_start.to_numpy(), quantity.keys.year_end.to_numpy()
    holds = (start == time) | ((start < time) & (time < end))
    if holds.any():
        return quantity.draws[:, np.argmin(np.where(holds, end - start, np.inf))]
    times, columns = np.unique((start + end) / 2, return_index=True)
    return quantity.draws[:, columns] @ [np.interp(time, times, unit) for unit in np.eye(len(times))]


def _people(population: pd.DataFrame, site: str, sex: str, time: float, ages: tuple[float, float]) -> float:
    if sex != BOTH_SEXES and (population.sex == BOTH_SEXES).all():
        raise InputError(Fault("needs a sex column, since the art table has one.", "population"))
    schedule = population_schedule(population, site if has_sites(population) else ALL_SITES, sex, time)
    if np.isnan(ages[0]) or population.age_start.isna().all():
        return float(schedule.value.sum())
    return float(schedule.require(*ages).amount_between(*np.array(ages)))
