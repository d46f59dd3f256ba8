"""Surveys with no sampling noise, of a simulated epidemic in a young population, and models at fixed parameters."""

import numpy as np
import pandas as pd
import xarray as xr

import hivmodels as hm
from hivmodels.inference.compiler.density import Parameters
from hivmodels.inference.estimates import Draws, point_estimates
from hivmodels.models.recency.conventional import conventional_estimates
from hivmodels.results.assembly import Run
from hivmodels.simulate.epidemic import Epidemic

EPIDEMIC = Epidemic()
ASSAY = {"mdri_days": EPIDEMIC.assay.mdri_days, "mdri_rse": 0.01, "frr": EPIDEMIC.assay.frr, "frr_rse": 0.01}
SEXES = ("female", "male")
COUNTS = ["tested", "positive", "recent"]


def survey(epidemic=EPIDEMIC, year=2015, people=10_000, sexes=SEXES, ages=(15, 50), decay=0.035, **constants):
    """Expected counts in five-year bands, among so many `people` of each sex."""
    exact = np.arange(ages[0] + 0.125, ages[1], 0.25)
    tested = people * np.exp(-decay * exact) / np.exp(-decay * exact).sum()
    parts = []
    for sex in sexes:
        positive = tested * epidemic.prevalence(sex, exact, year + 0.5)
        counts = {
            "tested": tested,
            "positive": positive,
            "recent": positive * epidemic.recent_share(sex, exact, year + 0.5),
        }
        rows = pd.DataFrame(counts).groupby(pd.Index((exact // 5 * 5).astype(int), name="age_min")).sum().reset_index()
        parts.append(rows.assign(age_max=rows.age_min + 4, sex=sex, year=year))
    return pd.concat(parts, ignore_index=True).assign(**constants)


def merged(rows, over):
    """The same people in one band of age, for both sexes together, or at all sites together."""
    dropped = ["age_min", "age_max"] if over == "age" else [over]
    counts = [column for column in (*COUNTS, "population") if column in rows]
    whole = rows.groupby([key for key in rows if key not in (*dropped, *counts)], as_index=False)[counts].sum()
    labels = {"age": {"age_min": rows.age_min.min(), "age_max": rows.age_max.max()}, "sex": {"sex": "both"}}
    return whole.assign(**labels.get(over, {}))


def mortality(year=2015, ages=(15, 50)):
    first = np.arange(*ages, 5)
    rates = {sex: EPIDEMIC.excess_mortality(sex, first + 2.5, year + 0.5) for sex in SEXES}
    bands = pd.DataFrame({"age_min": first, "age_max": first + 4})
    return pd.concat(bands.assign(sex=sex, excess_mortality=rates[sex]) for sex in SEXES).reset_index(drop=True)


def pyramid(size=1e5, ages=(15, 50), decay=0.035, **constants):
    first = np.arange(*ages, 5)
    bands = pd.DataFrame({"age_min": first, "age_max": first + 4, "population": size * np.exp(-decay * first)})
    return pd.concat(bands.assign(sex=sex, **constants) for sex in SEXES).reset_index(drop=True)


def conventional(rows, **tables):
    """Recency's conventional estimates with no prior and no sampling, and the model's log."""
    model = hm.Recency(rows, assay=ASSAY, **tables)
    point = Draws(
        xr.Dataset({name: ("sample", [ASSAY[key]]) for name, key in (("mdri", "mdri_days"), ("frr", "frr"))}), 0
    )
    return point_estimates(conventional_estimates(model.inputs["conventional"], model.layout.assay, point)), model.log


def fixed_point(model, spread=0.3):
    """One draw, near the centre of the priors, at which the sites and sexes differ."""
    parameters = Parameters(model.build())
    offset = np.random.default_rng(0).uniform(-1, 1, len(parameters.centre))
    return parameters.constrain(
        (parameters.centre + spread * offset * np.abs(parameters.start(0) - parameters.centre))[None, None]
    )


def fit_at_a_point(model):
    """A Fit whose draws are all one point, with nothing sampled."""
    posterior = fixed_point(model).isel(chain=[0, 0], draw=[0] * 10).assign_coords(chain=range(2), draw=range(10))
    groups = {"posterior": posterior, "sample_stats": posterior[[]]}
    return model._as_fit(Run(model.build(), groups, model.sampler.replace(seed=1)))


def estimates_at(model, point):
    return point_estimates(model.derive(Draws.from_chains(point, 0)))


def told(log, *words):
    """Whether one warning has all these words."""
    return any(all(word in warning for word in words) for warning in log.warnings)
