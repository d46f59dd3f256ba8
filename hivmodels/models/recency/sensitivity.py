"""The paper's sensitivity analyses. The likelihood involves none of these inputs, so nothing is refitted."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from hivmodels.components.assay import frr_prior
from hivmodels.components.priors import Prior, PriorLike
from hivmodels.errors import InputError
from hivmodels.fit import Fit
from hivmodels.inference.estimates import Draws, summarise


class RecencyFit(Fit):
    """Each analysis returns the incidence rows of `estimates`, with a first column for what was varied."""

    def sensitivity_to_frr(
        self, values: Iterable[float] = (0, 0.002, 0.004, 0.006, 0.008, 0.01), frr_rse: float = 0.5
    ) -> pd.DataFrame:
        return self._sweep("frr", {value: frr_prior(value, frr_rse) for value in values})

    def sensitivity_to_gamma(self, values: Iterable[PriorLike] = (-0.07, -0.035, 0, 0.035, 0.07, 0.14)) -> pd.DataFrame:
        """Prevalence at each age changes as exp(-gamma t). Each value is a number or a Prior."""
        priors = map(Prior.of, values)
        return self._sweep("gamma", {p.support[0] if p.is_fixed else repr(p): p for p in priors})

    def sensitivity_to_weighting(self) -> pd.DataFrame:
        tables = {
            scheme: self._incidence(self.model.with_changes(weighting=scheme), self._draws)
            for scheme in ("population", "sample")
        }
        return _stacked("weighting", tables)

    def _sweep(self, name: str, priors: dict[Any, Prior]) -> pd.DataFrame:
        if name not in self.model.priors:
            needs = "recency results" if name == "frr" else "excess mortality and a single survey round"
            raise InputError(f"This fit does not depend on {name}; that needs {needs}.")
        tables = {}
        for label, prior in priors.items():
            draws = self._draws.with_values(**{name: prior.draw(self._draws.rng(name), len(self._draws))})
            tables[label] = self._incidence(self.model.with_changes({name: prior}), draws)
        return _stacked(name, tables)

    def _incidence(self, model: Any, draws: Draws) -> pd.DataFrame:
        quantities = (q for q in model.derive(draws) if q.keys.indicator.iloc[0] == "incidence")
        table = summarise(quantities, self.interval)
        return table[table.indicator == "incidence"]


def _stacked(name: str, tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=[name, None]).reset_index(level=0).reset_index(drop=True)
