"""The conventional estimate: each broad band from its own people alone, with its own design effect."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hivmodels.data.population.domains import Domains, side_by_side
from hivmodels.data.survey.design import Survey
from hivmodels.epi.ages import BROAD_BANDS, Band, age_span
from hivmodels.epi.estimators import kassanjee_in_window
from hivmodels.errors import Fault, InputError
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Draws, Quantity
from hivmodels.models.recency.windows import WindowsByGroup

METHOD = "conventional"
_JEFFREYS = 0.5
_MOST_OWN_BANDS = 5


def domain_counts(
    survey: Survey, chosen: tuple[Band, ...] | None, population: pd.DataFrame | None, fitted: Band
) -> pd.DataFrame:
    """Effective counts for every site, sex, round and band that is reported, totals included."""
    sample = survey.sample()
    if sample.age_start.isna().any():
        if chosen:
            raise InputError(Fault("the survey has no ages. Remove this option.", "options.conventional_bands"))
        return Domains(survey, population, None, fitted).counts([(np.nan, np.nan)])
    span = age_span(sample.age_start.to_numpy(), sample.age_end.to_numpy())
    domains = Domains(survey, population, span, fitted)
    for start, end in chosen or ():
        if start < span[0] or end > span[1] or domains.cuts((start, end)).any():
            message = (
                f"[{start:g}, {end:g}] must lie within the survey's ages, {span[0]:g}-{span[1]:g}, "
                "and may not cut through its age groups."
            )
            raise InputError(Fault(message, "options.conventional_bands"))
    # A group that was sampled at fewer ages than the rest still has a band of its own.
    own = sorted({age_span(*np.array(ages)[:, None]) for ages in domains.own_ranges()})[:_MOST_OWN_BANDS]
    bands = chosen or [*BROAD_BANDS, (30, span[1]), (15, span[1]), span, *own]
    return domains.counts(
        dict.fromkeys((float(start), float(end)) for start, end in bands if span[0] <= start < end <= span[1])
    )


def conventional_estimates(domains: pd.DataFrame, assay: WindowsByGroup | None, draws: Draws) -> Iterator[Quantity]:
    """Each share has its exact Jeffreys posterior; its draws are paired with the sampled MDRI and FRR."""
    for site, rows in side_by_side(domains).groupby("site"):
        rng = draws.rng(f"conventional {site}")
        prevalence = _share(rows.events, rows.trials, draws, rng)
        yield _quantity("prevalence", prevalence, PROPORTION, rows)
        tested = (rows.trials_recent > 0).to_numpy()
        if assay is None or not tested.any():
            continue
        rows = rows[tested]
        recent_share = _share(rows.events_recent, rows.trials_recent, draws, rng)
        false, days = assay.of_domains.rows(assay.domains.site == site).at(*assay.windows.sampled(draws))
        incidence = kassanjee_in_window(prevalence[:, tested], recent_share, false, days)
        # With nobody negative there is nobody at risk, and incidence has no upper bound.
        at_risk = (rows.trials - rows.events > 1e-9).to_numpy()
        yield _quantity("recent_share", recent_share, PROPORTION, rows)
        if at_risk.any():
            yield _quantity("incidence", np.asarray(incidence)[:, at_risk], PER_PERSON_YEAR, rows[at_risk])


def _share(events: pd.Series, trials: pd.Series, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    if draws.is_point:
        # These proportions are not parameters of the likelihood, so its Hessian gives no standard error for them.
        return np.where(np.arange(len(draws))[:, None] == 0, (events / trials).to_numpy(), np.nan)
    return rng.beta(events + _JEFFREYS, trials - events + _JEFFREYS, (len(draws), len(events)))


def _quantity(indicator: str, draws: np.ndarray, unit: str, rows: pd.DataFrame) -> Quantity:
    return Quantity.of(
        indicator,
        draws,
        unit,
        METHOD,
        site=rows.site.to_numpy(),
        sex=rows.sex.to_numpy(),
        years=rows[["year_start", "year_end"]],
        ages=rows[["age_start", "age_end"]],
        may_be_negative=indicator == "incidence",
    )
