"""Which rows are one survey, and its date. Surveys that the user has not named are inferred, and the user is told.

A site's dates fall into spells of fieldwork, spells into visits, and the visits of several sites into a survey.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.survey.rounds import LONGEST_ROUND, consecutive_rounds

# In years: the longest break within a spell, the longest spell, and the least gap between yearly rounds.
_BREAK, _LONGEST_SPELL, _YEARLY = 0.5, 2.0, 0.9
# A second survey of the same clusters shares more of them than this.
_FEW_SHARED = 0.25
_STRAY_SHARE, _STRAY_PEOPLE = 0.02, 20
_NAME_THEM = "add a column survey_id that names each row's survey"


@dataclass(frozen=True)
class Dating:
    """What a model needs of the dates of its surveys."""

    # It measures change over the time between one site's surveys, so each site keeps its own date.
    by_site: bool = False
    # It cannot work with one survey, so a site's only two dates are questioned and not joined.
    needs_two: bool = False
    # Its counts are a series of reports, each with its own date.
    is_series: bool = False


def with_surveys(rows: pd.DataFrame, name: str, dating: Dating, log: DataLog) -> tuple[pd.DataFrame, list[str]]:
    """The rows at their survey's date, with its number `survey` and whether it `is_named`; and the surveys' names."""
    groups = rows.assign(people=rows.trials * (rows.outcome == "hiv")).groupby(
        ["site", "survey_id", "year"], dropna=False
    )
    dates = groups.agg(people=("people", "sum"), is_person=("is_person", "any")).reset_index()
    date = groups.ngroup().to_numpy()
    # A date with recency results alone still has a mean.
    dates["people"] += 1e-9
    dates["spell"] = _spells(dates)
    spells = _summarised(dates, "spell")
    spells["is_stray"] = _strays(spells, name, dating, log)
    spells["visit"] = _visits(spells, rows.assign(spell=dates.spell.to_numpy()[date]), name, dating, log)
    dates = dates.join(spells[["visit", "is_stray"]], on="spell")
    visits = _summarised(dates[~dates.is_stray], "visit")
    visits["survey"], names = _surveys(visits)
    visits["year"] = _pooled_dates(visits, dating)
    own = visits.loc[dates.visit]
    if (own.year.to_numpy() != dates.year)[dates.year.notna()].any():
        log.note(f"{name}: dates are grouped into {len(names)} survey(s), each at its mean date.")
    columns = {"year": own.year, "survey": own.survey, "is_named": own.survey_id != ""}
    return rows.drop(columns="survey_id").assign(
        **{key: values.to_numpy()[date] for key, values in columns.items()}
    ), names


def _summarised(dates: pd.DataFrame, by: str) -> pd.DataFrame:
    first = {key: (key, "first") for key in ("site", "survey_id")}
    spans = {"start": ("year", "min"), "end": ("year", "max"), "moment": ("moment", "sum")}
    groups = dates.assign(moment=dates.year * dates.people).groupby(by)
    found = groups.agg(**first, **spans, people=("people", "sum"), is_person=("is_person", "any"))
    return found.assign(year=(found.moment / found.people).round(3).where(found.end > found.start, found.start))


def _spells(dates: pd.DataFrame) -> pd.Series:
    """Interviews that never stop are cut into calendar years. Each date of a table of counts is a spell."""
    is_named, groups = dates.survey_id != "", dates.groupby(["site", "survey_id"])
    spell = ((groups.cumcount() == 0) | (~is_named & (groups.year.diff() > _BREAK))).cumsum()
    length = dates.year.groupby(spell).transform("max") - dates.year.groupby(spell).transform("min")
    of_people = dates.is_person.groupby(spell).transform("any")
    cut = (dates.year // 1).where(of_people & (length > _LONGEST_SPELL), 0)
    cut = cut.mask(~of_people, dates.year)
    return dates.groupby([spell, cut.mask(is_named, 0)], dropna=False).ngroup()


def _strays(spells: pd.DataFrame, name: str, dating: Dating, log: DataLog) -> pd.Series:
    """A handful of people, dated far from the rest of their site and from fieldwork anywhere else."""
    largest = spells.people.where(spells.survey_id == "").groupby(spells.site).transform("max")
    is_few = (spells.people <= np.minimum(_STRAY_SHARE * largest, _STRAY_PEOPLE)) & (spells.survey_id == "")
    is_few &= spells.is_person | (not dating.is_series)
    if not is_few.any():
        return is_few
    start, end, years = spells.start[~is_few].to_numpy(), spells.end[~is_few].to_numpy(), spells.year[is_few]
    elsewhere = years.map(lambda year: ((start - _BREAK <= year) & (year <= end + _BREAK)).any())
    is_stray = ~elsewhere.reindex(spells.index, fill_value=True).astype(bool)
    if is_stray.any():
        first = spells[is_stray].iloc[0]
        log.warn(
            f"{name}: {spells.people[is_stray].sum():,.0f} row(s) are dated far from all the others, the first in "
            f"{first.year:g}{_at(first.site)}. They are taken to belong to the nearest survey. Correct their dates; "
            f"or, if they are a survey of their own, {_NAME_THEM}."
        )
    return is_stray


def _visits(spells: pd.DataFrame, rows: pd.DataFrame, name: str, dating: Dating, log: DataLog) -> pd.Series:
    """Numbers each spell's visit. Spells under 18 months apart are one visit, or else the user is asked."""
    own = spells[~spells.is_stray]
    gap = own.groupby(["site", "survey_id"]).year.diff()
    is_near = (gap < LONGEST_ROUND) & (own.is_person | (not dating.is_series))
    joined = _joined(own.assign(gap=gap), is_near, rows, name, dating, log) if is_near.any() else is_near
    visit = (~joined).cumsum().reindex(spells.index)
    for spell in spells[spells.is_stray].itertuples():
        others = own[(own.site == spell.site) & (own.survey_id == "")]
        visit[spell.Index] = visit[(others.year - spell.year).abs().idxmin()]
    return visit.astype(int)


def _joined(
    spells: pd.DataFrame, is_near: pd.Series, rows: pd.DataFrame, name: str, dating: Dating, log: DataLog
) -> pd.Series:
    """Whether each spell goes on from the one before it."""
    rows = rows[rows.outcome == "hiv"]
    clusters = _shared_with_previous(spells.index, rows.loc[rows.cluster != "", ["spell", "cluster"]])
    groups = _shared_with_previous(spells.index, rows[["spell", "sex"]].assign(band=rows.age_start.fillna(0) // 5))
    is_repeat = clusters >= _FEW_SHARED
    looks_like_one = is_near & ((clusters < _FEW_SHARED) | (groups == 0) | ((spells.gap < _YEARLY) & ~is_repeat))
    chain = (~is_near).cumsum()
    chains = spells.groupby(chain)
    is_brief = chains.year.transform("max") - chains.year.transform("min") < LONGEST_ROUND
    joined = is_near & is_brief & (looks_like_one | ~is_near).groupby(chain).transform("all")
    if dating.needs_two:
        joined &= (spells.gap < _YEARLY) | (chain.groupby(spells.site).transform("nunique") > 1)
    in_doubt = is_near & ~joined & ~is_repeat
    asked = in_doubt & (looks_like_one | is_brief)

    def dates(chosen: pd.Series) -> str:
        first = spells[chosen].iloc[0]
        others = f" (and {chosen.sum() - 1:,} more pairs)" if chosen.sum() > 1 else ""
        earlier, later = round(first.year - first.gap, 2), round(first.year, 2)
        return f"{name}: the dates {earlier:g} and {later:g}{_at(first.site)}{others}"

    if joined.any():
        is_clear = (clusters < _FEW_SHARED) | (groups == 0)
        reason = "share no cluster, or no sex and age" if is_clear[joined].all() else "are under a year apart"
        tell = log.note if is_clear[joined].all() else log.warn
        tell(f"{dates(joined)} {reason}, so they are read as one survey. If they are two, {_NAME_THEM}.")
    if asked.any():
        log.warn(
            f"{dates(asked)} are under 18 months apart, and are read as two surveys. If they are one survey that ran "
            f"over both, differences between the places visited will pass for a trend. To settle it, {_NAME_THEM}."
        )
    elif in_doubt.any():
        log.note(f"{dates(in_doubt)} are read as separate surveys. If one survey spans several, {_NAME_THEM}.")
    return joined


def _shared_with_previous(spells: pd.Index, held: pd.DataFrame) -> pd.Series:
    """Of what a spell or the one before it holds, the share that both do. NaN where either holds nothing."""
    held = held.drop_duplicates()
    held = held.assign(spell=spells.get_indexer(held.spell)).query("spell >= 0")
    sizes = pd.Series(np.bincount(held.spell, minlength=len(spells)), spells)
    both = np.bincount(held.merge(held.assign(spell=held.spell + 1)).spell, minlength=len(spells))
    return (both / (sizes + sizes.shift() - both)).where((sizes > 0) & (sizes.shift() > 0))


def _surveys(visits: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Each visit's survey, and their names. One that has none is named by its years."""
    names, unnamed = visits.survey_id.copy(), visits[visits.survey_id == ""]
    taken = set(names)
    for _, own in unnamed.groupby(consecutive_rounds(unnamed, ["site"])):
        years = "-".join(dict.fromkeys(f"{year // 1:g}" for year in (own.start.min(), own.end.max())))
        label = stem = "survey" if own.year.isna().all() else years
        for repeat in range(2, len(taken) + 3):
            label = f"{stem} ({repeat})" if label in taken else label
        taken.add(label)
        names[own.index] = label
    numbers, distinct = pd.factorize(names, sort=True)
    return numbers, list(distinct)


def _pooled_dates(visits: pd.DataFrame, dating: Dating) -> pd.Series:
    """Interviews at sites that were surveyed in one spell of fieldwork take one date."""
    people = visits[visits.is_person & visits.year.notna()].sort_values("start")
    has_paused = people.start > people.groupby("survey").end.cummax().groupby(people.survey).shift() + _BREAK
    spell = [people.survey, has_paused.groupby(people.survey).cumsum()]
    if dating.by_site and (people.survey.nunique() > 1 or has_paused.any()):
        return visits.year
    moment, size = ((people.year * people.people).groupby(spell), people.people.groupby(spell))
    pooled = (moment.transform("sum") / size.transform("sum")).round(3)
    return pooled[people.year.groupby(spell).transform("nunique") > 1].combine_first(visits.year).reindex(visits.index)


def _at(site: str) -> str:
    return "" if site == ALL_SITES else f" at {site}"
