"""The population frame: how many people each site, sex, step of age and time holds, and where that number came from."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.log import DataLog
from hivmodels.data.population import averaging, plausibility, summary
from hivmodels.data.population.areas import Areas
from hivmodels.data.population.census import Census
from hivmodels.data.population.lookup import Rates, has_sites, warn_of_borrowed_rates
from hivmodels.data.population.sample import VISIT, Sample
from hivmodels.data.population.spreading import SEXES, AgeProfile, age_edges, as_bands, sex_positions
from hivmodels.errors import Faults

# A step of age wider than this is too wide to take as even in silence.
_WIDE = 20
_STRETCH_OF_AGES = 4.5


def gives_numbers(population: pd.DataFrame, is_one_site: bool, sexes: Sequence[str], needs_ages: bool) -> bool:
    """Whether the table has each site's and sex's own numbers, and not just their proportions."""
    if needs_ages and population.age_start.isna().any():
        return False
    return (has_sites(population) or is_one_site) and set(sexes) - {BOTH_SEXES} <= set(population.sex)


class Frame:
    """The people that rows of data and estimates stand for. `Analysis.frame` makes it.

    People come from a population table where it gives them, and otherwise from the weighted sample.

    Whichever is finer splits the other's rows. A population with no sites gives every site its age and sex structure,
    and the sample gives their sizes.
    """

    def __init__(
        self,
        sample: pd.DataFrame,
        population: pd.DataFrame | None,
        span: tuple[float, float],
        sexes: Sequence[str],
        log: DataLog,
        by_survey: bool = True,
        areas: Areas | None = None,
    ) -> None:
        """`sample` has the keys, `people` and `mass`; `span` and `sexes` are the model's.

        Unless `by_survey`, a site has one sample for all years, so that a change in who was surveyed is no trend.
        """
        self.span, self.population, self._log, self._by_survey = span, population, log, by_survey
        self._sexes = list(sexes)
        sample = areas.spread(sample) if areas else sample
        self._rows = sample if "scale" in sample else sample.assign(scale=sample.year.fillna(0))
        bands = as_bands(self._rows, span)
        self._census_rows = None if population is None else as_bands(population, span)
        self._edges = age_edges([bands] if self._census_rows is None else [bands, self._census_rows], span)
        self._sample = Sample(bands, self._edges)
        self.sites = sorted({*self._sample.sites, *(areas.counted if areas else ())})
        self._wholes = {**(areas.wholes if areas else {}), ALL_SITES: self.sites}
        self._found: dict[tuple[str, str, str], AgeProfile] = {}

    @property
    def description(self) -> str:
        return "the sample" if self.population is None else "the population"

    def people(self, site: str, sex: str, years: tuple[float, float]) -> AgeProfile:
        """`years` is the first and last time of the period, or NaN for data with no date."""
        if (key := (site, sex, str(years))) not in self._found:
            people = self._both_sexes(site, sex, years)[sex_positions(sex)].sum(axis=0)
            self._found[key] = AgeProfile(self._edges, people)
        return self._found[key]

    def cells_of(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The cells that each row stands for: see `averaging.cells_of_rows`."""
        return averaging.cells_of_rows(rows, self._wholes, self._sexes, self.people)

    def quadrature(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Ages and weights, each (row, node), that average a smooth curve over the people of each row.

        Parameters
        ----------
        rows
            With the keys that `read_survey` gives.

        Examples
        --------
        >>> ages, weights = frame.quadrature(cells)
        >>> average = (curve(ages) * weights).sum(axis=1)
        """
        rows = rows.fillna({"age_start": self.span[0], "age_end": self.span[0]})
        return averaging.gauss_rule(rows, self.cells_of(rows))

    def people_in(self, rows: pd.DataFrame, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The people of each row's site, sex and date between some ages, with which to weight an average.

        Parameters
        ----------
        rows
            With `site`, `sex` and `year`.
        start, end
            Exact ages, each an array of (row, band).

        Examples
        --------
        >>> people = frame.people_in(rows, np.tile([15, 25], (len(rows), 1)), np.tile([25, 50], (len(rows), 1)))
        """
        found = np.empty(start.shape)
        for (site, sex, year), own in rows.groupby(["site", "sex", "year"], dropna=False).indices.items():
            found[own] = self.people(site, sex, (year, year)).amount_between(start[own], end[own])
        return found + averaging.NOBODY * (end - start)

    def counted(self, site: str, sex: str, year: float, band: tuple[float, float]) -> float:
        """The population table's own number. A table with no sites is of the one site asked for."""
        people = self._census.people(site if has_sites(self.population) else ALL_SITES, sex, year, self.span)
        return float(AgeProfile(self._edges, people[sex_positions(sex)].sum(axis=0)).amount_between(*np.array(band)))

    def weight_factors(self, rows: pd.DataFrame) -> pd.Series:
        """What puts the weights of these rows of the sample on one scale."""
        return rows[VISIT].merge(self._sample.visits, "left", VISIT).factor.set_axis(rows.index)

    def rates(self, table: pd.DataFrame, name: str, column: str | None = None, out_of: str | None = None) -> Rates:
        """The table's `column`, by default its `name`. Counts `out_of` another column become shares first."""
        values = table[column or name]
        warn_of_borrowed_rates(table, name, self.sites, self._log)
        return Rates(table, name, values if out_of is None else values / table[out_of], self._log)

    def covers(self, site: str, sex: str, year: float, band: tuple[float, float]) -> bool:
        return self._sample.covers(site, sex, year, band)

    def require_people(self, groups: pd.DataFrame) -> None:
        """Raises InputError unless the population reaches each `site`, `sex` and `year`."""
        faults = Faults()
        for site, sex, year in groups[["site", "sex", "year"]].drop_duplicates().itertuples(index=False):
            with faults.collect():
                if self.population is not None:
                    self.people(site, sex, (year, year))
        faults.raise_any()

    def counts_people(self, is_every_site: bool = True, needs_ages: bool = True) -> bool:
        """Whether the population table gives each site's and sex's own numbers, and not just their proportions."""
        if (population := self.population) is None:
            return False
        has_numbers = gives_numbers(population, len(self.sites) == 1 and is_every_site, self._sexes, needs_ages)
        return has_numbers and not (self.split_by_assumption and population.age_start.nunique() == 1)

    def warn(self, source: str = "survey", extends_ages: bool = True) -> None:
        """Tells the user what the frame had to assume, and where a model that `extends_ages` has no data."""
        if self._sample.scale_warning and not has_sites(self.population):
            self._log.warn(self._sample.scale_warning)
        if len(self.sites) > len(self._sample.sites) and not has_sites(self.population):
            self._log.warn(
                "Nothing gives the size of an area with no data, so in the totals it is taken to be of average size. "
                "Give a population table by site."
            )
        if extends_ages:
            self._warn_of_unsampled_cells(source)
        self.warn_of_wide_bands()
        plausibility.warn_of_effective_sizes(self._rows, self.population, self._log)
        if self._by_survey:
            plausibility.warn_of_missing_sex(self._rows, self._log)

    def warn_of_wide_bands(self) -> None:
        start, end = self._edges[:-1], self._edges[1:]
        wide = (np.minimum(end, self.span[1]) - np.maximum(start, self.span[0])) > _WIDE
        if wide.any() and self._rows.age_start.nunique() > 1:
            self._log.warn(
                f"Nothing says how people are spread within ages {start[wide][0]:g} to {end[wide][0]:g}, so they are "
                "taken as even, though most populations are young. Give a population table by age."
            )
        band = self.split_by_assumption
        if band and self.population is not None and self.population.age_start.nunique() > 1:
            ages = f"{band[0]:g}+" if np.isinf(band[1]) else f"{band[0]:g} to {band[1]:g}"
            self._log.warn(
                f"population: the band {ages} reaches beyond the ages fitted, {self.span[0]:g} to {self.span[1]:g}, "
                "and how many of its people are within them is assumed. Split it; or, if it ends there, give its "
                "age_max."
            )

    def summary(self) -> dict[str, str]:
        """The frame in a few lines, for the user to check."""
        sizes = self._site_sizes() if len(self.sites) > 1 else {}
        by_weights = "the surveys' weights" if not np.allclose(self._rows.mass, self._rows.people) else "sample sizes"
        return {
            **summary.surveys(self._rows),
            **summary.shares(sizes, "the population table" if has_sites(self.population) else by_weights),
            **summary.structure(self._rows, self.population, self.span),
        }

    def _site_sizes(self) -> dict[str, float]:
        """At each site's last survey."""
        dates = self._rows.groupby("site").year.max().reindex(self.sites).fillna(self._rows.year.max())
        sampled, sizes = dict(self._rows.groupby("site").sex.agg(frozenset)), {}
        for site in self.sites:
            own = sampled.get(site, self._sexes)
            sexes = self._sexes if BOTH_SEXES in own or not self._by_survey else sorted(own)
            profiles = (self.people(site, sex, (dates[site], dates[site])) for sex in sexes)
            sizes[site] = sum(float(people.amount_between(*np.array(self.span))) for people in profiles)
        return sizes

    @cached_property
    def _census(self) -> Census:
        assert self._census_rows is not None
        sample = self._sample
        structures = dict(zip(sample.sites, sample.site_structures, strict=True))
        return Census(
            self._census_rows, self._edges, structures | {ALL_SITES: sample.structure / sample.structure.sum()}
        )

    def _both_sexes(self, site: str, sex: str, years: tuple[float, float]) -> np.ndarray:
        if self.population is None:
            return self._sample.during(site, years) if self._by_survey else self._sample.of_site(site)
        year = float(np.mean(years))
        if has_sites(self.population):
            return self._census.people(site if site in self._wholes[ALL_SITES] else ALL_SITES, sex, year, self.span)
        people = self._census.people(ALL_SITES, sex, year, self.span, like=site)
        if len(self.sites) == 1:
            return people
        inside = (self._edges[:-1] >= self.span[0]) & (self._edges[1:] <= self.span[1])
        return people * self._sample.of_site(site)[:, inside].sum() / people[:, inside].sum()

    @cached_property
    def split_by_assumption(self) -> tuple[float, float] | None:
        """A wide band of the population that the ages fitted cut, where neither the sample nor a finer row does."""
        if (rows := self._census_rows) is None:
            return None
        steps = np.flatnonzero(self._sample.sampled.any(axis=0))
        unsampled = (rows.age_start < self._edges[steps[0]] - 0.5) | (rows.age_end > self._edges[steps[-1] + 1] + 0.5)
        wide = rows[unsampled & (rows.age_end - rows.age_start > 10)]
        for edge in self.span:
            cut = wide[(wide.age_start < edge - 0.5) & (wide.age_end > edge + 0.5)]
            if len(cut) and not (rows.age_end == edge).any():
                return cut.age_start.iloc[0], cut.age_end.iloc[0]
        return None

    def _warn_of_unsampled_cells(self, source: str) -> None:
        inside = (self._edges[1:] > self.span[0]) & (self._edges[:-1] < self.span[1])
        widths, sample = np.diff(np.clip(self._edges, *self.span)), self._sample
        for position, sex in enumerate(SEXES):
            lent = inside & ~sample.sampled[position] & sample.sampled[1 - position]
            if sex in self._sexes and widths[lent].sum() >= _STRETCH_OF_AGES:
                self._log.warn(
                    f"The {source} data have no {sex} rows at some ages from {self._edges[:-1][lent][0]:g} to "
                    f"{self._edges[1:][lent][-1]:g}. Estimates there are borrowed from the model, and the numbers of "
                    "people from the population table or else the other sex. Set options.ages to the ages that all "
                    "share."
                )
        if self.population is None and widths[~sample.sampled.any(axis=0)].sum() >= _STRETCH_OF_AGES:
            self._log.warn(
                f"The {source} data do not reach all the ages fitted, {self.span[0]:g} to {self.span[1]:g}, so the "
                "numbers of people at the others are assumed. Give a population table, or narrow options.ages."
            )
        short = ((sample.sampled & ~sample.reach) @ widths >= _STRETCH_OF_AGES) & sample.reach.any(axis=-1)
        visits = sample.visits
        if any(not sample.covers(visits.site[i], SEXES[j], visits.year[i], self.span) for i, j in np.argwhere(short)):
            self._log.warn(
                "Some sites, sexes or surveys cover fewer ages than others. Their curves are extended to all the ages "
                f"fitted, {self.span[0]:g} to {self.span[1]:g}, where they rest on the model alone. Set options.ages "
                "to the ages that all share."
            )
