"""The shape of each area, from a map that may hold several levels and spell names its own way."""

from collections.abc import Collection

import pandas as pd
import shapely

from hivmodels.data import limits
from hivmodels.data.areas import geometry
from hivmodels.data.areas.geojson import read_features
from hivmodels.data.areas.names import AreaNames
from hivmodels.data.areas.outline_repair import polygons
from hivmodels.data.areas.properties import choose_property, with_namesakes
from hivmodels.data.cells.spelling import code, header_key, tidy
from hivmodels.data.files.maps.features import GEOMETRY
from hivmodels.data.log import DataLog
from hivmodels.data.tables.table import Table
from hivmodels.errors import Fault, InputError, unknown

_LEVELS = ("arealevel", "level", "adminlevel", "admlevel")
_SETTINGS = {"path", "frame", "columns", "where", "exclude", "recode", "area_level", "encoding", "sheet"}


def read_boundaries(tables: list[Table], names: AreaNames, sites: Collection[str], log: DataLog) -> pd.Series:
    """The shapes by site. Each of the `sites` must have one, and other areas are added to `names`."""
    source = tables[0].label("boundaries")
    features = pd.concat([_named_features(table, names, sites, log) for table in tables], ignore_index=True)
    features = _without_other_levels(features.assign(site=features.name.map(names.find)), sites, log)
    for row in features[features.site.isna()].itertuples():
        label = row.label if names.find(row.label) is None else f"{row.label} ({row.name})"
        features.loc[row.Index, "site"] = names.find(row.name) or names.add(label, row.name)
    if missing := [site for site in sites if site not in set(features.site)]:
        spare = set(features.site) - set(sites) or set(features.site)
        remedy = 'If the map spells it another way, add recode = { site = { "its name in the map" = "%s" } }.'
        raise InputError(
            Fault(f"has no shape for a site: {unknown('area', site, spare)} {remedy % site}", source)
            for site in missing[:10]
        )
    joined = features.site[features.site.duplicated()].unique()
    if len(joined) > max(features.site.nunique() / 2, 2):
        log.matched(f"boundaries: the {len(features):,} features are joined into {features.site.nunique():,} areas.")
    elif len(joined := _that_may_differ(features[features.site.isin(joined)])):
        log.warn(
            f"boundaries: several features are named {', '.join(joined[:10])}, and are joined as one area. If they "
            'are different places, name a property that tells them apart, as in columns = { site = "area_id" }.'
        )
    limits.check_sites(features.site.nunique(), source)
    return features.groupby("site")[GEOMETRY].agg(lambda parts: shapely.union_all(parts.to_numpy()))


def _that_may_differ(features: pd.DataFrame) -> pd.Index:
    """Features that agree in several properties are pieces of one area, such as a district and its island."""
    kinds = features.groupby("site").properties.agg(lambda own: len(set(own)) > 1 or len(own.iloc[0]) < 2)
    return kinds.index[kinds.to_numpy(bool)]


def _named_features(table: Table, names: AreaNames, sites: Collection[str], log: DataLog) -> pd.DataFrame:
    """`name` is what is matched, and `label` is what an area with no data goes by."""
    source = table.label("boundaries")
    if unused := sorted(table.model_fields_set - _SETTINGS | {*table.columns, *table.recode} - {"site"}):
        raise InputError(Fault(f"a map has no setting or column {', '.join(unused)}. Remove it.", source))
    every_feature = read_features(table)
    features = _selected(every_feature, table, source)
    recode = {code(old): new for old, new in table.recode.get("site", {}).items()}
    texts = features.drop(columns=GEOMETRY).map(lambda cell: tidy(recode.get(code(cell), cell)), na_action="ignore")
    named = table.columns.get("site") or next((key for key in texts if header_key(key) == "site"), None)
    keys = [_property(texts, named, source)] if named else list(texts)
    level = next((key for key in texts if header_key(key) in _LEVELS), None)
    level = level or ("layer" if every_feature.attrs.get("layers") else None)
    levels = dict(iter(texts.groupby(level))) if level else {"": texts}
    if table.area_level is not None:
        levels = {key: own for key, own in levels.items() if code(key) == str(table.area_level)}
    levels = {value: with_namesakes(own, keys, sites, log) for value, own in levels.items()}
    choice = choose_property(levels, keys, names, sites, source, log)
    if choice is None and named and levels:
        # Each site is then reported as having no shape, with the nearest name.
        choice = next(iter(levels)), keys[0]
    if choice is None:
        message = (
            f"has no property, at the level chosen, whose values are the data's sites, such as {next(iter(sites))!r}. "
            f'Name it, as in columns = {{ site = "its name" }}. It has: {", ".join(map(str, texts))}.'
        )
        raise InputError(Fault(message, source))
    value, key = choice
    own = levels[value]
    if (blank := own[key].isna() | (own[key] == "")).any():
        raise InputError(Fault(f"feature {blank.idxmax()} has no {key}. Name it, or remove it.", source))
    at_level = f" at {level} {value}" if level else ""
    log.matched(f"boundaries: {len(own):,} of {len(features):,} features in {source}{at_level}, matched by {key}.")
    label = own.area_name.fillna(own[key]) if key == "area_id" and "area_name" in own else own[key]
    label = own[key] if set(own[key]) & set(sites) else label
    # Not the feature's number, nor its layer.
    properties = own.drop(columns=["id", "layer"], errors="ignore").dropna(axis="columns", how="all")
    found = pd.DataFrame({"name": own[key], "label": label, GEOMETRY: polygons(features.loc[own.index], source, log)})
    return found.assign(properties=list(map(tuple, properties.fillna("").to_numpy())))


def _property(features: pd.DataFrame, name: str, source: str) -> str:
    found = {header_key(key): key for key in features if key != GEOMETRY}
    if header_key(name) not in found:
        raise InputError(Fault(unknown("property", name, found.values()), source))
    return name if name in features else found[header_key(name)]


def _selected(features: pd.DataFrame, table: Table, source: str) -> pd.DataFrame:
    for setting in ("where", "exclude"):
        for name, choices in getattr(table, setting).items():
            held = features[_property(features, name, source)]
            if absent := [choice for choice in choices if code(choice) not in set(held.map(code))]:
                raise InputError(Fault(f"{setting}: {unknown('value', absent[0], set(held.map(tidy)))}", source))
            features = features[held.map(code).isin(list(map(code, choices))) == (setting == "where")]
    return features


def _without_other_levels(features: pd.DataFrame, sites: Collection[str], log: DataLog) -> pd.DataFrame:
    """Where one shape lies in another, that with data is kept, or else the smaller."""
    pairs, has_data = geometry.nested(features[GEOMETRY]), features.site.isin(sites)
    holds_data = pairs.outer.isin(pairs.outer[has_data[pairs.inner].to_numpy()])
    keeps_outer = has_data[pairs.outer].to_numpy() & ~holds_data
    dropped = list({*pairs.inner[keeps_outer], *pairs.outer[~keeps_outer]})
    # A site with data must keep a shape: a city may be drawn on top of its district.
    lost = set(features.site[has_data]) - set(features.site.drop(dropped))
    dropped = [feature for feature in dropped if features.site[feature] not in lost]
    log.left_out("boundaries", len(dropped), "an area of another level, which overlaps those that are used")
    return features.drop(dropped).astype({"site": object})
