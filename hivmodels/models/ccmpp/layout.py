"""The shape of a `CCMPP` analysis: each site's place and dates, its demography, and the cells that each row sees."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data import limits
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.population import summary
from hivmodels.epi import projection
from hivmodels.errors import Fault, Faults, InputError, unknown
from hivmodels.models.base import Analysis, Layout
from hivmodels.models.ccmpp.demography import Demography, Place
from hivmodels.models.ccmpp.forecast import Projector, Timeline
from hivmodels.models.ccmpp.observations import KINDS, PROJECTED, Predictions, last_date_needed
from hivmodels.models.ccmpp.options import CCMPPOptions
from hivmodels.models.ccmpp.parameters import AT_RISK, SharedParameters
from hivmodels.report.tables import describe_group

_ASSUMED_START = 1980.0


@dataclass(frozen=True, eq=False, kw_only=True)
class CCMPPLayout(Layout):
    options: CCMPPOptions
    # The rows that are observed, by kind of data.
    fitted: Mapping[str, pd.DataFrame]
    later_survey: pd.DataFrame | None
    # For each place in the later survey, the sites whose forecasts stand for that place.
    sites_of: Mapping[str, list[str]]
    shared: SharedParameters
    projector: Projector
    timelines: list[Timeline]
    # The five-year steps that the likelihood needs, with each site's first population and its rates in them.
    steps: int
    base: np.ndarray
    rates: list[projection.VitalRates]
    predictions: Mapping[str, Predictions]

    @property
    def has_total(self) -> bool:
        """A site that borrows its country's population has no size of its own to add."""
        return len(self.timelines) > 1 and not self.projector.demography.borrows_people(t.place for t in self.timelines)

    def population_summary(self) -> dict[str, str]:
        sizes = dict(zip(self.hierarchy.sites, self.base.sum(axis=(1, 2)), strict=True)) if self.has_total else {}
        return {
            **(summary.surveys(self.fitted["survey"]) if "survey" in self.fitted else {}),
            **summary.shares(sizes, "the population table, at the start of each epidemic"),
            "Age and sex structure": "from the projection of the population table",
        }

    def stacked(self, rate: str) -> np.ndarray:
        """One of the vital rates, with sites in front."""
        return np.stack([getattr(rates, rate) for rates in self.rates])


def lay_out(analysis: Analysis[CCMPPOptions]) -> CCMPPLayout:
    inputs, options = analysis.inputs, analysis.options
    fitted = {name: inputs[name] for name in KINDS if len(inputs.get(name, ()))}
    tables = {name: rows for name, rows in fitted.items() if name in PROJECTED}
    rows = _projected_rows(tables)
    hierarchy, sexes, shared = analysis.pool(rows.site), list(projection.SEXES), SharedParameters(options)
    demography = Demography(inputs, analysis.is_format_1)
    forecast = options.forecast.of_format_1() if analysis.is_format_1 else options.forecast
    projector = Projector(shared, demography, forecast, inputs.get("scenario"))
    sites_of = _sites_behind_later_surveys(analysis, hierarchy.sites)
    timelines = _timelines(analysis, rows, sites_of)
    longest = max(timeline.steps for timeline in timelines)
    limits.check_grid(sites=len(timelines), steps=longest, cells=int(np.prod(projection.SHAPE)))
    projector.check(timelines)
    demography.check({timeline.place: timeline.steps for timeline in timelines}, analysis.log)
    places, needed = [timeline.place for timeline in timelines], rows.groupby("site").needed.max()
    steps = max(place.steps_to(needed[place.site]) for place in places)
    rates = [demography.rates(place, steps) for place in places]
    layout = CCMPPLayout(
        hierarchy=hierarchy,
        sexes=sexes,
        site_parameters=[shared.scale],
        priors=analysis.priors(hierarchy, sexes, [shared.scale], shared.slots),
        coords=shared.coords(),
        options=options,
        fitted=fitted,
        later_survey=inputs.get("later_survey"),
        sites_of=sites_of,
        settled_options={"forecast": forecast.model_dump(exclude_none=True)},
        shared=shared,
        projector=projector,
        timelines=timelines,
        steps=steps,
        base=np.stack([demography.base(place) for place in places]),
        rates=rates,
        predictions={name: Predictions.of(name, table, places, rates) for name, table in tables.items()},
    )
    _check_possible(layout, tables)
    if any(start >= projection.AGE_START[-1] for start, _ in options.bands or ()):
        raise InputError(Fault("the projection's last group is 80+. Start every band below 80.", "options.bands"))
    return layout


def _projected_rows(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    if not set(tables) - {"deaths"}:
        raise InputError("Nothing here measures the size of the epidemic. Give a survey, anc or cohort table.")
    rows = pd.concat(t.assign(table=name, needed=last_date_needed(name, t)) for name, t in tables.items())
    if rows.site.nunique() > 1 and (unnamed := rows.table[rows.site == ALL_SITES]).size:
        message = 'has no sites, but other data have. Name its column, or add constants = { site = "..." }.'
        raise InputError(Fault(message, unnamed.iloc[0]))
    return rows


def _place(analysis: Analysis[CCMPPOptions], site: str) -> Place:
    country = analysis.options.country.get(site)
    if country is None and "country" in analysis.inputs.get("sites", ()):
        country = dict(analysis.inputs["sites"][["site", "country"]].to_numpy()).get(site)
    country, start = country or site, analysis.options.start_year
    if isinstance(start, dict):
        if site not in start and country not in start:
            raise InputError(Fault(f"has no year for the site {site!r} or its country.", "options.start_year"))
        start = start.get(site) or start[country]
    if start is None:
        analysis.log.warn(
            f"The epidemic is taken to start in {_ASSUMED_START:g}, and incidence rests on that. "
            "Set start_year to when prevalence reached about 1%."
        )
    return Place(site, country, start or _ASSUMED_START)


def _sites_behind_later_surveys(analysis: Analysis[CCMPPOptions], sites: list[str]) -> dict[str, list[str]]:
    """A site stands for itself. As in the paper, a country is forecast by the sites that lie in it."""
    if (later := analysis.inputs.get("later_survey")) is None or later.empty:
        return {}
    countries, found = {site: _place(analysis, site).country for site in sites}, {}
    for name in later.site.unique():
        is_the_one_country = name == ALL_SITES and len(set(countries.values())) == 1
        if name in sites:
            found[name] = [name]
        elif within := [site for site in sites if is_the_one_country or countries[site] == name]:
            found[name] = within
            analysis.log.warn(
                f"later_survey: {countries[within[0]]} is forecast by {', '.join(within)}, "
                f"{'each in an equal share of the draws' if len(within) > 1 else 'its one site'}. The forecast is too "
                "high or too low if they are not typical of the country."
            )
    if not found:
        message = unknown("site or country", later.site.iloc[0], {*sites, *countries.values()})
        if (later.site == ALL_SITES).all():
            message = 'has no site, and the sites lie in several countries. Name one: constants = { site = "..." }.'
        raise InputError(Fault(message, "later_survey", None, "site"))
    if strangers := sorted(set(later.site) - set(found)):
        analysis.log.warn(f"later_survey: {', '.join(strangers)} left out, having no fitted data.")
    return found


def _timelines(
    analysis: Analysis[CCMPPOptions], rows: pd.DataFrame, sites_of: Mapping[str, list[str]]
) -> list[Timeline]:
    faults, timelines = Faults(), []
    later, until = analysis.inputs.get("later_survey", rows.iloc[:0]), analysis.options.forecast.until
    for site, own in rows.groupby("site"):
        with faults.collect():
            place = _place(analysis, site)
            forecast = later.year[later.site.isin([name for name in sites_of if site in sites_of[name]])]
            for name, years in [*own.groupby("table").year, ("later_survey", forecast)]:
                if years.min() <= place.start:
                    message = f"has data for {years.min():g}, but the epidemic starts in {place.start:g} there."
                    faults.add(f"site {site!r} {message} Set an earlier start_year.", name)
            dates = {*own.year[own.table == "survey"], *forecast, *([until] if until else [])}
            timelines.append(Timeline(place, own.year.max(), tuple(sorted(dates))))
            if forecast.min() <= own.year.max():
                analysis.log.warn(f"later_survey: some rows of {site!r} are no later than its fitted data.")
    faults.raise_any()
    return timelines


def check_named_places(layout: CCMPPLayout, population: pd.DataFrame) -> None:
    """Not part of `lay_out`, since a refit may leave a site out."""
    faults, places = Faults(), [timeline.place for timeline in layout.timelines]
    for site in sorted(set(layout.options.country) - set(layout.hierarchy.sites)):
        faults.add(unknown("site", site, layout.hierarchy.sites), "options.country")
    if isinstance(layout.options.start_year, dict):
        known = {*layout.hierarchy.sites, *(place.country for place in places), *population.site}
        for name in sorted(set(layout.options.start_year) - known):
            faults.add(unknown("site or country", name, known), "options.start_year")
    faults.raise_any()


def _check_possible(layout: CCMPPLayout, tables: Mapping[str, pd.DataFrame]) -> None:
    """Refuses data that no values of the parameters could give."""
    hazard = np.full((len(layout.base), layout.steps, len(layout.sexes), 1), 0.1) * AT_RISK
    epidemic = projection.Epidemic(hazard, np.ones(projection.SHAPE[1:]), 0.5)
    rates = projection.VitalRates(*map(layout.stacked, ("survival", "birth_survival", "share_of_births", "fertility")))
    faults, people = Faults(), projection.project(layout.base, rates, epidemic)
    for name, rows in tables.items():
        with np.errstate(invalid="ignore", divide="ignore"):
            predicted = layout.predictions[name].ratios(people, epidemic)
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


def at_unseen_site(layout: CCMPPLayout, site: str, place: Mapping[str, Any]) -> CCMPPLayout:
    """`place` may give its `country` and `start_year`. Each defaults to the commonest among the sites fitted."""
    places = pd.DataFrame([timeline.place for timeline in layout.timelines])
    country = str(place.get("country", places.country.mode()[0]))
    nearby = places[places.country == country] if (places.country == country).any() else places
    start = layout.options.replace(start_year=place.get("start_year", nearby.start.mode()[0])).start_year
    last, until = max(timeline.last_data for timeline in layout.timelines), layout.options.forecast.until
    if not isinstance(start, float) or start >= last:
        raise InputError(Fault(f"must be before the last data, in {last:g}.", "start_year"))
    return replace(layout, timelines=[Timeline(Place(site, country, start), last, (until or last,))])
