"""The PyMC model of `CCMPP` (Clark, Thomas and Bao 2010): the priors, the projection and Appendix B's likelihoods.

`observations.py` says which cells of the projection each row's numerator and denominator sum.
"""

import numpy as np
import pandas as pd

from hivmodels._lazy import pt
from hivmodels.components import likelihoods
from hivmodels.components.graph import data
from hivmodels.epi import projection
from hivmodels.models.ccmpp.layout import CCMPPLayout


def build(layout: CCMPPLayout) -> None:
    from hivmodels.models.ccmpp.kernels import projected_people, ratios_of_cells

    values = {name: layout.priors.variable(name, dims) for name, dims in layout.shared.dims.items()}
    scale = layout.hierarchy.variable(layout.shared.scale, layout.priors, _scale_error(layout))
    epidemic = layout.shared.epidemic(values, scale, layout.shared.trend(values, layout.steps, pt), pt)
    people = projected_people(
        epidemic.hazard,
        epidemic.relative_fertility,
        epidemic.vertical_transmission,
        data(layout.base),
        *(data(layout.stacked(rate)) for rate in ("survival", "children_per_birth", "fertility")),
        data(projection.STATE_SURVIVAL),
    )
    terms = data(layout.predictions.terms), data(layout.predictions.weights)
    ratios = ratios_of_cells(people, epidemic.relative_fertility, epidemic.hazard, *terms)
    for name, rows in layout.fitted.items():
        if name == "births":
            probability = epidemic.vertical_transmission * data(np.ones(len(rows)))
        else:
            ratio = ratios[data(layout.predictions.rows[name])]
            probability = -pt.expm1(-ratio) if name == "cohort" else ratio
        likelihoods.binomial(name, rows, probability, values.get("concentration"))


def _scale_error(layout: CCMPPLayout) -> float:
    """About how well a typical site's infections fix its log scale."""
    rows = pd.concat(rows for name, rows in layout.fitted.items() if name not in ("deaths", "births"))
    return float(np.sqrt(2 / (1 + rows.groupby("site").events.sum().median())))
