"""People's earlier HIV tests, diagnosis and treatment, which change how long they count as recent."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from hivmodels.data.cells import values
from hivmodels.data.log import DataLog
from hivmodels.data.tables.sheet import Sheet
from hivmodels.errors import Fault, InputError
from hivmodels.settings import Settings

DAYS, RESULT = "prior_test_days", "prior_test_result"
# A survey need not have these two.
EVER_TESTED, SUPPRESSED = "ever_tested", "low_viral_load"
# The Weibull time to AIDS in Fellows's package rita. People with AIDS are taken to be diagnosed.
_AIDS_SHAPE, _AIDS_SCALE_DAYS = 2.516, 365.25 / 0.086
_FEWEST_HISTORIES = 30
# If no test was longer ago than this, the column probably counts months or years.
_SURELY_DAYS = 120


class Screening(Settings):
    """Calls diagnosed or treated people not recent, and shortens the assay's window to match (Fellows 2022).

    The survey needs the yes/no column `diagnosed`, and `prior_test_days`, the days since each person's last HIV test.
    A blank there means never tested, unless the yes/no column `ever_tested` says otherwise. Anyone with a yes in the
    column `low_viral_load` is called not recent too.

    Examples
    --------
    >>> hm.Screening(of="treated", days_to_treatment=150)
    """

    of: Literal["diagnosed", "treated"] = "diagnosed"
    """Who is called not recent. "treated" needs the yes/no column `treated` too."""
    histories: Literal["undiagnosed", "negative"] = "undiagnosed"
    """Whose testing shows how soon people are diagnosed: undiagnosed people with HIV, or people without HIV."""
    days_to_treatment: float | None = Field(default=None, gt=0)
    """The mean wait from diagnosis to treatment, which is taken to be exponential. It is needed with "treated" only."""

    @model_validator(mode="before")
    @classmethod
    def _word_alone(cls, given: Any) -> Any:
        return {"of": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _has_a_wait(self) -> Self:
        if (self.of == "treated") != (self.days_to_treatment is not None):
            raise ValueError('give days_to_treatment with of = "treated", and only then.')
        return self


def history_columns(screening: Screening | None) -> tuple[str, ...]:
    return (
        (DAYS, RESULT)
        if screening is None
        else (DAYS, EVER_TESTED, SUPPRESSED, *dict.fromkeys(["diagnosed", screening.of]))
    )


def read_histories(sheet: Sheet, screening: Screening | None) -> pd.DataFrame:
    """Those of the `history_columns` that the sheet has."""
    found = pd.DataFrame(index=sheet.rows)
    if screening is None and not sheet.has(RESULT):
        if sheet.has(DAYS):
            sheet.log.note(f"{sheet.name}: {DAYS} is not used, since there is no {RESULT}.")
        return found
    if not sheet.has("hiv"):
        sheet.faults.add("prior tests and `screening` need a row for each person, with a column `hiv`.", sheet.source)
        return found
    sheet.require(*(column for column in history_columns(screening) if column not in (EVER_TESTED, SUPPRESSED)))
    for column in filter(sheet.has, history_columns(screening)):
        found[column] = sheet.parse(column, values.non_negative if column == DAYS else values.yes_no).astype(float)
    if DAYS in found and found[DAYS].max() <= _SURELY_DAYS:
        sheet.log.warn(
            f"{sheet.name}: no {DAYS} is above {found[DAYS].max():g}. It is read as days; if it holds months or "
            "years, convert it."
        )
    return found


def question_prior_tests(tested: pd.DataFrame, log: DataLog) -> None:
    """Says how many of the people with a recency result have a prior test, and warns if those seem selected."""
    days = tested[DAYS].where(tested[RESULT].notna())
    log.note(f"survey: {days.count():,} of the {len(days):,} people with a recency result have a prior test.")
    if halves := int((tested[DAYS].isna() != tested[RESULT].isna()).sum()):
        log.warn(
            f"survey: {halves:,} people with a recency result have only one of {DAYS} and {RESULT}, so their prior "
            "tests are not used. Incidence is biased if that is commoner with one result than the other."
        )
    if days.count() >= _FEWEST_HISTORIES and tested[RESULT][days.notna()].nunique() == 1:
        log.warn(
            "survey: every prior test has the same result. The method needs tests that were recorded whatever their "
            f'result, and is otherwise badly biased. To do without them, add columns = {{ {RESULT} = "" }}.'
        )


def passing_the_screen(people: pd.DataFrame, screening: Screening, days: np.ndarray, log: DataLog) -> np.ndarray:
    """The chance of not yet being screened out, at these evenly spaced `days` since infection."""
    is_undiagnosed = (people.events == 1) & (people.diagnosed == 0)
    own = people[is_undiagnosed if screening.histories == "undiagnosed" else people.events == 0]
    said = own.get(EVER_TESTED, pd.Series(0.0, own.index))
    ever, dated = said.mask(own[DAYS].notna() & (EVER_TESTED not in own), 1.0), own.dropna(subset=DAYS)
    dated = dated[ever[dated.index] != 0].sort_values(DAYS)
    if ever.count() < _FEWEST_HISTORIES or (dated.empty and ever.any()):
        message = (
            f"only {len(dated):,} of {len(own):,} {screening.histories} people have a dated test, which is too few to "
            f'show how soon people are diagnosed. Check `diagnosed` and {DAYS}, or use histories = "negative".'
        )
        raise InputError(Fault(message, "options.screening"))
    share = np.average(ever.dropna(), weights=own.weight[ever.notna()])
    within = np.append(0, dated.weight.cumsum() / dated.weight.sum())[np.searchsorted(dated[DAYS], days, "right")]
    passing = (1 - share * within) * np.exp(-((days / _AIDS_SCALE_DAYS) ** _AIDS_SHAPE))
    log.note(f"survey: the testing histories of {len(own):,} {screening.histories} people give the time to diagnosis.")
    if screening.days_to_treatment is None:
        return passing
    waiting = np.exp(-(days - days[0]) / screening.days_to_treatment)
    return passing + np.convolve(-np.diff(passing, prepend=1), waiting)[: len(days)]
