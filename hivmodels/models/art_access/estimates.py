"""From projections to the rows of the estimates, with their totals over sexes and sites."""

import re
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
import pandas as pd

from hivmodels.data.population.totals import Totals
from hivmodels.epi.art import Projection
from hivmodels.errors import Fault, InputError
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Draws, Quantity, point_estimates
from hivmodels.models.art_access.conflicts import at_medians
from hivmodels.models.art_access.layout import ArtAccessLayout
from hivmodels.models.art_access.programme import Programme, Values

METHOD = "art_access"

_RATIO = "ratio"
_PARAMETER_UNITS = {
    "untreated_mortality": PER_PERSON_YEAR,
    "early_retention": PROPORTION,
    "retention": PROPORTION,
    **dict.fromkeys(("progression_factor", "mortality_factor", "inflow_factor"), _RATIO),
}

# Numbers of people by indicator, as (draw, year). A stock has one more year than a flow.
People: TypeAlias = dict[str, np.ndarray]


def derive(layout: ArtAccessLayout, draws: Draws) -> Iterator[Quantity]:
    programme, values = layout.programme, {str(name): draws[str(name)] for name in draws.posterior}

    def projections(site: int) -> list[Projection]:
        return [
            programme.run(values, site, sex, years, programme.sampled_starts(values, site, sex))
            for sex, years in enumerate(programme.year_maps(values, site))
        ]

    return report(layout, values, projections)


def derive_site(layout: ArtAccessLayout, draws: Draws, site: str) -> Iterator[Quantity]:
    # A site with no data has no inflow or starts to project.
    return parameters({p.name: draws[p.name] for p in layout.site_parameters}, 0, site)


def as_in_the_paper(layout: ArtAccessLayout) -> pd.DataFrame:
    programme, (medians, runs) = layout.programme, at_medians(layout.programme, layout.priors)
    if found := [Fault(f"{run.describe(programme)}.", "art") for run in runs if run.excess.any()]:
        raise InputError(found)
    if any(programme.treating[run.site, run.sex].any() and not run.wanted.any() for run in runs):
        raise InputError("project() needs starting_art or on_art wherever ART is given. Surveys alone need fit().")
    quantities = report(layout, medians, lambda site: [r.projection for r in runs if r.site == site])
    return point_estimates(quantities)


def report(
    layout: ArtAccessLayout, values: Values, projections: Callable[[int], list[Projection]]
) -> Iterator[Quantity]:
    """`projections` gives one site's, by sex."""
    programme = layout.programme

    def by_sex(site: int) -> dict[tuple[None, str], People]:
        found = enumerate(projections(site))
        return {(None, programme.sexes[sex]): _people(programme, own, values, site, sex) for sex, own in found}

    sites = ((name, by_sex(site)) for site, name in enumerate(programme.sites))
    for _, site, sex, people in Totals[None, People](layout.hierarchy.areas.wholes).rows(sites):
        yield from _quantities(people, programme.years, site, sex)
    for position, name in enumerate(programme.sites):
        yield from parameters(values, position, name)


def parameters(values: Values, site: int, name: str) -> Iterator[Quantity]:
    for parameter, unit in _PARAMETER_UNITS.items():
        if parameter in values:
            yield Quantity.of(parameter, values[parameter][:, site], unit, METHOD, site=name)


def _people(programme: Programme, projection: Projection, values: Values, site: int, sex: int) -> People:
    inflow = programme.inflows(values, site, sex)
    unmet_need = np.einsum("dys,ys->dy", projection.untreated, programme.in_need[site, sex].astype(float))
    people = {
        "unmet_need": unmet_need,
        "on_art": projection.on_art,
        "starting_art": projection.starts,
        "becoming_eligible": inflow,
        "deaths_waiting": projection.deaths_waiting,
        "leaving_art": projection.leaving_art,
    }
    if programme.history is None:
        return people
    by_state = projection.untreated @ (programme.history.parts > 0).T.astype(float)
    return people | {
        "becoming_eligible": np.diff(unmet_need) + projection.starts + projection.deaths_waiting,
        "new_infections": inflow,
        "people_with_hiv": by_state.sum(axis=-1) + projection.on_art,
        "untreated_deaths": projection.untreated_deaths,
        **{_state_indicator(state): by_state[..., i] for i, state in enumerate(programme.history.states)},
    }


def _state_indicator(state: str) -> str:
    return "untreated_" + re.sub(r"\W+", "_", state.replace("<", "below_").replace("+", "_plus"))


def _quantities(people: People, years: np.ndarray, site: str, sex: str) -> Iterator[Quantity]:
    moments = np.append(years, years[-1] + 1)
    times = {len(years): np.column_stack([years, years + 1]), len(moments): np.column_stack([moments, moments])}
    ratios = {
        "art_coverage": (people["on_art"], people["on_art"] + people["unmet_need"], PROPORTION),
        "enrolment_ratio": (people["starting_art"], people["becoming_eligible"], _RATIO),
    }
    if "people_with_hiv" in people:
        ratios["treated_share"] = people["on_art"], people["people_with_hiv"], PROPORTION
    for indicator, (part, whole, unit) in ratios.items():
        # A ratio has no meaning where its denominator may be zero or less.
        if (defined := (whole > 0).all(axis=0)).any():
            ratio, when = part[:, defined] / whole[:, defined], times[whole.shape[1]][defined]
            yield Quantity.of(indicator, ratio, unit, METHOD, site=site, sex=sex, years=when)
    for indicator, draws in people.items():
        yield Quantity.of(indicator, draws, "people", METHOD, site=site, sex=sex, years=times[draws.shape[1]])
