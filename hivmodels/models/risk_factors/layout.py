"""The shape of a `RiskFactors` analysis: its regression, and the population that it standardises to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.data.population import AnyFrame
from hivmodels.models.base import Analysis, Layout
from hivmodels.models.risk_factors.options import RiskFactorsOptions
from hivmodels.regression import IncidenceRegression


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskFactorsLayout(Layout):
    options: RiskFactorsOptions
    regression: IncidenceRegression
    frame: AnyFrame
    # How many people each of the regression's members stands for.
    people: np.ndarray
    # The plain counts of each covariate's categories. They are of all sites, so one site alone has none.
    categories: pd.DataFrame | None

    def population_summary(self) -> dict[str, str]:
        return self.frame.summary()


def lay_out(analysis: Analysis[RiskFactorsOptions]) -> RiskFactorsLayout:
    inputs, options = analysis.inputs, analysis.options
    hierarchy = analysis.pool(inputs["members"].site)
    regression = IncidenceRegression(inputs, options, hierarchy, options.formula, options.reference)
    sexes, parameters = regression.sexes, regression.site_parameters
    priors = analysis.priors(hierarchy, sexes, parameters, regression.prior_slots())
    if regression.windows:
        regression.windows.check(priors)
    frame = analysis.frame(regression.sample, regression.terms.span, sexes, by_survey=False)
    frame.warn(extends_ages=False)
    return RiskFactorsLayout(
        hierarchy=hierarchy,
        sexes=sexes,
        site_parameters=parameters,
        priors=priors,
        coords=regression.coords(),
        options=options,
        regression=regression,
        frame=frame,
        people=regression.people(frame),
        categories=None if options.only_site else inputs.get("categories"),
    )
