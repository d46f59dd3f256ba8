"""What `Joint` says in words: its methods paragraph and its warnings."""

import numpy as np
import pandas as pd

from hivmodels.inference.estimates import Draws
from hivmodels.models.joint.inputs import SOURCE_WORDS
from hivmodels.models.joint.layout import JointLayout


def methods(layout: JointLayout) -> str:
    sources = ", ".join(SOURCE_WORDS[name] for name in layout.rows)
    forecast = "Years after each site's last data are forecasts. " * (layout.options.forecast.until is not None)
    start = (
        "an uncertain departure from a steady state"
        if layout.dynamics.terms.steady_start
        else "an estimated starting profile"
    )
    basis = "a table" if layout.excess_mortality is not None else "survival after infection"
    return (
        f"Log incidence at ages {layout.grid.ages[0]:g}-{layout.grid.ages[-1]:g} is a smooth surface in age and "
        "time for each sex, whose roughness is estimated. Prevalence follows from it along birth cohorts, from "
        f"{start}, with uncertain excess mortality from {basis}"
        f"{' and ART coverage' * ('art_mortality_ratio' in layout.priors)}, and "
        f"{'an uncertain' if layout.options.migration else 'no'} net migration. One likelihood joins: {sources}. "
        f"Averages are weighted by {layout.frame.description}. {forecast}{layout.hierarchy.describe()}"
    ).strip()


def warnings(layout: JointLayout, estimates: pd.DataFrame, draws: Draws) -> list[str]:
    rows, found = layout.rows, layout.assay.warnings(layout.priors) if layout.assay else []
    once = layout.measured.groupby("site").year.agg(np.ptp) < 1
    if once.all() and not {"recent", "cohort", "incidence"} & set(rows):
        found.append(
            "One survey of prevalence cannot show how incidence is changing, so the trend is its prior, "
            f"incidence_trend: {layout.priors['incidence_trend']}."
        )
    if not {"hiv", "anc"} & set(rows):
        found.append("No data measure prevalence, so its estimates rest on the priors for its starting value.")
    return found
