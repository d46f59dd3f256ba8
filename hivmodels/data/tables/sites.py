"""The `sites` table: one row for each site, with the levels and covariates that pooling names."""

from collections.abc import Sequence

import pandas as pd

from hivmodels.data.cells import values
from hivmodels.data.cells.notation import is_number
from hivmodels.data.log import DataLog
from hivmodels.data.tables.namesakes import site_labels
from hivmodels.data.tables.reader import read_parts
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import TableLike


def read_sites(
    source: TableLike, columns: list[str], levels: tuple[str, ...], log: DataLog, optional: Sequence[str] = ()
) -> pd.DataFrame:
    """The `optional` levels are kept where the table has them in full."""

    def read(sheet: Sheet) -> pd.DataFrame:
        sheet.require("site", *columns)
        sheet.faults.raise_any()
        rows = pd.DataFrame(index=sheet.rows)
        for column in dict.fromkeys(["site", *columns]):
            # A covariate with any number in it is numeric, so that one typo cannot turn it into categories.
            numeric = column not in ("site", *levels) and any(map(is_number, sheet.distinct(column)))
            parser = values.number if numeric else values.label
            rows[column] = site_labels(sheet) if column == "site" else sheet.parse(column, parser)
            sheet.refuse(sheet.is_blank(column, parser), column, "needs a value.")
        for column in filter(sheet.has, optional):
            if (labels := sheet.parse(column, values.label)).notna().all() and 1 < labels.nunique() < len(labels):
                rows[column] = labels
        sheet.refuse(rows.site.duplicated() & rows.site.notna(), "site", "repeats an earlier row's site.")
        return rows

    return read_parts(source, "sites", [*columns, *optional], log, read).sort_values("site", ignore_index=True)
