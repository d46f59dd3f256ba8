"""How sites share information: the one hierarchical component. docs/districts.md gives the model."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import field_validator, model_validator
from scipy import special

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components.formula import Design, formula_variables
from hivmodels.components.graph import data
from hivmodels.components.priors import Domain, Prior, Priors, PriorSlot, lognormal, zero_or_more
from hivmodels.components.spatial import NeighbourGraph, SpatialShare
from hivmodels.data.cells.spelling import plain
from hivmodels.data.population.areas import Areas
from hivmodels.errors import Fault, FitWarning, InputError, unknown
from hivmodels.settings import Settings

_RESERVED_LEVELS = {"site", "sex", "year", "age", "period", "chain", "draw", "sample", "covariate"}
# From here on, the sites inform their own spread well.
_MANY_SITES = 10
# On a larger map, NUTS would turn back long before the widest patterns had moved.
_LARGE_MAP = 200
_MOST_SITES_SUMMED = 150
# How far a covariate may lie beyond its fitted range, in widths of that range.
_FURTHEST_EXTRAPOLATION = 3
SCALE_NAMES = {"real": "", "positive": "log ", "unit": "logit "}


class Pooling(Settings):
    """How sites borrow from each other. Give it as the option `pooling` of any model.

    Examples
    --------
    >>> hm.Pooling("none")
    >>> hm.Pooling(levels=["region"], covariates="urban")
    """

    kind: Literal["none", "partial", "complete"] = "partial"
    """`"partial"` draws sites towards each other as far as the data suggest, `"none"` fits them apart, and `"complete"`
    gives them one set of parameters.
    """
    levels: tuple[str, ...] = ()
    """The columns of the `sites` table that group sites, widest first, as in `["region"]`. By default, none."""
    covariates: str | None = None
    """A [formula](specs.md#formulas) in the columns of the `sites` table, as in `"urban"`. By default, none."""
    spatial: bool = True
    """Whether neighbours are more alike than other sites, where there is a map. The map is drawn either way."""
    sum_to_zero: bool = True
    """Whether the spatial effect sums to zero in each connected part of the [map](maps.md)."""

    def __init__(self, kind: str | None = None, **settings: Any) -> None:
        super().__init__(**settings | ({} if kind is None else {"kind": kind}))

    @field_validator("levels", mode="before")
    @classmethod
    def _one_level(cls, levels: Any) -> Any:
        return [levels] if isinstance(levels, str) else levels

    @field_validator("covariates", mode="before")
    @classmethod
    def _listed_terms(cls, terms: Any) -> Any:
        return (" + ".join(map(str, terms)) or None) if isinstance(terms, list | tuple) else terms

    @model_validator(mode="after")
    def _consistent(self) -> "Pooling":
        if self.kind != "partial" and self.columns:
            raise ValueError('levels and covariates need kind = "partial".')
        for level in self.levels:
            if not level.isidentifier() or level in _RESERVED_LEVELS or self.levels.count(level) > 1:
                raise ValueError(f"{level!r} cannot name a level. Use a distinct word, such as region.")
        return self

    @property
    def columns(self) -> list[str]:
        """What the `sites` table must hold."""
        return list(dict.fromkeys([*self.levels, *formula_variables(self.covariates or "1")]))


@dataclass(frozen=True)
class SiteParameter:
    """A parameter that may differ between sites. `SiteHierarchy.variable` adds it to a model.

    Attributes
    ----------
    name
        Names the variable and its priors.
    description
        What it means, in a few words.
    prior
        For the average site; or for each site, without pooling.
    site_sd
        The prior of the standard deviation between sites, on the scale on which they differ.
    dims
        Its dims beyond site, with `sex` first. By default, none.
    domain
        "real" (the default); "positive", for sites that differ on the log scale; or "unit", for the logit scale.

    Examples
    --------
    >>> prior, spread = hm.Prior("Normal", mu=-2, sigma=2), hm.Prior("HalfNormal", sigma=0.5)
    >>> level = SiteParameter("level", "logit prevalence", prior, site_sd=spread)
    """

    name: str
    description: str
    prior: Prior
    site_sd: Prior
    dims: tuple[str, ...] = ()
    domain: Domain = "real"


def site_spread(median: float) -> Prior:
    """A broad prior for a `site_sd`: within a factor of about four of its median."""
    return lognormal(round(math.log(median), 2), 0.75)


def logit_standard_error(cells: pd.DataFrame) -> float:
    """How well the `events` and `trials` of a typical `group` fix the logit of its share."""
    groups = cells.groupby("group")[["events", "trials"]].sum()
    return float((1 / (groups.events + 0.5) + 1 / (groups.trials - groups.events + 0.5)).median() ** 0.5)


class SiteHierarchy:
    """The sites of one analysis under one `Pooling`. `Analysis.pool` makes it.

    Attributes
    ----------
    sites
        The names of the sites with data, in the order of the dim `site`.
    """

    def __init__(
        self, pooling: Pooling, sites: list[str], attributes: pd.DataFrame | None = None, areas: Areas | None = None
    ) -> None:
        self.sites, self.areas = sites, areas or Areas(sites)
        self.pooling = pooling
        self.kind = pooling.kind if len(sites) > 1 else "complete"
        self.has_many_sites = len(sites) >= _MANY_SITES
        pooled = [*sites, *self.areas.unsampled]
        self._units = {"site": pd.Categorical(pooled, pooled)}
        self._design, self.graph = None, None
        # A choice of the sampler's coordinates, which a saved result's draws must still fit.
        self.sums_spatial_effects = False
        if self.kind == "partial" and pooling.spatial and self.areas.neighbours is not None:
            graph = NeighbourGraph(pooled, self.areas.neighbours, pooling.sum_to_zero)
            self.graph = graph if graph.pairs and len(pooled) > 2 else None
        if not pooling.columns:
            return
        rows = _rows_for(pooled, attributes)
        self._units = {level: pd.Categorical(rows[level].astype(str)) for level in pooling.levels} | self._units
        self._check_nesting()
        if pooling.covariates:
            self._design = Design(pooling.covariates, rows)
            columns = self._design(rows)
            self._centre, self._spread = columns.mean(axis=0), columns.std(axis=0)
            if not len(self._spread) or (self._spread < 1e-12).any():
                raise InputError(f"pooling.covariates: a term of {pooling.covariates!r} does not vary. Remove it.")
            self._covariates = (columns - self._centre) / self._spread

    @property
    def sampler(self) -> dict[str, Any]:
        """Defaults that suit these sites."""
        return {"min_treedepth": 6} if self.graph and len(self._units["site"]) > _LARGE_MAP else {}

    def describe(self) -> str:
        """A sentence for the methods on how the sites are pooled. It is empty for one site.

        Examples
        --------
        >>> methods = f"Logit prevalence has a level for each site. {hierarchy.describe()}"
        """
        if len(self.sites) == 1:
            return ""
        if self.kind != "partial":
            how = "are fitted apart" if self.kind == "none" else "share one set of parameters"
            return f"The {len(self.sites)} sites {how}."
        within = f" within {' and '.join(self.pooling.levels)}" if self.pooling.levels else ""
        given = f", given {self.pooling.covariates}" if self.pooling.covariates else ""
        spatial = (
            " Neighbours are more alike than other sites, to a degree that is estimated (the BYM2 model, with "
            "penalised-complexity priors)."
        ) * bool(self.graph)
        return f"The {len(self._units['site'])} sites are partially pooled{within}{given}.{spatial}"

    def coords(self) -> dict[str, list[str]]:
        coords = {level: list(units.categories) for level, units in self._units.items()}
        if self.areas.unsampled:
            coords |= {"any_site": coords["site"], "site": self.sites, "unsampled_site": self.areas.unsampled}
        return coords | ({"covariate": self._design.names} if self._design else {})

    def prior_slots(self, parameters: Sequence[SiteParameter], sexes: int = 1) -> dict[str, PriorSlot]:
        slots = {}
        for parameter in parameters:
            name, scale = parameter.name, SCALE_NAMES[parameter.domain]
            slots[name] = PriorSlot(parameter.description, parameter.prior, parameter.domain)
            if self.kind != "partial":
                continue
            for level in self._units:
                text = f"standard deviation of {scale}{name} from one {level} to another"
                slots[f"{name}_{level}_sd"] = zero_or_more(text, parameter.site_sd)
            if self.graph and not parameter.site_sd.is_fixed:
                # The penalised-complexity prior of a standard deviation, at the median that it would have had.
                rate = round(math.log(2) / float(parameter.site_sd.quantile(0.5)), 3)
                slots[f"{name}_site_sd"] = replace(slots[f"{name}_site_sd"], default=Prior("Exponential", lam=rate))
                text = f"share of the variance of {scale}{name} between sites that neighbours have in common"
                slots[f"{name}_spatial_share"] = PriorSlot(text, SpatialShare(self.graph), "unit")
            if self._design:
                text = f"change in {scale}{name} for one standard deviation of a site covariate"
                spread = 2 * float(parameter.site_sd.quantile(0.5))
                slots[f"{name}_covariate"] = PriorSlot(text, Prior("Normal", mu=0, sigma=spread))
            if sexes == 2 and parameter.dims[:1] == ("sex",):
                text = "correlation between women and men in how a site departs from the average"
                slots["site_sex_correlation"] = PriorSlot(text, Prior("Beta", alpha=4, beta=2), "unit")
        return slots

    def variable(
        self, parameter: SiteParameter, priors: Priors, standard_error: float = 1e3, stretch: Tensor | None = None
    ) -> Tensor:
        """Adds the parameter to the PyMC model in context, with dims (site, *parameter.dims).

        Parameters
        ----------
        parameter
            One of the layout's `site_parameters`.
        priors
            The model's.
        standard_error
            Roughly how well one site's data alone fix it, on the pooled scale. It moves the sampler's coordinates
            between centred and non-centred, and leaves the posterior unchanged. The default is non-centred.
        stretch
            Does the same for a parameter that the model multiplies by this estimated scale.

        Examples
        --------
        >>> level = self.hierarchy.variable(LEVEL, self.priors, standard_error=0.1)
        """
        name, dims, prior = parameter.name, parameter.dims, priors[parameter.name]
        from_prior = prior.variable if stretch is None else partial(prior.stretched, stretch=stretch)
        if self.kind == "none" or prior.is_fixed:
            return from_prior(name, ("site", *dims))
        average = from_prior(f"{name}_average", dims)
        if self.kind == "complete":
            by_site = pt.repeat(average[None], pm.modelcontext(None).dim_lengths["site"], axis=0)
            return pm.Deterministic(name, by_site, dims=("site", *dims))
        value = to_pooled_scale(average, parameter.domain, pt)
        for level, units in self._units.items():
            offsets = self._offsets(parameter, level, priors, standard_error)
            value = value + (offsets if level == "site" else offsets[data(units.codes)])
        if self._design:
            effects = priors.variable(f"{name}_covariate", ("covariate", *dims))
            value = value + (pt.shape_padright(data(self._covariates), len(dims)) * effects).sum(axis=1)
        value = from_pooled_scale(value, parameter.domain, pt)
        if self.areas.unsampled:
            pm.Deterministic(f"{name}_unsampled", value[len(self.sites) :], dims=("unsampled_site", *dims))
            value = value[: len(self.sites)]
        return pm.Deterministic(name, value, dims=("site", *dims))

    def _offsets(self, parameter: SiteParameter, level: str, priors: Priors, standard_error: float) -> Tensor:
        from hivmodels.components.random_effects import random_effects, spatial_effects, summed_spatial_effects

        model, name = pm.modelcontext(None), f"{parameter.name}_{level}"
        dims = ("any_site" if level == "site" and self.areas.unsampled else level, *parameter.dims)
        correlation = None
        if parameter.dims[:1] == ("sex",) and len(model.coords["sex"]) == 2:
            if "site_sex_correlation" not in model.named_vars:
                priors.variable("site_sex_correlation")
            correlation = model["site_sex_correlation"]
        sd = priors.variable(f"{name}_sd")
        if self.graph and level == "site" and f"{parameter.name}_spatial_share" in priors:
            share = priors.variable(f"{parameter.name}_spatial_share")
            if self.sums_spatial_effects and len(self.graph.part) <= _MOST_SITES_SUMMED:
                return summed_spatial_effects(f"{name}_raw", dims, sd, correlation, standard_error, self.graph, share)
            names = f"{name}_raw", f"{parameter.name}_spatial_raw"
            return spatial_effects(names, dims, sd, correlation, standard_error, self.graph, share)
        offsets = random_effects(f"{name}_raw", dims, sd, correlation, standard_error)
        return offsets if level == "site" else pm.Deterministic(f"{name}_offset", offsets, dims=dims)

    def with_unsampled(self, posterior: xr.Dataset, parameters: Sequence[SiteParameter]) -> xr.Dataset:
        """The draws, with the areas that have no data at the end of their site axis."""
        if not (unsampled := self.areas.unsampled):
            return posterior
        joined = {}
        for name in (parameter.name for parameter in parameters):
            others = posterior[name].isel(site=[0] * len(unsampled)).assign_coords(site=unsampled)
            if f"{name}_unsampled" in posterior:
                others = posterior[f"{name}_unsampled"].rename(unsampled_site="site")
            joined[name] = xr.concat([posterior[name], others], "site")
        return posterior.drop_dims("site").assign(joined)

    def unseen(
        self,
        parameter: SiteParameter,
        posterior: xr.Dataset,
        attributes: Mapping[str, Any],
        rng: np.random.Generator,
    ) -> xr.DataArray:
        """Draws of the parameter at a site with no data. A level that is omitted or new is drawn afresh."""
        self._check_unseen(attributes)
        name = parameter.name
        if f"{name}_average" not in posterior:
            return posterior[name].isel(site=0, drop=True)
        value = to_pooled_scale(posterior[f"{name}_average"], parameter.domain, np)
        for level, units in self._units.items():
            known = {plain(unit): unit for unit in units.categories}
            if level in attributes and (unit := known.get(plain(attributes[level]))):
                value = value + posterior[f"{name}_{level}_offset"].sel({level: unit}, drop=True)
                continue
            noise = value.copy(data=rng.standard_normal(value.shape))
            if parameter.dims[:1] == ("sex",) and noise.sizes["sex"] == 2:
                correlation, first = posterior["site_sex_correlation"], noise.isel(sex=0, drop=True)
                mixed = correlation * first + np.sqrt(1 - correlation**2) * noise
                noise = noise.where(noise.sex == noise.sex[0], mixed)
            # The average is of the units seen, and so is itself uncertain as an average of all units.
            value = value + noise * posterior[f"{name}_{level}_sd"] * np.sqrt(1 + 1 / len(units.categories))
        if self._design:
            covariates = (self._design(pd.DataFrame([attributes]))[0] - self._centre) / self._spread
            self._check_reach(covariates, self._design.names)
            value = value + posterior[f"{name}_covariate"] @ xr.DataArray(covariates, dims="covariate")
        return from_pooled_scale(value, parameter.domain, np)

    def covariate_spreads(self) -> dict[str, float]:
        """The standard deviation over sites of each term of the covariates, in the user's units."""
        if self.kind != "partial" or not self._design:
            return {}
        return dict(zip(self._design.names, self._spread, strict=True))

    def average(self, parameter: SiteParameter, posterior: xr.Dataset, term: str, distance: float) -> xr.DataArray:
        """Draws of the parameter at an average site, but for one `term`, which is so many standard deviations away."""
        name = parameter.name
        if f"{name}_average" not in posterior:
            return posterior[name].isel(site=0, drop=True)
        effect = posterior[f"{name}_covariate"].sel(covariate=term, drop=True)
        value = to_pooled_scale(posterior[f"{name}_average"], parameter.domain, np) + distance * effect
        return from_pooled_scale(value, parameter.domain, np)

    def _check_unseen(self, attributes: Mapping[str, Any]) -> None:
        if self.kind != "partial":
            raise InputError('An unseen site can be predicted only from several sites with pooling = "partial".')
        for name in attributes:
            if name not in self.pooling.columns:
                raise InputError(unknown("site attribute", name, self.pooling.columns))
        for name in self._design.variables if self._design else []:
            if name not in attributes:
                raise InputError(f"The unseen site needs a value for the covariate {name!r}.")

    def _check_reach(self, covariates: np.ndarray, names: list[str]) -> None:
        lowest, highest = self._covariates.min(axis=0), self._covariates.max(axis=0)
        beyond = np.maximum(lowest - covariates, covariates - highest) / (highest - lowest)
        i = beyond.argmax()
        given, low, high = (x[i] * self._spread[i] + self._centre[i] for x in (covariates, lowest, highest))
        text = f"The covariate {names[i]} is {given:g}, but the fitted sites have {low:g} to {high:g}."
        if beyond[i] > _FURTHEST_EXTRAPOLATION:
            raise InputError(f"{text} That is too far to predict. Check its units.")
        if beyond[i] > 1e-9:
            warnings.warn(f"{text} The prediction takes its effect to go on unchanged.", FitWarning, stacklevel=2)

    def _check_nesting(self) -> None:
        units = pd.DataFrame(self._units)
        for wider, narrower in zip(units.columns[:-1], units.columns[1:], strict=True):
            if units[wider].nunique() < 2:
                raise InputError(Fault("has one value, so it groups nothing. Remove the level.", "sites", None, wider))
            if (units.groupby(narrower, observed=True)[wider].nunique() > 1).any():
                message = f"a {narrower} lies in more than one {wider}. List levels widest first, with distinct names."
                raise InputError(Fault(message, "sites", None, narrower))


def _rows_for(sites: list[str], attributes: pd.DataFrame | None) -> pd.DataFrame:
    if attributes is None:
        raise InputError("pooling: levels and covariates need a `sites` table, with one row for each site.")
    known = set(attributes.site)
    if missing := [site for site in sites if site not in known]:
        raise InputError(Fault(f"has no row: {unknown('site', site, known)}", "sites") for site in missing)
    return attributes.set_index("site").loc[sites]


def to_pooled_scale(value: Any, domain: Domain, xp: Any) -> Any:
    if domain == "real":
        return value
    return xp.log(value) if domain == "positive" else xp.log(value) - xp.log1p(-value)


def from_pooled_scale(value: Any, domain: Domain, xp: Any) -> Any:
    if domain == "real":
        return value
    if domain == "positive":
        return xp.exp(value)
    return special.expit(value) if xp is np else xp.sigmoid(value)
