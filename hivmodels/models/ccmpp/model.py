"""`CCMPP`: reads the data and the demography, builds the projection and its likelihoods, and reports."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

import numpy as np
import pandas as pd

from hivmodels._lazy import pt
from hivmodels.components import likelihoods
from hivmodels.components.graph import data
from hivmodels.components.priors import PriorLike, PriorSlot
from hivmodels.data import limits
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.projection_schemas import SCENARIO
from hivmodels.data.reader import read_table
from hivmodels.data.table import Table, TableLike
from hivmodels.epi import projection
from hivmodels.errors import Fault, Faults, InputError, unknown
from hivmodels.fit import fit_all
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.inference.evidence import bayes_factors
from hivmodels.models.base import Model
from hivmodels.models.ccmpp import outputs, prose
from hivmodels.models.ccmpp.demography import Demography, Place, read_demography
from hivmodels.models.ccmpp.example import example
from hivmodels.models.ccmpp.fit import CCMPPFit
from hivmodels.models.ccmpp.forecast import Course, Projector, Timeline
from hivmodels.models.ccmpp.observations import KINDS, PROJECTED, Predictions, last_date_needed, read_observations
from hivmodels.models.ccmpp.options import CCMPPOptions, Trend
from hivmodels.models.ccmpp.parameters import AT_RISK, SharedParameters
from hivmodels.report.tables import describe_group
from hivmodels.simulate.example import Example

_ASSUMED_START = 1980.0


class CCMPP(Model):
    """An HIV-enabled cohort-component projection, fitted and forecast. docs/ccmpp.md lists the options and priors.

    Any of `survey`, `anc`, `cohort`, `deaths` and `births` are fitted. `later_survey` is not: the forecast is
    scored against it.
    """

    name = "ccmpp"
    title = "HIV-enabled cohort-component projection"
    citation = (
        "Clark SJ, Thomas J, Bao L (2010). Working Paper 106, Center for Statistics and the Social Sciences, "
        "University of Washington."
    )
    options_class = CCMPPOptions
    fit_class = CCMPPFit
    sampler_defaults = {"mass_matrix": "low_rank", "tune": 600}  # noqa: RUF012
    options: CCMPPOptions
    _tables_by_place = ("population", "fertility", "life_table", "sex_ratio")

    def __init__(
        self,
        survey: TableLike | None = None,
        *,
        population: TableLike,
        fertility: TableLike,
        life_table: TableLike,
        sex_ratio: TableLike | None = None,
        anc: TableLike | None = None,
        births: TableLike | None = None,
        cohort: TableLike | None = None,
        deaths: TableLike | None = None,
        later_survey: TableLike | None = None,
        scenario: TableLike | None = None,
        sites: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        fitted = {"survey": survey, "anc": anc, "births": births, "cohort": cohort, "deaths": deaths}
        demography = {"population": population, "fertility": fertility, "life_table": life_table}
        others = {"sex_ratio": sex_ratio, "later_survey": later_survey, "scenario": scenario, "sites": sites}
        super().__init__(fitted | demography | others, options, priors, sampler)
        if self.options.only_site is None:
            self._check_named_places()

    def _read(self, sources: Mapping[str, list[Table]]) -> dict[str, pd.DataFrame]:
        faults, inputs = Faults(), {}
        for name in (*KINDS, "later_survey"):
            if name in sources:
                with faults.collect():
                    inputs[name] = read_observations(name, sources[name], self.log)
        with faults.collect():
            inputs |= read_demography(sources, self.log)
        if "scenario" in sources:
            with faults.collect():
                inputs["scenario"] = read_table(sources["scenario"], SCENARIO, self.log)
        faults.raise_any()
        return inputs

    def _prepare(self) -> None:
        self._fitted = {name: self.inputs[name] for name in KINDS if len(self.inputs.get(name, ()))}
        tables = {name: rows for name, rows in self._fitted.items() if name in PROJECTED}
        if not set(tables) - {"deaths"}:
            raise InputError("Nothing here measures the size of the epidemic. Give a survey, anc or cohort table.")
        rows = pd.concat(t.assign(table=name, needed=last_date_needed(name, t)) for name, t in tables.items())
        if rows.site.nunique() > 1 and (unnamed := rows.table[rows.site == ALL_SITES]).size:
            message = 'has no sites, but other data have. Name its column, or add constants = { site = "..." }.'
            raise InputError(Fault(message, unnamed.iloc[0]))
        self.hierarchy = self._pool(rows.site)
        self.sexes = list(projection.SEXES)
        self._shared = SharedParameters(self.options)
        self.site_parameters = [self._shared.scale]
        demography = Demography(self.inputs)
        self._projector = Projector(self._shared, demography, self.options.forecast, self.inputs.get("scenario"))
        self._timelines = self._lay_out_time(rows)
        steps = max(timeline.steps for timeline in self._timelines)
        limits.check_grid(sites=len(self._timelines), steps=steps, cells=int(np.prod(projection.SHAPE)))
        self._projector.check(self._timelines)
        demography.check({timeline.place: timeline.steps for timeline in self._timelines}, self.log)
        places, needed = [timeline.place for timeline in self._timelines], rows.groupby("site").needed.max()
        self._steps = max(place.steps_to(needed[place.site]) for place in places)
        self._base = np.stack([demography.base(place) for place in places])
        self._rates = [demography.rates(place, self._steps) for place in places]
        self._predictions = Predictions.of(tables, places, self._rates)
        self._check_possible(tables)
        if any(start >= projection.AGE_START[-1] for start, _ in self.options.bands or ()):
            raise InputError(Fault("the projection's last group is 80+. Start every band below 80.", "options.bands"))

    def _place(self, site: str, country: str | None = None) -> Place:
        country = country or self.options.country.get(site)
        if country is None and "country" in self.inputs.get("sites", ()):
            country = dict(self.inputs["sites"][["site", "country"]].to_numpy()).get(site)
        country, start = country or site, self.options.start_year
        if isinstance(start, dict):
            if site not in start and country not in start:
                raise InputError(Fault(f"has no year for the site {site!r} or its country.", "options.start_year"))
            start = start.get(site) or start[country]
        if start is None:
            self.log.warn(
                f"The epidemic is taken to start in {_ASSUMED_START:g}, and incidence rests on that. "
                "Set start_year to when prevalence reached about 1%."
            )
        return Place(site, country, start or _ASSUMED_START)

    def _lay_out_time(self, rows: pd.DataFrame) -> list[Timeline]:
        faults, timelines = Faults(), []
        later, until = self.inputs.get("later_survey", rows.iloc[:0]), self.options.forecast.until
        for site, own in rows.groupby("site"):
            with faults.collect():
                place, forecast = self._place(site), later.year[later.site == site]
                for name, years in [*own.groupby("table").year, ("later_survey", forecast)]:
                    if years.min() <= place.start:
                        message = f"has data for {years.min():g}, but the epidemic starts in {place.start:g} there."
                        faults.add(f"site {site!r} {message} Set an earlier start_year.", name)
                dates = {*own.year[own.table == "survey"], *forecast, *([until] if until else [])}
                timelines.append(Timeline(place, own.year.max(), tuple(sorted(dates))))
                if forecast.min() <= own.year.max():
                    self.log.warn(f"later_survey: some rows of {site!r} are no later than its fitted data.")
        if not later.empty and not later.site.isin(rows.site).any():
            faults.add(unknown("site", later.site.iloc[0], set(rows.site)), "later_survey", None, "site")
        elif strangers := sorted(set(later.site) - set(rows.site)):
            self.log.warn(f"later_survey: {', '.join(strangers)} left out, having no fitted data.")
        faults.raise_any()
        return timelines

    def _check_named_places(self) -> None:
        """Not part of `_prepare`, since a refit may leave a site out."""
        faults, places = Faults(), [timeline.place for timeline in self._timelines]
        for site in sorted(set(self.options.country) - set(self.hierarchy.sites)):
            faults.add(unknown("site", site, self.hierarchy.sites), "options.country")
        if isinstance(self.options.start_year, dict):
            known = {*self.hierarchy.sites, *(place.country for place in places), *self.inputs["population"].site}
            for name in sorted(set(self.options.start_year) - known):
                faults.add(unknown("site or country", name, known), "options.start_year")
        faults.raise_any()

    def _stacked(self, rate: str) -> np.ndarray:
        return np.stack([getattr(rates, rate) for rates in self._rates])

    def _check_possible(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """Refuses data that no values of the parameters could give."""
        hazard = np.full((len(self._base), self._steps, len(self.sexes), 1), 0.1) * AT_RISK
        epidemic = projection.Epidemic(hazard, np.ones(projection.SHAPE[1:]), 0.5)
        rates = projection.VitalRates(
            *map(self._stacked, ("survival", "birth_survival", "share_of_births", "fertility"))
        )
        ratios = self._predictions.ratios(projection.project(self._base, rates, epidemic), epidemic)
        faults = Faults()
        for name, rows in tables.items():
            predicted = ratios[self._predictions.rows[name]]
            certain = (predicted == 1) & (rows.events < rows.trials) & (name == "deaths")
            impossible = rows[np.isnan(predicted) | ((predicted == 0) & (rows.events > 0)) | certain]
            if len(impossible):
                first = describe_group(impossible.assign(year_start=rows.year, year_end=rows.year).iloc[0])
                faults.add(
                    f"the projection cannot give {len(impossible)} of its rows, the first for {first}. It infects "
                    "people only at birth and at 15-57, no infected child lives to 10, and pregnancies follow the "
                    "fertility table. Leave such rows out with `where`, or check start_year.",
                    name,
                )
        faults.raise_any()

    def _prior_slots(self) -> dict[str, PriorSlot]:
        return self._shared.prior_slots()

    def _coords(self) -> dict[str, Any]:
        return self._shared.coords()

    def _build(self) -> None:
        from hivmodels.components.projection import projected_people, ratios_of_cells

        values = {name: self.priors.variable(name, dims) for name, dims in self._shared.dims.items()}
        scale = self.hierarchy.variable(self._shared.scale, self.priors, self._scale_error())
        epidemic = self._shared.epidemic(values, scale, self._shared.trend(values, self._steps, pt), pt)
        people = projected_people(
            epidemic.hazard,
            epidemic.relative_fertility,
            epidemic.vertical_transmission,
            data(self._base),
            *(data(self._stacked(rate)) for rate in ("survival", "children_per_birth", "fertility")),
            data(projection.STATE_SURVIVAL),
        )
        terms = data(self._predictions.terms), data(self._predictions.weights)
        ratios = ratios_of_cells(people, epidemic.relative_fertility, epidemic.hazard, *terms)
        for name, rows in self._fitted.items():
            if name == "births":
                probability = epidemic.vertical_transmission * data(np.ones(len(rows)))
            else:
                ratio = ratios[data(self._predictions.rows[name])]
                probability = -pt.expm1(-ratio) if name == "cohort" else ratio
            likelihoods.binomial(name, rows, probability, values.get("concentration"))

    def _scale_error(self) -> float:
        """About how well a typical site's infections fix its log scale."""
        rows = pd.concat(rows for name, rows in self._fitted.items() if name not in ("deaths", "births"))
        return float(np.sqrt(2 / (1 + rows.groupby("site").events.sum().median())))

    def _courses(self, draws: Draws) -> Iterator[Course]:
        for i, timeline in enumerate(self._timelines):
            yield self._projector.course(timeline, draws, draws["epidemic_scale"][:, i])

    def _compared(self, course: Course, draws: Draws) -> list[outputs.Comparison]:
        later = self.inputs.get("later_survey")
        if later is None or not (own := later.site == course.timeline.place.site).any():
            return []
        return [outputs.Comparison.of(later[own], course, draws)]

    def _comparisons(self, draws: Draws) -> list[outputs.Comparison]:
        return [comparison for course in self._courses(draws) for comparison in self._compared(course, draws)]

    def derive(self, draws: Draws) -> Iterator[Quantity]:
        # A site that borrows its country's population has no size of its own to add.
        label, places = self._projector.demography.label, [timeline.place for timeline in self._timelines]
        own_sizes = all(label("population", place) == place.site for place in places)
        tally = outputs.Tally(self.options.bands, totals=own_sizes and len(places) > 1)
        comparisons = []
        for course in self._courses(draws):
            yield from tally.site(course)
            comparisons += self._compared(course, draws)
        yield from tally.totals()
        yield Quantity.of("epidemic_scale", draws["epidemic_scale"], "number", self.name, site=self.hierarchy.sites)
        yield from outputs.shared_quantities(self._shared, draws)
        yield from (comparison.errors() for comparison in comparisons)
        if comparisons and not draws.is_point:
            yield from outputs.coverage_quantities(outputs.coverage(comparisons))

    def derive_unseen(self, draws: Draws, site: str, attributes: Mapping[str, Any]) -> Iterator[Quantity]:
        """`country` and `start_year` place the site. Each defaults to the commonest among the sites fitted."""
        own = {key: attributes[key] for key in ("country", "start_year") if key in attributes}
        places = pd.DataFrame([timeline.place for timeline in self._timelines])
        country = str(own.get("country", places.country.mode()[0]))
        nearby = places[places.country == country] if (places.country == country).any() else places
        start = self.options.replace(start_year=own.get("start_year", nearby.start.mode()[0])).start_year
        last, until = max(timeline.last_data for timeline in self._timelines), self.options.forecast.until
        if start >= last:
            raise InputError(Fault(f"must be before the last data, in {last:g}.", "start_year"))
        unseen = copy.copy(self)
        unseen._timelines = [Timeline(Place(site, country, start), last, (until or last,))]
        pooled = {
            key: value for key, value in attributes.items() if key not in own or key in self.options.pooling.columns
        }
        return Model.derive_unseen(unseen, draws, site, pooled)

    def _derive_site(self, draws: Draws, site: str) -> Iterator[Quantity]:
        yield from outputs.Tally(self.options.bands, totals=False).site(next(self._courses(draws)))
        yield Quantity.of("epidemic_scale", draws["epidemic_scale"], "number", self.name, site=site)

    def compare_trends(
        self,
        trends: Iterable[str] = get_args(Trend),
        seed: int | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        **sampler: Any,
    ) -> pd.DataFrame:
        """Fits each trend by IMIS, and gives its marginal likelihood and its Bayes factor against the best."""
        sampler["backend"] = "imis"
        models = {trend: self.with_changes(trend=trend) for trend in trends}
        return bayes_factors(fit_all(models, workers, scheduler, seed=seed, **sampler))

    def _methods(self) -> str:
        return prose.methods(self.options, list(self._fitted), self.hierarchy)

    def _cautions(self, estimates: pd.DataFrame, draws: Draws) -> list[str]:
        uninformed = prose.uninformed(self._shared, self.priors, draws)
        return [*prose.cautions(self.options, self._timelines, estimates), *uninformed]

    @classmethod
    def example(cls) -> Example:
        return example()
