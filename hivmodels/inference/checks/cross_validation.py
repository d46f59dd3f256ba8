"""How well a model predicts data that it has not seen."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logsumexp, softmax

from hivmodels._lazy import PyMCModel, pm
from hivmodels.components.graph import data
from hivmodels.components.likelihoods import observations, observed_variables
from hivmodels.data.survey.rounds import rounds_by_date
from hivmodels.errors import FitWarning, InputError
from hivmodels.inference import stacks
from hivmodels.inference.checks.convergence import diagnose
from hivmodels.inference.checks.predictive import log_likelihood
from hivmodels.inference.checks.remedies import Remedies
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.sampling import sample
from hivmodels.inference.samplers.settings import Sampler

# Beyond this, importance sampling cannot stand in for a refit.
WORST_PARETO_K = 0.7
FOLDS = ("site", "areas", "future")
_GROUPS_OF_AREAS = 10
# Each allows a Monte Carlo error in a site's score that is small beside a difference that matters, which is about 4.
_FEWEST_EFFECTIVE_DRAWS, _LARGEST_ERROR = 10, 1.0


@dataclass(frozen=True)
class Scores:
    """The log predictive density of each unit left out (a row or a fold), and whether it can be relied on."""

    elpd: np.ndarray
    unreliable: np.ndarray


def observed_rows(model: PyMCModel) -> pd.DataFrame:
    """Every row that the model observes, in an order that does not depend on the model. The index is its own."""
    sources = [seen.rows.assign(unit=seen.unit) for seen in observations(model).values()]
    if not sources:
        raise InputError("This model observes no data, so it cannot be compared.")
    rows = pd.concat(sources, ignore_index=True).round(6)
    return rows.sort_values(list(rows.columns))


def _by_row(model: PyMCModel, posterior: xr.Dataset) -> np.ndarray:
    likelihood = log_likelihood(model, posterior)
    return np.concatenate([likelihood[name] for name in observations(model)], axis=-1)


def leave_one_out(model: PyMCModel, posterior: xr.Dataset) -> Scores:
    elpd, pareto_k = stacks.psis_loo(_by_row(model, posterior)[..., observed_rows(model).index])
    return Scores(elpd, pareto_k > WORST_PARETO_K)


def folds(rows: pd.DataFrame, method: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each site or year left out: the rows to fit and the rows to score, in the model's own order."""
    rows = rows.sort_index()
    if method == "site":
        pairs = {site: (rows.site != site, rows.site == site) for site in sorted(set(rows.site))}
    elif method == "areas":
        # Dealt out in turn, so that areas which are numbered together are not left out together.
        group = pd.Series(pd.factorize(rows.site, sort=True)[0] % _GROUPS_OF_AREAS, rows.index)
        pairs = {f"group {number + 1}": (group != number, group == number) for number in sorted(set(group))}
    else:
        # Sites surveyed at about one time are left out together.
        rounds = rounds_by_date(rows, ["site"]).where(rows.year.notna())
        began = rows.year.groupby(rounds).transform("min") if rounds.nunique() > 1 else rows.year
        pairs = {str(year): (~(began >= year), began == year) for year in sorted(set(began.dropna()))[1:]}
    if not any(fitted.any() for fitted, _ in pairs.values()):
        raise InputError(
            f"Leaving out by {method} needs data from at least two {'times' if method == 'future' else 'sites'}."
        )
    return {label: (fitted.to_numpy(), scored.to_numpy()) for label, (fitted, scored) in pairs.items()}


def refit(model: PyMCModel, sampler: Sampler, kept: np.ndarray) -> tuple[xr.Dataset, bool]:
    """The posterior given only the rows `kept`, by the sampler's backend, and whether it passed its diagnostics.

    The model keeps its shape, so that it can predict the other rows.
    """
    assert sampler.seed is not None
    remedies = Remedies(sampler, quiet := Progress(False))
    with _observing_only(model, kept):
        groups = sample(model, sampler, sampler.seed, quiet, remedies)
    for text in remedies.warnings:
        warnings.warn(text, FitWarning, stacklevel=2)
    diagnostics = remedies.diagnostics or diagnose(groups["posterior"], groups["sample_stats"], sampler.mass_matrix)
    return groups["posterior"], diagnostics.passed


@contextmanager
def _observing_only(model: PyMCModel, kept: np.ndarray) -> Iterator[None]:
    """Within this, a potential of its rows `kept` stands for each source. So every backend sees a plain PyMC model."""
    sources, usual = observations(model), (model.observed_RVs, model.potentials)
    masks, terms = np.split(kept, np.cumsum([len(seen.rows) for seen in sources.values()])[:-1]), []
    variables = observed_variables(model)
    for name, mask in zip(sources, masks, strict=True):
        by_row = pm.logp(variables[name], model.rvs_to_values[variables[name]], warn_rvs=False)
        terms.append(by_row[data(np.flatnonzero(mask))].sum())
        terms[-1].name = f"{name}_kept"
    model.observed_RVs = [variable for name, variable in variables.items() if name not in sources]
    model.potentials = [*model.potentials, *terms]
    try:
        yield
    finally:
        model.observed_RVs, model.potentials = usual


def score_fold(model: Any, sampler: Sampler, fitted: np.ndarray, scored: np.ndarray) -> tuple[float, bool]:
    """The log predictive density of the rows `scored`, and whether it is unreliable. `model` is not yet built.

    A site's rows share its random effects, so they are scored together. One by one, they would count a single
    surprise once for each row.
    """
    built = model.build()
    posterior, is_reliable = refit(built, sampler, fitted)
    sites, total = observed_rows(built).sort_index().site.to_numpy(), 0.0
    likelihood = _by_row(built, posterior).reshape(-1, len(sites))
    for site in np.unique(sites[scored]):
        own = scored & (sites == site)
        without = likelihood[:, own].sum(axis=1)
        if 1 / (softmax(without) ** 2).sum() >= _FEWEST_EFFECTIVE_DRAWS:
            total += logsumexp(without) - np.log(len(without))
            continue
        # Too few draws come near this site's data for their average to be trusted.
        informed, passed = refit(built, sampler, fitted | own)
        score, error = bridged(without, _by_row(built, informed)[..., own].sum(axis=-1).ravel())
        total, is_reliable = total + score, is_reliable and passed and error <= _LARGEST_ERROR
    return float(total), not is_reliable


def bridged(without: np.ndarray, given: np.ndarray) -> tuple[float, float]:
    """The log predictive density of some data, and its Monte Carlo error, by optimal bridge sampling.

    The arguments are the data's log-likelihood at draws from the posterior `without` them, and `given` them.
    """
    from scipy.optimize import brentq

    odds = np.concatenate([without, given]) + np.log(len(given) / len(without))
    ends = odds[np.isfinite(odds)].min() - 50, odds.max() + 50
    score = brentq(lambda value: expit(odds - value).sum() - len(given), *ends, maxiter=2000)
    overlap = (expit(odds - score) * expit(score - odds)).sum()
    return score, float(max(overlap, 1e-300) ** -0.5)


def stacking_weights(elpd: np.ndarray) -> np.ndarray:
    """The mixture of models that predicts best, by EM. `elpd` is (model, unit)."""
    density, weights = softmax(elpd, axis=0), np.full(len(elpd), 1 / len(elpd))
    for _ in range(100_000):
        previous, weights = weights, weights * (density / (weights @ density)).mean(axis=1)
        if np.abs(weights - previous).max() < 1e-9:
            break
    return weights
