"""`CCMPP` on national surveys: how forecasts from each country's first survey fare against the later ones."""

import pandas as pd
from _common import ROOT, fitted, shared, show

import hivmodels as hm

VARIANTS = {
    "The spec": [],
    "Start in 1980": ["options.start_year=1980"],
    "Non-parametric, smoothed": [
        "options.trend=nonparametric",
        "options.trend_periods=6",
        "options.ratio_smoothing=matern",
        # One survey leaves the trend and the scale on a curved ridge.
        "sampler.target_accept=0.98",
        "sampler.tune=1500",
        "sampler.draws=3000",
    ],
}


def as_table_1(coverage: pd.DataFrame) -> pd.DataFrame:
    """Per cent below, inside and above, with the mean width in percentage points."""
    text = "{0.below:.0f} / {0.inside:.0f} / {0.above:.0f} ({0.width:.1f})".format
    percent = coverage.assign(**{name: 100 * coverage[name] for name in ("below", "inside", "above", "width")})
    cells = percent.assign(cell=list(map(text, percent.itertuples())))
    return cells.pivot(index=["interval", "site", "observations"], columns="level", values="cell").reset_index()


spec, folder = ROOT / "specs/east_africa_ccmpp.toml", shared("data/east_africa")
for name, fit in fitted({name: hm.from_spec(spec, folder, changes) for name, changes in VARIANTS.items()}).items():
    print(f"\n{name}. {fit.diagnostics}", *fit.diagnostics.warnings, sep="\n")
    show(name, as_table_1(fit.forecast_coverage()))
    if not VARIANTS[name]:
        errors = fit.forecast_errors()
        by_age = 100 * errors.pivot_table("mean", "site", "age_start")
        show("Observed less forecast, in points, averaged over surveys and sexes", by_age.round(1).reset_index())
