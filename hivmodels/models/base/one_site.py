"""The inputs of one site, for fitting it alone."""

from collections.abc import Collection

import pandas as pd

from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.population.sample import is_about_site_sizes
from hivmodels.errors import Fault, InputError, unknown
from hivmodels.models.base.stages import Inputs


def inputs_of_site(
    inputs: Inputs, site: str, log: DataLog, whole: Collection[str] = (), observed: Collection[str] = ()
) -> dict[str, pd.DataFrame]:
    """Rows that serve every site stay, and so do tables that name no site of the study, such as by country.

    The tables named in `whole` are not cut. In those that are `observed`, a row for all sites is their total.
    """
    by_site = {name: table for name, table in inputs.items() if "site" in table and name not in whole}
    study = {other for table in by_site.values() if site in set(table.site) for other in table.site}
    if not study:
        known = {other for table in by_site.values() for other in table.site}
        raise InputError(Fault(unknown("site", site, known), "options.only_site"))
    log.warnings = [text for text in log.warnings if not is_about_site_sizes(text)]
    log.note(f"Only the site {site} is fitted; the counts above are for every site.")
    kept = dict(inputs)
    for name, table in by_site.items():
        own = table.site.isin([site, ALL_SITES]) | ~table.site.isin(study)
        if name in observed and len(study - {ALL_SITES}) > 1 and (table.site == ALL_SITES).any():
            log.warn(f"{name}: rows for all the sites together are left out, since {site} is fitted alone.")
            own &= table.site != ALL_SITES
        kept[name] = table[own].reset_index(drop=True)
    return {name: table for name, table in kept.items() if len(table) or name not in observed}
