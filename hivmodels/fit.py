"""What `Model.fit` returns and `load` reopens."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from hivmodels.inference import checks, stacks, storage
from hivmodels.inference.estimates import Draws, Quantity, select, summarise
from hivmodels.inference.result import Result
from hivmodels.report.tables import headline_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """The draws of one analysis, with its `estimates`, `diagnostics` and resolved `spec`."""

    # Called on first use, so that a saved result opens without rebuilding its model.
    make_model: Callable[[], Any]

    @cached_property
    def model(self) -> Any:
        return self.make_model()

    @cached_property
    def idata(self) -> Any:
        """What the installed ArviZ takes: InferenceData on ArviZ 0.23, a DataTree on ArviZ 1."""
        return stacks.as_inference_data(self.groups)

    @cached_property
    def _draws(self) -> Draws:
        return Draws.from_chains(self.groups["posterior"], self.seed)

    def draws(self, indicator: str, **keys: Any) -> Quantity:
        """The draws behind some estimates, as in `fit.draws("incidence", sex="female", age_start=15)`."""
        return select(self.model.derive(self._draws), indicator=indicator, **keys)

    def predict_site(self, site: str = "unseen", **attributes: Any) -> pd.DataFrame:
        """Estimates for a site with no data, given its levels and covariates."""
        return summarise(self.model.derive_unseen(self._draws, site, attributes), self.interval)

    def check(self) -> checks.Check:
        """A posterior predictive check of every source of data."""
        return checks.predictive_check(self.model.build(), self._draws)

    def plot(self, indicator: str | None = None, **keys: Any) -> "Figure":
        """An indicator with its intervals, by age, year or site; `keys` select rows, as in `site="North"`."""
        from hivmodels.report.plots import plot_estimates

        return plot_estimates(self, indicator or self.about["headline"], **keys)

    def save(self, folder: str | PathLike[str], report: bool = True) -> Path:
        """Writes the output folder. An earlier result there is replaced only once the new one is complete."""
        page = None
        if report:
            from hivmodels.report.page import render

            page = render(self)
        storage.save(self, Path(folder), page)
        return Path(folder)

    def __repr__(self) -> str:
        return "\n".join([headline_text(self), str(self.diagnostics), *self.diagnostics.warnings])
