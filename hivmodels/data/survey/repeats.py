"""One survey given twice, under two names or two dates."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.data.keys import numbered_groups
from hivmodels.data.log import DataLog
from hivmodels.data.survey.design import Survey

# As powers of ten: the odds against two samples agreeing so well. A long series holds many pairs, so it needs more.
UNLIKELY, BEYOND_CHANCE = 1.0, 5.0
# Shares of the cells that two surveys both have: enough to ask, and enough to take one for a copy.
_MOST, _NEARLY_ALL = 0.5, 0.9
# In years.
_SAME_TIME = 1.0
_CELL = ["site", "sex", "age_start", "age_end"]
_TWICE = "If they are one survey, its people count twice, the intervals are too narrow and any trend is flattened."


@dataclass(frozen=True)
class Alike:
    """Two surveys with the `same` size and prevalence in most of the cells that are `shared`."""

    first: str
    copy: str
    same: int
    shared: int
    evidence: float
    is_same_time: bool

    def __str__(self) -> str:
        return (
            f"{self.first!r} and {self.copy!r} have the same size and prevalence in {self.same:,} of the "
            f"{self.shared:,} groups that they share"
        )


def alike_surveys(cells: pd.DataFrame) -> Iterator[Alike]:
    """`cells` have the keys, `survey_id`, the `people` tested and the `share` positive, which a copy may round."""
    cells = cells.assign(cell=numbered_groups(cells, _CELL), size=cells.people.round(), rounded=cells.share.round(3))
    cells = cells.drop_duplicates(["survey_id", "cell"])
    # The smaller of two is the copy, and then the later.
    order = cells.groupby("survey_id").agg(cells=("cell", "size"), year=("year", "mean"))
    names = order.sort_values(["cells", "year"], ascending=[False, True], kind="stable").index
    cells = cells.assign(survey=names.get_indexer(cells.survey_id), tells=(cells.share > 0) & (cells.share < 1))
    key = ["cell", "size", "rounded"]
    told = cells.loc[cells.tells, [*key, "survey", "year", "share"]]
    told = told[told.duplicated(key, keep=False)]
    pairs = told.merge(told, on=key, suffixes=("", "_copy")).query("survey < survey_copy")
    # Given the size, a count has about one chance in sqrt(2 pi n p q) of recurring. A round size may be a quota.
    counts = np.sqrt(2 * np.pi * pairs["size"] * pairs.share * (1 - pairs.share)) / (pairs["size"] / 1000).clip(lower=1)
    odds = counts.clip(lower=1) * np.sqrt(pairs["size"]).where(pairs["size"] % 10 > 0, 1).clip(lower=1)
    pairs = pairs.assign(evidence=np.log10(odds), apart=(pairs.year - pairs.year_copy).abs().fillna(0))
    found = pairs.groupby(["survey", "survey_copy"]).agg(
        same=("cell", "size"), evidence=("evidence", "sum"), apart=("apart", "median")
    )
    held = np.zeros((2, len(names), cells.cell.max() + 1), bool)
    held[0, cells.survey, cells.cell], held[1, cells.survey, cells.cell] = True, cells.tells
    for (first, copy), same, evidence, apart in found.itertuples():
        shared = int((held[0, first] & held[0, copy] & (held[1, first] | held[1, copy])).sum())
        if same > _MOST * shared:
            yield Alike(names[first], names[copy], same, shared, evidence, apart < _SAME_TIME)


def without_copies(survey: Survey, named: Collection[str], name: str, log: DataLog) -> Survey:
    """Sets aside a copy of the same date. At another date only the user knows which is right, and is asked.

    `named` are the surveys that the user named.
    """
    sums = survey.sums
    if (surveys := sums.survey_id.nunique()) < 2:
        return survey
    tested = sums[sums.outcome == "hiv"]
    group = numbered_groups(tested, ["survey_id", *_CELL])
    people, mass, positive = (np.bincount(group, tested[column]) for column in ("people", "mass", "event_mass"))
    cells = tested.iloc[np.unique(group, return_index=True)[1]].assign(people=people, share=positive / mass)
    log.compared(f"{name}: its {surveys:,} surveys were searched for one that is given twice.")
    # Fractions of people tested are a model's expected counts, which may rightly be the same in every round.
    expected = set(cells.survey_id[(cells.summarised == 0) & ~np.isclose(people, people.round(), rtol=0)])
    is_copy, asked = pd.Series(False, sums.index), []
    for pair in alike_surveys(cells):
        is_one = pair.is_same_time and (pair.first in named or pair.copy in named)
        if pair.evidence < (UNLIKELY if is_one else BEYOND_CHANCE) or (pair.copy in expected and not is_one):
            continue
        found = f"{name}: {pair}"
        line = f'exclude = {{ survey_id = "{pair.copy}" }}' if pair.copy in named else "`exclude`"
        if is_one and pair.same >= _NEARLY_ALL * pair.shared and pair.copy not in expected:
            cell = pd.Series(numbered_groups(sums, ["outcome", *_CELL]), sums.index)
            is_copy |= (sums.survey_id == pair.copy) & cell.isin(cell[sums.survey_id == pair.first])
            log.warn(f"{found}, so they are one survey and those rows of {pair.copy!r} are set aside, as by {line}.")
        else:
            asked.append(f"{found}. {_TWICE} Remove the copy's file, or its rows with {line}.")
    for text in asked[:3]:
        log.warn(text)
    return survey.subset(~is_copy) if is_copy.any() else survey


def warn_of_joined_copies(rows: pd.DataFrame, dates: pd.Series, name: str, log: DataLog) -> None:
    """For counts or summaries whose `dates` differ, but were near enough to be read as one `survey`."""
    if rows.is_person.all():
        return
    counts = rows.assign(date=dates)[~rows.is_person & (rows.outcome == "hiv")]
    for _, own in counts[counts.groupby("survey").date.transform("nunique") > 1].groupby("survey"):
        cells = own.assign(survey_id=own.date.map("{:g}".format), people=own.trials, share=own.events / own.trials)
        for pair in (pair for pair in alike_surveys(cells) if pair.evidence >= UNLIKELY):
            log.warn(f"{name}: the dates {pair}. {_TWICE} Keep one date with `where`.")
            return


def is_about_copies(warning: str) -> bool:
    return _TWICE in warning
