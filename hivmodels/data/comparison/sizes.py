"""Numbers that cannot all be in the units assumed. They are warnings, since a table of shares looks the same."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hivmodels.data.comparison.tables import Tables, keyed, without_sex_totals
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, group_label
from hivmodels.data.log import DataLog
from hivmodels.data.population.census import part_sites, total_site
from hivmodels.data.population.lookup import has_sites

# Below age `_OLD`, no sex, date or age group has `_JUMP` times the people of the next, unless their units differ.
_JUMP, _OLD = 100, 70
# No design samples one site this many times more heavily than another, unless it is nearly a census.
_OTHER_UNITS = 200
# A sample survey tests a smaller share of its population than this. A census of a community tests more.
_LARGE_SAMPLE = 0.1
_IN_THOUSANDS = "If the population is in thousands, add in_thousands = true to it."
_ONE_PART = (
    "If only some rows are in thousands, every total is wrong: multiply them by 1,000, or list them as a part of their "
    "own with in_thousands = true."
)


def compare_parts(population: pd.DataFrame, data: Tables, log: DataLog) -> None:
    """Looks for a sex, date, age group or site in another unit, which would spoil even the population's shares."""
    population = population[population.population > 0]
    found = next(_jumps(population), None) or _odd_site(population, data)
    if found:
        log.warn(f"population: {found}. {_ONE_PART}")
    else:
        log.compared("population: its sites, sexes, ages and dates are of sizes that suit one unit.")


def _jumps(population: pd.DataFrame) -> Iterator[str]:
    width = (population.age_end.clip(upper=100) - population.age_start).fillna(50).clip(lower=1)
    rows = population.assign(width=width)[~(population.age_start >= _OLD)]
    groups = rows.groupby(["site", "sex", "year"], dropna=False, as_index=False)[["population", "width"]].sum()
    for table, others, key in (
        (groups, ["site", "year"], "sex"),
        (groups, ["site"], "year"),
        (rows, ["site", "sex", "year"], "age_start"),
    ):
        table = table.sort_values([*others, key], ignore_index=True)
        steps = np.log(table.population / table.width).groupby([table[other] for other in others], dropna=False).diff()
        if (is_jump := steps.abs() > np.log(_JUMP)).any():
            pair = table.loc[is_jump.idxmax() - 1 : is_jump.idxmax()]
            yield "it has " + " but ".join(
                f"{row.population:,.0f} people{f' from age {row.age_start:g}' if key == 'age_start' else ''}"
                + group_label(row.site, row.sex, row.year)
                for row in pair.itertuples()
            )


def _odd_site(population: pd.DataFrame, data: Tables) -> str | None:
    if "people" not in data.get("survey", ()) or not has_sites(population):
        return None
    survey = data["survey"]
    visits = beside_population(population, survey[survey.site != ALL_SITES], "people")
    ratio = visits.population / visits.counted
    if len(visits) and ratio.min() < 1 / _LARGE_SAMPLE and ratio.max() > _OTHER_UNITS * ratio.min():
        row = visits.loc[ratio.idxmin()]
        return (
            f"{row.site} has {row.population:,.0f} people of the ages fitted, but the survey tested {row.counted:,.0f} "
            "there, a far larger share than elsewhere"
        )
    return None


def compare_totals(population: pd.DataFrame, inputs: Tables, data: Tables, is_unit_stated: bool, log: DataLog) -> None:
    """Those who were tested or treated must be fewer than the population of their place, sexes and ages."""
    counts = [(name, rows, "people", "tested") for name, rows in data.items() if {"people", "survey_id"} <= set(rows)]
    counts += [
        (name, inputs[name], "on_art", "on ART")
        for name in ("coverage", "art", "art_numbers")
        if keyed(inputs, name, "on_art")
    ]
    for name, rows, column, words in counts:
        visits = beside_population(population, rows[rows[column] > 0], column)
        if visits.empty:
            continue
        share = visits.counted / visits.population
        row = visits.loc[share.idxmax()]
        figures = f"{row.counted:,.0f} people {words}{group_label(row.site, year=row.year)}"
        among = f"{row.population:,.0f} people of that place and those ages"
        # Even in thousands, a nation can outnumber its sample. A published summary, or a population with fractions
        # of people, shows that a large share tested is a fault of units and not a community's census.
        is_sample = name == "survey" and (np.any(rows.get("summarised", 0)) or (population.population % 1 > 0).any())
        if share.max() > 1 or (is_sample and not is_unit_stated and share.median() > _LARGE_SAMPLE):
            otherwise = (
                "If it holds only shares, do not quote the numbers of people."
                if share.max() > 1
                else "If it is not, in_thousands = false says so."
            )
            log.warn(f"population: it has only {among}, but {name} has {figures}. {_IN_THOUSANDS} {otherwise}")
        # Coverage that was given as a share has only effective counts, which are not worth showing.
        largest = f" The largest share is {figures}, among {among}." * (name != "coverage")
        log.compared(f"population and {name}: the people {words} were compared with the population.{largest}")


def beside_population(population: pd.DataFrame, rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """For each site and date of the rows: those `counted`, and the `population` of the nearest date."""
    if not has_sites(population):
        rows = rows.assign(site=ALL_SITES)
    keys = [rows.site, rows.year.fillna(0), rows.get("survey_id", rows.site).rename("survey")]
    visits = rows[column].groupby(keys).sum().rename("counted").reset_index()
    own = without_sex_totals(population)
    # An exact age belongs to the band that starts at it.
    oldest = rows.age_end.max() + 1e-6 * (rows.age_start == rows.age_end).any()
    own = own[~(own.age_end <= rows.age_start.min()) & ~(own.age_start >= oldest)]
    if len(sexes := set(rows.sex)) == 1 and BOTH_SEXES not in sexes:
        own = own[own.sex.isin([*sexes, BOTH_SEXES])]
    if has_sites(population) and ALL_SITES in set(visits.site):
        total = total_site(population)
        whole = own[own.site.isin([total] if total else part_sites(population, total))]
        own = pd.concat([own[own.site != ALL_SITES], whole.assign(site=ALL_SITES)])
    sizes = own.population.groupby([own.site, own.year.fillna(0)]).sum().reset_index()
    if visits.empty or sizes.empty:
        return visits.assign(population=np.nan)[:0]
    by_date = (table.astype({"site": object, "year": float}).sort_values("year") for table in (visits, sizes))
    found = pd.merge_asof(*by_date, on="year", by="site", direction="nearest")
    return found.assign(year=found.year.where(found.year > 0))[found.population > 0]


def compare_incidence(data: Tables, log: DataLog) -> None:
    """Infection lasts for years, so a year's incidence is a small part of the prevalence."""
    name = next((name for name, rows in data.items() if "trials" in rows and "outcome" in rows), None)
    if name is None or not keyed(data, "incidence", "seroconversions", "person_years"):
        return
    rate = (data["incidence"].seroconversions / data["incidence"].person_years).min()
    prevalence = data[name].events.sum() / data[name].trials.sum()
    log.compared(
        f"incidence and {name}: the lowest rate is {rate:.3g} per person-year, and prevalence {prevalence:.1%}."
    )
    if rate > prevalence / 2:
        log.warn(
            f"incidence: {rate:.3g} per person-year is over half the prevalence in {name}. If the table is per 100 "
            "person-years, add percent = true; if per 1,000, add per = 1000."
        )
