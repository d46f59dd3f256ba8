"""People whose testing history decides whether they count as recent, whatever their assay shows."""

import numpy as np
import pandas as pd

from hivmodels.data.log import DataLog
from hivmodels.data.survey.histories import DAYS, RESULT, SUPPRESSED, Screening

# The column of 1 for recent and 0 for not recent, by history. It is blank where the assay decides.
DECIDED = "decided_by_history"
# Where a group has nobody for the assay to decide, the next one says what share of such people were assayed.
_GROUPS = ("survey", "site", "sex", "band"), ("survey", "band"), ("survey",)
_TOO_MANY_FOR_CHANCE = 30


def screened(rows: pd.DataFrame, screening: Screening, log: DataLog) -> pd.DataFrame:
    """The survey's `rows`, with the people who are screened out called not recent (Fellows 2022)."""
    is_out = (rows[screening.of] == 1) | (rows.get(SUPPRESSED, 0) == 1)
    is_assayed, is_blank = rows.outcome == "recent", rows[screening.of].isna()
    if blank := int((is_blank & is_assayed).sum()):
        log.warn(f"survey: {screening.of} is blank for {blank:,} people with a recency result, who are taken to pass.")
    lost = rows.events[is_assayed & is_out].sum()
    log.note(f"survey: {lost:,.0f} recent results are of people screened out, and do not count.")
    rows = rows.assign(**{DECIDED: np.where(is_out, 0.0, np.nan)})
    return _in_proportion(_reclassified(rows), is_out | ~is_blank, log)


def by_prior_tests(rows: pd.DataFrame, cutoff_days: float, log: DataLog) -> pd.DataFrame:
    """The survey's `rows`, with the people reclassified whom an earlier test decides (Bannick et al. 2024)."""
    cases = (rows[DAYS] <= cutoff_days) & (rows[RESULT] == 0), (rows[DAYS] > cutoff_days) & (rows[RESULT] == 1)
    found = _reclassified(rows.assign(**{DECIDED: np.select(cases, [1.0, 0.0], np.nan)}))
    log.note(
        f"survey: a negative prior test makes {(found.events > rows.events).sum():,} more people recent, and a "
        f"positive one makes {(found.events < rows.events).sum():,} not recent."
    )
    unassayed = _is_positive(rows).astype(int) - (rows.outcome == "recent")
    if unassayed[rows[RESULT].notna()].sum():
        return _in_proportion(found, pd.Series(True, rows.index), log)
    if unassayed.sum() >= _TOO_MANY_FOR_CHANCE:
        log.warn(
            f"survey: none of the {unassayed.sum():,} positives with no recency result has a prior test. They are "
            "taken not to have been asked. If they truly had none, incidence is biased: do without prior tests, by "
            f'adding columns = {{ {RESULT} = "" }}.'
        )
    return found


def _is_positive(rows: pd.DataFrame) -> pd.Series:
    return (rows.outcome == "hiv") & (rows.events > 0)


def _reclassified(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(events=rows.events.mask((rows.outcome == "recent") & rows[DECIDED].notna(), rows[DECIDED]))


def _in_proportion(rows: pd.DataFrame, has_history: pd.Series, log: DataLog) -> pd.DataFrame:
    """Gives the people whom history decides the same share of the recency results as they have of the positives.

    A laboratory often skips the assay for known positives. The rest would then stand for everyone with HIV, and
    incidence would be several times too high. So where fewer were assayed, each counts for a part of a result.
    """
    is_positive, is_assayed = _is_positive(rows) & has_history, (rows.outcome == "recent") & has_history
    if is_positive.sum() == is_assayed.sum():
        return rows
    keys = rows[["survey", "site", "sex", DECIDED]].assign(band=rows.age_start // 5)
    is_decided = rows[DECIDED].notna()

    def share_assayed(among: pd.Series, by: tuple[str, ...]) -> pd.Series:
        mass = pd.DataFrame({"assayed": is_assayed, "positive": is_positive}).mul(rows.weight * among, axis="index")
        sums = mass.groupby([keys[key] for key in by], dropna=False).transform("sum")
        return sums.assayed / sums.positive

    own = share_assayed(is_decided, (*_GROUPS[0], DECIDED))
    wanted = pd.concat([*(share_assayed(~is_decided, by) for by in _GROUPS), own], axis="columns")
    wanted = wanted.bfill(axis="columns").iloc[:, 0]
    kept = (wanted / own).where(is_decided & is_assayed & (own > wanted), 1.0)
    added = rows.assign(outcome="recent", trials=wanted - own, events=(wanted - own) * rows[DECIDED])
    log.note(
        "survey: not everyone with HIV was assayed. So the people whom their history classifies, assayed or not, are "
        "given the same share of the recency results as they have of the positives of their site, sex and age."
    )
    rows = rows.assign(events=rows.events * kept, trials=rows.trials * kept)
    return pd.concat([rows[kept > 0], added[is_decided & is_positive & (own < wanted)]], ignore_index=True)
