"""Reads `sites`, `boundaries` and `neighbours`, and brings a model's other tables to the same areas.

It adds the inputs `areas` (every site, with data or not), `levels`, `neighbours` and `boundaries`.
"""

from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from hivmodels.data.areas import levels as wider
from hivmodels.data.areas.changes import find_changes
from hivmodels.data.areas.names import AreaNames
from hivmodels.data.areas.naomi_hierarchy import Hierarchy, is_hierarchy
from hivmodels.data.areas.neighbours import PAIR, read_neighbours
from hivmodels.data.cells.labels import listed
from hivmodels.data.keys import ALL_SITES, KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.tables.namesakes import USUAL_LEVELS
from hivmodels.data.tables.sites import read_sites
from hivmodels.data.tables.table import Table
from hivmodels.errors import Fault, InputError, unknown

TABLES = ("sites", "boundaries", "neighbours")


class AreaTables:
    """A plain `sites` table is read before the data, and so settles how names are spelt. The rest is read after."""

    def __init__(
        self, sources: Mapping[str, list[Table]], columns: list[str], levels: Sequence[str], by_area: bool, log: DataLog
    ) -> None:
        """`columns` and `levels` are those that pooling names. With `by_area`, sites count as areas of a map."""
        self._sources, self._columns, self._levels, self._log = sources, columns, list(levels), log
        self._is_map = by_area or bool({"boundaries", "neighbours"} & set(sources))
        self._sites: pd.DataFrame | None = None
        self._is_naomi = "sites" in sources and is_hierarchy(sources["sites"][0])
        if "sites" in sources and not self._is_naomi:
            optional = [level for level in USUAL_LEVELS if self._is_map and level not in columns]
            self._sites = read_sites(sources["sites"], columns, tuple(levels), log, optional)
            self._levels += [level for level in optional if level in self._sites]

    def joined_to(self, tables: Mapping[str, pd.DataFrame], observed: Collection[str]) -> dict[str, pd.DataFrame]:
        """The tables, with those of the areas. The sites that have data are those of the tables `observed`."""
        inputs, log = dict(tables), self._log
        given = [inputs[name].site for name in observed if "site" in inputs.get(name, ())]
        with_data = sorted({site for sites in given for site in sites} - {ALL_SITES})
        if not with_data and {"boundaries", "neighbours"} & set(self._sources):
            raise InputError("A map needs data by area, but these have no column `site`. Name it with `columns`.")
        if not self._is_naomi and with_data:
            _require_same_level(with_data, log)
        members = None if self._is_naomi or not with_data else self._members(inputs)
        if not with_data or (not self._sources and members is None):
            _say_matches(with_data, (), log)
            return inputs | ({} if self._sites is None else {"sites": self._sites})
        members = self._read_hierarchy(inputs, observed, with_data) if self._is_naomi else members
        known = [] if self._sites is None else list(self._sites.site)
        if members is not None:
            inputs |= {
                name: wider.without_repeats(inputs[name], name, members, log)
                for name in dict.fromkeys((*observed, "coverage"))
                if "site" in inputs.get(name, ()) and inputs[name].site.isin(members.area).any()
            }
            inputs["levels"] = members
            named = {site for name in observed for site in inputs.get(name, {}).get("site", ())}
            with_data = sorted(named - {ALL_SITES, *members.area})
        if known and (members is not None or self._is_map):
            _require_listed(with_data, known)
        inputs |= self._map(sorted({*with_data, *known}), with_data)
        inputs["areas"] = self._with_people(inputs, with_data)
        _say_matches(list(inputs["areas"].site), () if members is None else set(members.area), log)
        return inputs | ({} if self._sites is None else {"sites": self._sites})

    def _members(self, inputs: dict[str, pd.DataFrame]) -> pd.DataFrame | None:
        """The wider areas of the `sites` table, and those that were split or merged between surveys."""
        given = [wider.memberships(self._sites, self._levels)] if self._sites is not None and self._levels else []
        changes = find_changes(inputs, {area for members in given for area in members.area}, self._log)
        given += [] if changes is None else [changes]
        return pd.concat(given, ignore_index=True) if given else None

    def _names(self, sites: Collection[str]) -> AreaNames:
        known = self._log.areas.items()
        return AreaNames(sites, {str(area["area_id"]): site for site, area in known if site in sites})

    def _read_hierarchy(
        self, inputs: dict[str, pd.DataFrame], observed: Collection[str], with_data: list[str]
    ) -> pd.DataFrame | None:
        covariates = [column for column in self._columns if column not in self._levels]
        log, table = self._log, self._sources["sites"][0]
        finest = max((int(log.areas[site]["area_level"] or 0) for site in with_data if site in log.areas), default=0)
        finest = finest if table.area_level is None else table.area_level
        own = [site for site in with_data if log.areas.get(site, {}).get("area_level") in (None, finest)]
        hierarchy = Hierarchy.read(table, self._names(own), own or with_data, covariates, log)
        areas, levels = hierarchy.areas, hierarchy.wider_levels()
        if absent := [level for level in self._levels if level not in levels]:
            raise InputError(Fault(unknown("level", absent[0], levels), "options.pooling.levels"))
        sites = areas.loc[areas.site.notna(), ["site", *covariates]]
        sites = sites.assign(**{name: within.map(areas.area_name) for name, within in levels.items()})
        labels, members = sites.site, None
        if levels:
            members = wider.memberships(sites, list(levels))
            labels = pd.concat([labels, members.area.set_axis(pd.concat(levels.values()))]).groupby(level=0).first()
        # Data may name a wider area, whose name has now gained its level.
        renamed = {site: labels[area["area_id"]] for site, area in log.areas.items() if area["area_id"] in labels}
        for name in (name for name in dict.fromkeys((*observed, "coverage")) if "site" in inputs.get(name, ())):
            inputs[name] = inputs[name].assign(site=inputs[name].site.map(lambda site: renamed.get(site, site)))
        log.areas = {site: area for site, area in log.areas.items() if site == ALL_SITES} | {
            label: {"area_id": key, "area_name": areas.area_name[key], "area_level": int(areas.area_level[key])}
            for key, label in labels.items()
        }
        if log.population_areas and "population" in inputs:
            sites_by_id = hierarchy.ancestors(hierarchy.level).map(areas.site)
            inputs["population"] = _added_up(inputs["population"], sites_by_id, log)
        self._sites = sites.sort_values("site", ignore_index=True)
        return members

    def _map(self, sites: list[str], with_data: list[str]) -> dict[str, pd.DataFrame]:
        names, found, log = self._names(sites), {}, self._log
        if "boundaries" in self._sources:
            from hivmodels.data.areas import geometry
            from hivmodels.data.areas.boundaries import read_boundaries

            shapes = read_boundaries(self._sources["boundaries"], names, sites, log)
            if self._sites is not None and (self._levels or self._is_naomi or self._columns):
                _require_listed(list(shapes.index), list(self._sites.site))
            found["boundaries"] = geometry.outlines(shapes).rename("shape").rename_axis("site").reset_index()
            found["neighbours"] = geometry.bordering(shapes)
        if "neighbours" in self._sources:
            is_listed = self._sites is not None or "boundaries" in found
            found["neighbours"] = read_neighbours(self._sources["neighbours"], names, sites, is_listed, log)
        if "neighbours" in found:
            pairs = sorted({tuple(sorted(pair)) for pair in found["neighbours"][PAIR].to_numpy()})
            found["neighbours"] = pd.DataFrame(pairs, columns=PAIR, dtype=object)
            islands = sorted(set(names.sites).difference(*pairs))
            log.note(
                f"neighbours: {len(pairs):,} pairs among {len(names.sites):,} areas. "
                + (f"Islands, which have no neighbour: {listed(islands)}." if islands else "There is no island.")
            )
        return found | {"areas": pd.DataFrame({"site": sorted(names.sites)})}

    def _with_people(self, inputs: Mapping[str, pd.DataFrame], with_data: Collection[str]) -> pd.DataFrame:
        """An area with no data can be estimated only if the tables that are by site have it."""
        areas = inputs["areas"]
        for name in ("population", "excess_mortality"):
            held = set(inputs[name].site) if "site" in inputs.get(name, ()) else set()
            serves_all = not held & set(areas.site) or (name != "population" and ALL_SITES in held)
            if serves_all or not (lacking := sorted(set(areas.site) - held - set(with_data))):
                continue
            if self._is_map:
                remedy = (
                    "The map or the `sites` table has it, and the data do not. If nobody lives there, as in a lake, "
                    "leave it out of that with `exclude`."
                )
                raise InputError(
                    Fault(f"has no rows for an area: {unknown('site', site, held)} {remedy}", name)
                    for site in lacking[:10]
                )
            self._log.warn(f"sites: {listed(lacking)} have no data and no {name}, and so have no estimate.")
            areas = areas[~areas.site.isin(lacking)].reset_index(drop=True)
        return areas


def _say_matches(areas: Collection[str], wider_areas: Collection[str], log: DataLog) -> None:
    for name, labels in log.places.labels.items() if len(areas) > 1 else ():
        others = sorted(labels - {*areas, *wider_areas, ALL_SITES})
        parts = [
            f"{len(labels.intersection(areas)):,} of the {len(areas):,} areas, by name",
            *[f"{len(labels.intersection(wider_areas)):,} wider areas"] * bool(labels.intersection(wider_areas)),
            *["the total of all areas"] * (ALL_SITES in labels),
        ]
        log.matched(f"{name}: {'; '.join(parts)}." + f" Its other labels are {listed(others, 8)}." * bool(others))


def _require_listed(sites: Sequence[str], known: Collection[str]) -> None:
    if missing := sorted(set(sites) - set(known)):
        raise InputError(Fault(f"has no row: {unknown('site', site, known)}", "sites") for site in missing[:10])


def _require_same_level(sites: Collection[str], log: DataLog) -> None:
    """A district and the rural part of it often share a name, so matching them by name would lose people."""
    theirs = {area["area_level"] for area in log.population_areas.values()}
    ours = {log.areas[site]["area_level"] for site in sites if site in log.areas}
    if theirs and ours and None not in theirs | ours and theirs != ours:
        message = (
            f"has areas at level {min(map(str, theirs))}, but the data are at level {min(map(str, ours))}. Give "
            "Naomi's area_hierarchy.csv as the `sites` table, so that they can be added up; or set area_level."
        )
        raise InputError(Fault(message, "population"))


def _added_up(population: pd.DataFrame, sites_by_id: pd.Series, log: DataLog) -> pd.DataFrame:
    identifiers = population.site.map({site: area["area_id"] for site, area in log.population_areas.items()})
    sites = identifiers.map(sites_by_id)
    if sites.isna().any():
        message = (
            f"has the area {population.site[sites.isna()].iloc[0]!r}, which is neither at the level fitted nor within "
            "an area of it in the hierarchy. Leave it out with `exclude`."
        )
        raise InputError(Fault(message, "population"))
    if sites.nunique() < identifiers.nunique():
        log.note(f"population: its {identifiers.nunique():,} areas are added up to the {sites.nunique():,} fitted.")
    return population.assign(site=sites).groupby(KEYS, dropna=False).population.sum().reset_index()
