"""Bayes factors, from the marginal likelihoods that IMIS gives."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import softmax

from hivmodels.errors import Faults, InputError
from hivmodels.inference.result import Result


def bayes_factors(fits: Mapping[str, Result]) -> pd.DataFrame:
    """Ranks fits to the same data by their marginal likelihoods.

    Parameters
    ----------
    fits
        By name. Each must have been fitted with `backend="imis"`.

    Returns
    -------
    pandas.DataFrame
        Best first. `bayes_factor` is against the best, and `probability` takes the models as equally likely
        beforehand. `se` is the Monte Carlo error of the log marginal likelihood. Trust a row only if it has
        `passed`.

    Examples
    --------
    >>> hm.bayes_factors({name: model.fit(backend="imis") for name, model in models.items()})
    """
    if not fits:
        raise InputError("Give the fits to compare, by name.")
    faults, rows, first = Faults(), [], next(iter(fits))
    for name, fit in fits.items():
        statistics = fit.groups["sample_stats"].isel(chain=0, draw=0)
        if "log_marginal_likelihood" not in statistics:
            faults.add('has no marginal likelihood. Fit it with backend = "imis".', name)
            continue
        if _observed(fit) != _observed(fits[first]):
            faults.add(f"was not fitted to the same data as {first!r}, so the two cannot be compared.", name)
        passed = fit.diagnostics.passed
        rows.append(
            (name, float(statistics.log_marginal_likelihood), float(statistics.log_marginal_likelihood_se), passed)
        )
    faults.raise_any()
    table = pd.DataFrame(rows, columns=["fit", "log_marginal_likelihood", "se", "passed"])
    evidence = table.log_marginal_likelihood
    table = table.assign(bayes_factor=np.exp(evidence - evidence.max()), probability=softmax(evidence))
    return table.sort_values("log_marginal_likelihood", ascending=False, ignore_index=True)


def _observed(fit: Result) -> dict[object, list[float]]:
    return {name: sorted(events.to_numpy().round(9)) for name, events in fit.groups.get("observed_data", {}).items()}
