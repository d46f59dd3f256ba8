"""Both methods, applied to each draw of prevalence, and averaged over ages, sexes and sites."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from hivmodels.components.mortality import NaturalHistory, Programme, epidemic_start
from hivmodels.data.population import AnyFrame
from hivmodels.data.population.areas import Wholes
from hivmodels.data.population.totals import Totals
from hivmodels.epi.ages import BROAD_BANDS, NOBODY, Band
from hivmodels.epi.cohorts import CohortEstimates, Treatment
from hivmodels.epi.survival import survival_after_infection
from hivmodels.errors import Faults
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Draws, Quantity
from hivmodels.models.two_surveys.intervals import Interval, Visit
from hivmodels.models.two_surveys.mortality import CohortHistories, infected_as_children
from hivmodels.models.two_surveys.options import TwoSurveysOptions
from hivmodels.models.two_surveys.prevalence import PrevalenceGrid

MORTALITY, SURVIVAL, MODEL = "mortality", "survival", "two_surveys"


@dataclass(frozen=True)
class _Groups:
    """Events and the people at risk of them, as (sample, group), in consecutive age groups from number `first`."""

    first: int
    events: np.ndarray
    at_risk: np.ndarray
    years: tuple[float, float]

    @property
    def end(self) -> int:
        return self.first + self.events.shape[1]

    def __add__(self, other: "_Groups") -> "_Groups":
        """The sum over the groups that both have."""
        first = max(self.first, other.first)
        end = max(first, min(self.end, other.end))
        own, others = (slice(first - part.first, end - part.first) for part in (self, other))
        events, at_risk = self.events[:, own] + other.events[:, others], self.at_risk[:, own] + other.at_risk[:, others]
        years = min(self.years[0], other.years[0]), max(self.years[1], other.years[1])
        return _Groups(first, events, at_risk, years)


class Estimators:
    """Holds what does not depend on the draws, so that making one checks every table against the surveys."""

    def __init__(
        self,
        grid: PrevalenceGrid,
        visits: list[Visit],
        intervals: list[Interval],
        inputs: Mapping[str, pd.DataFrame],
        frame: AnyFrame,
        options: TwoSurveysOptions,
        origin: float,
        history: NaturalHistory,
    ) -> None:
        self.history, self._staged = history, dict[Interval, CohortHistories]()
        self.grid, self.visits, self.intervals = grid, visits, intervals
        self._options, self.origin, self.width = options, origin, intervals[0].cohorts.width
        self.mortality_table = next((name for name in ("deaths", "excess_mortality") if name in inputs), None)
        self._mortality, self._coverage, self._people = {}, {}, {}
        faults, name = Faults(), self.mortality_table
        mortality = frame.rates(inputs[name], name) if name else None
        coverage = frame.rates(inputs["coverage"], "coverage", "on_art", "positive") if "coverage" in inputs else None
        known = inputs["coverage"] if history.model == "stages" else None
        self.programmes = {
            site: Programme.at(site, known, options.art_start) for site in dict.fromkeys(v.site for v in visits)
        }
        start = epidemic_start(options.epidemic_start, min(visit.year for visit in visits))
        for interval in intervals:
            with faults.collect():
                if mortality:
                    # The rates of a deaths table are estimated, so what is kept is each row's weight.
                    average = mortality.row_weights if name == "deaths" else mortality.mean
                    self._mortality[interval] = average(*interval.lived_through(mortality))
            with faults.collect():
                if coverage and history.model == "stages":
                    programme = self.programmes[interval.first.site]
                    self._staged[interval] = CohortHistories.of(
                        interval, inputs["coverage"], coverage, programme, history.medians, start
                    )
                elif coverage:
                    self._coverage[interval] = interval.treated_share(coverage)
        for visit in visits:
            with faults.collect():
                self._people[visit] = frame.people(visit.site, visit.sex, (visit.year, visit.year))
        faults.raise_any()

    def report(self, draws: Draws, wholes: Wholes) -> Iterator[Quantity]:
        """A total over sites is reported only where every site contributes to it."""
        sexes = list(draws.posterior.sex.to_numpy())
        totals = Totals[tuple, _Groups](wholes)
        by_site = {site: list(own) for site, own in groupby(self.intervals, lambda interval: interval.first.site)}
        for position, (site, visits) in enumerate(groupby(self.visits, lambda visit: visit.site)):
            grid = self.grid.at_site(draws, position, site)
            prevalence = {visit: grid[:, sexes.index(visit.sex), visit.round, visit.bands] for visit in visits}
            found: dict[tuple[tuple, str], _Groups] = {}
            for interval in by_site.get(site, []):
                first, second = interval.first, interval.second
                groups = interval.cohorts.groups
                at_risk = sum(self._in_groups(visit, 1 - prevalence[visit], groups) for visit in (first, second))
                for method, result in self.by_method(interval, prevalence[first], prevalence[second], draws):
                    found[("incidence", method, first.round, second.round), first.sex] = _Groups(
                        self._number(groups[0, 0]), result.incidence * at_risk, np.asarray(at_risk), interval.years
                    )
                    yield from _by_cohort(interval, method, result)
            for visit, values in prevalence.items():
                found[("prevalence", MODEL, visit.round), visit.sex] = self._prevalence(visit, values)
            for (key, sex), part in totals.of_site(site, found).items():
                yield from self._in_bands(key[0], key[1], site, sex, part)
        for key, whole, sex, total in totals.rows(()):
            yield from self._in_bands(key[0], key[1], whole, sex, total)

    def by_method(
        self, interval: Interval, first: np.ndarray, second: np.ndarray, draws: Draws | Mapping[str, np.ndarray]
    ) -> Iterator[tuple[str, CohortEstimates]]:
        """From each survey's prevalence, as (draw, band). The mortality method comes first, where it has its table."""

        def column(name: str) -> np.ndarray:
            return draws[name].reshape(len(first), -1)

        cohorts, background = interval.cohorts, column("background_mortality")
        if "debut_prevalence" in draws:
            at_entry: np.ndarray | float = column("debut_prevalence")
        else:
            at_entry = self._infected_as_children(interval, first, second)
        first, second = (cohorts.prevalence(i, bands, at_entry) for i, bands in enumerate([first, second]))
        if self.mortality_table:
            if self.mortality_table == "deaths":
                mortality = draws["death_rate"] @ self._mortality[interval].T
            else:
                mortality = background + column("mortality_factor") * self._mortality[interval]
            yield MORTALITY, cohorts.by_mortality(first, second, mortality, background)
        if interval in self._staged:
            yield SURVIVAL, self._staged[interval].estimate(first, second, column)
            return
        art = None
        if interval in self._coverage:
            then, now = self._coverage[interval]
            art = Treatment(then, now, column("art_mortality"), column("years_in_need"))
        survival = survival_after_infection(self.history.medians, column("survival_shape"), column("survival_factor"))
        yield SURVIVAL, cohorts.by_survival(first, second, survival, background, art)

    def _infected_as_children(self, interval: Interval, *prevalence: np.ndarray) -> np.ndarray | float:
        """Prevalence at entry. Cohorts reach the youngest age all through the gap, so the two surveys are averaged."""
        if not interval.cohorts.from_debut:
            return 0.0
        visits = zip((interval.first, interval.second), prevalence, strict=True)
        return np.mean(
            [infected_as_children(visit.edges(self.grid.edges), own, self.width) for visit, own in visits], axis=0
        )

    def _prevalence(self, visit: Visit, values: np.ndarray) -> _Groups:
        youngest, oldest = (visit.edges(self.grid.edges)[[0, -1]] - self.origin + [-0.5, 0.5]) / self.width
        first = max(int(np.ceil(youngest)), 0)
        starts = self.origin + self.width * np.arange(first, np.floor(oldest))
        groups = np.column_stack([starts, starts + self.width])
        infected, people = (self._in_groups(visit, share, groups) for share in (values, np.ones_like(values)))
        return _Groups(first, infected, people, (visit.year, visit.year))

    def _in_groups(self, visit: Visit, share: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """The number of people in each group, from their share of each band."""
        edges = visit.edges(self.grid.edges)
        start, end = (np.clip(ages, groups[:, :1], groups[:, 1:]) for ages in (edges[:-1], edges[1:]))
        people = self._people[visit]
        return share @ (people.amount_between(start, end) + NOBODY * (end - start)).T

    def _number(self, age: float) -> int:
        return round((age - self.origin) / self.width)

    def covers(self, band: Band, span: Band) -> bool:
        """Whether the band is made of whole age groups within the span."""
        on_edges = all(abs(self.origin + self.width * self._number(age) - age) < 1e-6 for age in band)
        return on_edges and span[0] - 1e-6 <= band[0] and band[1] <= span[1] + 1e-6

    def _in_bands(self, indicator: str, method: str, site: str, sex: str, part: _Groups) -> Iterator[Quantity]:
        edges = (self.origin + self.width * np.arange(part.first, part.end + 1)).tolist()
        span = edges[0], edges[-1]
        # A longer gap loses the oldest groups, so several upper ages are needed for intervals to share a band.
        wide = [(span[0], end) for end in edges[1:] if end >= min(35, span[1])]
        wanted = self._options.bands or [*pairwise(edges), *BROAD_BANDS, *wide]
        if bands := [band for band in dict.fromkeys(wanted) if self.covers(band, span)]:
            numbers = np.arange(part.first, part.end)[:, None]
            start, end = np.array([[self._number(age) for age in band] for band in bands]).T
            inside = 1.0 * ((numbers >= start) & (numbers < end))
            is_rate = indicator == "incidence"
            yield Quantity.of(
                indicator,
                (part.events @ inside) / (part.at_risk @ inside),
                PER_PERSON_YEAR if is_rate else PROPORTION,
                method,
                site=site,
                sex=sex,
                years=part.years,
                ages=bands,
                may_be_negative=is_rate,
            )


def _by_cohort(interval: Interval, method: str, result: CohortEstimates) -> Iterator[Quantity]:
    start = interval.cohorts.start[interval.cohorts.observed]
    for indicator, draws, unit in (
        ("cohort_incidence", result.cohort_incidence, PER_PERSON_YEAR),
        ("cohort_survival", result.survival, PROPORTION),
    ):
        yield Quantity.of(
            indicator,
            draws,
            unit,
            method,
            site=interval.first.site,
            sex=interval.first.sex,
            years=interval.years,
            ages=np.column_stack([start, start + interval.cohorts.width]),
            may_be_negative=unit == PER_PERSON_YEAR,
        )
