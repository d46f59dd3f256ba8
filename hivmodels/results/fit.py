"""What `Model.fit` returns and `load` reopens."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from hivmodels._lazy import PyMCModel
from hivmodels.data.keys import SITE_LEVEL
from hivmodels.errors import FitWarning, InputError, unknown
from hivmodels.inference import stacks
from hivmodels.inference.checks import predictive
from hivmodels.inference.checks.prior_sensitivity import DRAWS_NEEDED
from hivmodels.inference.estimates import (
    LABEL_COLUMNS,
    Draws,
    Quantity,
    draws_of_rows,
    key_columns,
    matching,
    no_match,
    select,
    stacked,
    summarise,
)
from hivmodels.inference.result import Result
from hivmodels.inference.workers import run_all
from hivmodels.report import finding, html, tables
from hivmodels.report.briefing import Briefing
from hivmodels.report.cautions import cautions
from hivmodels.report.finding import Advice
from hivmodels.report.options import report_options
from hivmodels.results import arviz_groups, storage
from hivmodels.results.assessment import Check, Checks, predictive_checks, sensitivity_to_priors
from hivmodels.results.briefing import brief
from hivmodels.results.contrast import FittedQuantity
from hivmodels.results.covariate_effects import covariate_effects
from hivmodels.results.naomi import NAOMI_INTERVAL, as_naomi_indicators
from hivmodels.results.progress import DrawsOf
from hivmodels.results.ranking import chosen_threshold
from hivmodels.results.staging import staged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HAVE_TRENDS = ("incidence", "prevalence")
_MOST_ROWS_IN_A_CELL = 30


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """The result of one analysis, from `Model.fit` or `load`. Print it to see the main estimates.

    Attributes
    ----------
    estimates
        A row for each indicator, method, site, sex, period and band of age, with its `unit`, `mean`, `sd`, `median`,
        and the credible interval from `lower` to `upper`. Incidence is per person-year, and prevalence is a
        proportion. `is_projection` marks the rows that lie after the last survey or routine data.
    diagnostics
        Whether the sampler `passed`, and the `warnings` to read before publishing.
    spec
        The analysis as a spec, with every default filled in.
    versions
        Those of the packages that made it.

    Examples
    --------
    >>> fit = hm.load("out")
    >>> fit.estimates.query("indicator == 'incidence' and sex == 'female'")
    """

    # The indicators, beyond the headline, that the report draws.
    plotted: ClassVar[tuple[str, ...]] = ("prevalence",)

    # Called on first use, so that a saved result opens without rebuilding its model.
    make_model: Callable[[], Any]

    @cached_property
    def model(self) -> Any:
        """The model that was fitted. A saved result rebuilds it on first use."""
        return self.make_model()

    @cached_property
    def idata(self) -> Any:
        """What the installed ArviZ takes: InferenceData on ArviZ 0.23, a DataTree on ArviZ 1.

        Its `log_likelihood` and `posterior_predictive` are computed when they are first read.
        """
        try:
            derived = arviz_groups.derived_groups(self._built, self.groups["posterior"], self._stream)
        except InputError:
            # A user's own model, loaded without its class.
            derived = {}
        return stacks.as_inference_data(self.groups | derived)

    def sample_prior(self, draws: int = 500) -> Any:
        """Adds the groups `prior` and `prior_predictive` to `idata`, and returns it.

        Parameters
        ----------
        draws
            How many to take from the prior; by default 500.

        Examples
        --------
        >>> idata = fit.sample_prior()
        """
        self.require_no_extensions("Sampling the prior")
        for name, group in arviz_groups.prior_groups(self._built, draws, self._stream).items():
            self.idata[name] = group
        return self.idata

    def require_no_extensions(self, task: str) -> None:
        """Raises InputError if the draws are of a model that was extended in PyMC, which a refit would leave out."""
        if added := self.about.get("extensions"):
            raise InputError(f"{task} would leave out what was added in PyMC ({', '.join(added)}). Do it in PyMC.")

    @cached_property
    def _draws(self) -> Draws:
        return Draws.from_chains(self.groups["posterior"], self._stream)

    def draws(self, indicator: str, **keys: Any) -> Quantity:
        """The draws behind some rows of the estimates. `contrast` compares two sets of them.

        Parameters
        ----------
        indicator
            Such as "incidence".
        **keys
            Select rows by the columns of `estimates`, or by `year`. Each is a value or a list of them.

        Examples
        --------
        >>> found = fit.draws("incidence", sex="female", age_start=15)
        >>> (found.draws > 0.01).mean(axis=0)
        """
        if not set(keys) & set(LABEL_COLUMNS):
            found = select(self._quantities(indicator), indicator=indicator, **keys)
            return FittedQuantity(found.keys, found.draws, result=self)
        estimates = self.marked_estimates
        if (rows := estimates[matching(estimates, indicator=indicator, **keys)]).empty:
            raise no_match(estimates, indicator=indicator, **keys)
        labels = rows[[*key_columns(rows), "unit"]].reset_index(drop=True)
        return FittedQuantity(labels, draws_of_rows(self._quantities(indicator), rows), result=self)

    def _quantities(self, indicator: str) -> Iterable[Quantity]:
        quantities = self.model.derive(self._draws)
        if str(indicator).endswith("_ratio"):
            quantities = chain(quantities, covariate_effects(self.model, self._draws, self.about.get("last_year")))
        return quantities

    def _draws_of(self, rows: pd.DataFrame) -> np.ndarray:
        return draws_of_rows(self.model.derive(self._draws), rows)

    def predict_site(self, site: str = "unseen", **attributes: Any) -> pd.DataFrame:
        """Estimates for a site with no data, in the form of `estimates`.

        Parameters
        ----------
        site
            Its label in the table; by default "unseen".
        **attributes
            Its value of each level and covariate that `pooling` names.

        Examples
        --------
        >>> fit.predict_site("Lakeside", region="North", urban=0.4)
        """
        return self.marked(summarise(self.model.derive_unseen(self._draws, site, attributes), self.interval))

    @cached_property
    def log_likelihood(self) -> xr.Dataset:
        """Each row's log-likelihood at each draw."""
        return predictive.log_likelihood(self._built, self.groups["posterior"])

    @cached_property
    def _built(self) -> PyMCModel:
        return self.model.build()

    @cached_property
    def _checks(self) -> Checks:
        return predictive_checks(self._built, self._draws, self._stream, self.model.age_axis)

    def check(self) -> Checks:
        """Posterior predictive checks of every source of data.

        Examples
        --------
        >>> checks = fit.check()
        >>> checks["age"].plot()
        """
        return self._checks

    def check_priors(self) -> Check:
        """Names the results that the priors, more than the data, settle.

        Examples
        --------
        >>> fit.check_priors().table
        """
        return self._prior_check

    @cached_property
    def _prior_check(self) -> Check:
        draws = self._draws.thinned(DRAWS_NEEDED)
        return sensitivity_to_priors(self._built, draws, self.model.derive(draws), self.about["headline"])

    def sensitivity_to_non_response(
        self,
        values: Iterable[float] | float = (1, 0.9, 0.8, 0.7),
        *,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> pd.DataFrame:
        """The main estimates if people with HIV were less likely than others to have a result in the survey.

        `Joint`, `Prevalence` and `TwoSurveys` are fitted again for each value. `Recency` needs no new fit.

        Parameters
        ----------
        values
            Response ratios: the chance that a person with HIV has a result, over that for a person without HIV. By
            default, 1, 0.9, 0.8 and 0.7.
        workers, scheduler
            Where the work runs, as for `batch`. By default, a local process for each core.

        Returns
        -------
        pandas.DataFrame
            The rows of `estimates` for the main indicator, with a first column `response_ratio`.

        Examples
        --------
        >>> fit.sensitivity_to_non_response([1, 0.75])
        """
        self.require_no_extensions("Varying the response")
        ratios = list(values) if isinstance(values, Iterable) else [values]
        if not ratios or not all(isinstance(ratio, Real) and 0.1 <= float(ratio) <= 10 for ratio in ratios):
            raise InputError(f"Give response ratios from 0.1 to 10, such as [1, 0.8]; got {values!r}.")
        return stacked("response_ratio", self._at_response_ratios(ratios, workers, scheduler))

    def _at_response_ratios(
        self, ratios: list[float], workers: int | None, scheduler: str | None
    ) -> dict[float, pd.DataFrame]:
        name, model = "response_ratio", self.model
        if name not in model.options_class.model_fields or "survey" not in self.inputs:
            raise InputError("Non-response can be varied for the survey of Recency, Joint, Prevalence or TwoSurveys.")
        models = {ratio: model.with_changes({name: float(ratio)}, **{name: ratio}) for ratio in ratios}
        return self._refitted(models, workers, scheduler)

    def _refitted(
        self, models: Mapping[float, Any], workers: int | None, scheduler: str | None
    ) -> dict[float, pd.DataFrame]:
        """Each model's rows of the main indicator."""
        fits = fit_all(models, workers, scheduler, **self.spec["sampler"])
        return {value: fit.estimates[fit.estimates.indicator == self.about["headline"]] for value, fit in fits.items()}

    def plot(self, name: str | None = None, **keys: Any) -> "Figure":
        """A Matplotlib figure of the results.

        Parameters
        ----------
        name
            An indicator, or one of `figures`; by default, the first of those.
        **keys
            Select rows, as in `site="North"`. `by` puts "age" or "year" along the axis.

        Examples
        --------
        >>> fit.plot("incidence", sex="female", by="year").savefig("incidence.png")
        """
        figures, indicators = self._figures(), set(self.estimates.indicator)
        name = name or next(iter(figures))
        if name not in {*figures, *indicators}:
            raise InputError(unknown("figure or indicator", name, {*figures, *indicators}))
        return figures[name](**keys) if name in figures else self._plot_indicator(name, **keys)

    def _plot_indicator(self, indicator: str, **keys: Any) -> "Figure":
        from hivmodels.report.forest import plot_terms
        from hivmodels.report.plots import plot_estimates

        if "term" in self.estimates and self.estimates.term[self.estimates.indicator == indicator].notna().any():
            return plot_terms(self, indicator, **keys)
        advice = self.advice() if indicator == self.about["headline"] else None
        return plot_estimates(self, indicator, advised=advice.method if advice else None, **keys)

    def plot_map(
        self, indicator: str | None = None, *, threshold: float | None = None, level: str = SITE_LEVEL, **keys: Any
    ) -> "Figure":
        """Maps of an indicator, its uncertainty, and the probability that it exceeds a threshold.

        Parameters
        ----------
        indicator
            By default, the model's main one.
        threshold
            In the units of `estimates`, so 0.01 for 1%, or for 1 per 100 person-years. One that is far from every
            estimate gives a warning. By default, the estimate for all areas together.
        level
            The level of area to draw, such as "region"; by default, the sites.
        **keys
            Select rows, as in `sex="female"` or `year=2016`.

        Examples
        --------
        >>> fit.plot_map("prevalence", threshold=0.1, sex="female")
        """
        from hivmodels.report import maps

        shapes = maps.shapes_at(self, level)
        rows = tables.rows_by_area(self, indicator or self.about["headline"], shapes.index, **keys)
        threshold, doubt = chosen_threshold(rows, threshold)
        if doubt:
            warnings.warn(doubt, FitWarning, stacklevel=2)
        exceeds = pd.Series((self._draws_of(rows) > threshold).mean(axis=0), rows.index)
        return maps.plot_map(self, shapes, rows, threshold, exceeds)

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
            name: partial(self._plot_indicator, name) for name in (headline, *self.plotted) if name in present
        }
        times = rows.groupby(["site", "sex", "method"]).year_start.nunique().max()
        if rows.age_start.nunique() > 2 and times > 1:
            figures["trend"] = partial(plots.plot_estimates, self, indicator=headline, by="year")
        if rows.age_start.nunique() > 2 and rows.groupby("site").year_start.nunique().max() > 2:
            figures["map"] = partial(plots.plot_surface, self, indicator=headline)
        if "spectrum" in self.inputs and len(comparable(self.estimates[self.estimates.indicator == "incidence"])):
            figures["spectrum"] = partial(plot_beside_spectrum, self, self.inputs["spectrum"])
        if "boundaries" in self.inputs and rows.site.nunique() > 1:
            figures["areas"] = self.plot_map
        if rows.site.nunique() > 1:
            figures["sites"] = self._plot_sites
        if self.groups.get("observed_data"):
            figures["fit"] = lambda source=None: self.check()[("fit", source) if source else "fit"].plot()
        return figures

    def _plot_sites(self, indicator: str | None = None, **keys: Any) -> "Figure":
        from hivmodels.report.plots import plot_sites

        by_site = [check for check in self.check() if check.name == "site"][:2]
        return plot_sites(self, indicator or self.about["headline"], by_site, **keys)

    def finding(self) -> str:
        """The headline estimate in words, and whether it is falling.

        Examples
        --------
        >>> print(fit.finding())
        """
        return self._finding(self._draws_of)

    def _finding(self, draws_of: DrawsOf) -> str:
        row = finding.quoted_row(self, advice := self.advice())
        return f"{finding.sentence(self, row, advice is not None)} {self._trend(row, draws_of)}".strip()

    def advice(self) -> Advice | None:
        """Which method to quote, and why; None if the fit has only one.

        Examples
        --------
        >>> if advice := fit.advice():
        ...     print(advice.method, advice.reason)
        """
        return None

    def _trend(self, row: pd.Series, draws_of: DrawsOf) -> str:
        if (rows := finding.trend_rows(self, row)).empty:
            return "These data cover one time, so they cannot show a trend." * (row.indicator in _HAVE_TRENDS)
        return finding.trend(rows.iloc[0], draws_of(rows))

    def with_report(self, **settings: Any) -> Self:
        """The same result, whose report has another target, priority group or threshold. Nothing is refitted.

        Parameters
        ----------
        **settings
            Keys of the option `report`, such as `target_year`, `sex`, `ages` and `threshold`.

        Examples
        --------
        >>> fit.with_report(sex="male", ages=(25, 30), threshold=0.005).save("men")
        """
        try:
            chosen = report_options(self).replace(**settings).model_dump(mode="json", exclude_none=True)
        except InputError as error:
            raise InputError(fault.under("options.report") for fault in error.faults) from None
        return replace(self, spec=self.spec | {"options": self.spec["options"] | {"report": chosen}})

    @cached_property
    def _briefing(self) -> Briefing:
        # A model that words its own finding does so in `finding`.
        headline = self._finding if type(self).finding is Fit.finding else lambda _: self.finding()
        found = brief(self, finding.quoted_row(self, self.advice()), self._draws_of, headline)
        return replace(found, own_tables=self._own_tables())

    def report(self) -> str:
        """The text of the HTML report, with its figures and checks. `save` writes it to a file.

        Examples
        --------
        >>> page = fit.report()
        """
        from hivmodels.report.page import render
        from hivmodels.report.plots import mark_target

        row, briefing = finding.quoted_row(self, advice := self.advice()), self._briefing
        # Fitted against observed is shown with the checks, and the areas have maps of their own.
        names = [name for name in self.figures if name != "fit" and not (name == "areas" and briefing.areas)]
        leading = next(name for name in ("trend", "areas", names[0]) if name in names)
        # The first figure shows the people whom the finding describes, and the tables have the others.
        keys = {"trend": {"site": row.site, "sex": row.sex}, row.indicator: {"site": row.site} if self.sites else {}}
        figures = [self.plot(leading, **keys.get(leading, {})), *(self.plot(name) for name in names if name != leading)]
        if leading == "trend" and briefing.progress.target:
            mark_target(figures[0], *briefing.progress.target)
        return render(self, briefing, advice, figures, list(self.check()), self.check_priors())

    def _report_files(self) -> dict[str, bytes]:
        from hivmodels.report import workbook

        page, row = self.report().encode(), finding.quoted_row(self, self.advice())
        found = cautions(self, row, list(self.check()), self.check_priors())
        return {storage.REPORT: page, storage.SUMMARY: workbook.render(self, self._briefing, found)}

    def _own_tables(self) -> dict[str, pd.DataFrame]:
        """Tables of text that lead the report's estimates, by caption."""
        return {}

    def to_naomi(self, path: str | PathLike[str] | None = None, method: str | None = None) -> pd.DataFrame:
        """The estimates in the columns of Naomi's table of indicators.

        `lower` and `upper` bound a 95% credible interval, as in Naomi, whatever `interval` was fitted. Only Naomi's
        own age groups are included.

        Parameters
        ----------
        path
            A CSV file to write as well; by default, none.
        method
            Which method of incidence to take. A fit with several needs it.

        Examples
        --------
        >>> fit.to_naomi("indicators.csv")
        """
        estimates = self.estimates
        if self.interval != NAOMI_INTERVAL:
            estimates = self.model.hierarchy.areas.labelled(summarise(self.model.derive(self._draws), NAOMI_INTERVAL))
        table = as_naomi_indicators(estimates, self.about.get("areas", {}), method)
        if path is not None:
            with staged(Path(path).parent) as stage:
                storage.write_csv(table, stage / Path(path).name)
        return table

    def save(self, folder: str | PathLike[str], report: bool = True) -> Path:
        """Writes the output folder, and returns it. An earlier result there is replaced only by a complete one.

        The draws are saved before the report is drawn. If the earlier one is in use, as by Excel, it stays whole and
        the new result goes to a folder beside it.

        Parameters
        ----------
        folder
            It is made if need be.
        report
            Whether to write the HTML report and summary.xlsx too, as by default.

        Examples
        --------
        >>> folder = fit.save("out")
        """
        saved = storage.save(self, Path(folder))
        if report:
            storage.save_report(self._report_files, saved)
        return saved

    def _repr_html_(self) -> str:
        rows = tables.cut_down(tables.in_bands(self.marked_estimates, self.about["headline"]), _MOST_ROWS_IN_A_CELL)
        shown = {"rows": tables.readable(rows, self.total_label), "caption": tables.caption(self, rows)}
        row = finding.quoted_row(self, advice := self.advice())
        sentence = finding.sentence(self, row, advice is not None)
        return html.render("fit", result=self, finding=sentence, advice=advice, **shown)

    def __repr__(self) -> str:
        return "\n".join([tables.headline_text(self), str(self.diagnostics), *self.diagnostics.warnings])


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
