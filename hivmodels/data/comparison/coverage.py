"""The sexes and ages of ART coverage against those that it is used for."""

import numpy as np
import pandas as pd

from hivmodels.data.comparison.tables import Tables, names_of, stacked
from hivmodels.data.keys import BOTH_SEXES, group_label
from hivmodels.data.log import DataLog
from hivmodels.data.population.spreading import OPEN_BAND_WIDTH, SEXES, as_bands

# Coverage for ages 15-49 commonly serves a survey of ages 15-64, which leaves out 30% of the years of age.
_MOST_UNCOVERED = 1 / 3


def compare_sexes(coverage: pd.DataFrame, data: Tables, extends: bool, log: DataLog) -> None:
    """`extends` says that the model reports coverage for a sex that has no rows."""
    sexes, names = set(stacked(data).sex), names_of(data)
    log.compared(f"coverage and {names}: the sexes are {_listed(set(coverage.sex))} against {_listed(sexes)}.")
    alone = coverage.groupby(["site", coverage.year // 1], dropna=False).sex.transform("nunique") == 1
    alone = coverage[alone & (coverage.sex != BOTH_SEXES)]
    if sexes == {BOTH_SEXES} and len(alone):
        row = alone.iloc[0]
        log.warn(
            f"coverage: its rows{group_label(row.site, year=row.year)} are all {row.sex}, but {names} is for "
            "both sexes together, and coverage usually differs between them. Do not quote it for both sexes. Add the "
            f"other sex's rows, or give {names} by sex."
        )
    elif extends and len(sexes) > 1 and len(alone) == len(coverage) and coverage.sex.nunique() == 1:
        log.warn(
            f"coverage: its rows are all {coverage.sex.iloc[0]}, but {names} has both sexes. The other sex's coverage, "
            "and so its mortality and incidence, rest on the model alone. Add its rows, or keep one sex with `where`."
        )


def compare_ages(coverage: pd.DataFrame, data: Tables, extends: bool, log: DataLog) -> None:
    """Unless the model `extends` coverage, it reports none beyond the table's youngest and oldest ages."""
    rows, names = stacked(data).dropna(subset="age_start"), names_of(data)
    if rows.empty or coverage.age_start.isna().any():
        return
    coverage = as_bands(coverage, (0, np.inf))
    reach = coverage.age_start.min(), coverage.age_end.max()
    span = rows.age_start.min(), rows.age_end.max()
    log.compared(f"coverage and {names}: the ages are {_ages(*reach)} against {_ages(*span)}.")
    for sex in SEXES:
        own = coverage.loc[coverage.sex.isin([sex, BOTH_SEXES]), ["age_start", "age_end"]].drop_duplicates()
        wanted = rows[rows.sex.isin([sex, BOTH_SEXES])]
        if own.empty or wanted.empty:
            continue
        oldest = wanted.age_end.where(np.isfinite(wanted.age_end), wanted.age_start + OPEN_BAND_WIDTH).max()
        ages = np.arange(wanted.age_start.min(), oldest) + 0.5
        ages = ages if extends else ages[(ages > reach[0]) & (ages < reach[1])]
        covered = ((own.age_start.to_numpy()[:, None] <= ages) & (ages <= own.age_end.to_numpy()[:, None])).any(axis=0)
        if covered.any() and (~covered).mean() > _MOST_UNCOVERED:
            whose = "" if (coverage.sex == BOTH_SEXES).all() else f"{sex} "
            log.warn(
                f"coverage: it has no {whose}rows at {(~covered).sum()} of the {len(ages)} years of age in {names}, "
                f"from age {ages[~covered][0] // 1:g}. Coverage differs by age, and there it rests on the other ages. "
                "Add those ages, or narrow the ages fitted."
            )
            return


def _listed(sexes: set[str]) -> str:
    return " and ".join(sorted(sexes))


def _ages(youngest: float, oldest: float) -> str:
    return f"{youngest:g}+" if np.isinf(oldest) else f"{youngest:g} to {oldest:g}"
