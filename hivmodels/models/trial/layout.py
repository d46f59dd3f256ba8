"""The shape of a `Trial` analysis: the regression of those screened, and whom each arm's follow-up stands for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.components.priors import Prior, PriorSlot
from hivmodels.data.cells.spelling import plain
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, KEYS
from hivmodels.data.population import AnyFrame
from hivmodels.data.survey.covariates import stored
from hivmodels.errors import Fault, Faults, InputError, unknown
from hivmodels.models.base import Analysis, Layout
from hivmodels.models.trial.options import TrialOptions
from hivmodels.regression import IncidenceRegression
from hivmodels.report.tables import describe_group

# Jeffreys's prior for a Poisson rate, made proper by one person-year. With no infections it keeps an upper limit.
_ARM_INCIDENCE = PriorSlot("incidence in each arm, per person-year", Prior("Gamma", alpha=0.5, beta=1), "positive")


@dataclass(frozen=True, eq=False, kw_only=True)
class TrialLayout(Layout):
    options: TrialOptions
    regression: IncidenceRegression
    frame: AnyFrame
    # The rows of the table, and each arm's totals in the order of the dim `arm`.
    follow_up: pd.DataFrame
    arms: pd.DataFrame
    # As (row of follow-up, member): the screened people whom each row stands for.
    screened: np.ndarray
    # How many people each of the regression's members stands for.
    people: np.ndarray
    control: int | None

    def population_summary(self) -> dict[str, str]:
        return self.frame.summary()


def lay_out(analysis: Analysis[TrialOptions]) -> TrialLayout:
    inputs, options, log = analysis.inputs, analysis.options, analysis.log
    follow_up, hierarchy = inputs["arms"], analysis.pool(inputs["members"].site)
    if follow_up.empty or (options.only_site not in (None, ALL_SITES) and (follow_up.site == ALL_SITES).all()):
        raise InputError(Fault("has no rows for this site, so the site cannot be fitted alone.", "arms"))
    members = inputs["members"].assign(**{stored("sex"): inputs["members"].sex})
    # Where no site screened both sexes, the sites' levels already tell them apart.
    formula = "sex" if members.groupby("site").sex.nunique().max() > 1 else "1"
    if hierarchy.kind == "partial" and (years := _follow_up_of_sites(follow_up, members)).nunique() > 2:
        # Pooling would otherwise shrink the difference between the sites of most weight and those of least.
        members[stored("follow_up")], formula = years, f"{formula} + follow_up"
    regression = IncidenceRegression({**inputs, "members": members}, options, hierarchy, formula)
    sexes, parameters = regression.sexes, regression.site_parameters
    priors = analysis.priors(hierarchy, sexes, parameters, {"arm_incidence": _ARM_INCIDENCE} | regression.prior_slots())
    assert regression.windows is not None
    regression.windows.check(priors)
    frame = analysis.frame(regression.sample, regression.terms.span, sexes, by_survey=False)
    people = regression.people(frame)
    for key in sorted(_keys_given(follow_up) - _keys_given(regression.members)):
        log.warn(
            f"arms: it has {key}, but the survey has none. So the background is that of everyone screened, and "
            f"efficacy is biased if those followed differ from them. Give the survey's {key}."
        )
    if (follow_up.site == ALL_SITES).any() and len(hierarchy.sites) > 1:
        log.warn(
            "arms: it has no sites, so each site counts by its people screened and not by its follow-up. Efficacy is "
            "biased if sites with more incidence gave more or less follow-up. Give the arms by site."
        )
    arms = follow_up.groupby("arm", as_index=False)[["seroconversions", "person_years"]].sum()
    arms = arms.reindex(columns=[*arms, *KEYS]).assign(site=ALL_SITES, sex=BOTH_SEXES)
    names = [plain(arm) for arm in arms.arm]
    if options.control is not None and plain(options.control) not in names:
        raise InputError(Fault(unknown("arm", options.control, arms.arm), "options.control"))
    return TrialLayout(
        hierarchy=hierarchy,
        sexes=sexes,
        site_parameters=parameters,
        priors=priors,
        coords=regression.coords() | {"arm": list(arms.arm)},
        options=options,
        regression=regression,
        frame=frame,
        follow_up=follow_up,
        arms=arms,
        screened=_are_alike(follow_up, regression.members) * people,
        people=people,
        control=None if options.control is None else names.index(plain(options.control)),
    )


def _keys_given(rows: pd.DataFrame) -> set[str]:
    given = {"sites": rows.site != ALL_SITES, "sexes": rows.sex != BOTH_SEXES, "ages": rows.age_start.notna()}
    return {key for key, is_given in given.items() if is_given.any()}


def _follow_up_of_sites(follow_up: pd.DataFrame, members: pd.DataFrame) -> pd.Series:
    """For each member, the person-years at its site for each person screened there."""
    years = follow_up.groupby("site").person_years.sum() / members.groupby("site").people.sum()
    return members.site.map(years).astype(float).fillna(0).round(2)


def _are_alike(follow_up: pd.DataFrame, members: pd.DataFrame) -> np.ndarray:
    """As (row, member): the share of the member that has the row's site, sex and ages, where both tables give them."""
    alike = np.ones((len(follow_up), len(members)))
    for key, total in (("site", ALL_SITES), ("sex", BOTH_SEXES)):
        own, theirs = follow_up[key].to_numpy(object)[:, None], members[key].to_numpy(object)
        alike *= (own == theirs) | (own == total) | (theirs == total)
    start, end = (follow_up[key].to_numpy()[:, None] for key in ("age_start", "age_end"))
    first, last = members.age_start.to_numpy(), members.age_end.clip(upper=100).to_numpy()
    shared = np.minimum(np.maximum(end, start + 1), last) - np.maximum(start, first)
    alike *= np.nan_to_num(shared.clip(min=0) / (last - first), nan=1)
    faults = Faults()
    for _, row in follow_up[~alike.any(axis=1)].assign(year_start=np.nan, year_end=np.nan).head(10).iterrows():
        if row.site not in (ALL_SITES, *members.site) and ALL_SITES not in set(members.site):
            faults.add(f"nobody was screened there: {unknown('site', row.site, set(members.site))}", "arms")
        else:
            faults.add(f"it has follow-up of {describe_group(row)}, but no such people were screened.", "arms")
    faults.raise_any()
    return alike
