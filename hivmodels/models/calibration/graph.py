"""The PyMC model of `Calibration` (Grebe et al. 2018, Appendix 1): binomial regressions on time since infection."""

import numpy as np
import pandas as pd

from hivmodels._lazy import Tensor, pt
from hivmodels.components import likelihoods
from hivmodels.components.fields import field
from hivmodels.components.graph import data
from hivmodels.components.pooling import SiteParameter
from hivmodels.models.calibration.layout import CalibrationLayout


def build(layout: CalibrationLayout) -> None:
    values = {
        parameter.name: layout.hierarchy.variable(parameter, layout.priors, _standard_error(layout, parameter))
        for parameter in layout.site_parameters
    }
    curve, days = layout.curve, layout.reported_days
    coefficients = pt.concatenate([values["recent_level"][:, None], values["recent_shape"]], axis=1)
    # The age is that of the infection, in days, as in the estimates.
    field("probability_recent", curve.at(coefficients, days, pt), ("site", "age"), age=days)
    field("mdri", curve.days_recent(coefficients, pt) - layout.options.screening_delay_days, ("site",))
    _observe_curve(layout, "early_visits", values["recent_level"], values["recent_shape"])
    if layout.options.context:
        # Late false-recent results are too few to give each subtype a shape of its own.
        dims = ("site", "term") if layout.hierarchy.kind == "none" else ("term",)
        _observe_curve(layout, "all_visits", values["late_level"], layout.priors.variable("late_shape", dims))
    if "frr_untreated" in values:
        cells = layout.inputs["long_untreated"]
        likelihoods.binomial("long_untreated", cells, values["frr_untreated"][_positions(layout, cells)])
    if "frr_treated" in layout.priors:
        treated = layout.priors.variable("frr_treated")
        if "long_treated" in layout.inputs:
            likelihoods.binomial("long_treated", layout.inputs["long_treated"], treated)


def _observe_curve(layout: CalibrationLayout, name: str, level: Tensor, shape: Tensor) -> None:
    cells = layout.inputs[name]
    positions, terms = _positions(layout, cells), data(layout.curve.basis(cells.age_start.to_numpy())[:, 1:])
    predictor = level[positions] + ((shape[positions] if shape.ndim == 2 else shape) * terms).sum(axis=1)
    if layout.curve.form == "cloglog_linear":
        likelihoods.binomial(name, cells, layout.curve.probability(predictor, pt))
    else:
        likelihoods.binomial_on_logit(name, cells, predictor)


def _positions(layout: CalibrationLayout, cells: pd.DataFrame) -> Tensor:
    return data(pd.Index(layout.hierarchy.sites).get_indexer(cells.site))


def _standard_error(layout: CalibrationLayout, parameter: SiteParameter) -> float:
    """Roughly how well a typical subtype fixes the parameter alone."""
    cells = layout.inputs["long_untreated" if parameter.name == "frr_untreated" else "early_visits"]
    return float(2 / np.sqrt(cells.groupby("site").events.sum().median() + 0.5))
