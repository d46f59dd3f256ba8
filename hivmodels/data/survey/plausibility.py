"""Signs that a survey that can be read is not what its columns say. They are warnings, since each can be innocent."""

import re

import pandas as pd

from hivmodels.data.cells.spelling import header_key
from hivmodels.data.log import DataLog
from hivmodels.data.tables.sheet import Sheet

# Left unread, a column under one of these names would pool the sexes or narrow the intervals without a word.
_OTHER_NAMES = {
    "sex": ("gender", "sexe", "sexo", "hv104"),
    "age": ("age_years", "age_yrs", "agegroup", "age_band", "agegrp", "age_cat", "âge", "idade", "v012", "hv105"),
    "weight": ("hiv05", "btwt0"),
    "cluster": ("psu", "cluster_id", "clusters", "hivclust", "v001", "varunit"),
    "stratum": ("strata", "stratum_id", "v022", "varstrat"),
}
_WEIGHT = re.compile(r"weight|wgt|(?<![a-z])wt|wt(?![a-z0-9])", re.IGNORECASE)


def warn_of_unread_columns(sheet: Sheet, keys: pd.DataFrame, log: DataLog) -> None:
    mapped = {header_key(header) for header in (*sheet.table.columns.values(), *sheet.table.where)}
    for column, others in _OTHER_NAMES.items():
        is_read = keys.age_start.notna().any() if column == "age" else sheet.has(column)
        for header in () if is_read or column in sheet.table.columns else sheet.headers:
            alike = header_key(header) in map(header_key, others) or (
                column == "weight" and _WEIGHT.search(str(header))
            )
            if alike and header_key(header) not in mapped:
                log.warn(
                    f"{sheet.name}: the column {header!r} is not read. If it holds the {column}, add "
                    f'columns = {{ {column} = "{header}" }}; if not, columns = {{ {column} = "" }} says so.'
                )


def warn_of_frequencies(sheet: Sheet, log: DataLog) -> None:
    for header in sheet.headers:
        if header_key(header) in ("count", "freq", "frequency", "n") and header not in sheet.table.columns.values():
            log.warn(
                f"{sheet.name}: with a column `hiv`, each row is one person, and {header!r} is not read. "
                "If it counts people, give the table as `positive` and `tested`."
            )


def warn_of_age_codes(keys: pd.DataFrame, name: str, log: DataLog) -> None:
    coded = keys.age_start.between(96.5, 99)
    if coded.any() and keys.age_start[~coded].max() < 85:
        log.warn(
            f"{name}: {coded.sum():,} people are aged 97 to 99, and nobody else is over 85. If these are codes for an "
            'unknown age, add recode = { age = { 97 = "", 98 = "", 99 = "" } }.'
        )
