"""`CCMPP` on eleven simulated sites: recovery under every trend, and the three ways of fitting.

Name studies on the command line to run only those.
"""

import sys
import warnings
from typing import get_args

import pandas as pd
from _common import replicates, show

import hivmodels as hm
from hivmodels.inference.estimates import KEY_COLUMNS
from hivmodels.models.ccmpp.options import Trend

EXAMPLE = hm.CCMPP.example()
MODEL = hm.CCMPP(**EXAMPLE.tables, **EXAMPLE.spec["options"])
PARAMETERS = EXAMPLE.truth[~EXAMPLE.truth.indicator.isin(["incidence", "prevalence"])]


def one_trend(trend: str) -> dict[str, object]:
    fit = MODEL.with_changes(trend=trend).fit(seed=1, progress=False)
    found, diagnostics = fit.estimates.merge(PARAMETERS), fit.diagnostics
    covered = found.truth.between(found.lower, found.upper).sum()
    forecast = fit.forecast_coverage().query("site == 'all' and interval == 'with_sampling_noise'")
    return {
        "trend": trend,
        "passed": diagnostics.passed,
        "R-hat": round(diagnostics.max_rhat, 3),
        "ESS": round(min(diagnostics.min_ess_bulk, diagnostics.min_ess_tail)),
        "divergences": diagnostics.divergences,
        "covered": f"{covered} of {len(found)}",
        "largest error (SD)": ((found["mean"] - found.truth) / found.sd).abs().max().round(1),
        "forecast coverage": " / ".join(f"{100 * share:.0f}" for share in forecast.inside),
    }


def trends() -> None:
    """The truth is the fixed gamma, which the gamma trends contain and the non-parametric ones nearly do."""
    show("Every trend", pd.DataFrame(replicates(one_trend, get_args(Trend))))


def methods() -> None:
    nuts = MODEL.fit(seed=1, progress=False).estimates.merge(PARAMETERS).set_index(KEY_COLUMNS)
    imis = MODEL.fit(seed=1, progress=False, backend="imis")
    print(imis.diagnostics)
    found = imis.estimates.merge(PARAMETERS).set_index(KEY_COLUMNS)
    best = MODEL.maximum_likelihood()
    print(f"Maximum likelihood: {best.n_parameters} parameters, converged: {best.converged}")
    point = best.estimates.merge(PARAMETERS).set_index(KEY_COLUMNS).estimate
    table = {
        "IMIS less NUTS, in SD": ((found["mean"] - nuts["mean"]) / nuts.sd).abs(),
        "IMIS SD over NUTS SD": found.sd / nuts.sd,
        "Maximum likelihood less NUTS, in SD": ((point - nuts["mean"]) / nuts.sd).abs(),
    }
    show("Over the parameters", pd.DataFrame(table).agg(["min", "median", "max"]).T.round(2).reset_index())


warnings.simplefilter("ignore", hm.FitWarning)
for study in (trends, methods):
    if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
        study()
