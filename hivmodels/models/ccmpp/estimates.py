"""What `CCMPP` reports: each site's trajectory, their totals, the parameters, and the scores of a forecast."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.population.spreading import sexes_held
from hivmodels.data.population.totals import Totals
from hivmodels.epi import projection
from hivmodels.epi.ages import BROAD_BANDS, Band
from hivmodels.epi.projection import AGE_END, AGE_START, SEXES, YOUNGEST_AT_RISK
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Draws, Quantity
from hivmodels.models.ccmpp.forecast import Trajectory
from hivmodels.models.ccmpp.layout import CCMPPLayout
from hivmodels.models.ccmpp.parameters import AT_RISK, IMPAIRMENTS, REFERENCE_AGE, SharedParameters

METHOD = "ccmpp"
LEVELS = (50, 80, 95)
_ADULT_GROUPS = list(zip(AGE_START[AT_RISK], AGE_END[AT_RISK], strict=True))
_UNITS = {"incidence": PER_PERSON_YEAR, "prevalence": PROPORTION, "population": "people"}
_SCALARS = {
    "vertical_transmission": PROPORTION,
    "fertility_selection": "ratio",
    **dict.fromkeys(IMPAIRMENTS, "ratio"),
    "concentration": "people",
    "trend_shape": "number",
    "trend_scale": "years",
}

# An indicator and its years.
_Key = tuple[str, float, float]


def derive(layout: CCMPPLayout, draws: Draws) -> Iterator[Quantity]:
    totals, parts = Totals[_Key, np.ndarray](layout.hierarchy.areas.wholes if layout.has_total else {}), []
    for trajectory in _trajectories(layout, draws):
        yield from _of_site(layout, trajectory, totals)
        parts += _compared(layout, trajectory, draws)
    for whole, sums in totals.of_wholes():
        yield from _quantities(layout, sums, whole)
    comparisons = _mixed(parts)
    yield Quantity.of("epidemic_scale", draws["epidemic_scale"], "number", METHOD, site=layout.hierarchy.sites)
    yield from shared_quantities(layout.shared, draws)
    yield from (comparison.errors() for comparison in comparisons)
    if comparisons and not draws.is_point:
        yield from coverage_quantities(coverage(comparisons))


def derive_site(layout: CCMPPLayout, draws: Draws, site: str) -> Iterator[Quantity]:
    yield from _of_site(layout, next(_trajectories(layout, draws)), Totals({}))
    yield Quantity.of("epidemic_scale", draws["epidemic_scale"], "number", METHOD, site=site)


def later_comparisons(layout: CCMPPLayout, draws: Draws) -> list["Comparison"]:
    return _mixed([part for own in _trajectories(layout, draws) for part in _compared(layout, own, draws)])


def _mixed(parts: list["Comparison"]) -> list["Comparison"]:
    """One comparison for each place. A country's forecast mixes its sites' draws equally, or averages their points."""
    found = []
    for place in dict.fromkeys(part.rows.site.iloc[0] for part in parts):
        own = [part for part in parts if part.rows.site.iloc[0] == place]
        modelled, with_noise = np.array([part.modelled for part in own]), np.array([part.with_noise for part in own])
        draws = np.arange(modelled.shape[1])
        in_turn = modelled.mean(axis=0) if own[0].is_point else modelled[draws % len(own), draws]
        found.append(replace(own[0], modelled=in_turn, with_noise=with_noise[draws % len(own), draws]))
    return found


def _trajectories(layout: CCMPPLayout, draws: Draws) -> Iterator[Trajectory]:
    for i, timeline in enumerate(layout.timelines):
        yield layout.projector.trajectory(timeline, draws, draws["epidemic_scale"][:, i])


def _compared(layout: CCMPPLayout, trajectory: Trajectory, draws: Draws) -> list["Comparison"]:
    later, site = layout.later_survey, trajectory.timeline.place.site
    places = [place for place, sites in layout.sites_of.items() if site in sites]
    return [Comparison.of(later[later.site == place], trajectory, draws) for place in places if later is not None]


def _bands(layout: CCMPPLayout) -> dict[str, list[Band]]:
    """The bands of age in which each indicator is reported."""
    chosen, adults = list(dict.fromkeys(layout.options.bands or ())), [*_ADULT_GROUPS, *BROAD_BANDS]
    return {
        "incidence": [band for band in chosen or adults if band[1] > YOUNGEST_AT_RISK],
        "prevalence": chosen or [*adults, (0.0, YOUNGEST_AT_RISK)],
        "population": [*(chosen or [*zip(AGE_START, AGE_END, strict=True), *BROAD_BANDS]), (0.0, np.inf)],
    }


def _of_site(layout: CCMPPLayout, trajectory: Trajectory, totals: Totals[_Key, np.ndarray]) -> Iterator[Quantity]:
    site, sums = trajectory.timeline.place.site, _sums(trajectory, _bands(layout))
    by_sex = {(key, sex): parts[:, :, i] for key, parts in sums for i, sex in enumerate(SEXES)}
    yield from _quantities(layout, totals.of_site(site, by_sex), site)
    yield _reference_risk(trajectory)


def _sums(trajectory: Trajectory, bands: Mapping[str, list[Band]]) -> Iterator[tuple[_Key, np.ndarray]]:
    """Numerators and denominators, as (part, sample, sex, band)."""
    timeline = trajectory.timeline
    if bands["incidence"]:
        shares = np.stack(projection.cohort_shares(*np.transpose(bands["incidence"])))
        flows = np.stack(projection.infections_and_exposure(trajectory.people, trajectory.hazard))
        for step, (start, end) in enumerate(pairwise(timeline.place.dates(timeline.steps))):
            yield ("incidence", start, end), _in_bands(flows[:, :, step], shares)
    for year in timeline.reported_dates:
        counts = trajectory.counts(year)
        for indicator, parts in (("prevalence", counts), ("population", counts[1:])):
            yield (indicator, year, year), _in_bands(parts, projection.band_shares(*np.transpose(bands[indicator])))


def _quantities(layout: CCMPPLayout, sums: Mapping[tuple[_Key, str], np.ndarray], site: str) -> Iterator[Quantity]:
    for indicator, bands in _bands(layout).items():
        # In order of date, and within a date women, men and both.
        if places := sorted((place for place in sums if place[0][0] == indicator), key=lambda place: place[0]):
            parts = np.concatenate([sums[place] for place in places], axis=-1)
            years = np.repeat([key[1:] for key, _ in places], len(bands), axis=0)
            sexes, ages = np.repeat([sex for _, sex in places], len(bands)), bands * len(places)
            values, unit = parts[0] / parts[1] if len(parts) > 1 else parts[0], _UNITS[indicator]
            yield Quantity.of(indicator, values, unit, METHOD, site=site, sex=sexes, years=years, ages=ages)


def _in_bands(parts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    flat = parts.reshape(len(parts), -1, parts.shape[-1]) @ shares.swapaxes(-1, -2)
    return flat.reshape(*parts.shape[:-1], -1)


def _reference_risk(trajectory: Trajectory) -> Quantity:
    """Figure 1: the five-year probability of infection at the reference age."""
    dates = trajectory.timeline.place.dates(trajectory.timeline.steps)
    step, sex = np.indices(trajectory.hazard.shape[1:3]).reshape(2, -1)
    return Quantity.of(
        "infection_probability",
        -np.expm1(-trajectory.hazard[..., REFERENCE_AGE]),
        PROPORTION,
        METHOD,
        site=trajectory.timeline.place.site,
        sex=np.array(SEXES)[sex],
        years=np.column_stack([dates[step], dates[step + 1]]),
        ages=(AGE_START[REFERENCE_AGE], AGE_END[REFERENCE_AGE]),
    )


def shared_quantities(parameters: SharedParameters, values: Draws) -> Iterator[Quantity]:
    """Figure 2's incidence ratios, and the other parameters that sites share."""
    sexes, ages = np.repeat(SEXES, len(_ADULT_GROUPS)), _ADULT_GROUPS * len(SEXES)
    yield Quantity.of("incidence_ratio", parameters.ratios(values)[..., AT_RISK], "ratio", METHOD, sex=sexes, ages=ages)
    for name, unit in _SCALARS.items():
        if name in parameters.dims:
            yield Quantity.of(name, values[name], unit, METHOD, sex=SEXES if parameters.dims[name] else BOTH_SEXES)


@dataclass(frozen=True)
class Comparison:
    """A later survey's rows, with draws of their prevalence as modelled and as a survey would find it."""

    rows: pd.DataFrame
    modelled: np.ndarray
    with_noise: np.ndarray
    is_point: bool

    @classmethod
    def of(cls, rows: pd.DataFrame, trajectory: Trajectory, draws: Draws) -> "Comparison":
        modelled = np.empty((len(draws), len(rows)))
        cells = sexes_held(rows.sex)[:, :, None] * projection.band_shares(rows.age_start, rows.age_end)[:, None, :]
        for year, positions in rows.groupby("year").indices.items():
            infected, everyone = np.tensordot(trajectory.counts(year), cells[positions], axes=([2, 3], [1, 2]))
            modelled[:, positions] = infected / everyone
        rng = draws.rng(f"later surveys of {trajectory.timeline.place.site}")
        local = np.clip(modelled, 1e-14, 1 - 1e-14)
        if "concentration" in draws:
            concentration = draws["concentration"][:, None]
            local = rng.beta(local * concentration, (1 - local) * concentration)
        tested = np.maximum(rows.trials.round().to_numpy(int), 1)
        with_noise = rng.binomial(tested, local) / tested
        return cls(rows.assign(observed=rows.events / rows.trials), modelled, with_noise, draws.is_point)

    def errors(self) -> Quantity:
        """Figure 3: observed less forecast."""
        rows = self.rows
        return Quantity.of(
            "forecast_error",
            rows.observed.to_numpy() - self.modelled,
            PROPORTION,
            METHOD,
            site=rows.site.to_numpy(),
            sex=rows.sex.to_numpy(),
            years=rows[["year", "year"]],
            ages=rows[["age_start", "age_end"]],
        )


def coverage(comparisons: list[Comparison]) -> pd.DataFrame:
    """Table 1: the shares of observations below, inside and above each interval, and its mean width."""
    scores = []
    for comparison in comparisons:
        observed = comparison.rows.observed.to_numpy()
        for interval, draws in (("modelled", comparison.modelled), ("with_sampling_noise", comparison.with_noise)):
            for level in LEVELS:
                lower, upper = np.quantile(draws, [0.5 - level / 200, 0.5 + level / 200], axis=0)
                keys = {"site": comparison.rows.site.to_numpy(), "interval": interval, "level": level}
                below, above = observed < lower, observed > upper
                found = {"below": below, "inside": ~(below | above), "above": above, "width": upper - lower}
                scores.append(pd.DataFrame(keys | found))
    rows = pd.concat(scores)
    if len(comparisons) > 1 and ALL_SITES not in set(rows.site):
        rows = pd.concat([rows, rows.assign(site=ALL_SITES)])
    groups = rows.groupby(["site", "interval", "level"], sort=False)
    return groups.mean().assign(observations=groups.size()).reset_index()


def coverage_quantities(table: pd.DataFrame) -> Iterator[Quantity]:
    for (interval, level), rows in table.groupby(["interval", "level"]):
        name = f"forecast_coverage_{level}" + ("" if interval == "modelled" else "_with_sampling_noise")
        yield Quantity.of(name, rows.inside.to_numpy()[None], PROPORTION, METHOD, site=rows.site.to_numpy())
