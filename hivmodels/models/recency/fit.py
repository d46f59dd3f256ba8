"""The paper's sensitivity analyses. The likelihood involves none of these inputs, so nothing is refitted."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from hivmodels.components.assay import frr_prior
from hivmodels.components.priors import Prior, PriorLike
from hivmodels.errors import InputError
from hivmodels.inference.estimates import Draws, stacked, summarise
from hivmodels.inference.workers import run_all
from hivmodels.models.recency import text
from hivmodels.report import finding
from hivmodels.report.finding import Advice
from hivmodels.results.fit import Fit
from hivmodels.results.own_draws import extended_parameters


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

    def _sweep(self, name: str, priors: dict[Any, Prior], workers: int | None, scheduler: str | None) -> pd.DataFrame:
        self.require_no_extensions(f"Varying {name}")
        if name not in self.model.priors:
            needs = "recency results" if name == "frr" else "excess mortality and a single survey round"
            raise InputError(f"This fit does not depend on {name}; that needs {needs}.")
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
