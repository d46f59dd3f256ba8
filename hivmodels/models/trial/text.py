"""What `Trial` says in words: its methods paragraph and its warnings."""

import pandas as pd

from hivmodels.data.keys import ALL_SITES
from hivmodels.inference.estimates import Draws
from hivmodels.models.trial.layout import TrialLayout

_TERMS = {"sex": "by sex", "follow_up": "with a site's follow-up for each person screened"}


def methods(layout: TrialLayout) -> str:
    by_site = len(layout.hierarchy.sites) > 1 and (layout.follow_up.site != ALL_SITES).all()
    weighted = ", with each site weighted by that arm's person-years there" * bool(by_site)
    terms = [_TERMS[variable] for variable in layout.regression.terms.variables]
    by_term = f" It may differ {' and '.join(terms)}." * bool(terms)
    return (
        "Background incidence is estimated from recency testing of those screened, and serves as a counterfactual "
        f"placebo.{by_term} {layout.regression.methods(layout.priors)} Each arm's infections are Poisson. Efficacy is "
        f"one minus the ratio of an arm's incidence to the background{weighted}. It assumes that, without the product, "
        "those enrolled would have had the incidence that those screened had before the trial."
    )


def warnings(layout: TrialLayout, estimates: pd.DataFrame, draws: Draws) -> list[str]:
    found = layout.regression.warnings(layout.priors)
    if empty := list(layout.arms.arm[layout.arms.seroconversions == 0]):
        found.append(
            f"There was no infection with {' or '.join(empty)}, so the observed efficacy is 100%. Quote that with the "
            "lower limit of its credible interval; the posterior median is a little below it."
        )
    return found
