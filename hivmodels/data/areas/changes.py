"""Areas that exist only in some years, because a district was split, merged or renamed between surveys."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from hivmodels.data.cells.labels import listed
from hivmodels.data.cells.spelling import plain
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.survey.rounds import LONGEST_ROUND

LEVEL = "undivided"
# Beside a stable set of areas, one that ends and others that begin are taken to have replaced each other.
_MOST_STAY = 0.5


def find_changes(inputs: dict[str, pd.DataFrame], wider: Collection[str], log: DataLog) -> pd.DataFrame | None:
    """Where names show which areas replaced which, the undivided one becomes their total. Otherwise this warns.

    Returns the `level`, `area` and `site` of each part of such an area, and divides its people among the parts in
    `inputs`. `wider` are the areas that are already known to be totals.
    """
    population, survey = inputs.get("population"), inputs.get("survey")
    if survey is None or not {"site", "year"} <= set(survey):
        return None
    spans = survey[~survey.site.isin([ALL_SITES, *wider])].groupby("site").year.agg(["min", "max"]).dropna()
    ended = spans[spans["max"] < spans["max"].max() - LONGEST_ROUND]
    begun = spans[spans["min"] > spans["min"].min() + LONGEST_ROUND]
    # With Naomi's identifiers, a label is known to be one area of one hierarchy.
    if (ended.empty and begun.empty) or log.areas:
        return None
    divided = _parts_by_name(ended, begun) | _parts_by_name(begun, ended)
    for whole, parts in divided.items():
        log.matched(
            f"{whole} is the total of {listed(parts)}, since their names say so and they were surveyed in turn."
        )
        if population is not None:
            inputs["population"] = population = _divided(population, whole, parts, log)
    explained = {*divided, *(part for parts in divided.values() for part in parts)}
    _warn_of_others(spans.drop(list(explained)), list(ended.index), list(begun.index), population, log)
    rows = [(LEVEL, whole, part) for whole, parts in divided.items() for part in parts]
    return pd.DataFrame(rows, columns=["level", "area", "site"]) if rows else None


def _parts_by_name(wholes: pd.DataFrame, others: pd.DataFrame) -> dict[str, list[str]]:
    """Two or more areas whose names hold the whole's, as Lake North holds Lake, and whose years lie apart from it."""
    found, words = {}, {site: set(re.findall(r"\w+", plain(site))) for site in (*wholes.index, *others.index)}
    for whole, (first, last) in wholes.iterrows():
        apart = others.index[(others["min"] > last) | (others["max"] < first)]
        parts = [site for site in apart if words[whole] and words[whole] < words[site]]
        if len(parts) > 1:
            found[str(whole)] = sorted(parts)
    return found


def _divided(population: pd.DataFrame, whole: str, parts: list[str], log: DataLog) -> pd.DataFrame:
    """In a year that has only the whole, its people are shared out as they are in the parts' nearest year."""
    if whole not in set(population.site):
        return population
    years, is_whole = population.year.fillna(0), population.site == whole
    sizes = population.groupby([years, "site"]).population.sum().unstack().reindex(columns=parts).dropna()
    if sizes.empty:
        # The frame then says which rows are needed.
        return population
    shared = []
    for year, rows in population[is_whole & ~years.isin(sizes.index)].groupby(years):
        nearest = sizes.iloc[np.abs(sizes.index - year).argmin()]
        shared += [rows.assign(site=part, population=rows.population * nearest[part] / nearest.sum()) for part in parts]
        log.note(f"population: the people of {whole} are shared among its parts as in the nearest year that has them.")
    return pd.concat([population[~is_whole], *shared], ignore_index=True)


def _warn_of_others(
    spans: pd.DataFrame, ended: list[str], begun: list[str], population: pd.DataFrame | None, log: DataLog
) -> None:
    sites = set(spans.index)
    if len(sites - {*ended, *begun}) < _MOST_STAY * len(sites):
        return
    ended, begun, counted = sorted(sites & {*ended}), sorted(sites & {*begun}), _years_counted(population, sites)
    remedy = (
        "If it is one area under two names, `recode` one to the other. If areas were split or merged, give a `sites` "
        "table of the smaller ones, with the undivided area in a column `district`."
    )
    # An area that the population has in every year was only missed by a survey.
    if counted is not None:
        ended = [site for site in ended if not counted.iloc[-1].get(site, True)]
        begun = [site for site in begun if not counted.iloc[0].get(site, True)]
    if ended and begun:
        log.warn(
            f"survey: {listed(ended)} appears only in earlier surveys, and {listed(begun)} only in later ones. They "
            f"are counted as different areas in every year. {remedy}"
        )
    elif counted is not None and (ended or begun):
        log.warn(
            f"survey and population: both lack {listed(ended or begun)} in their {'last' if ended else 'first'} "
            "year, but it is counted in every year. If it was then part of another area, its people are counted "
            "twice. Give the population of the same areas in every year."
        )


def _years_counted(population: pd.DataFrame | None, sites: set[str]) -> pd.DataFrame | None:
    """Whether each site has a population, in each of two or more years for which most have one."""
    if population is None or not {"site", "year"} <= set(population):
        return None
    own = population[population.site.isin(sites)]
    counted = pd.crosstab(own.year, own.site) > 0
    counted = counted[counted.mean(axis="columns") >= _MOST_STAY]
    return counted if len(counted) > 1 else None
