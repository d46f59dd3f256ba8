"""Naomi's area_hierarchy.csv, in which each area names its parent."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from hivmodels.data.areas.names import AreaNames
from hivmodels.data.cells import values
from hivmodels.data.cells.spelling import plain
from hivmodels.data.log import DataLog
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import Table
from hivmodels.errors import Fault, InputError

_COLUMNS = ("area_id", "area_name", "area_level", "parent_area_id")


def is_hierarchy(table: Table) -> bool:
    sheet = _sheet(table, DataLog(), [*table.columns, *table.constants, *table.recode])
    return not sheet.has("site") and all(map(sheet.has, _COLUMNS))


def _sheet(table: Table, log: DataLog, others: Collection[str]) -> Sheet:
    return Sheet(table.replace(area_level=None, percent=None), "sites", ["site", *_COLUMNS, *others], log)


@dataclass(frozen=True)
class Hierarchy:
    # By `area_id`, with the `site` of each area at the level that is fitted.
    areas: pd.DataFrame
    level: int

    @classmethod
    def read(
        cls, table: Table, names: AreaNames, sites: Collection[str], covariates: Collection[str], log: DataLog
    ) -> "Hierarchy":
        """The level fitted is the finest that the data name, unless the table's `area_level` says otherwise."""
        sheet = _sheet(table, log, covariates)
        sheet.keep_selected_rows(log)
        sheet.require(*covariates)
        areas = pd.DataFrame({column: sheet.as_written(column) for column in _COLUMNS})
        areas["area_level"] = sheet.parse("area_level", values.non_negative)
        for column in ("area_id", "area_level"):
            sheet.refuse(areas[column].isna(), column, "needs a value.")
        sheet.refuse(areas.area_id.duplicated(), "area_id", "repeats an earlier row's.")
        sheet.faults.raise_any()
        above = areas.parent_area_id.map(areas.set_index("area_id").area_level)
        is_orphan = (areas.area_level > areas.area_level.min()) & ~(above < areas.area_level)
        sheet.refuse(is_orphan, "parent_area_id", "is not the area_id of an area at a wider level.")
        areas = areas.assign(area_name=areas.area_name.fillna(areas.area_id), area_level=areas.area_level.astype(int))
        level = _level_of_data(areas, names, sites, log) if table.area_level is None else table.area_level
        own = areas[areas.area_level == level]
        if own.empty:
            sheet.faults.add(f"has no area at area_level {level}.", sheet.source)
        for column in covariates:
            areas[column] = sheet.among(areas.area_level == level).parse(column, values.number)
            sheet.refuse(areas[column].isna() & (areas.area_level == level), column, "needs a number.")
        sheet.faults.raise_any()
        is_shared = own.area_name.map(plain).duplicated(keep=False)
        labels = own.area_name.mask(is_shared, own.area_name + " (" + own.area_id + ")")
        labels = own.area_id if set(own.area_id) & set(sites) else labels
        pairs = zip(own.area_id, labels, strict=True)
        found = [names.find(area) or names.find(label) or names.add(label) for area, label in pairs]
        areas["site"] = pd.Series(found, own.index)
        log.note(
            f"sites: recognised as Naomi's hierarchy of areas. The {len(own):,} areas at level {level} are fitted."
        )
        return cls(areas.set_index("area_id"), level)

    def ancestors(self, level: int) -> pd.Series:
        """For each area at that level or within it, the area_id that holds it there."""
        found = self.areas.index.to_series()
        for _ in range(self.areas.area_level.max()):
            found = found.mask(found.map(self.areas.area_level) > level, found.map(self.areas.parent_area_id))
        return found[found.map(self.areas.area_level) == level]

    def wider_levels(self) -> dict[str, pd.Series]:
        """Widest first: by each site's area_id, that of the area it lies in."""
        own = self.areas.index[self.areas.site.notna()]
        levels = sorted(level for level in set(self.areas.area_level) if level < self.level)
        found = {f"level_{level}": self.ancestors(level).reindex(own) for level in levels}
        return {name: within for name, within in found.items() if within.nunique() > 1 and within.notna().all()}


def _level_of_data(areas: pd.DataFrame, names: AreaNames, sites: Collection[str], log: DataLog) -> int:
    known = areas.area_level[areas.area_id.isin([log.areas.get(site, {}).get("area_id") for site in sites])]
    if len(known):
        return int(known.max())
    scores = {
        int(own.area_level.iloc[0]): (names.agreement([*own.area_id, *own.area_name], sites)[0], -len(own))
        for _, own in areas.groupby("area_level")
    }
    if not max(scores.values())[0]:
        message = f"has no area_id or area_name that is one of the data's sites, such as {next(iter(sites))!r}."
        raise InputError(Fault(message, "sites"))
    return max(scores, key=scores.__getitem__)
