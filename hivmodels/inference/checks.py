"""Posterior predictive checks: does the model reproduce the data that it was fitted to?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.components.likelihoods import observations
from hivmodels.inference.estimates import Draws

_REPLICATES = 400
_SURPRISING = 0.01


@dataclass(frozen=True)
class Check:
    passed: bool
    verdict: str
    table: pd.DataFrame

    def __str__(self) -> str:
        return self.verdict


def replicate(model: Any, draws: Draws) -> dict[str, np.ndarray]:
    """Data that the model might have produced, as (replicate, row) for each observed variable."""
    from pymc.pytensorf import compile as compile_graph
    from pytensor.graph import clone_replace

    from hivmodels.inference.stacks import python_mode

    inputs = [variable.type() for variable in model.free_RVs]
    outputs = clone_replace(model.observed_RVs, dict(zip(model.free_RVs, inputs, strict=True)))
    simulate = compile_graph(inputs, outputs, random_seed=draws.seed, mode=python_mode(), on_unused_input="ignore")
    values = [draws[variable.name] for variable in model.free_RVs]
    chosen = np.unique(np.linspace(0, len(draws) - 1, _REPLICATES).astype(int))
    results = [simulate(*(value[i] for value in values)) for i in chosen]
    return {rv.name: np.array(rows) for rv, rows in zip(model.observed_RVs, zip(*results, strict=True), strict=True)}


def predictive_check(model: Any, draws: Draws) -> Check:
    """Sets each source's data, in five-year bands of age, against its replicates."""
    replicates = replicate(model, draws)
    tables, verdicts, passed = [], [], True
    for source, observed in observations(model).items():
        rows = observed.rows
        groups = rows.groupby(["site", "sex", "year", (rows.age_start // 5).rename("band")], dropna=False)
        table = groups.agg(
            age_start=("age_start", "min"),
            age_end=("age_end", "max"),
            events=("events", "sum"),
            size=("size", "sum"),
        ).reset_index()
        simulated = pd.DataFrame(replicates[source].T).groupby(groups.ngroup()).sum().to_numpy().T
        mean, variance = simulated.mean(axis=0), np.maximum(simulated.var(axis=0), 1.0)
        distance = (((table.events.to_numpy() - mean) ** 2) / variance).sum()
        p_value = ((((simulated - mean) ** 2) / variance).sum(axis=1) >= distance).mean()
        lower, upper = np.quantile(simulated, [0.025, 0.975], axis=0) / table["size"].to_numpy()
        table = table.assign(
            source=source,
            unit=observed.unit,
            observed=table.events / table["size"],
            predicted=mean / table["size"],
            lower=lower,
            upper=upper,
        )
        inside = table.observed.between(lower, upper).sum()
        passed &= bool(p_value >= _SURPRISING)
        finding = "agree with the model" if p_value >= _SURPRISING else "depart from the model by more than chance"
        verdicts.append(
            f"The {source} data {finding} (p = {p_value:.2f}): {inside} of {len(table)} groups lie within "
            "their 95% predictive interval."
        )
        tables.append(table.drop(columns=["band", "events"]))
    if not tables:
        return Check(True, "The model observes no data, so there is nothing to check.", pd.DataFrame())
    return Check(passed, " ".join(verdicts), pd.concat(tables, ignore_index=True))
