"""What every model shares: reading, describing, building, fitting and restoring."""

from __future__ import annotations

import copy
import textwrap
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, Unpack, cast

import pandas as pd
import xarray as xr

from hivmodels._lazy import PyMCModel, pm
from hivmodels._released import AttributeHooks
from hivmodels.components.pooling import SiteHierarchy
from hivmodels.components.priors import PriorLike, Priors
from hivmodels.data import limits
from hivmodels.data.comparison import Uses
from hivmodels.data.log import DataLog
from hivmodels.data.tables.table import TableLike
from hivmodels.errors import Faults, FitWarning, InputError
from hivmodels.inference import stacks
from hivmodels.inference.checks.predictive_checks import AGE_AXIS
from hivmodels.inference.checks.remedies import Remedies
from hivmodels.inference.estimates import Draws, Quantity, point_estimates
from hivmodels.inference.samplers import checkpoint
from hivmodels.inference.samplers.defaults import with_defaults
from hivmodels.inference.samplers.maximum_likelihood import MaximumLikelihood, maximise
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.sampling import sample
from hivmodels.inference.samplers.settings import Sampler, SamplerKeywords
from hivmodels.models.base import reading
from hivmodels.models.base.one_site import inputs_of_site
from hivmodels.models.base.options import Options, options_in_words, short_range_warnings
from hivmodels.models.base.stages import Analysis, Inputs, Layout, OwnOptions, Sources
from hivmodels.report import html
from hivmodels.results import own_draws
from hivmodels.results.assembly import Run, assemble
from hivmodels.results.assessment import Checks, predictive_checks
from hivmodels.results.fit import Fit
from hivmodels.results.storage import FORMAT_VERSION
from hivmodels.results.streams import stream_of
from hivmodels.simulate.example import Example
from hivmodels.sources import Source

if TYPE_CHECKING:
    from builtins import property as overridable
else:
    from hivmodels._released import overridable

OwnLayout = TypeVar("OwnLayout", bound=Layout)


class Model(AttributeHooks, ABC, Generic[OwnOptions, OwnLayout]):
    """Checked data, options and priors. Making one imports no PyMC and samples nothing.

    Print a model to see how its tables were read, and its options and priors.

    To write your own, subclass it, and set `name`, `title` and `citation`. `_read` turns the user's tables into
    aggregated `inputs`, which are saved with a fit. `_lay_out` turns those into a frozen layout, from which `_build`
    makes the graph, `derive` the estimates and `_methods` the text. So a saved fit can rebuild its model.

    Parameters
    ----------
    tables
        The user's tables, by name. Those that are None are left out.
    options
        The values of the fields of `options_class`, which by default is `Options`.
    priors
        The user's priors, by name, or None.
    sampler
        Keys of `Sampler`, or None.

    Examples
    --------
    >>> model = hm.from_spec("spec.toml")
    >>> print(model)
    >>> fit = model.fit(seed=1)
    """

    name: ClassVar[str]
    title: ClassVar[str]
    citation: ClassVar[str]
    headline: ClassVar[str] = "incidence"
    # What the age keys hold, where it is not age in years.
    age_axis: ClassVar[str] = AGE_AXIS
    site_word: ClassVar[str] = "site"
    options_class: ClassVar[type[Options]] = Options
    # The options that `_read` uses, which therefore cannot change without reading again.
    reading_options: ClassVar[tuple[str, ...]] = ()
    # Whether a `sites` table is a map even without boundaries, so that its regions and provinces get estimates.
    is_by_area: ClassVar[bool] = False
    fit_class: ClassVar[type[Fit]] = Fit
    sampler_defaults: ClassVar[Mapping[str, Any]] = {}

    # What the model takes from its tables, which decides how they are compared.
    _uses: ClassVar[Uses] = Uses()
    # Those that the user wrote.
    _own_sources: Sequence[Source] = ()

    options: OwnOptions
    inputs: Inputs
    # The format whose rules lay the model out. It is older only for a model restored from an older result.
    _format = FORMAT_VERSION

    def __init__(
        self,
        tables: Mapping[str, TableLike | None],
        options: Mapping[str, Any],
        priors: Mapping[str, PriorLike] | None,
        sampler: Mapping[str, Any] | None,
    ) -> None:
        faults = Faults()
        with faults.collect():
            self.options = self._checked_options(options)
        with faults.collect("sampler"):
            self.sampler = Sampler(**(sampler or {}))
        parts = reading.parts_of(tables, faults)
        faults.raise_any()
        self._sources = {name: [reading.as_spec(part) for part in own] for name, own in parts.items()}
        uses = reading.with_sources(self._uses, self._own_sources)
        self.inputs, self.log = reading.read_and_compare(parts, self._read_into, self.options, uses, self.is_by_area)
        with reading.blaming_lost_data(self.log):
            self._set_up(priors or {})

    def _read_into(self, sources: Sources, log: DataLog) -> Inputs:
        self.log = log
        return self._read(sources)

    def _checked_options(self, options: Mapping[str, Any]) -> OwnOptions:
        try:
            return cast(OwnOptions, self.options_class(**options))
        except InputError as error:
            # The assay is checked among the options, but users write it beside them.
            raise InputError(
                fault if (fault.source or "").startswith("assay") else fault.under("options") for fault in error.faults
            ) from None

    @overridable
    def layout(self) -> OwnLayout:
        return self._layout

    @overridable
    def hierarchy(self) -> SiteHierarchy:
        return self._layout.hierarchy

    @overridable
    def sexes(self) -> list[str]:
        return self._layout.sexes

    @overridable
    def priors(self) -> Priors:
        return self._layout.priors

    @property
    def sampler(self) -> Sampler:
        """The settings that were given, over the defaults for this model and these data."""
        return self._sampler_with()

    @sampler.setter
    def sampler(self, given: Sampler) -> None:
        self._sampler_given = given

    def _sampler_with(self, **more: Any) -> Sampler:
        of_model = {**self.sampler_defaults, **self._layout.sampler}
        return with_defaults(self._sampler_given.replace(**more), of_model, self.hierarchy)

    def _set_up(self, priors: Mapping[str, PriorLike], earlier: Priors | None = None) -> None:
        if self.options.only_site is not None:
            self.inputs = self._inputs_of_site(self.options.only_site)
        for text in short_range_warnings(self.options):
            self.log.warn(text)
        with self.log.in_use():
            self._layout = self._lay_out(self._analysis(priors, earlier))
        self._check_size(self.sampler)

    def _analysis(self, priors: Mapping[str, PriorLike], earlier: Priors | None) -> Analysis[OwnOptions]:
        return Analysis(self.inputs, self.options, self.log, priors, earlier, is_format_1=self._format == 1)

    def _check_size(self, sampler: Sampler) -> None:
        limits.check_sampling(len(self.hierarchy.sites), sampler.chains, sampler.draws, sampler.tune)

    @abstractmethod
    def _read(self, sources: Sources) -> Inputs:
        """Turns the user's tables into checked ones that hold no individual's record. They become `inputs`.

        Parameters
        ----------
        sources
            The parts of each table that the user gave, by name.

        Examples
        --------
        >>> def _read(self, sources):
        ...     return {"survey": read_survey(sources["survey"])}
        """

    def _lay_out(self, analysis: Analysis[OwnOptions]) -> OwnLayout:
        """Checks the inputs against each other and the options, and settles the model's shape and priors.

        Parameters
        ----------
        analysis
            The inputs, the options and the user's priors.

        Examples
        --------
        >>> def _lay_out(self, analysis):
        ...     hierarchy = analysis.pool(analysis.inputs["survey"].site)
        ...     priors = analysis.priors(hierarchy, ["both"], [LEVEL], {})
        ...     return Layout(hierarchy=hierarchy, sexes=["both"], site_parameters=[LEVEL], priors=priors)
        """
        return cast(OwnLayout, Layout(**self._layout_from_hooks(analysis)))

    @abstractmethod
    def _build(self) -> None:
        """Adds the priors and likelihoods to the PyMC model in context.

        It may use `self.inputs`, `self.options`, `self.layout`, `self.hierarchy` and `self.priors`.

        Examples
        --------
        >>> def _build(self):
        ...     level = self.hierarchy.variable(LEVEL, self.priors)
        ...     binomial("hiv", cells, pt.sigmoid(level[site_of_cell]))
        """

    @abstractmethod
    def derive(self, draws: Draws) -> Iterator[Quantity]:
        """The reported quantities, computed from the draws in NumPy, a site or so at a time.

        Parameters
        ----------
        draws
            The posterior.

        Examples
        --------
        >>> def derive(self, draws):
        ...     yield Quantity.of("prevalence", expit(draws["level"]), PROPORTION, self.name, site=self.hierarchy.sites)
        """

    def _derive_site(self, draws: Draws, site: str) -> Iterator[Quantity]:
        """The quantities of a site with no data, whose parameters are the only site's in `draws`."""
        raise InputError(f"{self.title} cannot predict a site that has no data.")

    @abstractmethod
    def _methods(self) -> str:
        """This analysis in a paragraph, for the report.

        Examples
        --------
        >>> def _methods(self):
        ...     return f"Logit prevalence has a level for each site. {self.hierarchy.describe()}"
        """

    def _warnings(self, estimates: pd.DataFrame, draws: Draws) -> list[str]:
        """What a reader of these estimates must be told; by default, nothing.

        Parameters
        ----------
        estimates
            The table that the fit will have.
        draws
            The posterior.

        Examples
        --------
        >>> def _warnings(self, estimates, draws):
        ...     return ["Prevalence is above 50%."] if estimates["mean"].max() > 0.5 else []
        """
        return self._cautions(estimates, draws)

    @classmethod
    def example(cls) -> Example:
        """Simulated data with their truth, for `hivmodels demo` and `hivmodels init`.

        Examples
        --------
        >>> example = hm.Catalytic.example()
        >>> model = hm.Catalytic(**example.tables, **example.spec.get("options", {}))
        """
        raise InputError(f"{cls.title} has no example.")

    def build(self) -> PyMCModel:
        """A new, plain `pm.Model` with named dims, to inspect, extend or sample with PyMC.

        Examples
        --------
        >>> built = model.build()
        >>> pm.model_to_graphviz(built)
        """
        with pm.Model(coords={**self.hierarchy.coords(), "sex": self.sexes, **self._layout.coords}) as model:
            self._build()
        return model

    def check(self, seed: int = 0) -> Checks:
        """Prior predictive checks: could the priors have produced these data? Nothing is compiled.

        Parameters
        ----------
        seed
            That of the draws from the priors; by default 0.

        Examples
        --------
        >>> print(model.check())
        """
        return predictive_checks(self.build(), None, seed, self.age_axis)

    def fit(self, seed: int | None = None, *, progress: bool = True, **sampler: Unpack[SamplerKeywords]) -> Fit:
        """Samples the posterior, by default with NUTS. Whatever a reader must know is raised as a `FitWarning`.

        Parameters
        ----------
        seed
            The same seed and data give the same draws, and fits to different data are independent under one seed. By
            default, the sampler's, or else a random one, which is saved.
        progress
            Whether to show progress, as it does by default.
        **sampler
            The keys of `Sampler`, such as `draws`, `chains` and `target_accept`. They replace the model's own.

        Returns
        -------
        Fit
            The `estimates` and `diagnostics`, with the draws behind them.

        Examples
        --------
        >>> fit = model.fit(seed=1, draws=2000)
        """
        settings = self._sampler_with(**sampler, **({} if seed is None else {"seed": seed}))
        seed = checkpoint.random_seed() if settings.seed is None else settings.seed
        settings = settings.replace(seed=seed)
        self._check_size(settings)
        with stacks.without_tracebacks():
            model = self.build()
        remedies = Remedies(settings, shown := Progress(progress))
        groups = sample(model, settings, stream_of(seed, model, self.inputs), shown, remedies)
        notes = [*remedies.done, *checkpoint.notes()]
        return _warned(
            self._as_fit(Run(model, groups, remedies.settings, remedies.diagnostics, notes, remedies.warnings))
        )

    def from_draws(self, idata: Any, built: PyMCModel, seed: int = 0) -> Fit:
        """Our estimates, checks and report for draws that you made with PyMC.

        Parameters
        ----------
        idata
            What `pm.sample` returned.
        built
            The `pm.Model` that was sampled: this model's `build()`, with whatever you added to it.
        seed
            That of the replicates in the checks; by default 0.

        Examples
        --------
        >>> built = model.build()
        >>> fit = model.from_draws(pm.sample(model=built), built)
        """
        ours = self.build()
        groups = own_draws.groups_of(idata, ours, built)
        sizes = groups["posterior"].sizes
        sampler = Sampler(backend="pymc", chains=sizes["chain"], draws=sizes["draw"], seed=seed)
        notes, added = ["The draws were made by the user with PyMC."], own_draws.extensions(idata, ours, built)
        return _warned(self._as_fit(Run(ours, groups, sampler, notes=notes, extensions=added)))

    def _as_fit(self, run: Run) -> Fit:
        about = {key: getattr(self, key) for key in ("citation", "headline", "age_axis", "site_word")} | {
            "title": self.options.title or self.title,
            "methods": self._methods(),
            "model_format": self._format,
            "population": self._layout.population_summary(),
            "priors": self.priors.describe(),
        }
        return assemble(self, run, about, self._warnings)

    def maximum_likelihood(self) -> MaximumLikelihood:
        """The maximum-likelihood estimates, with their standard errors.

        Ignores the priors, except those that fix a value. Partially pooled sites are fitted apart.

        Examples
        --------
        >>> best = model.maximum_likelihood()
        >>> best.estimates, best.aic
        """
        model = self.with_changes(pooling="none") if self.hierarchy.kind == "partial" else self
        best = maximise(model.build())
        if not best.converged:
            text = "The likelihood has no single finite maximum: the data alone do not fix every parameter."
            warnings.warn(text, FitWarning, stacklevel=2)
        points = replace(Draws.from_chains(best.points, 0), has_neighbours=True)
        return MaximumLikelihood(
            best.points.isel(chain=0, draw=0, drop=True),
            best.log_likelihood,
            best.n_parameters,
            best.converged,
            point_estimates(model.derive(points), best.std_error),
            best.parameter_errors(),
        )

    def derive_unseen(self, draws: Draws, site: str, attributes: Mapping[str, Any]) -> Iterator[Quantity]:
        return self._derive_site(self._unseen_draws(draws, site, attributes), site)

    def _unseen_draws(self, draws: Draws, site: str, attributes: Mapping[str, Any]) -> Draws:
        rng = draws.rng(f"unseen site {site}")
        values = {
            p.name: self.hierarchy.unseen(p, draws.posterior, attributes, rng) for p in self._layout.site_parameters
        }
        return _at_one_site(draws, site, values)

    def derive_average(self, draws: Draws, term: str, distance: float) -> Iterator[Quantity]:
        """Those of an average site, whose covariate `term` is so many standard deviations from its mean."""
        parameters, site = self._layout.site_parameters, "an average site"
        values = {p.name: self.hierarchy.average(p, draws.posterior, term, distance) for p in parameters}
        return self._derive_site(_at_one_site(draws, site, values), site)

    def with_changes(
        self,
        priors: Mapping[str, PriorLike] | None = None,
        inputs: Mapping[str, pd.DataFrame] | None = None,
        **options: Any,
    ) -> Self:
        """A copy on the same aggregated data, for sweeps and refits. Nothing is read again."""
        if fixed := set(options) & set(self.reading_options):
            raise InputError(f"{', '.join(sorted(fixed))} shapes how the data are read. Make a new model instead.")
        state = {"options": self.options.replace(**options), "inputs": {**self.inputs, **(inputs or {})}}
        changed = object.__new__(type(self))
        changed.__dict__.update(self.__dict__ | state | {"log": copy.deepcopy(self.log)})
        changed._set_up(priors or {}, earlier=self.priors)
        return changed

    def for_site(self, site: str) -> Self:
        """The same analysis of one site alone.

        Parameters
        ----------
        site
            Its name in the tables.

        Examples
        --------
        >>> fit = model.for_site("North").fit()
        """
        return self.with_changes(only_site=site)

    def _inputs_of_site(self, site: str) -> Inputs:
        return inputs_of_site(self.inputs, site, self.log)

    def __getstate__(self) -> dict[str, Any]:
        """The layout may not pickle, and is made again on arrival."""
        kept = ("options", "_format", "_sampler_given", "log", "_sources", "_own_sources", "inputs")
        return {name: getattr(self, name) for name in kept} | {"priors": dict(self.priors)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({name: value for name, value in state.items() if name != "priors"})
        self._set_up(state["priors"])

    def to_spec(self) -> dict[str, Any]:
        """This analysis as a spec, with every default filled in.

        Examples
        --------
        >>> model.to_spec()["priors"]
        """
        options = self.options.model_dump(mode="json", exclude_none=True) | dict(self._layout.settled_options)
        return {
            "model": self.name,
            **({"assay": options.pop("assay")} if "assay" in options else {}),
            "data": {name: parts[0] if len(parts) == 1 else parts for name, parts in self._sources.items()},
            "options": options,
            "priors": {name: prior.to_dict() for name, prior in self.priors.items()},
            "sampler": self.sampler.model_dump(exclude_none=True),
        }

    @classmethod
    def restore(cls, spec: Mapping[str, Any], about: Mapping[str, Any], inputs: dict[str, pd.DataFrame]) -> Self:
        """The model of a saved fit, without its files."""
        model = cls.__new__(cls)
        # A result that does not record the spatial effect's constraint was fitted without it.
        options = spec["options"] | {"pooling": {"sum_to_zero": False} | spec["options"].get("pooling", {})}
        model.options = model._checked_options(options | ({"assay": spec["assay"]} if "assay" in spec else {}))
        model.sampler = Sampler(**spec["sampler"])
        model.log = DataLog.from_saved(about)
        model._sources = {name: parts if isinstance(parts, list) else [parts] for name, parts in spec["data"].items()}
        model.inputs, model._format = inputs, about.get("model_format", 1)
        model._recall(about)
        model._set_up(spec["priors"])
        return model

    def _recall(self, about: Mapping[str, Any]) -> None:
        """Takes back what this model's `_as_fit` added to a result."""

    def _sections(self) -> dict[str, list[str]]:
        return {
            "Method": [self._methods()],
            "Population": [f"{item}: {text}." for item, text in self._layout.population_summary().items()],
            "Data": self.log.notes,
            "How labels were matched to areas": self.log.matches,
            "What was compared between tables": self.log.comparisons,
            "Warnings": self.log.warnings,
            "Options": list(options_in_words(self.options, self._layout.settled_options)),
            "Priors": [f"{name}: {text}" for name, text in self.priors.describe().items()],
        }

    def __repr__(self) -> str:
        lines = [self.options.title or self.title]
        for heading, items in self._sections().items():
            wrapped = [textwrap.fill(item, 100, initial_indent="  ", subsequent_indent="    ") for item in items]
            lines += ["", heading, *wrapped] if items else []
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return html.render("model", title=self.options.title or self.title, sections=self._sections())


def _at_one_site(draws: Draws, site: str, parameters: Mapping[str, xr.DataArray]) -> Draws:
    own = xr.Dataset(parameters).expand_dims(site=[site]).transpose("sample", "site", ...)
    return Draws(draws.posterior.drop_dims("site").merge(own), draws.seed)


def _warned(fit: Fit) -> Fit:
    for text in fit.diagnostics.warnings:
        warnings.warn(text, FitWarning, stacklevel=3)
    return fit
