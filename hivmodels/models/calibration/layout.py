"""The shape of a `Calibration` analysis: its subtypes, its curve and its priors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.data.keys import BOTH_SEXES
from hivmodels.data.population import summary
from hivmodels.errors import Fault, InputError, unknown
from hivmodels.models.base import Analysis, Inputs, Layout
from hivmodels.models.calibration import parameters
from hivmodels.models.calibration.curves import RecencyCurve
from hivmodels.models.calibration.options import CalibrationOptions

_REPORTED_DAYS_APART = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationLayout(Layout):
    options: CalibrationOptions
    inputs: Inputs
    curve: RecencyCurve
    subtype_shares: pd.Series

    def population_summary(self) -> dict[str, str]:
        source = "the option subtype_shares" if self.options.subtype_shares else "the panel's subjects"
        return summary.shares(self.subtype_shares.to_dict(), source, "Subtypes")

    @property
    def reported_days(self) -> np.ndarray:
        last = min(self.options.fitted_days, self.curve.horizon_days)
        return np.arange(_REPORTED_DAYS_APART, last + 1, _REPORTED_DAYS_APART, dtype=float)

    @property
    def without_frr(self) -> list[str]:
        """Subtypes that are fitted apart and have no late visit: their FRR would be the vague prior's, about 50%."""
        if "long_untreated" not in self.inputs or "frr_untreated" in self.priors.overrides:
            return []
        seen = set(self.inputs["long_untreated"].site)
        return [] if seen and self.hierarchy.kind != "none" else sorted(set(self.hierarchy.sites) - seen)


def lay_out(analysis: Analysis[CalibrationOptions]) -> CalibrationLayout:
    inputs, options, context = analysis.inputs, analysis.options, analysis.options.context
    if context and "all_visits" not in inputs:
        message = "an adapted FRR needs untreated visits beyond the cutoff, and the panel has none. Remove this."
        raise InputError(Fault(message, "options.context"))
    untreated = ["early_visits", "long_untreated", *(["all_visits"] if context else [])]
    hierarchy = analysis.pool(pd.concat(inputs[name].site for name in untreated if name in inputs))
    curve, shares = RecencyCurve(options.curve, options.cutoff_days), _subtype_shares(analysis, hierarchy.sites)
    site_parameters = parameters.site_parameters(inputs, context)
    priors = analysis.priors(hierarchy, [BOTH_SEXES], site_parameters, parameters.shared_slots(inputs, context))
    parameters.check_priors(priors, inputs, context)
    return CalibrationLayout(
        hierarchy=hierarchy,
        sexes=[BOTH_SEXES],
        site_parameters=site_parameters,
        priors=priors,
        coords={"term": curve.terms},
        options=options,
        inputs=inputs,
        curve=curve,
        subtype_shares=shares,
    )


def _subtype_shares(analysis: Analysis[CalibrationOptions], subtypes: list[str]) -> pd.Series:
    """The weight of each subtype in the total."""
    given = analysis.options.subtype_shares if analysis.options.only_site is None else None
    for subtype in given or ():
        if subtype not in subtypes:
            raise InputError(Fault(unknown("subtype", subtype, subtypes), "options.subtype_shares"))
    shares = pd.Series(given) if given else analysis.inputs["summary"].set_index("site").subjects
    shares = shares.reindex(subtypes, fill_value=0)
    return shares / shares.sum()
