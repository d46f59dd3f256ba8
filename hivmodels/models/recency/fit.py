"""Sensitivity analyses. The likelihood involves none of these inputs, so nothing is refitted."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.components.assay import Assay, frr_prior
from hivmodels.components.hiv_test import with_odds_ratio
from hivmodels.components.priors import Prior, PriorLike
from hivmodels.components.windows import Windows
from hivmodels.errors import InputError
from hivmodels.inference.estimates import Draws, stacked, summarise
from hivmodels.inference.workers import run_all
from hivmodels.models.recency import conventional, text
from hivmodels.report import finding
from hivmodels.report.finding import Advice
from hivmodels.results.fit import Fit
from hivmodels.results.own_draws import extended_parameters

_MDRI_FACTORS = (0.7, 0.85, 1, 1.15, 1.3)


class RecencyFit(Fit):
    """The result of `Recency`.

    Each sensitivity analysis returns the incidence rows of `estimates`, with a first column for what was varied.
    """

    def sensitivity_to_frr(
        self,
        values: Iterable[float] | float = (0, 0.002, 0.004, 0.006, 0.008, 0.01),
        frr_rse: float = 0.5,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> pd.DataFrame:
        """Incidence at each false-recent rate. Nothing is refitted.

        Parameters
        ----------
        values
            Proportions; by default, 0 to 0.01 in steps of 0.002.
        frr_rse
            The relative standard error of each; by default 0.5.
        workers, scheduler
            Where the work runs, as for `batch`. By default, a local process for each core.

        Examples
        --------
        >>> fit.sensitivity_to_frr([0, 0.005])
        """
        return self._sweep("frr", {value: frr_prior(value, frr_rse) for value in _listed(values)}, workers, scheduler)

    def sensitivity_to_mdri(
        self,
        values: Iterable[float] | float | None = None,
        mdri_rse: float | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> pd.DataFrame:
        """Incidence at each mean duration of recent infection. Nothing is refitted.

        Parameters
        ----------
        values
            In days. By default, the assay's MDRI, and 15% and 30% to each side of it.
        mdri_rse
            The relative standard error of each; by default, the assay's.
        workers, scheduler
            Where the work runs, as for `batch`. By default, a local process for each core.

        Examples
        --------
        >>> fit.sensitivity_to_mdri([130, 160])
        """
        self._require_prior("mdri")
        stated = self.model.priors["mdri"].quantile((np.arange(4000) + 0.5) / 4000)
        cutoff = Windows(self.model.options.assay).cutoff_days
        if values is None:
            values = [days for factor in _MDRI_FACTORS if (days := round(factor * stated.mean())) <= cutoff]
        error = round(float(stated.std() / stated.mean()), 3) if mdri_rse is None else mdri_rse
        assays = {days: Assay(mdri_days=days, mdri_rse=error, cutoff_days=cutoff) for days in _listed(values)}
        priors = {days: assay.prior_slots()["mdri"].default for days, assay in assays.items()}
        return self._sweep("mdri", priors, workers, scheduler)

    def sensitivity_to_gamma(
        self,
        values: "Iterable[PriorLike] | PriorLike" = (-0.07, -0.035, 0, 0.035, 0.07, 0.14),
        *,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> pd.DataFrame:
        """Incidence if prevalence at each age changes as exp(-gamma t). Nothing is refitted.

        Parameters
        ----------
        values
            Each is a rate per year, or a `Prior`. By default, six rates from -0.07 to 0.14.
        workers, scheduler
            Where the work runs, as for `batch`. By default, a local process for each core.

        Examples
        --------
        >>> fit.sensitivity_to_gamma([0, 0.07])
        """
        priors = {p.support[0] if p.is_fixed else repr(p): p for p in map(Prior.of, _listed(values))}
        return self._sweep("gamma", priors, workers, scheduler)

    def sensitivity_to_weighting(self, *, workers: int | None = None, scheduler: str | None = None) -> pd.DataFrame:
        """Incidence weighted by the population, and by the sample.

        The conventional estimate is left out: its weights are settled when the survey is read.

        Parameters
        ----------
        workers, scheduler
            Where the work runs, as for `batch`. By default, a local process for each core.

        Examples
        --------
        >>> fit.sensitivity_to_weighting()
        """
        tasks = {
            scheme: partial(_incidence, self.model.with_changes(weighting=scheme), self._draws)
            for scheme in ("population", "sample")
        }
        return stacked("weighting", run_all(tasks, workers, scheduler)).query("method != 'conventional'")

    def advice(self) -> Advice | None:
        extended = extended_parameters(self.groups["posterior"])
        return text.advice(finding.candidates(self), self.estimates, "gamma" in extended)

    def _at_response_ratios(
        self, ratios: list[float], workers: int | None, scheduler: str | None
    ) -> dict[float, pd.DataFrame]:
        tasks = {ratio: partial(_with_non_response, self.model, self._draws, ratio) for ratio in ratios}
        return run_all(tasks, workers, scheduler)

    def _require_prior(self, name: str) -> None:
        if any(own.startswith(f"{name}_") for own in self.model.priors):
            raise InputError(f"This fit has more than one {name.upper()}. Change its assays, and fit it again.")
        if name not in self.model.priors:
            needs = "excess mortality and a single survey round" if name == "gamma" else "recency results"
            raise InputError(f"This fit does not depend on {name}; that needs {needs}.")

    def _sweep(self, name: str, priors: dict[Any, Prior], workers: int | None, scheduler: str | None) -> pd.DataFrame:
        self.require_no_extensions(f"Varying {name}")
        self._require_prior(name)
        if not priors:
            raise InputError(f"Give at least one value of {name}.")
        tasks = {}
        for label, prior in priors.items():
            draws = self._draws.with_values(**{name: prior.draw(self._draws.rng(name), len(self._draws))})
            tasks[label] = partial(_incidence, self.model.with_changes({name: prior}), draws)
        return stacked(name, run_all(tasks, workers, scheduler))


def _listed(values: Any) -> Iterable[Any]:
    return values if isinstance(values, Iterable) and not isinstance(values, Mapping) else [values]


def _incidence(model: Any, draws: Draws) -> pd.DataFrame:
    quantities = (q for q in model.derive(draws) if q.keys.indicator.iloc[0] == "incidence")
    table = summarise(quantities, model.options.interval)
    return table[table.indicator == "incidence"]


def _with_non_response(model: Any, draws: Draws, ratio: float) -> pd.DataFrame:
    """The true odds of HIV are the observed odds over the `ratio`. Kassanjee's estimate is proportional to them."""
    levels = [name for name in ("prevalence_level", "prevalence_level_unsampled") if name in draws]
    raised = draws.posterior.assign({name: with_odds_ratio(draws.posterior[name], 1 / ratio) for name in levels})
    table = _incidence(model, replace(draws, posterior=raised)).copy()
    table.loc[table.method == conventional.METHOD, ["mean", "sd", "median", "lower", "upper"]] /= ratio
    return table
