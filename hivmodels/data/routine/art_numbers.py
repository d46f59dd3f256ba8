"""The numbers of adults on ART on a date, by place of treatment."""

import pandas as pd

from hivmodels.data.cells import values
from hivmodels.data.keys import KEYS
from hivmodels.data.routine.reports import QUARTER_COLUMNS, by_quarter, named, without_repeats
from hivmodels.data.tables.schemas import Schema
from hivmodels.data.tables.sheet import Sheet

# Ages that were rounded to the nearest year start half a year before the fifteenth birthday.
_ADULT, _ROUNDING = 15, 0.5


def _adults_by_date(sheet: Sheet, rows: pd.DataFrame) -> pd.DataFrame:
    if "on_art" not in rows or rows.empty:
        return rows
    dates = by_quarter(sheet, rows.year, at_end=True)
    if dates.isna().any():
        message = 'needs the date of each count. Name it with `columns`, or add constants = { year = "2020Q4" }.'
        sheet.faults.add(message, sheet.source)
    elif (dates % 1 == 0.5).all():
        sheet.log.note(
            f"{sheet.name}: each year is read as its middle. If the counts are for the end of December, add "
            "constants = { quarter = 4 }."
        )
    elif (is_bare := dates % 1 == 0.5).any() and not dates.equals(rows.year):
        sheet.log.warn(
            f"{sheet.name}: a count for a quarter is taken to be for its last day, but a year alone is read as its "
            f"middle: {named(rows[is_bare])}. If those are for the end of December, write them as in 2020Q4."
        )
    elif not dates.equals(rows.year):
        sheet.log.note(f"{sheet.name}: each count is taken to be for the last day of its quarter.")
    rows = _of_adults(sheet, rows.assign(year=dates))
    given = rows.dropna(subset="on_art")
    return rows.drop(given.index.difference(without_repeats(given, [*KEYS, "on_art"], sheet)))


def _of_adults(sheet: Sheet, rows: pd.DataFrame) -> pd.DataFrame:
    if rows.age_start.isna().any():
        sheet.faults.add(
            "has no ages, and counts of people on ART often include children. If these are adults alone, add "
            'constants = { age_group = "15+" }. If not, subtract the children first.',
            sheet.source,
        )
        return rows
    is_adult, is_child = rows.age_start >= _ADULT - _ROUNDING, rows.age_end <= _ADULT
    is_mixed = ~is_adult & ~is_child
    # A total for all ages is not needed where the adults of its place and date have rows of their own.
    adults = rows[is_adult & rows.on_art.notna()].groupby(["site", "year"]).age_start.min()
    has_adults = pd.MultiIndex.from_frame(rows[["site", "year"]]).isin(adults.index[adults <= _ADULT])
    sheet.refuse(
        is_mixed & ~has_adults & rows.on_art.notna(),
        next(filter(sheet.has, ("age_group", "age_min", "age")), "age_group"),
        "includes children, so its count is not one of adults. Subtract those under 15, or leave the row out with "
        '`exclude`. If it does count adults alone, `recode` its age group to "15+".',
    )
    sheet.log.left_out(sheet.name, int(is_child.sum()), "children")
    sheet.log.left_out(sheet.name, int((is_mixed & has_adults).sum()), "a total with children, beside the adults")
    return rows[is_adult]


ART_NUMBERS = Schema(
    "art_numbers",
    {"on_art": values.non_negative},
    ("on_art",),
    is_measured=True,
    other_columns=QUARTER_COLUMNS,
    convert=_adults_by_date,
)
