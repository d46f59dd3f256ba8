"""New infections from another model's fit, kept as their means and covariance so that they can be sampled."""

from functools import cache
from itertools import pairwise, product

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, KEYS, group_label
from hivmodels.data.log import DataLog
from hivmodels.data.population import Frame
from hivmodels.data.population.lookup import has_sites
from hivmodels.data.population.sample import is_about_site_sizes
from hivmodels.data.population.spreading import OPEN_BAND_WIDTH, SEXES
from hivmodels.epi.ages import Band
from hivmodels.errors import Fault, InputError, unknown
from hivmodels.inference.estimates import Quantity
from hivmodels.models.art_access.options import ArtAccessOptions
from hivmodels.models.art_access.tables import CELL, GROUP, listed
from hivmodels.results.fit import Fit

_VARIANCE_KEPT = 0.999
_ADULTS = (15.0, 50.0)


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
    every_band = fit.draws(indicator, method=method)
    source = _in_band(every_band, ages)
    counter = None if population is None else _Counter(fit, every_band, ages, population, options, log)
    cells, columns = [], []
    for site, sex in art[GROUP].drop_duplicates().itertuples(index=False):
        own = _of_group(source, site, sex)
        for year in _years_covered(own, art.year.max()):
            if year < first_year:
                continue
            infections = counter.infections(site, sex, year + 0.5) if counter else _at(own, year + 0.5)
            if infections.mean() < 0:
                when = f"{year}{group_label(site, sex)}"
                raise _refusal(f"has negative incidence in {when}. Choose another incidence_method.")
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
    if ALL_SITES in set(art.site) and not has_sites(population):
        for warning in filter(is_about_site_sizes, fit.diagnostics.warnings):
            log.warn(f"incidence: {warning}")
    return means.combine_first(art.set_index(CELL)).reset_index(), loadings.reset_index()


class _Counter:
    """Turns a fit's incidence into infections, in the finest sites, sexes and ages that it and the population share.

    The fit's own totals may have been weighted by its sample alone.
    """

    def __init__(
        self,
        fit: Fit,
        incidence: Quantity,
        ages: Band,
        population: pd.DataFrame,
        options: ArtAccessOptions,
        log: DataLog,
    ) -> None:
        self._incidence, self._prevalence = incidence, _prevalence(fit, incidence.keys.method.iloc[0], ages)
        self._ages, self._population = ages, population
        self._counted_ages = _ages_of_ageless_fit(population, options, log) if np.isnan(ages[0]) else ages
        sample = fit.inputs.get("survey", pd.DataFrame())
        if "mass" in sample:
            sample = sample[sample.outcome == "hiv"]
        else:
            sample = pd.DataFrame({"site": [ALL_SITES], "sex": BOTH_SEXES}).reindex(columns=KEYS)
            sample = sample.assign(people=1.0, mass=1.0)
        self._frame = Frame(sample, population, self._counted_ages, [BOTH_SEXES], log)
        if self._frame.split_by_assumption:
            log.warn(
                f"population: a band reaches beyond the ages of the fit, {self._counted_ages[0]:g} to "
                f"{self._counted_ages[1]:g}, so the number of people at those ages is assumed. Give it for those ages."
            )
        self._parts = cache(self._parts_of)

    def infections(self, site: str, sex: str, time: float) -> np.ndarray:
        if sex != BOTH_SEXES and (self._population.sex == BOTH_SEXES).all():
            raise InputError(Fault("needs a sex column, since the art table has one.", "population"))
        parts = self._parts(site, sex)
        per_person = [_at(incidence, time) * (1 - _at(prevalence, time)) for _, incidence, prevalence in parts]
        sizes = [self._frame.counted(own_site, own_sex, time, band) for (own_site, own_sex, band), _, _ in parts]
        return np.average(per_person, axis=0, weights=sizes) * self._frame.counted(site, sex, time, self._counted_ages)

    def _parts_of(self, site: str, sex: str) -> list[tuple[tuple[str, str, Band], Quantity, Quantity]]:
        by_site = site == ALL_SITES and has_sites(self._population)
        sites = sorted(set(self._incidence.keys.site) - {ALL_SITES}) if by_site else []
        by_sex = [list(SEXES)] * (sex == BOTH_SEXES and set(SEXES) <= set(self._population.sex))
        by_age = []
        if not np.isnan(self._ages[0]) and self._population.age_start.nunique() > 1:
            by_age = [list(pairwise(np.union1d(self._ages, np.arange(0, 130, 5).clip(*self._ages))))]
        parts = []
        for own_site in sites or [site]:
            periods = len(_of_group(_in_band(self._incidence, self._ages), own_site, sex).keys)
            for sexes, bands in product([*by_sex, [sex]], [*by_age, [self._ages]]):
                groups = [(own_site, *group) for group in product(sexes, bands)]
                found = [(_of_cells(self._incidence, *group), _of_cells(self._prevalence, *group)) for group in groups]
                if all(len(incidence.keys) == periods and len(prevalence.keys) for incidence, prevalence in found):
                    break
            else:
                _of_group(_in_band(self._prevalence, self._ages), own_site, sex)
            parts += [
                ((*group[:2], self._counted_ages if len(bands) == 1 else group[2]), incidence, prevalence)
                for group, (incidence, prevalence) in zip(groups, found, strict=True)
            ]
        return parts


def _ages_of_ageless_fit(population: pd.DataFrame, options: ArtAccessOptions, log: DataLog) -> Band:
    youngest, oldest = population.age_start.min(), population.age_end.max()
    if options.incidence_ages or np.isnan(youngest):
        return options.incidence_ages or _ADULTS
    if youngest >= _ADULTS[0]:
        return youngest, oldest if np.isfinite(oldest) else population.age_start.max() + OPEN_BAND_WIDTH
    log.warn(
        "incidence: the fit has no ages and the population has children, so infections are counted among those aged "
        "15-49. If the survey was of other ages, set them with the option incidence_ages."
    )
    return _ADULTS


def _of_cells(quantity: Quantity, site: str, sex: str, band: Band) -> Quantity:
    return _rows(quantity, _has_band(quantity.keys, band) & (quantity.keys.site == site) & (quantity.keys.sex == sex))


def _prevalence(fit: Fit, method: str, ages: Band) -> Quantity:
    rows = fit.estimates[(fit.estimates.indicator == "prevalence") & _has_band(fit.estimates, ages)]
    if rows.empty:
        raise _refusal("has no prevalence at those ages, to count the uninfected. Set the option incidence_ages.")
    methods = list(rows.method)
    return fit.draws("prevalence", method=method if method in methods else methods[0])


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


def _choose(estimates: pd.DataFrame, indicator: str, art: pd.DataFrame, options: ArtAccessOptions) -> tuple[str, Band]:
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
    # For a fit with no ages, the option says whom it surveyed.
    ages = None if np.isnan(widest_first[0][0]) else options.incidence_ages
    if ages is not None and ages not in widest_first:
        choices = ", ".join(f"[{start:g}, {end:g}]" for start, end in widest_first)
        message = f"the fit does not have that band in every period. Choose from: {choices}."
        raise InputError(Fault(message, "options.incidence_ages"))
    return method, ages or widest_first[0]


def _rows(quantity: Quantity, keep: pd.Series | np.ndarray) -> Quantity:
    keep = np.asarray(keep)
    return Quantity(quantity.keys[keep], quantity.draws[:, keep])


def _has_band(keys: pd.DataFrame, ages: Band) -> np.ndarray:
    return np.isclose(keys[["age_start", "age_end"]], ages, equal_nan=True).all(axis=1) & keys.year_start.notna()


def _in_band(quantity: Quantity, ages: Band) -> Quantity:
    return _rows(quantity, _has_band(quantity.keys, ages))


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
