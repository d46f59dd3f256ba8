"""From the tables that a user gave to a model's inputs: areas are resolved, and the tables are compared."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from hivmodels.components.assay import Assay
from hivmodels.data.areas.identity import second_reading
from hivmodels.data.areas.reader import TABLES as AREA_TABLES
from hivmodels.data.areas.reader import AreaTables
from hivmodels.data.comparison import Uses, compare_tables
from hivmodels.data.log import DataLog
from hivmodels.data.publishers import phia
from hivmodels.data.tables.sources import spectrum_comparison
from hivmodels.data.tables.table import Table, TableLike, as_tables
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.models.base.options import Options
from hivmodels.models.base.stages import Inputs, Sources
from hivmodels.sources import SOURCES, Source

# Warnings with these words tell of rows that were set aside or joined, or of a population in thousands.
_LOST_DATA = re.compile("set aside|survey_id|are left out|in_thousands")


def parts_of(tables: Mapping[str, TableLike | None], faults: Faults) -> dict[str, list[Table]]:
    parts = {}
    for name, given in tables.items():
        with faults.collect(f"data.{name}"):
            if name == "boundaries" and isinstance(given, Mapping) and "features" in given:
                # GeoJSON that has been loaded already would otherwise be taken for a table's settings.
                from hivmodels.data.areas.geojson import as_frame

                parts[name] = as_tables(as_frame(given))
            elif given is not None:
                parts[name] = as_tables(given)
    return parts


def with_sources(uses: Uses, own: Iterable[Source] = ()) -> Uses:
    """Adds the tables of the registered sources, and of a user's `own`."""
    sources = (*SOURCES, *own)
    measured = {source.table_name: source.sex for source in sources if source.sets_the_grid}
    observed = (*(source.table_name for source in sources if source.places_data), *uses.observed)
    return replace(uses, measured=measured, observed=tuple(dict.fromkeys(observed)))


def read_and_compare(
    parts: Sources, read: Callable[[Sources, DataLog], Inputs], options: Options, uses: Uses, is_by_area: bool
) -> tuple[Inputs, DataLog]:
    """`read` is called again, with a new log, if some labels turn out to stand for other areas than they seemed to."""
    mapped = {name: parts[name] for name in AREA_TABLES if name in parts}
    others = {name: own for name, own in parts.items() if name not in mapped}
    again: DataLog | None = DataLog()
    while again:
        log, faults = again, Faults()
        log.assay, log.screening = getattr(options, "assay", None), getattr(options, "screening", None)
        with faults.collect():
            areas = AreaTables(mapped, options.pooling.columns, options.pooling.levels, is_by_area, log)
        with faults.collect(), log.in_use():
            inputs = read(others, log)
        faults.raise_any()
        again = second_reading(inputs, uses.measured, log)
    compared = compare_tables(areas.joined_to(inputs, uses.observed), uses, log, others.get("population", ()))
    if isinstance(assay := getattr(options, "assay", None), Assay):
        phia.warn_of_mdri(assay.mdri_days, log)
    return compared | spectrum_comparison(others), log


@contextmanager
def blaming_lost_data(log: DataLog) -> Iterator[None]:
    """Adds to an InputError the warnings that may explain why too little is left to fit."""
    try:
        yield
    except InputError as error:
        causes = (Fault(f"This may be why: {text}") for text in log.warnings if _LOST_DATA.search(text))
        raise InputError([*error.faults, *causes]) from None


def as_spec(table: Table) -> dict[str, Any]:
    return table.model_dump(mode="json", exclude_defaults=True, fallback=str)
