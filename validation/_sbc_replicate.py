"""One replicate of simulation-based calibration: draw from the prior, simulate, fit, and rank the truth."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from _sbc_ranks import fractional_ranks
from pymc.pytensorf import compile as compile_graph
from scipy.special import ndtri

import hivmodels as hm
from hivmodels.components.fields import saved_variables
from hivmodels.components.likelihoods import observations
from hivmodels.data.keys import KEYS
from hivmodels.inference.checks.convergence import diagnose
from hivmodels.inference.checks.predictive import log_likelihood
from hivmodels.inference.estimates import Draws, key_columns
from hivmodels.inference.samplers.sampling import sample
from hivmodels.inference.stacks import python_mode
from hivmodels.models.base import Model

# Half the effective draws that the diagnostics ask for, so that those kept are nearly independent.
KEPT_DRAWS = 199
HEADLINE = "headline: "
# Strong clustering: under a correlation of 0.05, 100 replicates cannot tell whether a fit allows for it.
CLUSTERS, CLUSTER_CORRELATION, POSITIVE_RESPONSE = 40, 0.2, 0.7
# Clusters span all ages, so they blur the level of prevalence far more than its slope, or incidence.
_OVERALL_PREVALENCE = "indicator == 'prevalence' and age_start == 15 and age_end >= 35 and method != 'conventional'"
_EVENT_COLUMNS = ("events", "seroconversions", "deaths", "on_art")


@dataclass(frozen=True)
class Design:
    """Who is observed. The counts in `tables` are placeholders; `headline` is a query on the estimates.

    Where PyMC's draws only approximate the prior, keeping each with the chance `acceptance` makes them exact.
    """

    model_class: type[Model]
    tables: dict[str, pd.DataFrame]
    headline: str
    options: dict[str, Any] = field(default_factory=dict)
    acceptance: Callable[[Any, dict[str, np.ndarray]], float] | None = None

    def model(self, **tables: pd.DataFrame) -> Model:
        return self.model_class(**self.tables | tables, **self.options)

    @cached_property
    def template(self) -> tuple[Model, Any]:
        model = self.model()
        return model, model.build()


@dataclass(frozen=True)
class World:
    """One draw from a design's prior. Each source's rows hold its simulated `events`."""

    design: Design
    model: Model
    built: Any
    truth: dict[str, np.ndarray]
    sources: dict[str, pd.DataFrame]

    @classmethod
    def draw(cls, design: Design, rng: np.random.Generator) -> "World":
        model, built = design.template
        named = [*saved_variables(built), *built.observed_RVs]
        surveyed = [rv for rv in built.observed_RVs if rv.name in ("hiv", "survey", "recent")]
        # A binomial's parameters are its trials, then its probability.
        chances = [rv.owner.op.dist_params(rv.owner)[1] for rv in surveyed]
        draw = compile_graph([], [*named, *chances], random_seed=int(rng.integers(2**30)), mode=python_mode())
        while True:
            with np.errstate(all="ignore"):
                values = draw()
            truth = dict(zip([variable.name for variable in named], values, strict=False))
            if design.acceptance is None or rng.random() < design.acceptance(model, truth):
                break
        sources = {name: seen.rows.assign(events=truth.pop(name)) for name, seen in observations(built).items()}
        for rv, chance in zip(surveyed, values[len(named) :], strict=True):
            sources[rv.name]["chance"] = chance
        return cls(design, model, built, truth, sources)

    def log_likelihood(self) -> float:
        observed = pm.observe(self.built, {name: rows.events.to_numpy(float) for name, rows in self.sources.items()})
        point = {name: xr.DataArray(value).rename(name) for name, value in self.truth.items()}
        point = {name: value.rename({dim: f"{name}_{dim}" for dim in value.dims}) for name, value in point.items()}
        return _total_log_likelihood(observed, xr.Dataset(point).expand_dims(chain=[0], draw=[0])).item()


def _with_events(model: Model, sources: dict[str, pd.DataFrame], times: int = 1) -> Model:
    inputs = {name: table.copy() for name, table in model.inputs.items()}
    for name, rows in sources.items():
        table = inputs[name if name in inputs else "survey"]
        own = table if name in inputs else table[table.outcome == name]
        column = next(column for column in _EVENT_COLUMNS if column in table)
        # Where covariates or arms tell rows apart, their keys do not, and they are observed in the table's order.
        is_keyed = not rows.duplicated(KEYS).any()
        events = own[KEYS].merge(rows, "left", KEYS, validate="one_to_one").events if is_keyed else rows.events
        assert events.notna().all()
        table[column] = table[column].astype(float)
        table.loc[own.index, column] = times * events.to_numpy()
        if times != 1:
            table.loc[own.index, "trials"] *= times
    return model.with_changes(inputs=inputs)


def as_modelled(world: World, rng: np.random.Generator) -> Model:
    return _with_events(world.model, world.sources)


def counted_twice(world: World, rng: np.random.Generator) -> Model:
    """A wrong likelihood: the right one squared."""
    return _with_events(world.model, world.sources, times=2)


def clustered(world: World, rng: np.random.Generator) -> Model:
    return _with_survey(world, _clustered_people(world, rng))


def clusters_ignored(world: World, rng: np.random.Generator) -> Model:
    """A wrong likelihood: people are weighted, but taken to be independent."""
    return _with_survey(world, _clustered_people(world, rng).drop(columns="cluster"))


def _with_survey(world: World, people: pd.DataFrame) -> Model:
    others = {name: rows for name, rows in world.sources.items() if "chance" not in rows}
    return _with_events(world.design.model(survey=people), others)


def _clustered_people(world: World, rng: np.random.Generator) -> pd.DataFrame:
    """Each person keeps their cell's chance, and shares part of a normal liability with their cluster."""
    cells = world.sources["hiv" if "hiv" in world.sources else "survey"]
    if "concentration" in world.truth:
        # The model lets each cell's chance vary about the projection, so the survey must too.
        concentration = world.truth["concentration"]
        cells = cells.assign(chance=rng.beta(cells.chance * concentration, (1 - cells.chance) * concentration))
    people = cells.loc[cells.index.repeat(cells["size"].astype(int))].reset_index(drop=True)
    people["cluster"] = rng.integers(CLUSTERS, size=len(people))
    cluster = people.groupby(["site", "year", "cluster"], dropna=False).ngroup()

    def outcome(chance: pd.Series) -> pd.Series:
        shared, own = rng.standard_normal(cluster.max() + 1)[cluster], rng.standard_normal(len(people))
        liability = np.sqrt(CLUSTER_CORRELATION) * shared + np.sqrt(1 - CLUSTER_CORRELATION) * own
        return (liability < ndtri(chance)).astype("Int64")

    people["hiv"] = outcome(people.chance)
    if "recent" in world.sources:
        people["recent"] = outcome(people[KEYS].merge(world.sources["recent"], "left", KEYS).chance)
        people["recent"] = people.recent.where(people.hiv == 1)
    response = np.where(people.hiv == 1, POSITIVE_RESPONSE, 1.0)
    people["weight"] = rng.lognormal(0, 0.3, cluster.max() + 1)[cluster] / response
    people = people[rng.random(len(people)) < response].assign(age_min=people.age_start, age_max=people.age_end - 1)
    people = people.drop(columns=["age_start", "age_end", "events", "size", "chance"]).dropna(axis="columns", how="all")
    return people.drop(columns="site") if people.site.nunique() == 1 else people


Fieldwork = Callable[[World, np.random.Generator], Model]


def replicate(design: Design, fieldwork: Fieldwork, seed: list[int], sampler: dict[str, Any]) -> dict[str, Any]:
    """The `ranks` by quantity, with the diagnostics; or why the data were `refused`."""
    rng, began = np.random.default_rng(seed), time.process_time()
    world = World.draw(design, rng)
    try:
        model = fieldwork(world, rng)
    except hm.InputError as error:
        return {"refused": str(error)}
    built = model.build()
    if _parameter_coords(built) != _parameter_coords(world.built):
        # A curve's terms depend on the ages that have results. Leaving these out keeps the ranks uniform.
        return {"refused": "The survey gives the model other terms than the design's."}
    groups = sample(built, model.sampler.replace(cores=1, **sampler), int(rng.integers(2**31)))
    diagnostics = diagnose(groups["posterior"], groups["sample_stats"])
    draws = Draws.from_chains(groups["posterior"], 0).posterior
    kept = draws.isel(sample=np.linspace(0, draws.sizes["sample"] - 1, KEPT_DRAWS).astype(int))
    # The truth goes first, and through `derive` with the draws.
    together = xr.Dataset(
        {name: (own.dims, np.concatenate([world.truth[name][None], own])) for name, own in kept.items()}, kept.coords
    )
    in_clusters = fieldwork in (clustered, clusters_ignored)
    headline = f"({design.headline}) or ({_OVERALL_PREVALENCE})" if in_clusters else design.headline
    columns = _parameters(together) | _headlines(model, together, headline)
    if fieldwork is as_modelled:
        fitted = _total_log_likelihood(built, kept.rename(sample="draw").expand_dims(chain=[0]))
        columns["log-likelihood"] = np.append(world.log_likelihood(), fitted)
    table = pd.DataFrame(columns)
    assert table.notna().all(axis=None), f"undefined: {list(table.columns[table.isna().any()])}"
    table = table.loc[:, table.nunique() > 1]
    ranks = fractional_ranks(table.to_numpy()[0], table.to_numpy()[1:], rng)
    about = {"short": bool(sampler), "seconds": time.process_time() - began}
    return {"ranks": dict(zip(table.columns, ranks, strict=True)), **about, **diagnostics.to_dict()}


def _parameter_coords(built: Any) -> dict[str, Any]:
    return {dim: labels for dim, labels in built.coords.items() if not dim.endswith("_row")}


def _parameters(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """The scale of a `_raw` variable is tuned to the data, so it is judged by the parameter made from it."""
    return {
        f"{name}{list(index) or ''}": values.to_numpy()[:, *index]
        for name, values in draws.items()
        if not str(name).endswith("_raw")
        for index in np.ndindex(values.shape[1:])
    }


def _headlines(model: Model, draws: xr.Dataset, query: str) -> dict[str, np.ndarray]:
    quantities = [q for q in model.derive(Draws(draws, 0)) if len(q.draws) == draws.sizes["sample"]]
    keys = pd.concat([quantity.keys for quantity in quantities], ignore_index=True)
    keys = keys[key_columns(keys)].query(query)
    values = np.hstack([quantity.draws for quantity in quantities])
    return {HEADLINE + " ".join(map(str, row.dropna())): values[:, position] for position, row in keys.iterrows()}


def _total_log_likelihood(built: Any, posterior: xr.Dataset) -> np.ndarray:
    posterior = posterior.assign_coords(draw=range(posterior.sizes["draw"]))
    return sum(rows.to_numpy()[0].sum(axis=-1) for rows in log_likelihood(built, posterior).values())
