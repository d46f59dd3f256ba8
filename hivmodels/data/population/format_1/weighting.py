"""How format 1 took the numbers of people from the sample."""

import pandas as pd
from scipy import sparse

from hivmodels.data.keys import BOTH_SEXES
from hivmodels.data.population.format_1.schedules import Schedule

_SURVEY, _BAND = ["site", "sex", "year"], ["age_start", "age_end"]


def per_survey(cells: pd.DataFrame) -> pd.DataFrame:
    """The sizes of the average survey: a site, sex or age that is surveyed more often is no larger for it."""
    if cells.year.nunique() <= 1:
        return cells
    cells = cells.reset_index(drop=True)
    reach = cells.groupby(["site", "sex", "year"]).agg(first=("age_start", "min"), last=("age_end", "max"))
    rows = cells[["site", "sex"]].assign(middle=(cells.age_start + cells.age_end) / 2).reset_index()
    pairs = rows.merge(reach.reset_index(), on="site", suffixes=("", "_surveyed"))
    same_sex = (pairs.sex == pairs.sex_surveyed) | (pairs.sex == BOTH_SEXES) | (pairs.sex_surveyed == BOTH_SEXES)
    covers = same_sex & ~((pairs.middle < pairs["first"]) | (pairs.middle > pairs["last"]))
    surveys = pairs[covers].groupby("index").year.nunique()
    return cells.assign(**{column: cells[column] / surveys for column in ("mass", "people") if column in cells})


class AgeStructure:
    """The sample by age, from which a group takes the shape of the ages that it was not surveyed at."""

    def __init__(self, cells: pd.DataFrame) -> None:
        by = [cells.groupby(keys, dropna=False).ngroup().to_numpy() for keys in (_SURVEY, _BAND)]
        self._mass = sparse.csr_array((cells.mass.to_numpy(float), tuple(by)))
        self._bands = cells.groupby(_BAND, dropna=False).size().index.to_frame(index=False)
        self._middles = self._bands.mean(axis="columns").to_numpy()

    def completed(self, rows: pd.DataFrame) -> Schedule:
        beyond = (self._middles < rows.age_start.min()) | (self._middles > rows.age_end.max())
        if beyond.any():
            lenders = (self._mass @ beyond.astype(float) > 0).astype(float) @ self._mass
            scale = rows.mass.sum() / (lenders[~beyond].sum() or lenders.sum())
            rows = pd.concat([rows, self._bands.assign(mass=scale * lenders)[beyond]])
        return Schedule.from_rows("survey", rows, "mass")
