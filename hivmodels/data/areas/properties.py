"""Which of a map's properties holds the data's sites. Where two could, and would give different shapes, this asks."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from hivmodels.data.areas.names import AreaNames
from hivmodels.data.cells.spelling import code, header_key, plain
from hivmodels.data.log import DataLog
from hivmodels.data.tables.namesakes import qualified
from hivmodels.errors import Fault, InputError

# What GIS programs call their row numbers. The second kind may hold areas' codes, so it counts only if it rises by 1.
_ROW_NUMBERS = "objectid objectid1 fid fid1 oid ogcfid gid cartodbid rowid index featureid"
_MAYBE_ROW_NUMBERS = ("id", "no", "sn", "row", "number")


def with_namesakes(features: pd.DataFrame, keys: Sequence[str], sites: Collection[str], log: DataLog) -> pd.DataFrame:
    """A name that several features share gains the wider area by which the data tell those areas apart."""
    labels = {plain(site): site for site in sites}
    for table in log.places.placings.values():
        labels |= {
            plain(qualified(site, own.parent)): site for site in table.keys() & set(sites) for own in table[site]
        }
    shared = {label.rpartition(" (")[0] for label in labels if label.endswith(")")}
    features = features.copy()
    for key in keys if shared else ():
        names = features[key].map(plain, na_action="ignore")
        for _, own in features[names.isin(shared)].groupby(names):
            for parent in (column for column in own if column != key and own[column].nunique() > 1):
                full = pd.Series(list(map(qualified, own[key], own[parent])), own.index)
                if full.map(plain).isin(labels).any():
                    features.loc[own.index, key] = full.map(lambda label: labels.get(plain(label), label))
                    break
    return features


def choose_property(
    levels: dict[str, pd.DataFrame],
    keys: Sequence[str],
    names: AreaNames,
    sites: Collection[str],
    source: str,
    log: DataLog,
) -> tuple[str, str] | None:
    """The level and the property; or None if no property has any of the sites. One key alone was named by the user."""
    found = {(level, key): names.agreement(own[key].dropna(), sites) for level, own in levels.items() for key in keys}
    counters = {choice for choice in found if len(keys) > 1 and _counts_rows(choice[1], levels[choice[0]][choice[1]])}
    # Row numbers match any codes from 1 up, so they serve only if nothing else comes near.
    if any(2 * found[choice][0] >= len(sites) for choice in found.keys() - counters):
        found = {choice: score for choice, score in found.items() if choice not in counters}
    if not found or not (top := max(found.values()))[0]:
        return None
    best = [choice for choice, score in found.items() if score == top]
    areas = {choice: levels[choice[0]][choice[1]].nunique() for choice in best}
    # A district may bear its region's name, so the widest level is meant. Numbers start again at every level.
    if not all(code(site).isdigit() for site in sites):
        widest = min((choice[0] for choice in best), key=lambda level: len(levels[level]))
        best = [choice for choice in best if choice[0] == widest]
    interpretations: dict[frozenset[tuple[int, str]], tuple[str, str]] = {}
    for level, key in sorted(best, key=lambda choice: -areas[choice]):
        matched = levels[level][key].map(names.find)
        interpretations.setdefault(frozenset(matched[matched.isin(sites)].items()), (level, key))
    choices = sorted(interpretations.values(), key=areas.__getitem__)
    # One that holds just these areas is preferred to one that holds them among many finer ones.
    if len(choices) > 1 and not (areas[choices[0]] == top[0] and areas[choices[1]] >= 1.5 * top[0]):
        raise InputError(Fault(_question(choices[0], choices[1]), source))
    if choices[0] in counters:
        key = choices[0][1]
        log.warn(
            f"boundaries: the sites are matched by {key}, which looks like the numbers of the map's rows. If they "
            f'are the areas\' codes, add columns = {{ site = "{key}" }}; if not, name the property that is, or '
            "`recode` the sites."
        )
    return choices[0]


def _counts_rows(key: str, values: pd.Series) -> bool:
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float)
    if not np.isfinite(numbers).all() or len(numbers) < 2:
        return False
    key = header_key(key)
    return key in _ROW_NUMBERS.split() or (key in _MAYBE_ROW_NUMBERS and (np.diff(numbers) == 1).all())


def _question(one: tuple[str, str], other: tuple[str, str]) -> str:
    if one[0] != other[0]:
        return (
            f"has the data's sites at two levels, {one[0]} and {other[0]}. Choose one with `area_level` or `where`, or "
            "with `sheet` for a layer."
        )
    return (
        f"has the data's sites in both {one[1]} and {other[1]}, which give them different shapes. Name the right "
        f'one, as in columns = {{ site = "{one[1]}" }}.'
    )
