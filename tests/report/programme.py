"""A made-up result for districts, whose draws are lognormal about known medians. It needs no fit."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.special import ndtri

from hivmodels.inference.checks.convergence import Diagnostics
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Quantity, summarise
from hivmodels.results.assessment import Check, Checks
from hivmodels.results.fit import Fit

HOSTILE = '=1+1 </script><img src=x onerror="alert(1)"> $a^$'
LAST_DATA, DECLINE = 2024, 0.1
BANDS = (15, 25), (25, 30), (30, 35), (15, 50)
UNITS = {
    "incidence": (PER_PERSON_YEAR, 0.01),
    "new_infections": ("people", 900),
    "people_with_hiv": ("people", 40_000),
    "people_untreated": ("people", 8000),
    "people_unsuppressed": ("people", 11_000),
    "treated_share": (PROPORTION, 0.2),
}


def median(indicator, position, sex, age_end, year):
    """Young women's is highest in the last districts, and everyone else's in the first."""
    slope = 0.5 if (sex, age_end) == ("female", 25) else -0.5
    return UNITS[indicator][1] * np.exp(slope * position - DECLINE * (year - 2010)) * (1.5 if sex == "female" else 1)


def spread(year):
    """The standard deviation of the log. It grows so fast in the projection that the mean rises."""
    return 0.1 + 0.2 * np.maximum(year - LAST_DATA, 0)


class MadeUpFit(Fit):
    plotted = ()

    def check(self):
        return Checks([])

    def check_priors(self):
        return Check("priors", "all", True, "No result rests mostly on its priors.", pd.DataFrame())


def programme(districts=8, years=(2010, 2019, 2024, 2027, 2030), bands=BANDS, draws=200):
    names = [HOSTILE, *(f"District {number}" for number in range(2, districts + 1))]
    positions = dict(zip(names, np.linspace(-1, 1, districts), strict=True)) | {"all": 0}
    year, start, end = np.array([(year, *band) for year, band in product(years, bands)]).T
    scores = ndtri((np.arange(draws) + 0.5) / draws)[:, None]

    def derive(_):
        for (site, position), sex, name in product(positions.items(), ("female", "male", "both"), UNITS):
            centre = np.array([median(name, position, sex, *keys) for keys in zip(end, year, strict=True)])
            keys = {"site": site, "sex": sex, "years": np.c_[year, year + 1], "ages": np.c_[start, end]}
            yield Quantity.of(name, centre * np.exp(scores * spread(year)), UNITS[name][0], "joint", **keys)

    side = int(np.ceil(np.sqrt(districts)))
    centres = shapely.points([(30 + 4 * (i % side) / side, -10 + 4 * (i // side) / side) for i in range(districts)])
    posterior = xr.Dataset({"score": (("chain", "draw"), scores.T)}, {"chain": [0], "draw": range(draws)})
    about = {"title": "Made-up districts", "headline": "incidence", "age_axis": "Age (years)", "last_year": LAST_DATA}
    fit = MadeUpFit(
        spec={"model": "joint", "options": {"interval": 0.95}, "sampler": {"seed": 1}},
        about=about | {"methods": "Made up.", "citation": "None.", "data": [], "priors": {}},
        versions={"hivmodels": "0", "pymc": "0"},
        inputs={
            "boundaries": pd.DataFrame({"site": names, "shape": shapely.to_wkt(shapely.buffer(centres, 2 / side))})
        },
        groups={"posterior": posterior},
        estimates=summarise(derive(None), 0.95),
        diagnostics=Diagnostics(1.0, 1000, 1000, 0, passed=True),
        make_model=lambda: SimpleNamespace(derive=derive),
    )
    return replace(fit, estimates=fit.marked_estimates)
