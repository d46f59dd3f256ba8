"""Reads the site, sex, year and age of each row, in the canonical form of `data.keys`."""

import re
from datetime import date

import numpy as np
import pandas as pd

from hivmodels.data.cells import bands, values
from hivmodels.data.cells.spelling import is_total, names_total, plain
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.tables.namesakes import PARENT, site_labels
from hivmodels.data.tables.sheet import Sheet

# The columns that can give a row's date, and its age, in order of preference.
_DATE_FORMS = ("exact_year", "year", "interview_date")
_AGE_FORMS = ("age", "age_min", "age_group", "birth_date")
KEY_COLUMNS = ("site", PARENT, "sex", *_DATE_FORMS, *_AGE_FORMS, "age_max")
# Losing more of a table's rows than this to blank keys is worth a warning as well as a count.
_MANY_BLANK = 0.2
_BEFORE_HIV, _BEFORE_TESTS = 1965, 1980
# A band such as (15, 20], as pandas and R cut ages by default.
_CLOSED_ON_THE_RIGHT = re.compile(r"\(\d*[05](?:\.0)?, ?\d*[05](?:\.0)?\]")


def read_keys(sheet: Sheet, log: DataLog, mid_year: bool = True, is_measured: bool = False) -> pd.DataFrame:
    """The keys of the rows that have all of theirs."""
    keys = pd.DataFrame({"site": ALL_SITES, "sex": BOTH_SEXES}, sheet.rows).reindex(columns=KEYS)
    given = []
    if sheet.has("site"):
        keys["site"] = _read_sites(sheet)
        given.append("site")
    if sheet.has("sex"):
        keys["sex"] = sheet.parse("sex", values.sex)
        given.append("sex")
    if column := _chosen(sheet, _DATE_FORMS):
        keys["year"] = _read_years(sheet, column, mid_year and column != "exact_year")
        _note_dates(sheet, column, keys.year.dropna(), is_measured)
        given.append("year")
    keys = _without_totals_over_ages(sheet, keys, log)
    if (ages := _read_ages(sheet, keys)) is not None:
        keys["age_start"], keys["age_end"] = _within_limits(sheet, *ages)
        given.append("age_start")
    for column in given:
        blank, key = keys[column].isna(), column.removesuffix("_start")
        log.left_out(sheet.name, int(blank.sum()), f"no {key}")
        if blank.sum() > _MANY_BLANK * len(sheet.rows):
            or_all = ' If it stands for every site, write "all".' if key == "site" else ""
            log.warn(
                f"{sheet.name}: {blank.sum():,} of {len(sheet.rows):,} rows have no {key} and "
                f"are left out. If a blank stands for the value above it, fill it in.{or_all}"
            )
        keys = keys[~blank] if blank.any() else keys
    return keys


def _without_totals_over_ages(sheet: Sheet, keys: pd.DataFrame, log: DataLog) -> pd.DataFrame:
    """Drops rows whose age is "Total" or "All ages" from the sheet, where their site and year have rows by age."""
    column = _chosen(sheet, _AGE_FORMS)
    if column is None or sheet.has("hiv") or not (is_total_row := sheet.satisfies(column, _names_all_ages)).any():
        return keys
    parts = keys[~is_total_row]
    places = pd.concat([parts, parts.assign(site=ALL_SITES)])
    own = keys.assign(site=keys.site.map(lambda site: ALL_SITES if names_total(site) else site))
    has_parts = pd.MultiIndex.from_frame(own[["site", "year"]]).isin(pd.MultiIndex.from_frame(places[["site", "year"]]))
    log.left_out(sheet.name, int((is_total_row & has_parts).sum()), "a total over ages, beside its parts")
    sheet.rows = sheet.rows[~(is_total_row & has_parts)]
    return keys.loc[sheet.rows]


def _names_all_ages(cell: object) -> bool:
    return isinstance(cell, str) and not cell[:1].isdigit() and names_total(cell)


def _read_sites(sheet: Sheet) -> pd.Series:
    sites = site_labels(sheet)
    totals = [name for name in sites.dropna().unique() if plain(name) == ALL_SITES or is_total(name)]
    # "Total" alone is the one site; "Total North" and "Total South" are two.
    return sites.replace(totals[0], ALL_SITES) if len(totals) == 1 else sites


def _chosen(sheet: Sheet, forms: tuple[str, ...]) -> str | None:
    """Of the columns that could give a key, the one that the table's settings name, or else the first."""
    present = [column for column in forms if sheet.has(column)]
    return next(iter([column for column in present if column in sheet.table.columns] or present), None)


def _read_years(sheet: Sheet, column: str, mid_year: bool) -> pd.Series:
    years = sheet.parse(column, values.year)
    if mid_year and sheet.table.whole_years == "mid_year" and sheet.is_whole(column):
        return years + 0.5 * (years % 1 == 0)
    return years


def _note_dates(sheet: Sheet, column: str, years: pd.Series, is_measured: bool) -> None:
    if years.empty:
        return
    ends = " to ".join(dict.fromkeys(f"{round(year, 2):g}" for year in (years.min(), years.max())))
    sheet.log.note(f"{sheet.name}: dates read: {ends}.")
    if sheet.table.dates == "stata":
        message = (
            f"is a day in {years.min() // 1:g}, before HIV was known. If Stata counts these in months or quarters, add "
            'dates = "stata_months" or "stata_quarters".'
        )
        sheet.refuse(years < _BEFORE_HIV, column, message)
    is_early = years < min(_BEFORE_TESTS, years.median() - 10)
    if is_measured and is_early.any():
        sheet.log.warn(
            f"{sheet.name}: {is_early.sum():,} row(s) are dated {years[is_early].iloc[0] // 1:g}, long before the "
            f"rest and before any test for HIV (the first is row {years.index[is_early][0]}). If a database wrote "
            "that for a missing date, correct it or leave those rows out with `exclude`."
        )
    if is_measured and (future := years >= date.today().year + 1).any():
        sheet.log.warn(
            f"{sheet.name}: {future.sum():,} row(s) are dated in the future, the first in "
            f"{years[future].iloc[0] // 1:g} (row {years.index[future][0]}). Unless these data are simulated, correct "
            "the dates or the setting `dates`."
        )


def _read_ages(sheet: Sheet, keys: pd.DataFrame) -> tuple[pd.Series, pd.Series] | None:
    form = _chosen(sheet, _AGE_FORMS)
    if form is None:
        return None
    if form == "birth_date":
        exact = _ages_from_dates(sheet)
        return exact, exact
    if form == "age_group" or (form == "age" and _holds_bands(sheet)):
        first, last = _read_bands(sheet, form)
    elif form == "age_min":
        first = sheet.parse(form, values.age)
        last = _last_ages(sheet, keys, first)
    else:
        first = last = sheet.parse(form, values.age)
        if not sheet.is_whole(form):
            if sheet.table.age_rounding != "exact" and 0.9 < (first.dropna() % 1 == 0).mean() < 1:
                sheet.log.warn(
                    f"{sheet.name}: a few ages have decimals, so all are read as exact: 20 is the twentieth birthday. "
                    'If the others are completed years, make every age whole; if not, add age_rounding = "exact".'
                )
            return first, last
    rounding = sheet.table.age_rounding
    if rounding == "exact":
        return first, last
    return ((first - 0.5).clip(lower=0), last + 0.5) if rounding == "nearest" else (first, last + 1)


def _holds_bands(sheet: Sheet) -> bool:
    words = (cell for cell in sheet.distinct("age") if isinstance(cell, str) and not cell.replace(".", "").isdigit())
    return any(map(bands.written_band, words))


def _read_bands(sheet: Sheet, column: str) -> tuple[pd.Series, pd.Series]:
    if cut := [cell for cell in sheet.distinct(column) if _CLOSED_ON_THE_RIGHT.fullmatch(str(cell))]:
        first_age, last_age = bands.written_band(cut[0]) or (np.nan, np.nan)
        sheet.log.warn(
            f"{sheet.name}: the band {cut[0]} is read as ages {first_age:g}-{last_age:g} in completed years. If exact "
            "ages were cut, cut them again with right=False."
        )
    for cell in sheet.distinct(column):
        if band := bands.band_turned_date(cell):
            text = values.label(cell).removesuffix(" 00:00:00")
            sheet.log.note(
                f"{sheet.name}: {text!r} is read as ages {band[0]:g}-{band[1]:g}, turned into a date by a spreadsheet."
            )
    codes, distinct = pd.factorize(sheet.parse(column, values.age_group))
    first, last = np.array([*distinct, (np.nan, np.nan)])[codes].T
    if column == "age_group":
        _question_bare_numbers(sheet, sorted(distinct))
    return pd.Series(first, sheet.rows), pd.Series(last, sheet.rows)


def _question_bare_numbers(sheet: Sheet, distinct: list[tuple[float, float]]) -> None:
    """Age groups 1, 2, 3 are codes, and 15, 20, 25 are where bands start; neither are single ages."""
    if len(distinct) < 2 or any(first != last for first, last in distinct):
        return
    numbers = [first for first, _ in distinct]
    if numbers[-1] < 15 or all(number % 5 == 0 or number == 1 for number in numbers):
        header = sheet.table.columns.get("age_group", "age_group")
        message = (
            f'holds numbers, not bands. For codes add recode = {{ age_group = {{ {numbers[0]:g} = "15-19", ... }} }}; '
            f'for the first age of each band, columns = {{ age_min = "{header}" }}; for single ages, name it `age`.'
        )
        sheet.faults.add(message, sheet.source, None, header)


def _ages_from_dates(sheet: Sheet) -> pd.Series:
    column = next((column for column in ("interview_date", "year") if sheet.has(column)), None)
    if column is None:
        sheet.require("interview_date")
        return pd.Series(np.nan, sheet.rows)
    sheet.log.note(f"{sheet.name}: age is the time from birth_date to {column}.")
    ages = _read_years(sheet, column, mid_year=True) - sheet.parse("birth_date", values.birth_date)
    sheet.refuse(ages < 0, "birth_date", "is after the interview.")
    sheet.refuse(ages > values.OLDEST_AGE, "birth_date", f"gives an age above {values.OLDEST_AGE}.")
    return ages


def _last_ages(sheet: Sheet, keys: pd.DataFrame, first: pd.Series) -> pd.Series:
    if sheet.has("age_max"):
        last = sheet.parse("age_max", values.last_age).fillna(np.inf)
        sheet.refuse(last < first, "age_max", "is below age_min.")
        return last
    # As in UN tables: each band ends where the next starts, and the last is open.
    ordered = keys.assign(first=first).sort_values("first")
    following = ordered.groupby(["site", "sex", "year"], dropna=False)["first"].shift(-1)
    return following.reindex(first.index).fillna(np.inf) - 1


def _within_limits(sheet: Sheet, start: pd.Series, end: pd.Series) -> tuple[pd.Series, pd.Series]:
    if sheet.table.age_limits is None:
        return start, end
    youngest, oldest = sheet.table.age_limits
    outside = (end < youngest) | (start > oldest)
    sheet.refuse(outside, "age", f"lies outside age_limits {youngest:g}-{oldest:g}; widen them or use `where`.")
    return start.clip(youngest, oldest), end.clip(youngest, oldest)
