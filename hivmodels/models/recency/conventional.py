"""The conventional estimate: each broad band from its own people alone, with its own design effect."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from hivmodels.components.assay import Assay
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.population.rounds import rounds_by_date
from hivmodels.data.population.schedules import Schedule, has_sites, remembered_schedules
from hivmodels.data.survey.design import Survey
from hivmodels.epi.ages import BROAD_BANDS, Band, age_span
from hivmodels.epi.estimators import DAYS_PER_YEAR, kassanjee
from hivmodels.errors import Fault, InputError
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Draws, Quantity

METHOD = "conventional"
_DOMAIN = ["site", "sex", "round", "year_start", "year_end", "age_start", "age_end"]
_GROUP = ["site", "sex", "round"]
_JEFFREYS = 0.5
_Population = Callable[[str, str, float], Schedule]
# A group was not surveyed at some ages if more people than this were to be expected there, and they matter to the band.
_MISSED_BY_CHANCE, _NEGLIGIBLE_AGES = 10, 0.02
# The share of a total's positives that may be in groups with no recency result.
_MOST_UNREPRESENTED = 0.1


def domain_counts(survey: Survey, bands: tuple[Band, ...] | None, population: pd.DataFrame | None) -> pd.DataFrame:
    """Effective counts for every site, sex, round and band that is reported, totals included."""
    survey = Survey(survey.sums.assign(round=rounds_by_date(survey.sums, ["site"])), survey.clusters_in_stratum)
    sizes = remembered_schedules(population) if has_sites(population) else None
    tables = [
        counts.assign(age_start=band[0], age_end=band[1])
        for band, inside in _members(survey.sums, bands).items()
        for counts in _with_totals(survey, inside, band, sizes)
    ]
    columns = ["outcome", *_DOMAIN, "events", "trials"]
    return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)


def _members(sums: pd.DataFrame, bands: tuple[Band, ...] | None) -> dict[Band, pd.Series]:
    if sums.age_start.isna().all():
        if bands:
            raise InputError(Fault("the survey has no ages. Remove this option.", "options.conventional_bands"))
        return {(np.nan, np.nan): sums.age_start.isna()}
    span = age_span(sums.age_start.to_numpy(), sums.age_end.to_numpy())
    middle = np.minimum((sums.age_start + sums.age_end) / 2, sums.age_start + 100)
    members = {}
    for start, end in bands or [*BROAD_BANDS, (30, span[1]), (15, span[1]), span]:
        inside = ((middle >= start) | (start == span[0])) & ((middle < end) | (end == span[1]))
        straddles = [(sums.age_start < edge - 0.5) & (sums.age_end > edge + 0.5) for edge in (start, end)]
        if span[0] <= start < end <= span[1] and inside.any() and not np.any(straddles):
            members[float(start), float(end)] = inside
        elif bands:
            message = (
                f"[{start:g}, {end:g}] must lie within the survey's ages, {span[0]:g}-{span[1]:g}, "
                "and may not cut through its age groups."
            )
            raise InputError(Fault(message, "options.conventional_bands"))
    return members


def _with_totals(
    survey: Survey, inside: pd.Series, band: Band, population: _Population | None
) -> Iterator[pd.DataFrame]:
    site_count = survey.sums.site.nunique()
    whole = survey.subset(_spans_band(survey.sums, inside))
    both_sexes = whole.sums.groupby(["site", "round"]).sex.transform("nunique") == 2
    for domain, by_sex in ((whole, ["sex"]), (whole.subset(both_sexes), [])):
        in_band = inside[domain.sums.index]
        if not in_band.any():
            continue
        yield _pooled(domain.subset(in_band), ["site", "round", *by_sex])
        everywhere = in_band & (domain.sums.groupby(["round", *by_sex]).site.transform("nunique") == site_count)
        if site_count > 1 and everywhere.any():
            total = _at_population_size(domain.subset(everywhere), band, population, by_sex)
            yield _pooled(total, ["round", *by_sex]).assign(site=ALL_SITES)


def _spans_band(sums: pd.DataFrame, inside: pd.Series) -> pd.Series:
    """Whether each row's group was surveyed across the band. A small sample may miss its ends by chance."""
    people = sums.people.where(sums.outcome == "hiv", 0)
    by_age = people[inside].groupby([sums.age_start, sums.age_end]).sum()
    starts, ends = (by_age.index.get_level_values(level).to_numpy() for level in (0, 1))
    group = sums.groupby(_GROUP).ngroup()
    groups = (
        sums.assign(people=people, in_band=people * inside)
        .groupby(group)
        .agg(first=("age_start", "min"), last=("age_end", "max"), size=("people", "sum"), in_band=("in_band", "sum"))
    )
    middles = np.minimum((starts + ends) / 2, starts + 100)
    beyond = ((middles < groups[["first"]].to_numpy()) | (middles > groups[["last"]].to_numpy())) @ by_age.to_numpy()
    expected = groups["size"] * beyond / (people.sum() - groups["size"])
    share = beyond / (by_age.sum() - groups.in_band)
    return ~group.map((expected > _MISSED_BY_CHANCE) & (share > _NEGLIGIBLE_AGES))


def _pooled(survey: Survey, by: list[str]) -> pd.DataFrame:
    """Each group's recency results stand for all its positives, however many of them were tested."""
    sums = survey.sums
    is_recent = sums.outcome == "recent"
    masses = sums.assign(positive=sums.event_mass.where(~is_recent, 0), tested=sums.mass.where(is_recent, 0))
    positive, tested = (masses.groupby(_GROUP)[column].transform("sum") for column in ("positive", "tested"))
    totals = masses.assign(unrepresented=masses.positive.where(tested == 0, 0)).groupby(by)
    too_few = totals.unrepresented.transform("sum") > _MOST_UNREPRESENTED * totals.positive.transform("sum")
    scaled = survey.reweighted((positive / tested).where(is_recent & (positive > 0), 1))
    years = sums.groupby(by).year.agg(year_start="min", year_end="max").reset_index()
    return scaled.subset(~(is_recent & too_few)).totals(by).merge(years, on=by)


def _at_population_size(survey: Survey, band: Band, population: _Population | None, by_sex: list[str]) -> Survey:
    if population is None:
        return survey
    sums, ages = survey.sums, (np.nan_to_num(band[0], nan=0), np.nan_to_num(band[1], nan=np.inf, posinf=np.inf))
    groups = sums.assign(mass=sums.mass.where(sums.outcome == "hiv", 0)).groupby(["site", "round", *by_sex])
    people = [
        population(first.site, first.sex if by_sex else BOTH_SEXES, first.year).amount_between(*np.array(ages))
        for first in groups.first().reset_index().itertuples()
    ]
    return survey.reweighted(np.array(people)[groups.ngroup()] / groups.mass.transform("sum"))


def conventional_estimates(domains: pd.DataFrame, assay: Assay | None, draws: Draws) -> Iterator[Quantity]:
    """Each share has its exact Jeffreys posterior; its draws are paired with the sampled MDRI and FRR."""
    hiv, recent = (domains[domains.outcome == outcome] for outcome in ("hiv", "recent"))
    for site, rows in hiv.merge(recent, "left", _DOMAIN, suffixes=("", "_recent")).groupby("site"):
        rng = draws.rng(f"conventional {site}")
        prevalence = _share(rows.events, rows.trials, draws, rng)
        yield _quantity("prevalence", prevalence, PROPORTION, rows)
        tested = (rows.trials_recent > 0).to_numpy()
        if assay is None or not tested.any():
            continue
        rows = rows[tested]
        recent_share = _share(rows.events_recent, rows.trials_recent, draws, rng)
        mdri, frr = draws["mdri"][:, None] / DAYS_PER_YEAR, draws["frr"][:, None]
        incidence = kassanjee(prevalence[:, tested], recent_share, mdri, frr, assay.cutoff_days / DAYS_PER_YEAR)
        # With nobody negative there is nobody at risk, and incidence has no upper bound.
        at_risk = (rows.trials - rows.events > 1e-9).to_numpy()
        yield _quantity("recent_share", recent_share, PROPORTION, rows)
        if at_risk.any():
            yield _quantity("incidence", np.asarray(incidence)[:, at_risk], PER_PERSON_YEAR, rows[at_risk])


def _share(events: pd.Series, trials: pd.Series, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    if draws.is_point:
        return (events / trials).to_numpy()[None]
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
