"""Columns that are not read, but would split a table's rows into separate places or surveys."""

import pandas as pd

from hivmodels.data.cells.spelling import BLANK_MARKS, header_keys, plain, tidy
from hivmodels.data.log import DataLog
from hivmodels.data.tables.sheet import Sheet

_HEADERS = {
    "country": "iso3 iso iso2 isocode iso3code country countrycode countryname nation pays país pais",
    "place": "region regionname province district county state zone area areaid areaname location place community "
    "région região regiao província provincia distrito v024 hv024 provincename statename countyname zonename "
    "division department département governorate prefecture adm1 admin1 adm1name admin1name adm1en adm1fr adm1pt name1",
    # A second identifier of the site.
    "code": "siteid sitecode areacode districtid districtcode lgacode pcode adm2pcode adm2code gid2",
    "survey": "survey surveyname round wave study enquête enquete inquérito inquerito v000 mv000 hv000",
}
WATCHED = {header: kind for kind, headers in _HEADERS.items() for header in headers.split()}


def unread_labels(sheet: Sheet, rows: pd.DataFrame) -> list[pd.DataFrame]:
    """For each such column of the sheet, its distinct labels by site, calendar year and survey."""
    found = []
    for header, column in sheet.watched_columns().items() if "year" in rows else ():
        (kind,) = {WATCHED[key] for key in header_keys(header) & set(WATCHED)}
        if kind != "code" and sheet.table.columns.get("survey_id" if kind == "survey" else "site") != "":
            keys = rows[["site"]].assign(year=rows.year // 1, survey=rows.get("survey_id", ""))
            keys = keys.assign(code=column.codes.loc[rows.index].to_numpy()).drop_duplicates()
            labels = {code: tidy(cell) for code, cell in enumerate(column.shown) if plain(cell) not in BLANK_MARKS}
            found.append(keys.assign(label=keys.code.map(labels), header=header, kind=kind).dropna(subset="label"))
    return found


def warn_of_unread_keys(labels: list[pd.DataFrame], name: str, is_survey: bool, log: DataLog) -> None:
    """The same regions in every year are one country. Other regions in each year, or two countries, are not."""
    for (header, kind), rows in pd.concat(labels).groupby(["header", "kind"]) if labels else ():
        by_time = rows.groupby(["site", "year", "survey"], dropna=False).label
        if kind == "survey":
            splits = is_survey and (by_time.nunique() > 1).any()
        elif kind == "country":
            splits = (rows.groupby("site").label.nunique() > 1).any()
        else:
            splits = (by_time.agg(frozenset).groupby("site").nunique() > 1).any()
        if splits:
            one, other, *_ = sorted(set(rows.label))
            key, thing = ("survey_id", "survey") if kind == "survey" else ("site", "place")
            log.warn(
                f"{name}: the column {header!r} is not read, so rows with {one!r:.40} and {other!r:.40} in it are "
                "taken "
                f'for one {thing}. If they are not, add columns = {{ {key} = "{header}" }}, or keep one with `where`.'
            )
