"""The values that a model passes from stage to stage: sources, then inputs, then a layout."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeAlias, TypeVar

import pandas as pd

from hivmodels.components.mortality import WEIBULL_PRIORS, NaturalHistory
from hivmodels.components.pooling import Pooling, SiteHierarchy, SiteParameter
from hivmodels.components.priors import PriorLike, Priors, PriorSlot
from hivmodels.data.log import DataLog
from hivmodels.data.population import AnyFrame, Format1Frame, Frame
from hivmodels.data.population.areas import Areas, WithoutData
from hivmodels.data.tables.table import Table
from hivmodels.epi.ages import Band
from hivmodels.epi.survival import TODD_MEDIANS
from hivmodels.inference.estimates import Draws
from hivmodels.models.base.options import MortalityOptions, Options

# The parts of each table that the user gave.
Sources: TypeAlias = Mapping[str, list[Table]]
# Checked tables that hold no individual's record. They are saved with a fit.
Inputs: TypeAlias = Mapping[str, pd.DataFrame]

OwnOptions = TypeVar("OwnOptions", bound=Options)


@dataclass(frozen=True, eq=False)
class Analysis(Generic[OwnOptions]):
    """What `_lay_out` is given: all that a layout may depend on. A saved fit holds the same.

    Attributes
    ----------
    inputs
        The tables that `_read` returned, by name.
    options
        The model's checked options.
    """

    inputs: Inputs
    options: OwnOptions
    log: DataLog
    priors_given: Mapping[str, PriorLike]
    # Those of the model that this one is a changed copy of.
    earlier_priors: Priors | None
    # True for a result saved in format 1, whose model must be laid out as it was then.
    is_format_1: bool = False

    def frame(
        self,
        sample: pd.DataFrame,
        span: Band,
        sexes: Sequence[str],
        by_survey: bool = True,
        by_population: bool = True,
        areas: Areas | None = None,
    ) -> AnyFrame:
        """The people that the sample, and the `population` input if there is one, stand for.

        Parameters
        ----------
        sample
            A survey's cells, as from `read_survey`.
        span
            The exact ages modelled, such as (15, 50).
        sexes
            Those modelled: ["female", "male"], one of them, or ["both"].
        by_survey
            Whether, with no population, each date takes the people of the surveys then, as by default; or of all the
            site's surveys.
        by_population
            Whether to use the `population` input, as by default.
        areas
            The `areas` of the hierarchy, where rows may be for areas wider than a site.

        Examples
        --------
        >>> frame = analysis.frame(analysis.inputs["survey"], (15, 50), ["both"])
        """
        population = self.inputs.get("population") if by_population else None
        if self.is_format_1:
            return Format1Frame(sample, population, span, sexes, by_survey)
        return Frame(sample, population, span, sexes, self.log, by_survey, areas)

    def has_prior(self, name: str) -> bool:
        """Whether the user gave one, to this model or to the one that it is a copy of."""
        return name in self.priors_given or bool(self.earlier_priors and name in self.earlier_priors.overrides)

    def natural_history(self, options: MortalityOptions, is_needed: bool) -> NaturalHistory:
        """Where the stages have no part to play, the Weibull formula stands, as it does in format 1."""
        if self.is_format_1 or not (is_needed or options.mortality_model):
            return NaturalHistory("weibull", options.median_survival_by_age or TODD_MEDIANS)
        given = [name for name in WEIBULL_PRIORS if self.has_prior(name)]
        return NaturalHistory.choose(options.mortality_model, options.median_survival_by_age, given, self.log)

    def areas(self, sites: Iterable[str], without_data: WithoutData) -> Areas:
        """`sites` are those that the model's rows name."""
        if self.options.only_site is not None:
            return Areas(sorted(set(sites)))
        return Areas.of(sites, self.inputs, without_data, self.options.pooling.kind != "none", self.log)

    def pool(self, sites: Iterable[str], without_data: WithoutData = "left_out") -> SiteHierarchy:
        """The sites, under the user's option `pooling`.

        Parameters
        ----------
        sites
            Those that the model's rows name. They may repeat.
        without_data
            What becomes of an area of the map that has no data. By default, it is left out.

        Examples
        --------
        >>> hierarchy = analysis.pool(analysis.inputs["survey"].site)
        """
        pooling = self.options.pooling if self.options.only_site is None else Pooling("none")
        areas = self.areas(sites, without_data)
        return SiteHierarchy(pooling, areas.sites, self.inputs.get("sites"), areas)

    def priors(
        self,
        hierarchy: SiteHierarchy,
        sexes: Sequence[str],
        site_parameters: Sequence[SiteParameter],
        others: Mapping[str, PriorSlot],
    ) -> Priors:
        """The model's default priors, with the user's in their place.

        Parameters
        ----------
        hierarchy
            From `pool`. It adds the priors of the differences between sites.
        sexes
            Those modelled.
        site_parameters
            The parameters that may differ between sites.
        others
            The model's other priors, by name.

        Examples
        --------
        >>> priors = analysis.priors(hierarchy, ["both"], [LEVEL], {"shape": PriorSlot("each age term", prior)})
        """
        slots = hierarchy.prior_slots(site_parameters, len(sexes)) | dict(others)
        earlier = self.earlier_priors.overrides if self.earlier_priors else {}
        still_used = {name: prior for name, prior in earlier.items() if name in slots}
        return Priors(slots, {**still_used, **self.priors_given})


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """What `_lay_out` returns: all that a model's graph, estimates and text are made from.

    Subclass it, as a frozen dataclass, to add fields of your own.

    Attributes
    ----------
    hierarchy
        The sites, from `Analysis.pool`.
    sexes
        The labels of the dim `sex`.
    site_parameters
        The parameters that may differ between sites.
    priors
        From `Analysis.priors`.
    coords
        The labels of the dims beyond site and sex. By default, there are none.

    Examples
    --------
    >>> layout = Layout(hierarchy=hierarchy, sexes=["both"], site_parameters=[LEVEL], priors=priors)
    """

    hierarchy: SiteHierarchy
    sexes: list[str]
    site_parameters: Sequence[SiteParameter]
    priors: Priors
    coords: Mapping[str, Any] = field(default_factory=dict)
    # Changes to the model's `sampler_defaults`, for data of a kind that is harder to sample.
    sampler: Mapping[str, Any] = field(default_factory=dict)
    # The values chosen for options that were left open. They are saved, so that a later default cannot change them.
    settled_options: Mapping[str, Any] = field(default_factory=dict)

    def with_unsampled(self, draws: Draws) -> Draws:
        """With the areas that have no data at the end of the site axis."""
        return replace(draws, posterior=self.hierarchy.with_unsampled(draws.posterior, self.site_parameters))

    def population_summary(self) -> dict[str, str]:
        """Which people the estimates stand for, in a few lines."""
        return {}
