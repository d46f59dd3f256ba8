"""What `Model.fit` returns and `load` reopens."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
import xarray as xr

from hivmodels._lazy import PyMCModel
from hivmodels.errors import FitWarning, InputError, unknown
from hivmodels.inference import stacks
from hivmodels.inference.checks import predictive
from hivmodels.inference.checks.prior_sensitivity import DRAWS_NEEDED
from hivmodels.inference.estimates import Draws, Quantity, select, summarise
from hivmodels.inference.result import Result
from hivmodels.inference.workers import run_all
from hivmodels.report.tables import headline_text
from hivmodels.results import storage
from hivmodels.results.assessment import Check, Checks, predictive_checks, sensitivity_to_priors
from hivmodels.results.naomi import as_naomi_indicators

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """The draws of one analysis, with its `estimates`, `diagnostics` and resolved `spec`."""

    # The indicators, beyond the headline, that the report draws.
    plotted: ClassVar[tuple[str, ...]] = ("prevalence",)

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

    @cached_property
    def log_likelihood(self) -> xr.Dataset:
        """Each row's log-likelihood at each draw."""
        return predictive.log_likelihood(self._built, self.groups["posterior"])

    @cached_property
    def _built(self) -> PyMCModel:
        return self.model.build()

    @cached_property
    def _checks(self) -> Checks:
        return predictive_checks(self._built, self._draws, self.seed, self.model.age_axis)

    def check(self) -> Checks:
        """Posterior predictive checks of every source of data."""
        return self._checks

    def check_priors(self) -> Check:
        """Names the results that the priors, more than the data, settle."""
        draws = self._draws.thinned(DRAWS_NEEDED)
        return sensitivity_to_priors(self._built, draws, self.model.derive(draws), self.about["headline"])

    def plot(self, name: str | None = None, **keys: Any) -> "Figure":
        """An indicator, or one of `figures`. `keys` select rows, as in `site="North"`; `by` is "age" or "year"."""
        from hivmodels.report.plots import plot_estimates

        figures, indicators = self._figures(), set(self.estimates.indicator)
        name = name or next(iter(figures))
        if name not in {*figures, *indicators}:
            raise InputError(unknown("figure or indicator", name, {*figures, *indicators}))
        return figures[name](**keys) if name in figures else plot_estimates(self, name, **keys)

    @property
    def figures(self) -> list[str]:
        """The names of the figures that suit this fit. The first is the default."""
        return list(self._figures())

    def _figures(self) -> dict[str, Callable[..., "Figure"]]:
        from hivmodels.report import plots
        from hivmodels.report.spectrum_plot import comparable, plot_beside_spectrum

        headline, present = self.about["headline"], set(self.estimates.indicator)
        rows = self.estimates[self.estimates.indicator == headline]
        figures: dict[str, Callable[..., Figure]] = {
            name: partial(plots.plot_estimates, self, name) for name in (headline, *self.plotted) if name in present
        }
        if rows.age_start.nunique() > 2 and rows.groupby("site").year_start.nunique().max() > 2:
            figures["trend"] = partial(plots.plot_estimates, self, indicator=headline, by="year")
            figures["map"] = partial(plots.plot_map, self, indicator=headline)
        if "spectrum" in self.inputs and len(comparable(self.estimates[self.estimates.indicator == "incidence"])):
            figures["spectrum"] = partial(plot_beside_spectrum, self, self.inputs["spectrum"])
        if rows.site.nunique() > 1:
            figures["sites"] = self._plot_sites
        if self.groups.get("observed_data"):
            figures["fit"] = lambda source=None: self.check()[("fit", source) if source else "fit"].plot()
        return figures

    def _plot_sites(self, indicator: str | None = None, **keys: Any) -> "Figure":
        from hivmodels.report.plots import plot_sites

        by_site = [check for check in self.check() if check.name == "site"][:2]
        return plot_sites(self, indicator or self.about["headline"], by_site, **keys)

    def report(self) -> str:
        """The HTML page."""
        from hivmodels.report.page import render

        # Fitted against observed is shown with the checks.
        figures = {name: self.plot(name) for name in self.figures if name != "fit"}
        return render(self, figures, list(self.check()), self.check_priors())

    def to_naomi(self, path: str | PathLike[str] | None = None, method: str | None = None) -> pd.DataFrame:
        """The estimates in the columns of Naomi's table of indicators; with a `path`, also written as CSV."""
        table = as_naomi_indicators(self.estimates, self.about.get("areas", {}), method)
        if path is not None:
            with storage.staged(Path(path).parent) as stage:
                storage.write_csv(table, stage / Path(path).name)
        return table

    def save(self, folder: str | PathLike[str], report: bool = True) -> Path:
        """Writes the output folder. An earlier result there is replaced only once the new one is complete."""
        storage.save(self, Path(folder), self.report() if report else None)
        return Path(folder)

    def __repr__(self) -> str:
        return "\n".join([headline_text(self), str(self.diagnostics), *self.diagnostics.warnings])


def fit_all(models: Mapping[Any, Any], workers: int | None, scheduler: str | None, **sampler: Any) -> dict[Any, Fit]:
    """Fits the models of a sweep on the batch runner. Their warnings are given here, where they can be seen."""
    fits = run_all({name: partial(fit_quietly, model, **sampler) for name, model in models.items()}, workers, scheduler)
    for text in dict.fromkeys(text for fit in fits.values() for text in fit.diagnostics.warnings):
        names = [str(name) for name, fit in fits.items() if text in fit.diagnostics.warnings]
        warnings.warn(text if len(names) == len(fits) else f"{', '.join(names)}: {text}", FitWarning, stacklevel=3)
    return fits


def fit_quietly(model: Any, **sampler: Any) -> Fit:
    """Its warnings stay in its `diagnostics`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return model.fit(**sampler | {"progress": False})
