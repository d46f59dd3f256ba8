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
    """All that a layout may depend on. A saved fit holds the same, so it can lay its model out again."""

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
        """The people that the `sample`, and the `population` table if there is one, stand for."""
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
        """The defaults of the site parameters and of the `others`, with the user's priors in their place."""
        slots = hierarchy.prior_slots(site_parameters, len(sexes)) | dict(others)
        earlier = self.earlier_priors.overrides if self.earlier_priors else {}
        still_used = {name: prior for name, prior in earlier.items() if name in slots}
        return Priors(slots, {**still_used, **self.priors_given})


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """What a model's graph, estimates and text are made from. Each model adds its own fields."""

    hierarchy: SiteHierarchy
    sexes: list[str]
    site_parameters: Sequence[SiteParameter]
    priors: Priors
    # The dims beyond site and sex.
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
