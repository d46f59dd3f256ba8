"""Reads the tables of `ArtAccess`, and the fit that may give its new infections."""

import numpy as np
import pandas as pd

from hivmodels.data.comparison import Uses, compare_population
from hivmodels.data.comparison.coverage import compare_ages
from hivmodels.data.keys import BOTH_SEXES, KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.tables import schemas
from hivmodels.data.tables.key_columns import KEY_COLUMNS, read_keys
from hivmodels.data.tables.reader import read_tables
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import Table
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.models import load
from hivmodels.models.art_access import tables
from hivmodels.models.art_access.infections import infections_from
from hivmodels.models.art_access.options import ArtAccessOptions
from hivmodels.models.art_access.rates import DEFAULT_SET, named_rates, read_rates
from hivmodels.models.base import Inputs, Sources, with_sources
from hivmodels.results.fit import Fit


def read_inputs(sources: Sources, options: ArtAccessOptions, log: DataLog, fit: Fit | None = None) -> Inputs:
    faults, inputs, art = Faults(), {}, pd.DataFrame({"sex": []})
    with faults.collect():
        art = tables.read_art(sources["art"], log).assign(from_fit=0)
    with faults.collect():
        if "coverage" in sources:
            inputs["coverage"] = tables.read_coverage(sources["coverage"], BOTH_SEXES not in set(art.sex), log)
            compare_ages(_keys(sources["coverage"], "coverage"), {"art": _adults(sources["art"])}, True, log)
    with faults.collect():
        if "rates" in sources:
            inputs["rates"] = read_rates(sources["rates"], log)
    optional = read_tables(sources, (tables.INITIAL, schemas.POPULATION), log, faults)
    initial, population = optional.get("initial"), optional.get("population")
    with faults.collect():
        fit = _saved_fit(sources["incidence"]) if "incidence" in sources else fit
    faults.raise_any()
    if fit is not None:
        if population is not None:
            # The population is not among the saved inputs, which are compared later, so compare it with the fit's now.
            others = {**fit.inputs, "population": population, "art": art.reindex(columns=[*KEYS, tables.ON_ART])}
            population = compare_population(others, with_sources(Uses("size")), log, sources["population"])
        opens = -np.inf if initial is None or initial.year.isna().all() else initial.year.min() // 1
        art, inputs["infection_factors"] = infections_from(fit, art, population, options, log, opens)
    elif population is not None:
        log.warn("The population table is not used: it serves only to count infections from `incidence`.")
    inflow = _inflow_column(art, options, log, needs_cd4=fit is not None or bool({"rates", "initial"} & set(sources)))
    if inflow == "new_infections" and "rates" not in inputs:
        inputs["rates"] = named_rates(options.rate_set or DEFAULT_SET)
        if options.rate_set is None:
            log.note(f'rates: none given, so rate_set = "{DEFAULT_SET}" is used.')
    elif "rates" in inputs and options.rate_set:
        raise InputError(Fault("cannot be set beside a rates table. Keep one.", "options.rate_set"))
    inputs |= tables.split_art(art, inputs.get("coverage"), inflow, options, log)
    if initial is not None:
        opening = tables.opening_stocks(initial, int(inputs["art"].year.min()), log)
        inputs["initial"] = pd.concat([inputs.get("initial"), opening], ignore_index=True)
    return inputs


def _keys(source: list[Table], name: str) -> pd.DataFrame:
    """The keys of a table whose ages are lost when it is read, since the model has none."""
    found = []
    for table in source:
        percent = table.percent if isinstance(table.percent, list) else ()
        sheet = Sheet(table, name, [*KEY_COLUMNS, *table.columns, *table.recode, *table.constants, *percent])
        sheet.keep_selected_rows(DataLog())
        found.append(read_keys(sheet, DataLog()))
    return pd.concat(found, ignore_index=True)


def _adults(art: list[Table]) -> pd.DataFrame:
    """An art table with no ages is of adults, most of whom are aged 15-49."""
    return _keys(art, "art").fillna({"age_start": 15.0, "age_end": 50.0})


def _saved_fit(source: list[Table]) -> Fit:
    if len(source) > 1 or source[0].path is None:
        raise InputError(Fault("must be one Fit, or the folder that one was saved to.", "incidence"))
    return load(source[0].path)


def _inflow_column(art: pd.DataFrame, options: ArtAccessOptions, log: DataLog, needs_cd4: bool) -> str:
    needs_cd4 |= options.rate_set is not None
    if options.form == "simple" and needs_cd4:
        message = '"simple" takes no rates, rate_set, initial or incidence. Remove them, or this option.'
        raise InputError(Fault(message, "options.form"))
    simple = options.form == "simple" or (not (options.form or needs_cd4) and art.becoming_eligible.notna().any())
    column, other = ("becoming_eligible", "new_infections")[:: 1 if simple else -1]
    if art[column].isna().all():
        wanted = f"`{column}`" if options.form or needs_cd4 else "`becoming_eligible` or `new_infections`"
        message = f'needs a column {wanted}. Name yours, as in columns = {{ {column} = "its name" }}.'
        raise InputError(Fault(message, "art"))
    if art[other].notna().any():
        log.note(f"art: {column} drives the model and {other} is not used; the option form chooses.")
    if not simple and art.unmet_need.notna().any():
        message = "serves the simple form only. Give opening stocks by CD4 state in an initial table."
        raise InputError(Fault(message, "art", None, tables.UNMET_NEED))
    return column
