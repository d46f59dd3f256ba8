"""What `Joint` says in words: its methods paragraph and its warnings."""

import numpy as np
import pandas as pd

from hivmodels.components.mortality import describe_art_start
from hivmodels.epi.stages import CHILDREN_SURVIVE_FROM
from hivmodels.inference.estimates import Draws
from hivmodels.latent.mortality import StagedMortality
from hivmodels.models.joint.layout import JointLayout

# With more of its prior's variance left than this, the tilt of incidence in age is mostly the prior's.
_MOSTLY_PRIOR = 0.5


def methods(layout: JointLayout) -> str:
    sources = " ".join(source.methods() for source in layout.sources)
    forecast = "Years after each site's last data are projections. " * bool(layout.options.forecast.until)
    years = layout.grid.years
    if len(slowed := years[layout.dynamics.terms.clock < years]):
        forecast += f"The trend flattens after {slowed[0] - 2:g}, the last year with data on prevalence or incidence. "
    start = (
        "an uncertain departure from a steady state"
        if layout.dynamics.terms.steady_start
        else "an estimated starting profile"
    )
    return (
        f"Log incidence at ages {layout.grid.ages[0]:g}-{layout.grid.ages[-1] - 1:g} is a smooth surface in age and "
        "time for each sex, whose roughness is estimated. Prevalence follows from it along birth cohorts, from "
        f"{start}, with {'an uncertain' if layout.options.migration else 'no'} net migration. {_mortality(layout)} "
        f"{_assumed(layout)}"
        f"All the data enter one likelihood. {sources} "
        f"Averages are weighted by {layout.frame.description}. {forecast}{layout.hierarchy.describe()}"
    ).strip()


def _assumed(layout: JointLayout) -> str:
    assumed, origin = layout.dynamics.assumed, layout.dynamics.patterns.origin
    prior = layout.priors.get("art_sex_difference")
    difference = round(float(prior.quantile(0.5)), 2) if prior else 0
    sentences = {
        "age_pattern": f"The prior of incidence by age and sex is centred on the pattern in {origin('incidence')}.",
        "childhood_infection": f"Prevalence at 15 is centred on {origin('odds_at_15')}, scaled to adults' prevalence.",
        "art_by_sex": f"Women's log odds of being on ART are centred on men's plus {difference:g}.",
        "art_prevention": "Incidence falls as ART coverage rises, by an uncertain amount that is centred on EPP's.",
        "similar_starts": "How far sites differ in the first year's pattern of prevalence by age is estimated.",
    }
    return "".join(f"{text} " for name, text in sentences.items() if getattr(assumed, name))


def _mortality(layout: JointLayout) -> str:
    if layout.excess_mortality is not None:
        return "Excess mortality is that of a table, times an uncertain factor."
    is_staged = isinstance(layout.dynamics.mortality, StagedMortality)
    basis = "progression through four stages of infection" if is_staged else "Weibull survival after infection"
    if not (rollout := layout.dynamics.rollout):
        return f"Excess mortality is uncertain, and follows from {basis} without ART."
    rising = describe_art_start(layout.programmes) if rollout.ceiling is None else ""
    effect = (
        "People with advanced disease start ART first." if is_staged else "ART lowers it in proportion to coverage."
    )
    return f"Excess mortality is uncertain, and follows from {basis} and from ART coverage{rising}. {effect}"


def warnings(layout: JointLayout, estimates: pd.DataFrame, draws: Draws) -> list[str]:
    found = [text for source in layout.sources for text in source.warnings(layout.priors, draws)]
    measured = {source.fields[0] for source in layout.sources}
    once = layout.measured.groupby("site").year.agg(np.ptp) < 1
    from_prevalence = "incidence" not in measured
    if once.all() and from_prevalence:
        found.append(
            "One survey of prevalence cannot show how incidence is changing, so the trend is its prior, "
            f"incidence_trend: {layout.priors['incidence_trend']}."
        )
    found += _about_the_age_pattern(layout, draws)
    is_entry_free = layout.grid.ages[0] < 20 and not layout.dynamics.assumed.childhood_infection
    if from_prevalence and is_entry_free and layout.measured.year.max() > CHILDREN_SURVIVE_FROM:
        found.append(
            "Incidence at 15-19 may be too high. People infected as children now reach 15, and prevalence alone "
            "tells only some of them from new infections."
        )
    if "prevalence" not in measured:
        found.append("No data measure prevalence, so its estimates rest on the priors for its starting value.")
    return found


def _about_the_age_pattern(layout: JointLayout, draws: Draws) -> list[str]:
    prior, dynamics = layout.priors["terms"], layout.dynamics
    if prior.is_fixed or draws.is_point:
        return []
    terms = draws["terms_average"][:, None] if "terms_average" in draws else draws["terms"]
    tilt = terms[:, :, 0, dynamics.terms.labels.index("incidence age1 time0")]
    if tilt.var(axis=0).mean() < _MOSTLY_PRIOR * (np.ptp(prior.quantile([0.16, 0.84])) / 2) ** 2:
        return []
    centre = (
        f"the pattern in {dynamics.patterns.origin('incidence')}" if dynamics.assumed.age_pattern else "a flat line"
    )
    return [
        "The data say little about how incidence varies with age. The peak age and the differences between age groups "
        f"mostly repeat the prior, which is centred on {centre}."
    ]
