"""The sites of the population against those that the totals add up."""

import pandas as pd

from hivmodels.data.cells.labels import listed
from hivmodels.data.cells.spelling import names_total
from hivmodels.data.comparison.tables import Tables, without_sex_totals
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.population.census import part_sites, total_site
from hivmodels.data.population.lookup import has_sites

# The parts of a published total can fall short of it by this share through rounding or another source.
_ROUNDING = 0.05
# Totals from the same table differ from their parts' sum by less than this.
_EXACT = 1e-4
_MOST_NAMED = 8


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
        own = population[~population.site.isin(_wider_areas(inputs))]
        _compare_sites(own, sites, names, log)
        _question_totals_among_areas(own, sites, inputs, log)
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
    named = listed(others, _MOST_NAMED)
    if _are_totals(sizes, sites, others):
        log.compared(f"population: its rows for {named} are totals of the sites fitted, and are not used.")
        return
    if others and whole > fitted:
        log.warn(
            f"population: {named} had no data in {names}, so the total `all` leaves out "
            f"{1 - fitted / whole:.0%} of the population's people. To estimate them, list every area in a `sites` "
            "table. To leave them out, add `where` to the population."
        )
    elif total and names_total(total) and fitted < (1 - _ROUNDING) * sizes.get(total, 0):
        log.warn(
            f"population: the sites of {names} hold {fitted / sizes[total]:.0%} of the people in its total row, "
            "so the total `all` is of those sites alone. If that is meant, leave the row out with `exclude`."
        )
    log.compared(f"population and {names}: {len(sites):,} of its {len(sites) + len(others):,} sites are fitted.")


def _are_totals(sizes: pd.Series, sites: list[str], others: list[str]) -> bool:
    """Whether the `others`, such as a nation and its regions, count the people of the `sites` once or more again."""
    fitted, extra = sizes.reindex(sites).sum(), sizes.reindex(others).fillna(0)
    if not 0 < len(others) < len(sites) > 2 or not fitted or extra.max() > fitted * (1 + _EXACT):
        return False
    times = extra.sum() / fitted
    return bool(round(times) >= 1 and abs(times - round(times)) < _EXACT)


def _question_totals_among_areas(population: pd.DataFrame, sites: list[str], inputs: Tables, log: DataLog) -> None:
    surveyed = sorted(set(inputs.get("survey", {}).get("site", ())) & set(sites))
    others = sorted(set(sites) - set(surveyed))
    if others and _are_totals(without_sex_totals(population).groupby("site").population.sum(), surveyed, others):
        log.warn(
            f"population and sites: {listed(others, _MOST_NAMED)} have no data, and their people add up to those of "
            "the other areas. If they are totals, everyone is counted again: remove them from the list of areas."
        )
