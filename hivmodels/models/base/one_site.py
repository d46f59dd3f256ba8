"""The inputs of one site, for fitting it alone."""

from collections.abc import Collection

import pandas as pd

from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.population.weighting import UNWEIGHTED_TOTAL
from hivmodels.errors import Fault, InputError, unknown
from hivmodels.models.base.stages import Inputs


def inputs_of_site(inputs: Inputs, site: str, log: DataLog, whole: Collection[str] = ()) -> dict[str, pd.DataFrame]:
    """Rows that serve every site stay, and so do tables that name no site of the study, such as by country.

    The tables named in `whole` are not cut.
    """
    by_site = {name: table for name, table in inputs.items() if "site" in table and name not in whole}
    study = {other for table in by_site.values() if site in set(table.site) for other in table.site}
    if not study:
        known = {other for table in by_site.values() for other in table.site}
        raise InputError(Fault(unknown("site", site, known), "options.only_site"))
    log.warnings = [text for text in log.warnings if text != UNWEIGHTED_TOTAL]
    log.note(f"Only the site {site} is fitted; the counts above are for every site.")
    return dict(inputs) | {
        name: table[table.site.isin([site, ALL_SITES]) | ~table.site.isin(study)].reset_index(drop=True)
        for name, table in by_site.items()
    }
