"""Labels whose area only another table can settle: the nation under its own name, and a name that two areas share."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from itertools import combinations

import numpy as np
import pandas as pd

from hivmodels.data.areas.countries import is_country
from hivmodels.data.cells.spelling import plain
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.places import Places
from hivmodels.data.tables.namesakes import qualified
from hivmodels.errors import Faults

# The nation's sample is larger than any one area's by this factor, and is at least this share of theirs together.
_LARGER, _LEAST_SHARE = 1.2, 0.35
# How nearly its population is that of the others together, and, in standard errors, its prevalence.
_SAME_POPULATION, _SAME_PREVALENCE = 0.02, 3


def second_reading(inputs: Mapping[str, pd.DataFrame], measured: Iterable[str], log: DataLog) -> DataLog | None:
    """If some labels stand for other areas than they seemed to, a new log with which to read the tables again."""
    resolved = deepcopy(log.places.resolved)
    resolved.shared_by_parts |= _shared_by_parts(log)
    for name, renamed in _namesakes(log).items():
        resolved.aliases.setdefault(name, {}).update(renamed)
        pairs = ", ".join(f"{old} is {new}" for old, new in renamed.items())
        resolved.matches.append(f"{name}: by its wider area, {pairs}.")
    has_nation = any(ALL_SITES in renamed.values() for renamed in resolved.aliases.values())
    samples = [name for name in measured if "survey_id" in inputs.get(name, ())]
    for name in () if has_nation else samples:
        if nation := _nation(inputs[name], inputs.get("population"), log):
            for table in log.places.labels:
                resolved.aliases.setdefault(table, {})[nation] = ALL_SITES
            resolved.matches.append(f"{nation!r} is the total of the other areas, and is read as {ALL_SITES!r}.")
            resolved.warnings.append(
                f"{name}: {nation!r} is read as the total of the other areas, and not as one more. To confirm this, "
                f'add recode = {{ site = {{ "{nation}" = "all" }} }}; if it is an area of its own, list it in a '
                "`sites` table."
            )
            break
    earlier = log.places.resolved
    if (resolved.aliases, resolved.shared_by_parts) == (earlier.aliases, earlier.shared_by_parts):
        return None
    return DataLog(warnings=[*resolved.warnings], matches=[*resolved.matches], places=Places(resolved))


def _shared_by_parts(log: DataLog) -> set[tuple[str, str, str]]:
    """Where each province has a file of its own, no one file shows that two districts share a name."""
    return {
        (table, site, one.header)
        for table, sites in log.places.placings.items()
        for site, placings in sites.items()
        for one, other in combinations(placings, 2)
        if one.header == other.header and plain(one.parent) != plain(other.parent) and one.dates & other.dates
    }


def _namesakes(log: DataLog) -> dict[str, dict[str, str]]:
    """A table may hold only one of two areas with a name. Its own column of wider areas must then say which."""
    faults, found = Faults(), dict[str, dict[str, str]]()
    shared = {
        name: sorted(label for label, own in log.places.namesakes.items() if own == name)
        for name in log.places.namesakes.values()
    }
    for table, labels in log.places.labels.items():
        for name in sorted(labels & shared.keys()):
            own = {plain(qualified(name, own.parent)) for own in log.places.placings.get(table, {}).get(name, ())}
            if len(meant := [label for label in shared[name] if plain(label) in own]) == 1:
                found.setdefault(table, {})[name] = meant[0]
            else:
                faults.add(
                    f"{name!r} may be {' or '.join(shared[name])}. Name the column that says which, as in columns = "
                    f'{{ parent = "its name" }}; or add recode = {{ site = {{ "{name}" = "{shared[name][0]}" }} }}.',
                    table,
                    None,
                    "site",
                )
    faults.raise_any()
    return found


def _nation(sample: pd.DataFrame, population: pd.DataFrame | None, log: DataLog) -> str | None:
    if not {"site", "events", "trials"} <= set(sample):
        return None
    rows = sample[sample.outcome == "hiv"] if "outcome" in sample else sample
    if rows.site.nunique() < 3 or ALL_SITES in set(rows.site):
        return None
    # By survey, since the nation may have been surveyed more often than its areas.
    sums = rows.groupby(["site", rows.year.fillna(0) // 1])[["events", "trials"]].sum().groupby("site").mean()
    countries = [site for site in sums.index if is_country(site)]
    label = countries[0] if len(countries) == 1 else sums.trials.idxmax()
    own, others = sums.loc[label], sums.drop(label)
    is_largest = own.trials > max(_LARGER * others.trials.max(), _LEAST_SHARE * others.trials.sum())
    if label in log.places.labels.get("sites", ()) or label in log.areas:
        return None
    people = _people(population, sums.index)
    if people is None:
        return label if is_largest and countries == [label] else None
    if not np.isclose(people[label], people.drop(label).sum(), rtol=_SAME_POPULATION):
        # The table may list only some of the nation's areas.
        return label if countries == [label] and people[label] > people.drop(label).sum() else None
    shares, weights = others.events / others.trials, people.drop(label) / people.drop(label).sum()
    error = np.sqrt((weights**2 * shares * (1 - shares) / others.trials).sum())
    is_alike = abs(own.events / own.trials - weights @ shares) <= _SAME_PREVALENCE * error
    return label if countries == [label] or (is_largest and is_alike) else None


def _people(population: pd.DataFrame | None, sites: pd.Index) -> pd.Series | None:
    """In the latest year for which every site has a population."""
    if population is None or not {"site", "year", "population"} <= set(population):
        return None
    table = population.groupby([population.year.fillna(0), "site"]).population.sum().unstack().reindex(columns=sites)
    return table.dropna().iloc[-1] if len(table.dropna()) else None
