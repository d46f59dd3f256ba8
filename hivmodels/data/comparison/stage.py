"""The order of the comparisons, and what they need to know of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from hivmodels.data.comparison import coverage, dates, places, repeats, routine, sizes
from hivmodels.data.comparison.tables import Tables, keyed, measured, names_of, stacked
from hivmodels.data.log import DataLog
from hivmodels.data.population.frame import gives_numbers
from hivmodels.data.tables.table import Table


@dataclass(frozen=True)
class Uses:
    """What a model does with its tables, which decides whether a difference between them matters."""

    # It takes only `shares` of the population; reports `numbers` of people if the table is fine enough; takes its
    # `size` however coarse it is; or projects it from a `base` year.
    population: Literal["shares", "numbers", "size", "base"] = "shares"
    # Whether it reports ART coverage for sexes and ages that the coverage table does not reach.
    extends_coverage: bool = False
    # The tables that set the places, dates, sexes and ages reported, each with its one sex if it can have no other.
    measured: Mapping[str, str | None] = field(default_factory=dict)
    # The other tables whose sites count as having data.
    observed: tuple[str, ...] = ()


def compare_tables(inputs: Tables, uses: Uses, log: DataLog, parts: Sequence[Table]) -> dict[str, pd.DataFrame]:
    """The inputs, with the population brought to the dates of the data. Raises InputError where they cannot agree.

    `parts` are those of the population table, whose settings may state its unit.
    """
    compared, data = dict(inputs), measured(inputs, uses.measured)
    if not data:
        return compared
    if keyed(inputs, "population", "population"):
        compared["population"] = compare_population(inputs, uses, log, parts)
    if keyed(inputs, "coverage", "positive") and len(treated := inputs["coverage"].dropna(subset="positive")):
        coverage.compare_sexes(treated, data, uses.extends_coverage, log)
        coverage.compare_ages(treated, data, uses.extends_coverage, log)
    sizes.compare_incidence(data, log)
    repeats.compare(inputs, data, log)
    routine.compare(compared, data, log)
    return compared


def compare_population(inputs: Tables, uses: Uses, log: DataLog, parts: Sequence[Table]) -> pd.DataFrame:
    """The table `population`, compared with the others and brought to their dates."""
    population, data = inputs["population"], measured(inputs, uses.measured)
    sizes.compare_parts(population, data, log)
    if not data:
        return population
    rows, names = stacked(data), names_of(data)
    if uses.population == "base":
        log.compared(f"population and {names}: the dates may differ, since the population is projected to the data.")
        return population
    sites = places.fitted_sites(rows, inputs)
    has_ages = bool(rows.age_start.notna().any())
    is_fine = gives_numbers(population, len(sites) < 2, sorted(set(rows.sex)), has_ages)
    counts = uses.population == "size" or (uses.population == "numbers" and is_fine)
    places.compare(population, sites, inputs, names, counts, log)
    if not counts:
        dates.compare_shares(population, rows, names, log)
        return population
    is_unit_stated = all("in_thousands" in part.model_fields_set for part in parts)
    sizes.compare_totals(population, inputs, data, is_unit_stated, log)
    if keyed(inputs, "art_numbers") and len(later := inputs["art_numbers"].query("year > @rows.year.max()")):
        rows, names = stacked({"measured": rows, "later": later}), f"{names}, art_numbers"
    return dates.brought_to_data(population, rows, sites, names, log)
