"""The programme's own data in a Spectrum file: antenatal testing, and the numbers on ART."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from hivmodels.data.publishers.spectrum import epp
from hivmodels.data.publishers.spectrum.projection import SEXES, Projection
from hivmodels.errors import Fault, InputError


def _antenatal(path: Path, _: Projection) -> tuple[pd.DataFrame, list[str]]:
    """Subpopulations are strata of one site, since the file's other tables have none."""
    found = epp.antenatal(path)
    rows, notes = found[found.used.astype(bool)].drop(columns="used"), []
    if rows.empty:
        raise InputError(Fault("is a Spectrum file with no antenatal data in use in its EPP part.", str(path)))
    if unused := len(found[~found.used].drop_duplicates(["subpopulation", "clinic"])):
        notes.append(f"{unused:,} clinic(s) that are not in use in EPP are left out.")
    is_total = rows.clinic == ""
    reporting = rows.subpopulation.where(is_total).groupby(rows.year).transform("nunique")
    if (is_partial := is_total & (reporting < rows.subpopulation.nunique())).any():
        years = ", ".join(map(str, sorted(set(rows.year[is_partial]))))
        notes.append(f"the routine totals of {years} are each read as one clinic, since some subpopulations have none.")
        rows = rows.assign(clinic=rows.clinic.mask(is_partial, "All clinics of " + rows.subpopulation))
    is_shared = (rows.clinic != "") & (rows.groupby("clinic").subpopulation.transform("nunique") > 1)
    clinics = rows.clinic.mask(is_shared, rows.clinic + " (" + rows.subpopulation + ")")
    return rows.assign(clinic=clinics, stratum=rows.subpopulation), notes


def _art_numbers(path: Path, projection: Projection) -> tuple[pd.DataFrame, list[str]]:
    """As they were entered: by place of treatment, and before Spectrum's adjustments."""
    adjusted, is_percent = projection.adults_on_art()
    given = projection.by_year("HAARTBySex MV", 4, 5)
    is_number, future = ~is_percent & (given > 0), projection.year_computed() or date.today().year
    if has_targets := is_number[:, projection.years >= future].any():
        # Nothing marks where counts end and targets begin, and a file may be computed again years later.
        routine = epp.antenatal(path).query("series == 'routine'")
        future = min(future, routine.year.max() + 1) if len(routine) else future
    sex, year = np.nonzero(is_number & (projection.years < future))
    if not len(year):
        message = "is a Spectrum file with no counts of adults on ART, but only percentages. Give it as `coverage`."
        raise InputError(Fault(message, str(path)))
    years = projection.years[year]
    notes = [f"the counts are of adults on 31 December, {years.min()} to {years.max()}. Percentages are left out."]
    if has_targets:
        notes.append(
            f"the numbers for {future} and later are left out as targets, since they follow the file's own date or its "
            "last routine antenatal data. If earlier ones are targets too, add where = { year = { max = ... } }."
        )
    if (adjusted != given)[sex, year].any():
        notes.append("Spectrum's adjustments of the counts are not applied, since the error of reporting is estimated.")
    keys = {"year": years, "exact_year": [f"{own}-12-31" for own in years], "sex": np.array(SEXES)[sex]}
    return pd.DataFrame(keys | {"age_group": "15+", "on_art": given[sex, year]}), notes


# Each gives a table, and notes of what was assumed.
ROUTINE_TABLES = {"anc": _antenatal, "art_numbers": _art_numbers}
