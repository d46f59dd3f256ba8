"""The `sites` table: one row for each site, with the levels and covariates that pooling names."""

import pandas as pd

from hivmodels.data import values
from hivmodels.data.log import DataLog
from hivmodels.data.reader import read_parts
from hivmodels.data.sheet import Sheet
from hivmodels.data.table import TableLike


def read_sites(source: TableLike, columns: list[str], levels: tuple[str, ...], log: DataLog) -> pd.DataFrame:
    def read(sheet: Sheet) -> pd.DataFrame:
        sheet.require("site", *columns)
        sheet.faults.raise_any()
        rows = pd.DataFrame({column: sheet.parse(column, values.label) for column in ["site", *columns]})
        for column in rows:
            sheet.refuse(rows[column].isna(), column, "needs a value.")
        for column in set(columns) - set(levels):
            # A column with any number in it is numeric, so that one typo cannot turn it into categories.
            if pd.to_numeric(rows[column], errors="coerce").notna().any():
                labelled = rows[column].notna()
                missing = rows[column].map(lambda cell: values.is_missing(cell, values.number))
                sheet.refuse(labelled & missing, column, "needs a value.")
                rows[column] = sheet.parse(column, values.number)
        sheet.refuse(rows.site.duplicated(), "site", "repeats an earlier row's site.")
        return rows

    return read_parts(source, "sites", columns, log, read).sort_values("site", ignore_index=True)
