"""An assay for each subtype or site, from a table or a calibration."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from hivmodels.components.assay import Assay, calibrated, saved_about
from hivmodels.data.cells import values
from hivmodels.data.cells.spelling import header_key, plain
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import Table
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.settings import Settings

_COLUMNS: dict[str, values.Parser] = {
    "mdri_days": values.number,
    "mdri_rse": values.proportion,
    "frr": values.proportion,
    "frr_rse": values.rate,
    "cutoff_days": values.number,
    "correlation": values.number,
}


class Assays(Settings):
    """An assay for each value of one of the survey's columns, such as `subtype` or `site`.

    Wherever a model takes an `assay`, it takes one of these, or a table that has the keys of an `Assay` as columns and
    one more column that the survey has too. Rows with the same MDRI and error share that error, and so do rows with
    the same FRR and error. Other errors are independent.

    Examples
    --------
    >>> hm.Assays(by="subtype", each={"C": {"mdri_days": 130}, "D": {"mdri_days": 240}})
    """

    by: str = Field(min_length=1)
    """The survey's column."""
    each: dict[str, Assay] = Field(min_length=1)
    """The assay of each value. That of "all", if there is one, serves blanks and the values that are not listed."""

    @model_validator(mode="after")
    def _one_cutoff(self) -> Self:
        if len({assay.cutoff_days for assay in self.each.values()}) > 1:
            raise ValueError("every assay must have the same cutoff_days.")
        if len(set(map(plain, self.each))) < len(self.each):
            raise ValueError(f"a {self.by} is given twice.")
        return self


def from_calibration(about: Mapping[str, Any], by: str, changes: Mapping[str, Any]) -> Assays:
    """A subtype whose own estimate is too vague to use is left to the mixture, with a note."""
    each, vague = {}, []
    for subtype in about.get("assays", [ALL_SITES]):
        try:
            each[subtype] = Assay(**calibrated(about, subtype, changes))
        except InputError:
            if subtype == ALL_SITES or ALL_SITES not in about["assays"]:
                raise
            vague.append(subtype)
    if len(each) > 1 or vague:
        notes = [text for text in each[ALL_SITES].notes if "mixes subtypes" not in text]
        notes += [f"The calibration is too uncertain for {', '.join(vague)}, so the mixture serves."] * bool(vague)
        each[ALL_SITES] = each[ALL_SITES].replace(notes=notes)
    return Assays(by=by, each=each)


def _from_table(table: Table, by: str | None) -> Assay | Assays:
    try:
        return _read_table(table, by)
    except InputError as error:
        # A file's name is not a key within `assay`.
        raise InputError(Fault(str(fault)) for fault in error.faults) from None


def _read_table(table: Table, by: str | None) -> Assay | Assays:
    if by is None:
        known = {header_key(name) for name in (*_COLUMNS, *table.columns.values(), *table.where, *table.exclude)}
        named = [name for name in table.columns if name not in _COLUMNS]
        headers = Sheet(table, "assay", [*_COLUMNS, *named]).headers
        others = named or [header for header in headers if header_key(header) not in known]
        if len(others) > 1:
            raise InputError(
                f"the table needs one column beside {', '.join(_COLUMNS)}, and has {', '.join(others)}. Mend any "
                'that is misspelt, and name the one that the survey has too, as in by = "subtype".'
            )
        by = next((key for key in ("site", "sex") if others and header_key(others[0]) == key), next(iter(others), None))
    sheet = Sheet(table, "assay", [*_COLUMNS, *filter(None, [by])])
    sheet.keep_selected_rows(sheet.log)
    sheet.require("mdri_days", *filter(None, [by]))
    sheet.faults.raise_any()
    rows = pd.DataFrame({column: sheet.parse(column, _COLUMNS[column]) for column in filter(sheet.has, _COLUMNS)})
    labels = sheet.parse(by, values.sex if by == "sex" else values.label) if by else pd.Series(ALL_SITES, sheet.rows)
    if by:
        sheet.refuse(sheet.is_blank(by, values.label), by, 'needs a value; write "all" for the people not listed.')
        sheet.refuse(labels.duplicated() & labels.notna(), by, "is given twice.")
    elif len(rows) > 1:
        sheet.faults.add(
            "has several rows, so it needs a column that the survey has too, such as subtype.", sheet.source
        )
    sheet.faults.raise_any()
    each, faults = {}, Faults()
    for number, row in rows.iterrows():
        try:
            each[labels[number]] = Assay(**row.dropna(), notes=tuple(sheet.log.warnings))
        except InputError as error:
            for fault in error.faults:
                faults.add(fault.message, sheet.source, number, fault.source)
    faults.raise_any()
    return Assays(by=by, each=each) if by else each[ALL_SITES]


def _is_table_file(path: Any) -> bool:
    return isinstance(path, str | PathLike) and Path(path).suffix not in ("", ".nc") and not Path(path).is_dir()


def _one_or_several(given: Any) -> Assay | Assays | None:
    if given is None or isinstance(given, Assay | Assays):
        return given
    if isinstance(given, pd.DataFrame | Table) or _is_table_file(given):
        return _from_table(Table(given), None)
    if not isinstance(given, Mapping):
        if isinstance(given, str | PathLike):
            return _one_or_several({"path": given})
        if not hasattr(given, "about"):
            raise InputError(Fault(f"should be an Assay, its keys, a table or a calibration; got {given!r:.80}."))
        return Assay(**calibrated(given.about, None, {}))
    others = {key: value for key, value in given.items() if key != "by"}
    if "frame" in given or _is_table_file(given.get("path")):
        return _from_table(Table(**others), given.get("by"))
    if "by" in given and "path" in given:
        return from_calibration(saved_about(others.pop("path")), given["by"], others)
    return Assays(**given) if "each" in given or "by" in given else Assay(**given)


# The type of the option `assay`.
AnyAssay: TypeAlias = Annotated[Assay | Assays | None, BeforeValidator(_one_or_several)]
# What a model's `assay` may be: those, their keys, a table or its path, or a calibration or its folder.
AssayLike: TypeAlias = "Assay | Assays | Mapping[str, Any] | pd.DataFrame | Table | str | PathLike[str]"
