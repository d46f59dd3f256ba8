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
    "cluster": (
        "psu",
        "cluster_id",
        "clusters",
        "hivclust",
        "v001",
        "varunit",
        "ea",
        "ea_id",
        "enumeration_area",
        "grappe",
    ),
    "stratum": ("strata", "stratum_id", "v022", "varstrat"),
}
# Two files of fewer people than this may be alike by chance.
_TOO_MANY_TO_REPEAT = 50
# With this share missing, twice the prevalence among them would raise the estimate by a tenth.
_NOTABLE_NON_RESPONSE = 0.1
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


def warn_of_non_response(hiv: pd.Series, name: str, log: DataLog) -> None:
    """`hiv` has each person's result, or a blank."""
    missing, prevalence = hiv.isna().mean(), hiv.mean()
    if not (missing >= _NOTABLE_NON_RESPONSE and 0 < prevalence < 1):
        return
    # Twice the odds, since twice the prevalence can pass 1.
    among_missing = 2 * prevalence / (1 + prevalence)
    overall = (1 - missing) * prevalence + missing * among_missing
    ratio = prevalence / (1 - prevalence) * (1 - overall) / overall
    sweep = "see fit.sensitivity_to_non_response(), in Recency, Joint, Prevalence or TwoSurveys"
    remedy = f" That is a response_ratio of {ratio:.2f}: {sweep}." * (name == "survey")
    log.warn(
        f"{name}: {missing:.0%} of people have no HIV result. The estimates and their intervals take them to be like "
        f"those tested. With twice the odds of HIV among them, unweighted prevalence would be {overall:.1%}, and not "
        f"{prevalence:.1%}.{remedy} If they were not eligible for the test, leave them out with `where`."
    )


def warn_of_dhs_traps(sheet: Sheet, log: DataLog) -> None:
    """For DHS files that the user has merged and mapped, where `read_dhs` would have known."""
    sex = sheet.table.constants.get("sex")
    if sex and any(header_key(header) == "aidsex" for header in sheet.headers) and "aidsex" not in sheet.table.where:
        log.warn(
            f"{sheet.name}: every row is taken to be {sex}, but a file with the column aidsex holds both sexes. Use "
            'read_dhs; or columns = { sex = "aidsex" } in place of the constant.'
        )
    for header, column in sheet.watched_columns().items() if sheet.table.dates == "cmc" else ():
        if header_key(header).endswith("v000") and any(str(cell).startswith("ET") for cell in column.stored):
            log.warn(
                f"{sheet.name}: Ethiopia's century months are in its own calendar, so these dates are nearly eight "
                "years "
                'early. Add dates = "ethiopian_cmc", or use read_dhs.'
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


def warn_of_repeated_files(people: pd.DataFrame, name: str, log: DataLog) -> None:
    """`people` are indexed by source and row."""
    sizes = people.groupby("part").part.transform("size")
    alike = people[(people.part.groupby(sizes.to_numpy()).transform("nunique") > 1) & (sizes >= _TOO_MANY_TO_REPEAT)]
    hashes = pd.util.hash_pandas_object(alike.drop(columns=["part", "file_row"], errors="ignore"), index=False)
    prints = hashes.groupby(alike.part.to_numpy()).sum()
    for part in prints.index[prints.duplicated()][:1]:
        log.warn(
            f"{name}: {alike.index[alike.part == part][0][0]} holds the very same rows as an earlier part, so its "
            "people count twice and the intervals are too narrow. List each file once."
        )
