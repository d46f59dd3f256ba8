"""A site's projection for every draw: as fitted up to its last data, and as the forecast says afterwards."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.epi import projection
from hivmodels.epi.projection import AGE_START, SEXES, STEP, YOUNGEST_AT_RISK, Epidemic, VitalRates
from hivmodels.errors import Faults, unknown
from hivmodels.inference.estimates import Draws
from hivmodels.models.ccmpp.demography import Demography, Place
from hivmodels.models.ccmpp.options import EARLIEST_YEAR, Forecast
from hivmodels.models.ccmpp.parameters import SharedParameters

# A scenario's factors are tracked in slices of age this wide, in years.
_SLICE = 0.5
_AS_FITTED = Forecast().of_format_1()


@dataclass(frozen=True)
class Timeline:
    place: Place
    last_data: float
    # Dates to report beyond those of the steps.
    special_dates: tuple[float, ...]

    @property
    def horizon(self) -> float:
        return max([self.last_data, *self.special_dates])

    @property
    def steps(self) -> int:
        return self.place.steps_to(self.horizon)

    @property
    def reported_dates(self) -> np.ndarray:
        dates = self.place.dates(self.steps)[1:]
        return np.union1d(dates[dates <= self.horizon], self.special_dates)

    def share_after(self, year: float) -> np.ndarray:
        """The part of each step that lies after `year`."""
        return np.clip((self.place.dates(self.steps)[1:] - year) / STEP, 0, 1)


@dataclass(frozen=True)
class Trajectory:
    """One site's epidemic and people. Every array has samples in front."""

    timeline: Timeline
    hazard: np.ndarray
    people: np.ndarray
    # Projects with only the changes begun before a date, which is then interpolated within its five-year step.
    counts_as_of: Callable[[float], np.ndarray]

    def counts(self, year: float) -> np.ndarray:
        """People with HIV, then all people, as (2, sample, sex, age)."""
        counts = self.counts_as_of(year)
        weights = projection.date_weights(self.timeline.place.position(year), counts.shape[2])
        return np.sum([weights[date] * counts[:, :, date] for date in np.flatnonzero(weights)], axis=0)


def _random_walk(name: str, sd: float, timeline: Timeline, draws: Draws, keeps_mean: bool = False) -> np.ndarray:
    """A factor on some rate, as (sample, step), that is 1 until the last data.

    Sites of one country share their shocks, and a longer forecast extends a shorter one.
    """
    future, shocks = timeline.share_after(timeline.last_data), np.zeros((timeline.steps, len(draws)))
    if draws.is_point:
        return np.exp(shocks.T)
    rng = draws.rng(f"{name} in {timeline.place.country}")
    shocks[future > 0] = rng.standard_normal(((future > 0).sum(), len(draws)))
    return np.exp(sd * np.cumsum(np.sqrt(future) * shocks.T - keeps_mean * sd * future / 2, axis=1))


def _infected_and_all(people: np.ndarray) -> np.ndarray:
    return np.stack(projection.infected_and_all(people))


@dataclass(frozen=True)
class Projector:
    parameters: SharedParameters
    demography: Demography
    forecast: Forecast
    scenario: pd.DataFrame | None

    def trajectory(self, timeline: Timeline, draws: Draws, scale: np.ndarray) -> Trajectory:
        base, rates = self.demography.base(timeline.place), self.demography.rates(timeline.place, timeline.steps)
        trend = self.parameters.trend(draws, timeline.steps)
        epidemic = self.parameters.epidemic(draws, scale, trend)
        rows = self._scenario_of(timeline)
        if rows.empty and (self.forecast.replace(until=None) == _AS_FITTED or self._ends_with_data(timeline)):
            as_fitted = projection.project(base, rates, epidemic)
            unchanged = _infected_and_all(as_fitted)
            return Trajectory(timeline, epidemic.hazard, as_fitted, lambda year: unchanged)
        future_rates, whole = self._uncertain(rates, timeline, draws), self._changed(epidemic, timeline, rows, draws)
        people = projection.project(base, future_rates, whole)

        @lru_cache(maxsize=2)
        def counts(begun: int | None) -> np.ndarray:
            """Applies the first `begun` rows of the scenario. None gives the projection as fitted, with no forecast."""
            if begun == len(rows):
                return _infected_and_all(people)
            if begun is None:
                return _infected_and_all(projection.project(base, rates, epidemic))
            partly = self._changed(epidemic, timeline, rows.iloc[:begun], draws)
            return _infected_and_all(projection.project(base, future_rates, partly))

        def counts_as_of(year: float) -> np.ndarray:
            return counts(None if year <= timeline.last_data else int((rows.year < year).sum()))

        return Trajectory(timeline, whole.hazard, people, counts_as_of)

    def _ends_with_data(self, timeline: Timeline) -> bool:
        """Nobody asked for a forecast, so the rest of the last five-year step stays as fitted."""
        return timeline.horizon <= timeline.last_data and self.forecast == Forecast()

    def _scenario_of(self, timeline: Timeline) -> pd.DataFrame:
        """In order: a row lasts until a later one, or one that names the site or sex, replaces it."""
        if self.scenario is None:
            return pd.DataFrame({"year": []})
        rows = self.scenario[self.scenario.site.isin([timeline.place.site, ALL_SITES])]
        rows = rows.assign(of_site=rows.site != ALL_SITES, of_sex=rows.sex != BOTH_SEXES)
        return rows.sort_values(["year", "of_site", "of_sex"]).fillna({"age_start": 0, "age_end": np.inf})

    def _changed(self, epidemic: Epidemic, timeline: Timeline, scenario: pd.DataFrame, draws: Draws) -> Epidemic:
        future = epidemic.hazard
        if (held := self.forecast.hold_from) is not None:
            position = timeline.place.position(held) if held >= EARLIEST_YEAR else held / STEP
            future = future[:, np.minimum(np.arange(timeline.steps), max(int(position), 0))]
        share = timeline.share_after(timeline.last_data)[:, None, None]
        excess = self._excess(timeline, scenario)
        # Each keeps its mean, so that uncertainty widens the forecast and does not move it.
        incidence = _random_walk("incidence", self.forecast.incidence_sd, timeline, draws, keeps_mean=True)
        mortality = _random_walk("HIV mortality", self.forecast.hiv_mortality_sd, timeline, draws, keeps_mean=True)
        return replace(
            epidemic,
            hazard=epidemic.hazard * (1 - share) + future * incidence[..., None, None] * (share + excess),
            hiv_mortality=1 + share[:, 0, 0] * (mortality - 1),
        )

    @staticmethod
    def _excess(timeline: Timeline, scenario: pd.DataFrame) -> np.ndarray:
        """The scenario's factor on incidence less one, averaged over each step, by (step, sex, age)."""
        excess = np.zeros((timeline.steps, len(SEXES), len(AGE_START)))
        ages = np.arange(YOUNGEST_AT_RISK, AGE_START[-1], _SLICE)
        in_cohorts = projection.cohort_shares(ages, ages + _SLICE)[0]
        factor = np.ones((len(SEXES), len(ages)))
        for _, row in scenario.iterrows():
            covered = (row.sex == BOTH_SEXES) | (np.array(SEXES)[:, None] == row.sex)
            change = (covered & (ages >= row.age_start) & (ages < row.age_end)) * (row.relative_incidence - factor)
            factor += change
            excess += timeline.share_after(row.year)[:, None, None] * (change @ in_cohorts)
        return excess

    def _uncertain(self, rates: VitalRates, timeline: Timeline, draws: Draws) -> VitalRates:
        spreads = {"mortality": self.forecast.mortality_sd, "fertility": self.forecast.fertility_sd}
        return rates.scaled(**{name: _random_walk(name, sd, timeline, draws) for name, sd in spreads.items()})

    def check(self, timelines: list[Timeline]) -> None:
        faults, held, until = Faults(), self.forecast.hold_from, self.forecast.until
        starts = [timeline.place.start for timeline in timelines]
        if held is not None and 200 < held < max(starts):
            message = "give years since the epidemic began, such as 15, or a calendar year after it began."
            faults.add(message, "options.forecast.hold_from")
        if until is not None and until <= max(starts):
            faults.add(f"must be after the epidemic starts, in {max(starts):g}.", "options.forecast.until")
        if self.scenario is not None:
            self._check_scenario(self.scenario, {timeline.place.site: timeline for timeline in timelines}, faults)
        faults.raise_any()

    @staticmethod
    def _check_scenario(rows: pd.DataFrame, timelines: dict[str, Timeline], faults: Faults) -> None:
        if rows.year.isna().any():
            faults.add("needs the year from which each change applies.", "scenario", None, "year")
        if (rows.age_end <= np.maximum(rows.age_start, YOUNGEST_AT_RISK)).any():
            faults.add("has a band with no adults in it. Give ranges of age from 15 up.", "scenario")
        for site, changes in rows.groupby("site"):
            if site != ALL_SITES and site not in timelines:
                faults.add(unknown("site", site, timelines), "scenario", None, "site")
                continue
            last = max(timeline.last_data for name, timeline in timelines.items() if site in (name, ALL_SITES))
            if changes.year.min() < last:
                message = f"starts in {changes.year.min():g}, but data are fitted up to {last:g}. Start it later."
                faults.add(message, "scenario", None, "year")
