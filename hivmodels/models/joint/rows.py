"""The rows that `Joint` observes, and their places on its grid."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.population.areas import Areas
from hivmodels.data.population.labels import rows_within
from hivmodels.data.population.lookup import Rates
from hivmodels.data.survey.rounds import LONGEST_ROUND
from hivmodels.errors import Fault, InputError, unknown
from hivmodels.models.base import Inputs
from hivmodels.models.joint.inputs import CONTEXT
from hivmodels.models.joint.lexis_grid import LexisGrid

# In years: a row this near an end of the grid describes that end, and one this far beyond it still may.
_AT_THE_END, _NEAR_THE_END = 1.0, 2.0
# The first of these that is given names the sites, and weights the averages unless there is a population.
MEASURES_INCIDENCE = ("hiv", "cohort", "anc", "incidence")
# Stands in for the date of data that have none; it is never reported.
_NOMINAL_YEAR = 2000.5


def observed_rows(inputs: Inputs) -> tuple[dict[str, pd.DataFrame], bool]:
    """The rows by source, and whether they have dates."""
    rows: dict[str, pd.DataFrame] = {
        name: inputs[name] for name in ("cohort", "incidence", "deaths", "coverage") if name in inputs
    }
    if "anc" in inputs:
        if (inputs["anc"].sex == "male").any():
            raise InputError(Fault("has rows for men. Remove them with `where`.", "anc", None, "sex"))
        rows["anc"] = inputs["anc"].query("outcome == 'hiv'").assign(sex="female")
    if "survey" in inputs:
        rows = dict(iter(inputs["survey"].groupby("outcome"))) | rows
    sizes = {
        name: next(c for c in ("trials", "person_years", "positive") if c in table) for name, table in rows.items()
    }
    rows = {name: kept for name, table in rows.items() if len(kept := table[table[sizes[name]] > 0])}
    if not set(MEASURES_INCIDENCE) & set(rows):
        raise InputError("Nothing here measures incidence. Give a survey, anc, cohort or incidence table.")
    dates = pd.concat(table.year for table in rows.values())
    if "coverage" in rows and dates.max() - dates.min() < LONGEST_ROUND:
        rows["coverage"] = rows["coverage"].fillna({"year": dates.mean()})
    undated = [name for name, table in rows.items() if table.year.isna().any()]
    if undated and any(table.year.notna().any() for table in rows.values()):
        raise InputError(Fault("has no year, but other tables do. Add one with `constants`.", undated[0]))
    sites = set(next(rows[name] for name in MEASURES_INCIDENCE if name in rows).site)
    sites |= {*inputs.get("areas", {}).get("site", ()), *inputs.get("levels", {}).get("area", ())}
    for name, table in rows.items():
        if strangers := sorted(set(table.site) - sites - {ALL_SITES}):
            raise InputError(Fault(unknown("site", strangers[0], sites), name, None, "site"))
    return {
        name: table.fillna({"year": _NOMINAL_YEAR}).reset_index(drop=True) for name, table in rows.items()
    }, not undated


def sample_of(rows: Mapping[str, pd.DataFrame]) -> tuple[str, pd.DataFrame]:
    """The source whose people weight the averages, and its rows with their sizes."""
    source = next(name for name in MEASURES_INCIDENCE if name in rows)
    own = rows[source]
    return source, own if "mass" in own else own.assign(mass=own.person_years, people=own.person_years)


def places(rows: Mapping[str, pd.DataFrame], areas: Areas) -> pd.DataFrame:
    """The keys and `source` of every row. One for a wider area stands at each of its sites.

    A site with no rows has the ages and years of all the others.
    """
    placed = pd.concat((table[KEYS].assign(source=name) for name, table in rows.items()), ignore_index=True)
    wholes = areas.wholes
    placed = placed.assign(site=[wholes.get(site, site) for site in placed.site]).explode("site", ignore_index=True)
    empty = pd.DataFrame({"site": sorted(set(areas.sites) - set(placed.site))}, dtype=object)
    return pd.concat([placed, placed.drop(columns="site").drop_duplicates().merge(empty, "cross")], ignore_index=True)


def on_grid(name: str, rows: pd.DataFrame, grid: LexisGrid, log: DataLog) -> pd.DataFrame:
    """The rows of deaths or coverage, brought to the sexes, ages and years that the other sources measure."""
    rows = rows_within(name, _of_sexes(name, rows, grid.sexes, log), grid.ages[0], grid.ages[-1], log)
    starts, ends = grid.years[grid.first], np.array([years[-1] + 1 for years in grid.reported])
    years_of = dict(zip(grid.sites, zip(starts, ends, strict=True), strict=True))
    if rows.empty:
        return rows
    first, last = np.array([years_of.get(site, (starts.max(), ends.min())) for site in rows.site]).T
    edge = rows.year.clip(first, last)
    kept = pd.concat([rows[edge == rows.year], *_at_the_ends(name, rows, edge, log)], ignore_index=True)
    if outside := len(rows) - len(kept):
        tell = log.note if len(kept) else log.warn
        tell(f"{name}: {outside:,} row(s) left out: they lie outside the years that the other data cover.")
    return kept


def _at_the_ends(name: str, rows: pd.DataFrame, edge: pd.Series, log: DataLog) -> Iterator[pd.DataFrame]:
    """Where a group has no row at an end of the grid, its nearest rows beyond that end are interpolated to it."""
    events, size = CONTEXT[name]
    for (site, sex, end), beyond in rows[edge != rows.year].groupby(["site", "sex", edge]):
        own, distance = rows[(rows.site == site) & (rows.sex == sex)], (beyond.year - end).abs()
        others = own.drop(beyond.index)
        if ((others.year - end).abs() <= _AT_THE_END).any() or (others.empty and distance.min() > _NEAR_THE_END):
            continue
        nearest, rates = beyond[distance == distance.min()], Rates(own, name, own[events] / own[size], log)
        share = rates.at(site, sex, ((nearest.age_start + nearest.age_end) / 2).to_numpy(), end)
        log.note(
            f"{name}: the rows of {nearest.year.iloc[0] // 1:g} lie outside the years fitted, and are interpolated to "
            f"the start of {end:g}."
        )
        yield nearest.assign(year=end, **{events: share * nearest[size]})


def _of_sexes(name: str, rows: pd.DataFrame, sexes: list[str], log: DataLog) -> pd.DataFrame:
    if len(sexes) == 2 or set(rows.sex) == set(sexes):
        return rows
    if sexes == [BOTH_SEXES]:
        # Coverage is questioned for every model when the tables are compared.
        if rows.sex.nunique() == 1 and name != "coverage":
            log.warn(
                f"{name}: its rows are all {rows.sex.iloc[0]}, and are taken to describe both sexes. Give the survey "
                "by sex."
            )
        return rows.assign(sex=BOTH_SEXES).groupby(KEYS, as_index=False)[list(CONTEXT[name])].sum()
    if BOTH_SEXES in set(rows.sex):
        log.warn(
            f"{name}: rows for both sexes are taken to describe the one sex that the other data measure. Give them by "
            "sex."
        )
    log.left_out(name, int((~rows.sex.isin([*sexes, BOTH_SEXES])).sum()), "of a sex that no other data measure")
    return rows[rows.sex.isin([*sexes, BOTH_SEXES])].assign(sex=sexes[0])
