"""What `RiskFactors` says in words: its methods paragraph and its warnings."""

import numpy as np
import pandas as pd

from hivmodels.inference.estimates import Draws
from hivmodels.models.risk_factors.layout import RiskFactorsLayout

# Two estimates that are more correlated than this rest on few people who tell their terms apart.
_NEARLY_COLLINEAR = 0.95


def methods(layout: RiskFactorsLayout) -> str:
    return (
        f"Log incidence is a regression on {layout.options.formula}, so each incidence rate ratio is adjusted for the "
        f"other terms. {layout.regression.methods(layout.priors)} Standardised incidence is that of everyone without "
        f"HIV in {layout.frame.description}, if all were in one category and kept their other characteristics."
    )


def warnings(layout: RiskFactorsLayout, estimates: pd.DataFrame, draws: Draws) -> list[str]:
    return [*_without_infections(layout), *_nearly_collinear(layout, draws), *layout.regression.warnings(layout.priors)]


def _without_infections(layout: RiskFactorsLayout) -> list[str]:
    if (counts := layout.categories) is None:
        return []
    empty = counts[counts.filter(["recent", "seroconversions"]).sum(axis="columns") == 0]
    if empty.empty:
        return []
    return [
        f"No new infection was seen where {' or '.join(empty.variable + ' is ' + empty.category)}. The data bound such "
        "a rate ratio on one side at most, and its estimate comes from the prior. Quote that limit, or merge the "
        "category with another using `recode`."
    ]


def _nearly_collinear(layout: RiskFactorsLayout, draws: Draws) -> list[str]:
    terms = layout.regression.terms
    # A variable's own terms, such as its powers or its interactions, are expected to go together.
    plain = [i for i, name in enumerate(terms.names) if name.partition("[")[0] in terms.variables and ":" not in name]
    if len(plain) < 2 or layout.priors["incidence_effect"].is_fixed:
        return []
    correlation = np.abs(np.corrcoef(draws["incidence_effect"][:, plain].T))
    pairs = [[terms.names[plain[i]] for i in pair] for pair in np.argwhere(np.triu(correlation, 1) > _NEARLY_COLLINEAR)]
    return [
        f"The terms {first} and {second} are nearly collinear, so the data hardly tell their effects apart. Consider "
        "keeping one of them."
        for first, second in pairs
        if first.partition("[")[0] != second.partition("[")[0]
    ]
