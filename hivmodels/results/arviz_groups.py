"""A fit as ArviZ takes it. The groups that follow from the draws are never saved, and are computed when first read."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hivmodels._internals.xarray import on_first_read
from hivmodels._lazy import PyMCModel, pm
from hivmodels.components.fields import saved_variables
from hivmodels.components.likelihoods import observations, observed_variables
from hivmodels.inference import stacks
from hivmodels.inference.checks import predictive
from hivmodels.inference.estimates import Draws


def derived_groups(model: PyMCModel, posterior: xr.Dataset, seed: int) -> dict[str, xr.Dataset]:
    """`observed_data`, `log_likelihood` and `posterior_predictive`, with each row's keys as coordinates."""
    sources = observations(model)
    if not sources:
        return {}
    samples = {dim: posterior[dim] for dim in ("chain", "draw")}
    labels = {key: values for name, seen in sources.items() for key, values in _labels(name, seen.rows).items()}

    def lazily(compute: Callable[[], Mapping[Any, Any]]) -> xr.Dataset:
        once, variables = cache(compute), {}
        for name, seen in sources.items():
            shape = posterior.sizes["chain"], posterior.sizes["draw"], len(seen.rows)
            values = on_first_read(partial(_one_of, once, name), shape)
            variables[name] = xr.Variable(("chain", "draw", f"{name}_row"), values)
        return xr.Dataset(variables, samples | labels)

    observed = {name: (f"{name}_row", seen.rows.events.to_numpy()) for name, seen in sources.items()}
    return {
        "observed_data": xr.Dataset(observed, labels),
        "log_likelihood": lazily(partial(predictive.log_likelihood, model, posterior)),
        "posterior_predictive": lazily(
            lambda: predictive.posterior_predictive(model, Draws.from_chains(posterior, seed))
        ),
    }


def prior_groups(model: PyMCModel, draws: int, seed: int) -> dict[str, xr.Dataset]:
    names = [variable.name for variable in (*saved_variables(model), *model.observed_RVs)]
    with np.errstate(all="ignore"):
        drawn = pm.sample_prior_predictive(
            draws, model=model, var_names=names, random_seed=seed, compile_kwargs={"mode": stacks.python_mode()}
        )
    groups = {"prior": stacks.group(drawn, "prior")}
    if model.observed_RVs:
        groups["prior_predictive"] = stacks.group(drawn, "prior_predictive").rename(
            {variable.name: source for source, variable in observed_variables(model).items()}
        )
        for name, seen in observations(model).items():
            groups["prior_predictive"] = groups["prior_predictive"].assign_coords(_labels(name, seen.rows))
    return groups


def _labels(source: str, rows: pd.DataFrame) -> dict[str, Any]:
    """They carry the source's name, since one group holds every source."""
    middle = (rows.age_start + rows.age_end.where(np.isfinite(rows.age_end), rows.age_start)) / 2
    columns = {key: rows[key].to_numpy(str) for key in ("site", "sex")}
    columns |= {key: rows.assign(age=middle)[key].to_numpy(float) for key in ("age", "age_start", "age_end", "year")}
    dim = f"{source}_row"
    return {dim: np.arange(len(rows))} | {f"{source}_{key}": (dim, values) for key, values in columns.items()}


def _one_of(compute: Callable[[], Mapping[Any, Any]], name: str) -> np.ndarray:
    return np.asarray(compute()[name])
