"""What `Prevalence` says in words: its methods paragraph and its warnings."""

from hivmodels.data.keys import ALL_SITES
from hivmodels.models.prevalence.cascade import COVERAGE, DIAGNOSIS, PREVALENCE, SUPPRESSION
from hivmodels.models.prevalence.layout import PrevalenceLayout
from hivmodels.models.prevalence.regression import Regression


def methods(layout: PrevalenceLayout) -> str:
    terms = _terms(layout.regressions[PREVALENCE])
    sentences = [f"HIV prevalence is estimated by a small-area logistic regression with {terms}."]
    if COVERAGE in layout.regressions:
        terms = _terms(layout.regressions[COVERAGE])
        sentences.append(f"ART coverage among people with HIV has a second regression, with {terms}.")
    for regression in (layout.regressions[name] for name in (DIAGNOSIS, SUPPRESSION) if name in layout.regressions):
        sentences.append(f"The {regression.words} has a regression of its own, with {_terms(regression)}.")
    sentences += [source.methods() for source in layout.cascade]
    sentences += [
        "The likelihood is binomial, with effective sample sizes that allow for the survey's design."
        + layout.options.ascertainment.methods(),
        layout.hierarchy.describe(),
        f"Totals are weighted by {layout.frame.description} in each posterior draw.",
    ]
    return " ".join(filter(None, sentences))


def _terms(regression: Regression) -> str:
    terms = [f"a level for each area{' and sex' * regression.by_sex}"]
    terms += ["a natural cubic spline in age whose slope differs by area"] * regression.has_ages
    terms += ["a random walk from survey to survey in each area"] * (len(regression.dates) > 1)
    return " and ".join(filter(None, [", ".join(terms[:-1]), terms[-1]]))


def warnings(layout: PrevalenceLayout, *_: object) -> list[str]:
    found = layout.options.ascertainment.warnings(layout.priors)
    for name, words in ((COVERAGE, "ART coverage"), (DIAGNOSIS, "Diagnosis"), (SUPPRESSION, "Viral suppression")):
        if name in layout.rows and len(layout.hierarchy.sites) > 1 and set(layout.rows[name].site) == {ALL_SITES}:
            found.append(
                f"{words} is given only for all areas together, so its differences between areas are the prior's."
            )
    return found
