"""The people of a population table, at any date."""

from functools import cached_property

import numpy as np
import pandas as pd

from hivmodels.data.cells.spelling import names_total
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.population.lookup import check_dated, in_time, missing_ages, no_rows
from hivmodels.data.population.spreading import SEXES, Counts, completed, sex_positions
from hivmodels.data.tables.sums import subtotals, sums_of_the_rest

NAME = "population"
# The column that is 1 in a row that was not given, but carried to the date of the data.
CARRIED = "carried"


def total_site(rows: pd.DataFrame) -> str | None:
    """The label of the rows for all the sites together, found by name or by arithmetic."""
    sites = rows.site.unique()
    named = [site for site in sites if site == ALL_SITES or (names_total(site) and len(sites) > 1)]
    if len(named) > 1:
        # "Total North" and "Total South" are not the whole.
        return ALL_SITES if ALL_SITES in named else None
    return next(iter(named or sums_of_the_rest(rows, "site", [NAME])), None)


def part_sites(rows: pd.DataFrame, total: str | None) -> list[str]:
    """The sites that are neither the `total` nor the sum of some others."""
    every = sorted(rows.site.unique())
    sites = [site for site in every if site != total and not (names_total(site) and len(every) > 1)]
    zones = subtotals(rows[rows.site.isin(sites)], [NAME])
    return [site for site in sites if site not in zones]


class Census:
    """The sample's structure splits the rows that no finer row of the table does."""

    def __init__(self, rows: pd.DataFrame, edges: np.ndarray, structures: dict[str, np.ndarray]) -> None:
        """`rows` have bands of age. `structures` are by site, with that for any other under `all`."""
        # Rows carried to another date grow at each site's own rate, so totals are detected among the given rows only.
        self._edges, self._given = edges, rows[rows[CARRIED] == 0] if CARRIED in rows else rows
        groups = rows.assign(together=rows.sex == BOTH_SEXES).groupby(["site", "year", "together"], dropna=False)
        self._keys, count = groups.size().index.to_frame(index=False), groups.ngroup().to_numpy()
        site, self.sites = pd.factorize(self._keys.site)
        self._counts = Counts(rows, rows.population.to_numpy(), count, edges)
        self._of_site: dict[str, np.ndarray] = self._keys.groupby("site").indices
        self._years, self._together = self._keys.year.to_numpy(), self._keys.together.to_numpy()
        self._structures, self._site = structures, site
        # The cells of open bands, where no closed band of the table splits them.
        self._open = np.zeros(self._counts.shape, bool)
        for row, own in zip(rows[np.isinf(rows.age_end)].itertuples(), count[np.isinf(rows.age_end)], strict=True):
            self._open[own, sex_positions(row.sex), np.searchsorted(edges, row.age_start) :] = True
        closed = (self._counts.covered & ~self._open).any(axis=0)
        self._open[(self._open & closed).any(axis=(1, 2))] = False

    @cached_property
    def total(self) -> str | None:
        return total_site(self._given)

    @cached_property
    def parts(self) -> list[str]:
        return part_sites(self._given, self.total)

    @cached_property
    def structures(self) -> np.ndarray:
        """By site. Its own rows come first, then the table's other rows, then the sample."""
        covered, everyone, starts = self._counts.covered, self._structures[ALL_SITES], self._starts
        if len(self.sites) > 1:
            starts = starts * self._counts.refine(everyone[None], np.zeros(len(covered), int), covered) / everyone
        return self._counts.refine(starts, self._site, covered)

    @cached_property
    def _people(self) -> np.ndarray:
        structures = self.structures[self._site]
        return _capped(self._counts.spread(structures), self._counts.covered, self._open, self._starts[self._site])

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.array([self._structures.get(site, self._structures[ALL_SITES]) for site in self.sites])

    def people(
        self, site: str, sex: str, year: float, span: tuple[float, float], like: str | None = None
    ) -> np.ndarray:
        """Both sexes at a site or in `all`. The table must reach the `span` for `sex`.

        With `like`, rows for all sites are split as that site's sample is.
        """
        if site not in self._of_site and (site == ALL_SITES or names_total(site)):
            if self.total is None:
                return np.sum([self.people(part, sex, year, span) for part in self.parts], axis=0)
            site = self.total
        if site not in self._of_site:
            raise no_rows(NAME, "site", site, self.sites)
        counts, structure = self._of_site[site], self.structures[self.sites.get_loc(site)]
        by_count = self._people[counts]
        if like in self._structures:
            structure = structure * self._structures[like] / self._starts[self.sites.get_loc(site)]
            spread = self._counts.spread(structure)[counts]
            by_count = _capped(spread, self._counts.covered[counts], self._open[counts], self._structures[like])
        dates, people, covered = self._by_date(counts, by_count)
        check_dated(NAME, dates, year)
        reached = np.asarray(covered.any(axis=0))
        self._check_reach(site, sex, reached, span)
        found = (in_time(dates, covered, np.full(covered.shape[1:], year)) * people).sum(axis=0)
        return completed(found, reached, structure)

    def _by_date(self, counts: np.ndarray, by_count: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows by sex take precedence. Where only one sex has them, the other is the row for both sexes minus it."""
        dates, date = np.unique(self._years[counts], return_inverse=True)
        people, covered = np.zeros((2, 2, len(dates), *by_count.shape[1:]))
        place = self._together[counts].astype(int), date
        people[place], covered[place] = by_count, self._counts.covered[counts]
        (by_sex, together), known = people, covered[0] > 0
        rest = np.maximum(together.sum(axis=1, keepdims=True) - by_sex[:, ::-1], 0)
        return dates, np.where(known, by_sex, np.where(known[:, ::-1], rest, together)), covered.any(axis=0)

    def _check_reach(self, site: str, sex: str, covered: np.ndarray, span: tuple[float, float]) -> None:
        for position in sex_positions(sex):
            if not covered[position].any():
                raise no_rows(NAME, "sex", SEXES[position], [SEXES[1 - position]])
            own = covered[position]
            if error := missing_ages(NAME, site, sex, self._edges[:-1][own], self._edges[1:][own], span):
                raise error


def _capped(people: np.ndarray, covered: np.ndarray, is_open: np.ndarray, structure: np.ndarray) -> np.ndarray:
    """Spreads an open band by extending the closed bands along the `structure`, until its people are used up.

    A table that gives only each band's first age does not say whether the last is open. This works either way.
    """
    closed, found = covered & ~is_open, people.copy()
    for count in np.flatnonzero(is_open.any(axis=(1, 2)) & closed.any(axis=(1, 2))):
        onward = completed(people[count], closed[count], np.broadcast_to(structure, people.shape)[count])
        left = (people[count] * is_open[count]).sum(axis=-1, keepdims=True)
        so_far = np.minimum(np.cumsum(onward * is_open[count], axis=-1), left)
        so_far[:, -1:] = left
        found[count] = np.where(is_open[count], np.diff(so_far, prepend=0), people[count])
    return found
