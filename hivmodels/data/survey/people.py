"""A person who is in a survey twice, found by an identifier. Identifiers are dropped here, and never saved."""

import pandas as pd

from hivmodels.data.cells.spelling import header_key
from hivmodels.data.keys import numbered_groups
from hivmodels.data.log import DataLog
from hivmodels.data.tables.sheet import Sheet

PERSON = "person_id"
# The first of these that a table has is used. A bare `id` may number households or clusters, so it proves less.
_VAGUE = "id"
IDENTIFIERS = (PERSON, "participant_id", "individual_id", "respondent_id", "subject_id", "caseid", "pid", _VAGUE)
# An identifier need only tell apart the people of one cluster in one survey.
_WITHIN = ["outcome", "site", "survey_id", "calendar_year", "stratum", "cluster", PERSON]
_RECORD = ["sex", "year", "age_start", "age_end", "weight", "events"]
# If fewer of the rows that repeat an identifier repeat its whole record, it may not identify people.
_NEARLY_ALL = 0.9


def with_identifiers(rows: pd.DataFrame, sheet: Sheet, has_other_parts: bool) -> pd.DataFrame:
    """With each person's identifier and its header, unless it is plain that none is repeated."""
    column = next(filter(sheet.has, IDENTIFIERS), None)
    if column is None or sheet.table.columns.get(PERSON) == "":
        return rows
    wanted = sheet.table.columns.get(column, column)
    header = next((header for header in sheet.headers if header_key(header) == header_key(wanted)), None)
    if header is None:
        return rows
    (identifiers,) = sheet.raw_columns([header])
    sheet.log.compared(f"{sheet.name}: the column {header!r} was searched for people who are given twice.")
    if not has_other_parts and identifiers.is_unique:
        return rows
    text = identifiers.astype("string").str.strip().replace({"": None, "NA": None, ".": None})
    # A spreadsheet drops the leading zeros of the file that it saves.
    text = text.str.replace(r"^0*(\d+?)(?:\.0)?$", r"\1", regex=True) if has_other_parts else text
    return rows.assign(**{PERSON: text.reindex(rows.index)}, identifier=header, is_vague=column == _VAGUE)


def without_repeated_people(rows: pd.DataFrame, name: str, log: DataLog) -> pd.DataFrame:
    """Sets aside a row that repeats a person's whole record. `rows` are indexed by source and row."""
    if PERSON not in rows:
        return rows
    person = pd.Series(numbered_groups(rows.assign(calendar_year=rows.year // 1), _WITHIN))
    record = pd.Series(numbered_groups(rows.assign(person=person.to_numpy()), ["person", *_RECORD]))
    known, is_hiv = rows[PERSON].notna().to_numpy(), (rows.outcome == "hiv").to_numpy()
    again, is_copy = person.duplicated().to_numpy() & known, record.duplicated().to_numpy() & known
    kept = rows.drop(columns=[PERSON, "identifier", "is_vague"])
    if not (again & is_hiv).any():
        return kept
    first = rows[again & is_hiv].iloc[0]
    copies, are_people = int((is_copy & is_hiv).sum()), is_copy[again & is_hiv].mean() >= _NEARLY_ALL
    # With no ages, the members of a household are often alike in all that is read.
    if are_people and (not first.is_vague or rows.age_start.nunique() > 20):
        log.warn(
            f"{name}: {copies:,} row(s) repeat an earlier row's {first.identifier} and all its values, starting with "
            f"{_place(rows[is_copy])}. They are set aside, so that nobody counts twice. If they are other people, add "
            f'columns = {{ {PERSON} = "" }}.'
        )
        kept, again = kept[~is_copy], again & ~is_copy
    # Separate files often number their people from 1.
    in_part = pd.DataFrame({"person": person, "part": rows.part.to_numpy()}).duplicated().to_numpy()
    doubtful = again & is_hiv & (in_part | are_people)
    if doubtful.any() and (are_people or not first.is_vague):
        log.warn(
            f"{name}: {doubtful.sum():,} row(s) repeat an earlier row's {first.identifier} in one survey and year, "
            f"starting with {_place(rows[doubtful])}. If they are the same people, they count twice and the intervals "
            f'are too narrow: keep one row for each. If not, add columns = {{ {PERSON} = "" }}.'
        )
    return kept


def _place(rows: pd.DataFrame) -> str:
    return "row {1} of {0}".format(*rows.index[0])
