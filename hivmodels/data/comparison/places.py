"""The sites of the population against those that the totals add up."""

import pandas as pd

from hivmodels.data.cells.spelling import names_total
from hivmodels.data.comparison.tables import Tables, named, without_sex_totals
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.population.census import part_sites, total_site
from hivmodels.data.population.lookup import has_sites

# The parts of a published total can fall short of it by this share through rounding or another source.
_ROUNDING = 0.05


def fitted_sites(rows: pd.DataFrame, inputs: Tables) -> list[str]:
    """Those with data or on the map, without wider areas. It is `all` alone for data with no sites."""
    sites = {*rows.site.unique(), *inputs.get("areas", {}).get("site", ())}
    return sorted(sites - _wider_areas(inputs) - {ALL_SITES}) or [ALL_SITES]


def _wider_areas(inputs: Tables) -> set[str]:
    return set(inputs.get("levels", {}).get("area", ()))


def compare(population: pd.DataFrame, sites: list[str], inputs: Tables, names: str, counts: bool, log: DataLog) -> None:
    """`counts` says that numbers of people are reported."""
    if sites == [ALL_SITES]:
        if has_sites(population):
            log.compared(f"population and {names}: the data have no sites, so they stand for all the population's.")
    elif has_sites(population):
        _compare_sites(population[~population.site.isin(_wider_areas(inputs))], sites, names, log)
    elif counts and len(sites) == 1 and log.areas.get(sites[0], {}).get("area_level") != 0:
        log.warn(
            f"population: it has no sites, and {names} has only {sites[0]}, so all its people are taken to live there. "
            "If it is of a wider area, the numbers of people are too high. If it is not, add "
            f'constants = {{ site = "{sites[0]}" }}.'
        )
    else:
        log.compared(f"population and {names}: the population has no sites, so its structure serves each of them.")


def _compare_sites(population: pd.DataFrame, sites: list[str], names: str, log: DataLog) -> None:
    held = set(population.site.unique())
    if not held.issuperset(sites):
        # The frame refuses this, and suggests the nearest name.
        return
    if len(sites) == 1 or held == set(sites):
        log.compared(f"population and {names}: the population has every site fitted.")
        return
    total = total_site(population)
    others = sorted(set(part_sites(population, total)) - set(sites))
    rows = without_sex_totals(population)
    by_date = rows.groupby(["site", "year"], dropna=False).population.sum().unstack("site")
    by_date = by_date[by_date[sites].notna().all(axis="columns")].dropna(axis="columns", how="all").ffill().tail(1)
    sizes = by_date.sum() if len(by_date) else rows.groupby("site").population.sum()
    fitted, whole = sizes[sites].sum(), sizes.reindex([*sites, *others]).sum()
    if others and whole > fitted:
        log.warn(
            f"population: {named(others)} had no data in {names}, so the total `all` leaves out "
            f"{1 - fitted / whole:.0%} of the population's people. To estimate them, list every area in a `sites` "
            "table. To leave them out, add `where` to the population."
        )
    elif total and names_total(total) and fitted < (1 - _ROUNDING) * sizes.get(total, 0):
        log.warn(
            f"population: the sites of {names} hold {fitted / sizes[total]:.0%} of the people in its total row, "
            "so the total `all` is of those sites alone. If that is meant, leave the row out with `exclude`."
        )
    log.compared(f"population and {names}: {len(sites):,} of its {len(sites) + len(others):,} sites are fitted.")
