"""From a table's source to its cells, by way of its publisher's reader where it has one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from hivmodels.data.cells.spelling import is_total
from hivmodels.data.files.formats import read_cells
from hivmodels.data.files.header import Cells, Wanted
from hivmodels.data.files.source import Source
from hivmodels.data.publishers import dhs, phia
from hivmodels.data.publishers.spectrum import tables as spectrum
from hivmodels.data.publishers.spectrum.archive import is_spectrum
from hivmodels.data.publishers.spectrum.projection import Projection
from hivmodels.data.tables.table import Table


def read_dhs(*paths: str | PathLike[str], **settings: Any) -> Table:
    """A DHS or AIS survey, as a table that any model takes.

    Parameters
    ----------
    *paths
        Its HIV results file and its women's and men's files, in any order.
    **settings
        Those of a `Table`. They may name the files' variables.

    Examples
    --------
    >>> survey = hm.read_dhs("hiv.dta", "women.dta", "men.dta", columns={"site": "v024"})
    """
    table = Table(dhs=list(paths), **settings)
    dhs.identify(_files(table, table.dhs or []))
    return table


def read_phia(*paths: str | PathLike[str], **settings: Any) -> Table:
    """A PHIA survey with its replicate weights, as a table that any model takes.

    Parameters
    ----------
    *paths
        Its biomarker file and its interview file, in any order.
    **settings
        Those of a `Table`. They may name the files' variables.

    Examples
    --------
    >>> survey = hm.read_phia("biomarker.dta", "interview.dta", columns={"site": "province"})
    """
    table = Table(phia=list(paths), **settings)
    phia.identify(_files(table, table.phia or []))
    return table


def cells_of(table: Table, name: str, wanted: Wanted) -> Cells:
    """`name` is the kind of table that is asked for."""
    markers = [table.columns.get(marker, marker) for marker in table.rule.markers] if table.rule else []
    named = [*table.columns.values(), *table.where, *table.exclude, *markers]
    if table.dhs is not None:
        return dhs.read(_files(table, table.dhs), named, table.label(name))
    if table.phia is not None:
        return phia.read(_files(table, table.phia), named, table.label(name), with_cascade=name == "coverage")
    source = _as_source(table, table.label(name))
    if table.path is not None and is_spectrum(table.path):
        frame, notes = spectrum.read_one(table.path, name)
        cells = read_cells(replace(source, path=None, frame=frame), wanted)
        return replace(cells, notes=notes)
    return read_cells(source, wanted)


def _files(table: Table, paths: list[Path]) -> list[Source]:
    return [_as_source(table, "").other_file(path) for path in paths]


def _as_source(table: Table, label: str) -> Source:
    selects_totals = any(map(is_total, chain(*table.where.values(), *table.exclude.values())))
    settings = table.sheet, table.header_row, table.catalog, table.encoding
    return Source(label, table.path, table.frame, *settings, keeps_total=selects_totals)


def spectrum_files(sources: Mapping[str, Sequence[Table]]) -> list[Path]:
    """The different Spectrum files that tables come from."""
    paths = (table.path for tables in sources.values() for table in tables if table.path and is_spectrum(table.path))
    return list({path.resolve(): path for path in paths}.values())


def spectrum_comparison(sources: Mapping[str, Sequence[Table]]) -> dict[str, pd.DataFrame]:
    """Spectrum's own incidence, to be drawn beside ours, if the tables come from just one file."""
    paths = spectrum_files(sources)
    return {"spectrum": spectrum.modelled_incidence(Projection(paths[0]))} if len(paths) == 1 else {}
