"""The PyMC model of `CCMPP` (Clark, Thomas and Bao 2010): the priors, the projection and Appendix B's likelihoods.

`observations.py` says which cells of the projection each row's numerator and denominator sum.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from hivmodels._lazy import Tensor, pt
from hivmodels.components import likelihoods
from hivmodels.components.fields import field
from hivmodels.components.graph import data
from hivmodels.epi import projection
from hivmodels.models.ccmpp.layout import CCMPPLayout
from hivmodels.models.ccmpp.observations import KINDS


def build(layout: CCMPPLayout) -> None:
    from hivmodels.components.sparse import weighted_sums
    from hivmodels.models.ccmpp.kernels import projected_people

    values = {name: layout.priors.variable(name, dims) for name, dims in layout.shared.dims.items()}
    scale = layout.hierarchy.variable(layout.shared.scale, layout.priors, _scale_error(layout))
    epidemic = layout.shared.epidemic(values, scale, layout.shared.trend(values, layout.steps, pt), pt)
    # Each site's epidemic has its own start, so times are in years since then. A step is named by its beginning.
    dates = projection.STEP * np.arange(layout.steps + 1)
    hazard = field("hazard", epidemic.hazard, ("site", "step", "sex", "age"), step=dates[:-1], age=projection.AGE_START)
    fertility = field("relative_fertility", epidemic.relative_fertility, ("state", "age"), state=projection.STATES)
    epidemic = replace(epidemic, hazard=hazard, relative_fertility=fertility)
    people = projected_people(
        hazard,
        fertility,
        epidemic.vertical_transmission,
        data(layout.base),
        *(data(layout.stacked(rate)) for rate in ("survival", "children_per_birth", "fertility")),
        data(projection.STATE_SURVIVAL),
    )
    people = field("people", people, ("site", "time", "sex", "state", "age"), time=dates)
    _add_incidence_and_prevalence(people, hazard)
    for name, rows in layout.fitted.items():
        if name == "births":
            probability = epidemic.vertical_transmission * data(np.ones(len(rows)))
        else:
            ratio = layout.predictions[name].ratios(people, epidemic, weighted_sums)
            probability = -pt.expm1(-ratio) if name == "cohort" else ratio
        KINDS[name].described(likelihoods.binomial(name, rows, probability, values.get("concentration")))


def _add_incidence_and_prevalence(people: Tensor, hazard: Tensor) -> None:
    """In five-year age groups. Two cohorts pass through a group in each step, so its incidence mixes their hazards."""
    infections, exposure = projection.infections_and_exposure(people, hazard)
    of_infections, of_exposure = projection.cohort_shares(projection.AGE_START, projection.AGE_END)
    field("incidence", (infections @ of_infections.T) / (exposure @ of_exposure.T), ("site", "step", "sex", "age"))
    infected, everyone = projection.infected_and_all(people)
    field("prevalence", infected / everyone, ("site", "time", "sex", "age"))


def _scale_error(layout: CCMPPLayout) -> float:
    """The rough standard error of a typical site's log scale. It guides only the sampler."""
    rows = pd.concat(rows for name, rows in layout.fitted.items() if name not in ("deaths", "births"))
    return float(np.sqrt(2 / (1 + rows.groupby("site").events.sum().median())))
