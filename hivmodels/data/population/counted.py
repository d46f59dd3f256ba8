"""Rows that count people. Unlike a proportion, a count cannot stand for other sexes or ages than its own."""

import numpy as np
import pandas as pd

from hivmodels.data.keys import BOTH_SEXES, KEYS
from hivmodels.data.log import DataLog
from hivmodels.errors import Fault, InputError

# So many years below the youngest age fitted may borrow from it. Few of those counted are so young.
_BORROWED_YEARS = 3
# A population that reaches this age leaves out only a few percent of the people on ART.
_OLD_ENOUGH = 65


def totals_within(
    name: str, rows: pd.DataFrame, count: str, sexes: list[str], youngest: float, first_year: float, log: DataLog
) -> pd.DataFrame:
    """The rows that a model of these `sexes`, from this age and year on, can add up."""
    if (least := rows.age_start.min()) < youngest - _BORROWED_YEARS:
        message = f"counts people from age {least:g}, but the ages fitted start at {youngest:g}. Widen options.ages."
        raise InputError(Fault(message, name))
    log.left_out(
        name, int((rows.year < first_year).sum()), "before the first year that the other data cover at every site"
    )
    rows = rows[rows.year >= first_year]
    if sexes == [BOTH_SEXES]:
        by_sex = rows[rows.sex != BOTH_SEXES].groupby([key for key in KEYS if key != "sex"])[count]
        pairs = by_sex.sum()[by_sex.size() == 2].reset_index().assign(sex=BOTH_SEXES)
        kept, unused = pd.concat([rows[rows.sex == BOTH_SEXES], pairs]), int((by_sex.size() < 2).sum())
    else:
        kept = rows[rows.sex.isin([*sexes, BOTH_SEXES] if len(sexes) == 2 else sexes)]
        unused = len(rows) - len(kept)
    if unused:
        (log.note if len(kept) and len(sexes) == 1 and sexes != [BOTH_SEXES] else log.warn)(
            f"{name}: {unused:,} row(s) left out: they count other people than the sex fitted, which is {sexes[0]}."
        )
    return kept.reset_index(drop=True)


def require_population(name: str, rows: pd.DataFrame, population: pd.DataFrame | None) -> None:
    """`population` is None unless it gives numbers of people."""
    if population is None:
        raise InputError(Fault("counts people, so it needs a population table by each site, sex and age.", name))
    reached = population.groupby("site").age_end.max().min()
    if reached < min(oldest := rows.age_end.max(), _OLD_ENOUGH):
        ages = "of all older ages" if np.isinf(oldest) else f"up to {oldest:g}"
        message = (
            f"counts people {ages}, but the population stops at {reached:g}, and many on ART are older. Add the older "
            "ages to the population, or give the counts for the ages that it has."
        )
        raise InputError(Fault(message, name))
