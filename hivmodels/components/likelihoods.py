"""Likelihoods for counts. Counts need not be whole, so an effective sample size uses the same ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from hivmodels._lazy import PyMCModel, Tensor, pm, pt
from hivmodels.components.graph import data
from hivmodels.data.keys import KEYS

# Keeps a probability or rate of exactly zero, as before sexual debut, from giving 0 x log(0).
_FLOOR = 1e-14


@dataclass(frozen=True)
class Observations:
    """What an observed variable holds, for predictive checks: the keys, `events` and `size` of each row."""

    rows: pd.DataFrame
    unit: str
    # Takes the variable's parameters, then `rng` and `size`.
    draw: Callable[..., np.ndarray] | None = None
    # The data's name in results, and their name in a sentence.
    source: str = ""
    words: str = ""


def observations(model: PyMCModel) -> dict[str, Observations]:
    """By source, for the data that were observed through this module."""
    named = observed_variables(model).items()
    return {name: variable.tag.observations for name, variable in named if hasattr(variable.tag, "observations")}


def observed_variables(model: PyMCModel) -> dict[str, Tensor]:
    """By source. A variable has its source's name, unless a field has that name too."""
    return {getattr(getattr(rv.tag, "observations", None), "source", rv.name): rv for rv in model.observed_RVs}


def described(variable: Tensor, words: str) -> Tensor:
    """Gives observed data the words by which the predictive checks speak of them."""
    variable.tag.observations = replace(variable.tag.observations, words=words)
    return variable


def binomial(name: str, cells: pd.DataFrame, probability: Tensor, concentration: Tensor | None = None) -> Tensor:
    """Observes events out of trials in the PyMC model in context, with posterior predictive checks.

    Parameters
    ----------
    name
        That of the observed variable and its checks.
    cells
        Rows with `events` and `trials`, which need not be whole, and the keys that `read_survey` gives.
    probability
        That of an event, for each row.
    concentration
        With a concentration M the likelihood is beta-binomial, with variance n p (1 - p) (1 + (n - 1) / (M + 1)). By
        default, it is binomial.

    Examples
    --------
    >>> binomial("hiv", cells, prevalence)
    """
    parameters = [data(cells.trials.astype(float)), _FLOOR + (1 - 2 * _FLOOR) * probability]
    if concentration is None:
        functions = {"logp": _binomial_logp, "random": _binomial_draw}
    else:
        functions = {"logp": _beta_binomial_logp, "random": _beta_binomial_draw}
        parameters.append(concentration)
    return observe(name, cells.assign(size=cells.trials), "proportion", parameters, **functions)


def binomial_on_logit(name: str, cells: pd.DataFrame, logit: Tensor) -> Tensor:
    """For a curve that can reach logits in the hundreds, where the floor of `binomial` would trap a chain."""
    parameters = [data(cells.trials.astype(float)), logit]
    return observe(
        name, cells.assign(size=cells.trials), "proportion", parameters, logp=_logit_logp, random=_logit_draw
    )


def poisson(name: str, rows: pd.DataFrame, events: str, rate: Tensor) -> Tensor:
    """Observes events over person-years in the PyMC model in context, with posterior predictive checks.

    Parameters
    ----------
    name
        That of the observed variable and its checks.
    rows
        With `person_years`, and the keys that `read_survey` gives.
    events
        The column that counts the events.
    rate
        Per person-year, for each row.

    Examples
    --------
    >>> poisson("cohort", rows, "seroconversions", incidence)
    """
    expected = _FLOOR + data(rows.person_years.astype(float)) * rate
    rows = rows.assign(events=rows[events], size=rows.person_years)
    return observe(name, rows, "per person-year", [expected], logp=_poisson_logp, random=_poisson_draw)


def negative_binomial(name: str, rows: pd.DataFrame, mean: Tensor, shape: Tensor) -> Tensor:
    """Observes `events` among `size` people, with the variance mean + mean^2 / shape."""
    functions = {"logp": _negative_binomial_logp, "random": _negative_binomial_draw}
    return observe(name, rows, "proportion", [_FLOOR + mean, shape], **functions)


def observe(name: str, rows: pd.DataFrame, unit: str, parameters: list[Tensor], **functions: Any) -> Tensor:
    """Observes `rows.events` under a `pm.CustomDist`; `rows.events / rows.size` is in `unit`."""
    model = pm.modelcontext(None)
    model.add_coord(f"{name}_row", range(len(rows)))
    events = data(rows.events.astype(float), f"{name}_events")
    own_name = f"{name}_data" if name in model.named_vars else name
    variable = pm.CustomDist(own_name, *parameters, observed=events, dims=f"{name}_row", **functions)
    kept = rows[[*KEYS, "events", "size"]].reset_index(drop=True)
    words = " ".join(word.upper() if word in ("art", "hiv") else word for word in name.split("_"))
    variable.tag.observations = Observations(kept, unit, functions.get("random"), name, words)
    return variable


def _log_choose(trials: Tensor, events: Tensor) -> Tensor:
    return pt.gammaln(trials + 1) - pt.gammaln(events + 1) - pt.gammaln(trials - events + 1)


def _log_beta(alpha: Tensor, beta: Tensor) -> Tensor:
    return pt.gammaln(alpha) + pt.gammaln(beta) - pt.gammaln(alpha + beta)


def _binomial_logp(events: Tensor, trials: Tensor, probability: Tensor) -> Tensor:
    return _log_choose(trials, events) + events * pt.log(probability) + (trials - events) * pt.log1p(-probability)


def _logit_logp(events: Tensor, trials: Tensor, logit: Tensor) -> Tensor:
    return _log_choose(trials, events) + events * logit - trials * pt.softplus(logit)


def _beta_binomial_logp(events: Tensor, trials: Tensor, probability: Tensor, concentration: Tensor) -> Tensor:
    alpha, beta = probability * concentration, (1 - probability) * concentration
    return _log_choose(trials, events) + _log_beta(events + alpha, trials - events + beta) - _log_beta(alpha, beta)


def _poisson_logp(events: Tensor, expected: Tensor) -> Tensor:
    return events * pt.log(expected) - expected - pt.gammaln(events + 1)


def _negative_binomial_logp(events: Tensor, mean: Tensor, shape: Tensor) -> Tensor:
    ways = pt.gammaln(events + shape) - pt.gammaln(shape) - pt.gammaln(events + 1)
    return ways - shape * pt.log1p(mean / shape) - events * pt.log1p(shape / mean)


def _binomial_draw(trials: np.ndarray, probability: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    # The fraction of a trial is a whole trial with that fraction of the chance: the mean stays exact.
    fraction, whole = np.modf(trials)
    events = rng.binomial(whole.astype(np.int64), probability, size) + rng.binomial(1, fraction * probability, size)
    return events.astype(float)


def _logit_draw(trials: np.ndarray, logit: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    return _binomial_draw(trials, expit(logit), rng, size)


def _beta_binomial_draw(
    trials: np.ndarray, probability: np.ndarray, concentration: np.ndarray, rng: Any = None, size: Any = None
) -> np.ndarray:
    varied = rng.beta(probability * concentration, (1 - probability) * concentration, size)
    return _binomial_draw(trials, varied, rng, size)


def _poisson_draw(expected: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    return rng.poisson(expected, size).astype(float)


def _negative_binomial_draw(mean: np.ndarray, shape: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    return _poisson_draw(rng.gamma(shape, mean / shape, size), rng, size)
