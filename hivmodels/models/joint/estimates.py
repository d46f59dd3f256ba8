"""What `Joint` reports: the fields, averaged over calendar years, bands of age, sexes and sites."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hivmodels.data.population.areas import Wholes
from hivmodels.data.population.lookup import has_sites
from hivmodels.data.population.totals import Totals
from hivmodels.epi.ages import NOBODY, grid_cells
from hivmodels.errors import InputError
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Draws, Quantity
from hivmodels.latent.dynamics import Fields
from hivmodels.models.joint.layout import JointLayout
from hivmodels.models.joint.patients import with_patients

METHOD = "joint"
# Each indicator's unit, and the sums whose ratio it is.
_RATIOS = {
    "incidence": (PER_PERSON_YEAR, "infections", "uninfected"),
    "prevalence": (PROPORTION, "infected", "people"),
    "excess_mortality": (PER_PERSON_YEAR, "deaths", "infected"),
    "treated_share": (PROPORTION, "treated", "infected"),
    "net_migration": (PER_PERSON_YEAR, "migrants", "infected"),
    "diagnosed_share": (PROPORTION, "diagnosed", "infected"),
    "suppressed_share": (PROPORTION, "suppressed", "infected"),
    "treated_among_diagnosed": (PROPORTION, "treated", "diagnosed"),
    "suppressed_among_treated": (PROPORTION, "suppressed", "treated"),
}
# Those that a population table gives as numbers of people.
_NUMBERS = {
    "new_infections": "infections",
    "people_with_hiv": "infected",
    "people_on_art": "treated",
    "people_untreated": "untreated",
    "people_diagnosed": "diagnosed",
    "people_suppressed": "suppressed",
    "people_unsuppressed": "unsuppressed",
}
_OTHERS_WITH_HIV = {"untreated": "treated", "unsuppressed": "suppressed"}
_BY_SINGLE_AGE = ("incidence", "prevalence")
_SUMS_BY_SINGLE_AGE = {name for indicator in _BY_SINGLE_AGE for name in _RATIOS[indicator][1:]}
# A long run has too many draws to hold every field, or every year's sums, at once. These keep each under 500 MB.
_DRAWS_AT_ONCE, _CELLS_AT_ONCE = 1000, 4_500_000


@dataclass(frozen=True)
class _Sums:
    """Numbers of people by name, each as (draw, year, band)."""

    years: np.ndarray
    people: dict[str, np.ndarray]

    @classmethod
    def joined(cls, batches: list["_Sums"]) -> "_Sums":
        """The number of people is the same in every draw."""
        people = {name: np.concatenate([own.people.pop(name) for own in batches]) for name in [*batches[0].people]}
        return cls(batches[0].years, people | {"people": people["people"][:1]})

    def __add__(self, other: "_Sums") -> "_Sums":
        """Over the years that both have."""
        years, own, others = np.intersect1d(self.years, other.years, return_indices=True)
        return _Sums(
            years, {name: values[:, own] + other.people[name][:, others] for name, values in self.people.items()}
        )


@dataclass(frozen=True)
class SiteFields:
    site: str
    years: np.ndarray
    fitted: slice
    # For each batch of draws in turn. It is gone through once.
    fields: Iterable[Fields]
    # Whether to report what belongs to no one year.
    has_first_year: bool = True


def derive(layout: JointLayout, draws: Draws) -> Iterator[Quantity]:
    grid, averages = layout.grid, Averages(layout)
    years = np.unique(np.concatenate(grid.reported))
    passes = math.ceil(len(draws) * len(years) * len(grid.ages) / _CELLS_AT_ONCE)
    for chosen in np.array_split(years, min(passes, len(years))):
        sites = (_site_fields(layout, draws, i, i, site, chosen) for i, site in enumerate(grid.sites))
        reported = averages.report((site for site in sites if len(site.years)), layout.hierarchy.areas.wholes)
        yield from with_patients(reported, layout, draws)
    yield Quantity.of("mortality_factor", draws["mortality_factor"], "ratio", METHOD)
    for source in layout.sources:
        yield from source.estimates(draws, METHOD)


def derive_site(layout: JointLayout, draws: Draws, site: str) -> Iterator[Quantity]:
    if has_sites(layout.excess_mortality):
        raise InputError("An unseen site has no row in excess_mortality. Fit with one table for all sites.")
    longest = int(np.argmax([len(years) for years in layout.grid.reported]))
    quantities = Averages(layout).report([_site_fields(layout, draws, 0, longest, site, layout.grid.years)], {})
    return (quantity for quantity in quantities if quantity.keys.indicator.iloc[0] not in _NUMBERS)


def _site_fields(
    layout: JointLayout, draws: Draws, position: int, like: int, site: str, years: np.ndarray
) -> SiteFields:
    values = {p.name: draws[p.name][:, position] for p in layout.site_parameters}
    values |= {name: draws[name] for name in layout.shared_parameters}
    values["terms_average"] = draws["terms_average"] if "terms_average" in draws else values["terms"]
    batches = (
        layout.dynamics.fields({name: own[start : start + _DRAWS_AT_ONCE] for name, own in values.items()}, like)
        for start in range(0, len(draws), _DRAWS_AT_ONCE)
    )
    reported = layout.grid.reported[like]
    return SiteFields(site, reported[np.isin(reported, years)], layout.grid.fitted[like], batches, reported[0] in years)


class Averages:
    def __init__(self, layout: JointLayout) -> None:
        grid, bands = layout.grid, layout.bands
        self._grid, self._frame, self._counts_people, self._dated = (
            grid,
            layout.frame,
            layout.counts_people,
            layout.dated,
        )
        single = [(age, age + 1) for age in grid.ages[:-1] if (age, age + 1) not in bands]
        self._broad, self._bands = len(bands), np.array([*bands, *single])
        self._cells = grid_cells(grid.ages, [*bands, *single])

    def report(self, sites: Iterable[SiteFields], wholes: Wholes) -> Iterator[Quantity]:
        """The total over sites is reported for the years that all of them have."""
        totals = Totals[None, _Sums](wholes)
        for site in sites:
            sexes = self._grid.sexes
            batches: list[list[_Sums]] = [[] for _ in sexes]
            people = [np.array([self.people(site.site, sex, year).T for year in site.years]) for sex in sexes]
            peaks, slopes = [], []
            for fields in site.fields:
                for position, own in enumerate(batches):
                    own.append(self._sums(site, fields, position, people[position]))
                peaks.append([self._peak_ages(site, fields, position) for position in range(len(sexes))])
                slopes += [self._slope(site, fields)] if site.has_first_year else []
            by_sex = {(None, sex): _Sums.joined(own) for sex, own in zip(sexes, batches, strict=True)}
            for (_, sex), sums in totals.of_site(site.site, by_sex).items():
                yield from self._quantities(sums, site.site, sex)
            for sex, ages in zip(sexes, np.concatenate(peaks, axis=1), strict=True):
                yield Quantity.of(
                    "peak_age", ages, "years", METHOD, site=site.site, sex=sex, years=self._periods(site.years)
                )
            if slopes:
                span = self._grid.years[site.fitted][[0, -1]] + (0 if self._dated else np.nan)
                change = np.expm1(np.concatenate(slopes))
                yield Quantity.of("incidence_yearly_change", change, PROPORTION, METHOD, site=site.site, years=span)
        for _, whole, sex, sums in totals.rows(()):
            if len(sums.years):
                yield from self._quantities(sums, whole, sex)

    def people(self, site: str, sex: str, year: float) -> np.ndarray:
        """(band, age)."""
        when = year + 0.5 if self._dated else np.nan
        start, end = self._cells
        return self._frame.people(site, sex, (when, when)).amount_between(start, end) + NOBODY * (end - start)

    def _in_years(self, field: np.ndarray, site: SiteFields, sex: int) -> np.ndarray:
        """(draw, year, age): the mean of each calendar year's two ends."""
        own = field[sex :: len(self._grid.sexes)]
        own = np.broadcast_to(own, (len(own), len(self._grid.years), own.shape[2]))
        nodes = (site.years - self._grid.years[0]).astype(int)
        return (own[:, nodes] + own[:, nodes + 1]) / 2

    def _sums(self, site: SiteFields, fields: Fields, sex: int, people: np.ndarray) -> _Sums:
        """`people` is (year, age, band)."""
        infected = self._in_years(fields.prevalence, site, sex)
        # Where no data hold prevalence down it can round to 1, and incidence would be 0 / 0.
        uninfected = np.maximum(1 - infected, np.finfo(float).eps)
        shares = {"people": np.ones((1, *infected.shape[1:])), "infected": infected, "uninfected": uninfected}
        shares["infections"] = self._in_years(fields.incidence, site, sex) * uninfected
        for name, field in (
            ("deaths", fields.excess_mortality),
            ("treated", fields.treated_share),
            ("migrants", fields.net_migration),
            ("diagnosed", fields.diagnosed_share),
            ("suppressed", fields.suppressed_share),
        ):
            if field is not None:
                shares[name] = self._in_years(field, site, sex) * infected
        sums = {
            name: share.transpose(1, 0, 2) @ people[..., : None if name in _SUMS_BY_SINGLE_AGE else self._broad]
            for name, share in shares.items()
        }
        return _Sums(site.years, {name: values.transpose(1, 0, 2) for name, values in sums.items()})

    def _quantities(self, total: _Sums, site: str, sex: str) -> Iterator[Quantity]:
        sums, years = total.people, total.years
        sums = sums | {
            rest: sums["infected"][..., : self._broad] - sums[part]
            for rest, part in _OTHERS_WITH_HIV.items()
            if part in sums
        }
        counted = {name: ("people", top, None) for name, top in _NUMBERS.items() if self._counts_people}
        for indicator, (unit, top, bottom) in {**_RATIOS, **counted}.items():
            if top not in sums or (bottom and bottom not in sums):
                continue
            bands = self._bands[: None if indicator in _BY_SINGLE_AGE else self._broad]
            draws = sums[top][..., : len(bands)] / (sums[bottom][..., : len(bands)] if bottom else 1)
            periods, ages = np.repeat(self._periods(years), len(bands), axis=0), np.tile(bands, (len(years), 1))
            yield Quantity.of(indicator, draws, unit, METHOD, site=site, sex=sex, years=periods, ages=ages)

    def _peak_ages(self, site: SiteFields, fields: Fields, sex: int) -> np.ndarray:
        curves = np.log(self._in_years(fields.incidence, site, sex))
        top = np.clip(curves.argmax(axis=-1), 1, len(self._grid.ages) - 2)[..., None]
        left, middle, right = (np.take_along_axis(curves, top + side, -1)[..., 0] for side in (-1, 0, 1))
        # The top of the parabola through the three highest nodes, or the end of the ages if it lies there.
        offset = np.clip((right - left) / np.maximum(2 * (2 * middle - left - right), 1e-12), -1, 1)
        return self._grid.ages[top[..., 0]] + offset

    def _slope(self, site: SiteFields, fields: Fields) -> np.ndarray:
        """The slope of log incidence, averaged over ages and sexes, through the lead-in and the years with data."""
        years = self._grid.years[site.fitted]
        by_year = fields.incidence[:, site.fitted].mean(axis=2).reshape(-1, len(self._grid.sexes), len(years))
        return np.polyfit(years - years.mean(), np.log(by_year.mean(axis=1)).T, 1)[0]

    def _periods(self, years: np.ndarray) -> np.ndarray:
        return np.column_stack([years, years + 1]) + (0 if self._dated else np.nan)
