"""Which areas an analysis estimates, which of them have data, and which totals they make up."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import pandas as pd

from hivmodels.data.cells.labels import listed
from hivmodels.data.keys import ALL_SITES, SITE_LEVEL
from hivmodels.data.log import DataLog
from hivmodels.errors import InputError

# What a model does with an area that has no data: holds it among its sites, which lets it take rows for a wider area
# too; predicts it from the draws, with or without counting it in the totals; or cannot estimate it.
WithoutData: TypeAlias = Literal["fitted", "predicted", "uncounted", "left_out"]
# The sites that each total adds up, by its label.
Wholes: TypeAlias = Mapping[str, list[str]]

_MOST_NAMED = 12


@dataclass(frozen=True, eq=False)
class Areas:
    # The site axis of the model's graph, and the other areas that it pools over.
    sites: list[str]
    unsampled: list[str] = field(default_factory=list)
    without_data: frozenset[str] = frozenset()
    counts_unsampled: bool = False
    # With the `level`, `area` and `site` of each membership.
    members: pd.DataFrame | None = None
    neighbours: pd.DataFrame | None = None

    @classmethod
    def of(
        cls, named: Iterable[str], inputs: Mapping[str, pd.DataFrame], kind: WithoutData, is_pooled: bool, log: DataLog
    ) -> "Areas":
        """`named` are the sites of the model's rows."""
        sites, members, neighbours = set(named), inputs.get("levels"), inputs.get("neighbours")
        if "areas" not in inputs or sites == {ALL_SITES}:
            return cls(sorted(sites))
        wider = sites & set(() if members is None else members.area)
        if wider and kind != "fitted":
            raise InputError(
                f"{min(wider)} is a wider area, and this model takes data only by site. Leave its rows out with "
                "`exclude`, or use Prevalence or Joint."
            )
        sites -= wider
        others = sorted(set(inputs["areas"].site) - sites)
        if others and (not is_pooled or len(sites | wider) < 2):
            if wider:
                raise InputError("Rows for wider areas need pooling, and data from at least two areas.")
            log.warn(f"{_named(others)} no data, and no estimate: that needs pooling over two or more sites with data.")
            return cls(sorted(sites), members=members, neighbours=neighbours)
        if others:
            _explain(others, kind, neighbours is not None, log)
        if kind == "fitted":
            return cls(sorted({*sites, *others}), [], frozenset(others), False, members, neighbours)
        unsampled = others if kind != "left_out" or neighbours is not None else []
        without_data = frozenset(others if kind != "left_out" else ())
        return cls(sorted(sites), unsampled, without_data, kind == "predicted", members, neighbours)

    @property
    def counted(self) -> list[str]:
        """The sites that are in the totals."""
        return [*self.sites, *(self.unsampled if self.counts_unsampled else ())]

    @property
    def wholes(self) -> Wholes:
        """Each wider area all of whose sites are counted, and then all of them together."""
        counted = set(self.counted)
        wider = {} if self.members is None else self.members.groupby("area", sort=False).site.agg(list).to_dict()
        found = {area: sites for area, sites in wider.items() if counted.issuperset(sites)}
        return found | ({ALL_SITES: self.counted} if len(counted) > 1 else {})

    def spread(self, sample: pd.DataFrame) -> pd.DataFrame:
        """The sample by site. One with no rows of its own takes an equal part of a wider area's."""
        wholes = self.wholes
        own = sample[~sample.site.isin(list(wholes))]
        parts = [
            rows.assign(site=site, mass=rows.mass / len(wholes[area]), people=rows.people / len(wholes[area]))
            for area, rows in sample[sample.site.isin(set(wholes) - {ALL_SITES})].groupby("site")
            for site in sorted(set(wholes[area]) - set(own.site))
        ]
        return pd.concat([own, *parts], ignore_index=True) if parts else own

    def at_own_sites(self, keys: pd.DataFrame) -> pd.DataFrame:
        """The keys of rows, in which a wider area stands at each of its sites."""
        wholes = self.wholes
        return keys.assign(site=[wholes.get(site, site) for site in keys.site]).explode("site", ignore_index=True)

    def at_sites(self, keys: pd.DataFrame) -> pd.DataFrame:
        """As `at_own_sites`, but a site with no rows has all the others'."""
        placed = self.at_own_sites(keys)
        empty = pd.DataFrame({"site": sorted(set(self.sites) - set(placed.site))}, dtype=object)
        borrowed = placed.drop(columns="site").drop_duplicates().merge(empty, "cross")
        return pd.concat([placed, borrowed], ignore_index=True)

    def labelled(self, estimates: pd.DataFrame) -> pd.DataFrame:
        """With the columns `level` and `has_data`, if there is a wider area or a site with no data."""
        wholes = self.wholes
        if not self.without_data and not set(wholes) - {ALL_SITES}:
            return estimates
        levels = {} if self.members is None else dict(zip(self.members.area, self.members.level, strict=True))
        level = estimates.site.map(levels | {ALL_SITES: ALL_SITES}).fillna(SITE_LEVEL)
        return estimates.assign(level=level, has_data=~estimates.site.isin(self.without_data))


def _named(sites: list[str]) -> str:
    return f"{listed(sites, _MOST_NAMED)} {'has' if len(sites) == 1 else 'have'}"


def _explain(others: list[str], kind: WithoutData, has_neighbours: bool, log: DataLog) -> None:
    source = f"the other areas{', and above all from neighbours' * has_neighbours}"
    if kind == "left_out":
        log.warn(f"{_named(others)} no data. This model cannot estimate such an area, so the totals leave it out.")
    elif kind == "uncounted":
        log.warn(f"{_named(others)} no data. The estimates there come from {source}, and the totals leave them out.")
    else:
        log.note(f"{_named(others)} no data. The estimates there come from {source}, and count in the totals.")
