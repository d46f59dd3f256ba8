"""A column `survey_id` that does not name surveys: it numbers rows, or names a questionnaire or a whole programme."""

import pandas as pd

from hivmodels.data.log import DataLog
from hivmodels.data.survey.rounds import LONGEST_ROUND

# No place has more surveys in one year, and no survey's fieldwork at one place lasts more years.
_MOST_IN_A_YEAR, _LONGEST_FIELDWORK = 4, 2.5


def with_usable_names(rows: pd.DataFrame, name: str, log: DataLog) -> pd.DataFrame:
    """Such names are dropped, so that the surveys are inferred from the dates."""
    named = rows.loc[rows.survey_id != "", ["site", "survey_id", "year", "sex"]]
    if named.empty:
        return rows
    if (most := named.groupby(["site", named.year // 1], dropna=False).survey_id.nunique().max()) > _MOST_IN_A_YEAR:
        log.warn(
            f"{name}: survey_id has {most:,} values for one site and year, so it does not name surveys and is not "
            "used. "
            'To say so, add columns = { survey_id = "" }.'
        )
        return rows.assign(survey_id="")
    years = named.groupby(["survey_id", "site"]).year
    spans = (years.max() - years.min()).groupby("survey_id").max()
    for survey, span in spans[spans >= LONGEST_ROUND].items():
        if span > _LONGEST_FIELDWORK:
            outcome = (
                "too long for one survey, so its surveys are inferred from the dates. If it is one, give it one date"
            )
        else:
            outcome = "and are read as one survey. If they are several, give each its own name"
        log.warn(f"{name}: the rows with survey_id {survey!r:.40} span {span:.1f} years at one site, {outcome}.")
    if halves := _of_one_sex_each(named):
        log.note(
            f"{name}: {halves[0]!r:.40} and {halves[-1]!r:.40} hold one sex each at one time, so they are one survey."
        )
    dropped = [*spans.index[spans > _LONGEST_FIELDWORK], *halves]
    return rows.assign(survey_id=rows.survey_id.mask(rows.survey_id.isin(dropped), ""))


def _of_one_sex_each(named: pd.DataFrame) -> list[str]:
    """The names of a women's and a men's survey of one place and time."""
    sexes = named.groupby("survey_id").sex.transform("nunique")
    visits = named[sexes == 1].groupby(["site", "sex", "survey_id"], as_index=False).year.mean().fillna({"year": 0})
    pairs = visits[visits.sex == "female"].merge(visits[visits.sex == "male"], on="site")
    pairs = pairs[(pairs.year_x - pairs.year_y).abs() < 1]
    return sorted({*pairs.survey_id_x, *pairs.survey_id_y})
