"""Districts with household surveys and then only routine data, whose errors drift. Every value is made up.

It shares no formula with `Joint`: survival is Weibull in the time since infection, ART starts at a rate, the antenatal
bias drifts in a straight line, and patients travel to the larger of their neighbours.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.special import expit, logit

from hivmodels.simulate.districts import draw_districts
from hivmodels.simulate.processes import SEXES, Incidence, WeibullSurvival

_STEP, _FIRST_YEAR, _LONGEST_UNTREATED = 0.5, 1982, 30
# The middle of each step of age.
_AGES = np.arange(15 + _STEP / 2, 80, _STEP)
_SURVEYED, _CHILDBEARING = [(age, age + 5) for age in range(15, 50, 5)], (15, 50)
_ADULTS, _YOUNG = (15, 50), (15, 25)
_SURVIVAL = WeibullSurvival(medians=((20, 13.5), (30, 12.0), (40, 9.5), (50, 7.5)))
_ART_FROM, _ON_ART_MORTALITY = 2004, 0.015


@dataclass(frozen=True)
class RoutineCountry:
    """Simulated tables for `Joint`. `truth` has the keys of its estimates, by district and for all of them."""

    boundaries: dict[str, Any]
    population: pd.DataFrame
    survey: pd.DataFrame
    coverage: pd.DataFrame
    anc: pd.DataFrame
    art_numbers: pd.DataFrame
    truth: pd.DataFrame

    def tables(self, routine: bool = True) -> dict[str, Any]:
        names = ["boundaries", "population", "survey", "coverage", *["anc", "art_numbers"] * routine]
        return {name: getattr(self, name) for name in names}

    def in_naomis_layouts(self) -> dict[str, pd.DataFrame]:
        """`anc` and `art_numbers`."""
        names = {"clients": "anc_clients", "known_positive": "anc_known_pos", "already_on_art": "anc_already_art"}
        anc = self.anc.rename(columns=names | {"tested": "anc_tested", "positive": "anc_tested_pos"})
        years = self.art_numbers.year.str[:4]
        art = self.art_numbers.assign(year=years.astype(int), calendar_quarter="CY" + years + "Q4")
        tables = {
            "anc": anc.assign(age_group="Y015_049"),
            "art_numbers": art.rename(columns={"on_art": "art_current"}).assign(sex="both", age_group="Y015_999"),
        }
        return {
            name: own.assign(area_name=own.site).rename(columns={"site": "area_id"}) for name, own in tables.items()
        }


@dataclass(frozen=True)
class _State:
    """Each is (district, sex, age). Apart from `incidence`, they are numbers of people."""

    people: np.ndarray
    infected: np.ndarray
    treated: np.ndarray
    incidence: np.ndarray


def draw_routine_country(
    rng: np.random.Generator,
    count: int = 28,
    *,
    surveys: tuple[int, ...] = (2004, 2010, 2016),
    routine: tuple[int, int] = (2013, 2024),
    tested: int = 600,
    size: float = 300_000,
    anc_drift: float | None = None,
    overcount: float = 1.15,
) -> RoutineCountry:
    """`tested` is a district's sample in a survey, and `size` its typical number of adults.

    `routine` gives the first and last years of the routine data. `anc_drift` is the national change in the antenatal
    bias, in log odds a decade; by default it is drawn. `overcount` is the typical ratio of reported to true patients.
    """
    country = draw_districts(rng, count)
    sites, sizes = country.sites.site.to_numpy(), size * rng.lognormal(0, 0.4, count)
    states = _epidemic(rng, sizes, max(surveys), max(*surveys, routine[1]) + 1)
    going = _travel(rng, country.boundaries, sizes)
    drift = rng.normal(0, 0.1) if anc_drift is None else anc_drift
    # Each has a level and a change in a decade, by district.
    anc_bias, treated_bias, reporting = (
        rng.normal(np.array(means)[:, None], np.array(spreads)[:, None], (2, count))
        for means, spreads in (
            ((rng.normal(0, 0.15), drift), (0.15, 0.05)),
            ((rng.normal(0, 0.2), rng.normal(0, 0.2)), (0.2, 0.1)),
            ((np.log(overcount), 0.04), (0.05, 0.03)),
        )
    )
    # The surveys do not depend on how much is drawn for the routine data.
    sampled, anc, art = [_survey(rng, sites, year, states[year + 0.5], tested) for year in surveys], [], []
    for year in range(routine[0], routine[1] + 1):
        since = np.array([1, (year - np.mean(routine)) / 10])
        anc.append(_antenatal(rng, sites, year, states[year + 0.5], since @ anc_bias, since @ treated_bias))
        patients = states[year + 1.0].treated.sum(axis=(1, 2)) @ going
        reported = rng.poisson(patients * np.exp(since @ reporting + rng.normal(0, 0.02, count)))
        art.append(pd.DataFrame({"site": sites, "year": f"{year}-12-31", "age_group": "15+", "on_art": reported}))
    years = range(min(*surveys, routine[0]), max(*surveys, routine[1]) + 1)
    bands = [(age, age + 5) for age in range(15, 80, 5)]
    counted = sorted({*years[::4], years[-1], years[-1] + 1})
    survey = pd.concat(sampled, ignore_index=True)
    return RoutineCountry(
        country.boundaries,
        pd.concat(_table(sites, year, bands, population=_people(sizes, year + 0.5)).round() for year in counted),
        survey.drop(columns=["diagnosed", "on_art", "suppressed"]),
        _coverage(survey[survey.year == max(surveys)]),
        pd.concat(anc, ignore_index=True),
        pd.concat(art, ignore_index=True),
        pd.concat([_truth(sites, year, states[year + 0.5], going) for year in years], ignore_index=True),
    )


def _people(sizes: np.ndarray, year: float) -> np.ndarray:
    by_age = np.exp(-0.04 * _AGES)
    return sizes[:, None, None] * np.exp(0.025 * (year - 2016)) * np.tile(by_age / by_age.sum() / 2, (2, 1))


def _epidemic(rng: np.random.Generator, sizes: np.ndarray, last_survey: int, until: int) -> dict[float, _State]:
    """Incidence peaks in 1996, falls at a rate of each district's own, and changes pace at the last survey."""
    count, durations = len(sizes), np.arange(0, _LONGEST_UNTREATED, _STEP)
    level = rng.lognormal(0, 0.4, (count, 1, 1)) * np.array([[1.0], [0.75]])
    fall = rng.normal(rng.normal(0.03, 0.015), 0.015, (count, 1, 1))
    turn = rng.normal(rng.normal(0, 0.04), 0.03, (count, 1, 1))
    access = rng.lognormal(0, 0.2, (count, 1, 1, 1)) * np.array([1.0, 0.7])[:, None, None]
    pattern = np.array([Incidence(peak=0.022)(sex, _AGES, np.array(2000)) for sex in SEXES])
    infected_at = _AGES[:, None] - durations
    hazard = np.log(_SURVIVAL(infected_at, durations) / _SURVIVAL(infected_at, durations + _STEP)) / _STEP
    # Shares of each birth cohort. The untreated are by time since infection.
    free, treated = np.ones((count, 2, len(_AGES))), np.zeros((count, 2, len(_AGES)))
    untreated, states = np.zeros((*free.shape, len(durations))), {}
    for year in np.arange(_FIRST_YEAR, until + _STEP, _STEP):
        infected = untreated.sum(axis=-1) + treated
        people = _people(sizes, year)
        with_hiv, on_art = (people * part / (free + infected) for part in (infected, treated))
        coverage = on_art.sum(axis=(1, 2), keepdims=True) / (with_hiv.sum(axis=(1, 2), keepdims=True) + 1e-9)
        course = expit((year - 1990) / 1.8) * np.exp(-fall * max(year - 1996, 0) + turn * max(year - last_survey, 0))
        incidence = level * pattern * course * (1 - 0.6 * coverage)
        states[year] = _State(people, with_hiv, on_art, incidence)
        # The sickest start first, until everyone is offered treatment.
        starting = access * (6 * hazard * np.clip((year - _ART_FROM) / 16, 0, 0.6) + 0.3 * expit((year - 2016) / 2))
        starting = starting * (year >= _ART_FROM)
        leaving = untreated * -np.expm1(-_STEP * (hazard + starting))
        started = (leaving * starting / (hazard + starting)).sum(axis=-1)
        new = free * -np.expm1(-_STEP * incidence)
        stayed = np.concatenate([new[..., None], (untreated - leaving)[..., :-1]], axis=-1)
        free, untreated = _aged(free - new, 1), _aged(stayed, 0)
        treated = _aged(treated * np.exp(-_STEP * _ON_ART_MORTALITY) + 0.96 * started, 0)
    return states


def _aged(cohorts: np.ndarray, entering: float) -> np.ndarray:
    return np.concatenate([np.full_like(cohorts[:, :, :1], entering), cohorts[:, :, :-1]], axis=2)


def _travel(rng: np.random.Generator, boundaries: dict[str, Any], sizes: np.ndarray) -> np.ndarray:
    """The share of each district's patients who are treated in each."""
    shapes = np.array([shapely.geometry.shape(feature["geometry"]) for feature in boundaries["features"]])
    pull = (shapely.intersects(shapes[:, None], shapes) & ~np.eye(len(sizes), dtype=bool)) * sizes**2
    away = rng.uniform(0.02, 0.2, len(sizes)) * pull.any(axis=1)
    return np.diag(1 - away) + away[:, None] * pull / np.maximum(pull.sum(axis=1, keepdims=True), 1)


def _in_band(values: np.ndarray, band: tuple[int, int]) -> np.ndarray:
    return values[..., (band[0] < _AGES) & (band[1] > _AGES)].sum(axis=-1)


def _table(sites: np.ndarray, year: int, bands: list[tuple[int, int]], **columns: np.ndarray) -> pd.DataFrame:
    keys = pd.MultiIndex.from_product([sites, SEXES, [start for start, _ in bands]], names=["site", "sex", "age_min"])
    sums = {name: np.stack([_in_band(own, band) for band in bands], -1).ravel() for name, own in columns.items()}
    return keys.to_frame(index=False).assign(age_max=lambda rows: rows.age_min + 4, year=year, **sums)


def _survey(rng: np.random.Generator, sites: np.ndarray, year: int, state: _State, tested: int) -> pd.DataFrame:
    rows = _table(sites, year, _SURVEYED, people=state.people, infected=state.infected, treated=state.treated)
    people, infected, treated = (rows.pop(name) for name in ("people", "infected", "treated"))
    rows["tested"] = (tested * people / people.groupby(rows.site).transform("sum")).round().astype(int)
    rows["positive"] = rng.binomial(rows.tested, infected / people)
    rows["on_art"] = rng.binomial(rows.positive, treated / infected)
    diagnosed = rows.on_art + rng.binomial(rows.positive - rows.on_art, 0.35)
    return rows.assign(diagnosed=diagnosed, suppressed=rng.binomial(rows.on_art, 0.9))


def _coverage(survey: pd.DataFrame) -> pd.DataFrame:
    counts = survey.groupby(["site", "sex", "year"])[["positive", "diagnosed", "on_art", "suppressed"]].sum()
    return counts[counts.positive > 0].reset_index().assign(age_group="15-49")


def _antenatal(
    rng: np.random.Generator, sites: np.ndarray, year: int, state: _State, bias: np.ndarray, art_bias: np.ndarray
) -> pd.DataFrame:
    people, infected, treated = state.people[:, 0], state.infected[:, 0], state.treated[:, 0]
    fertility = 0.22 * np.exp(-(np.log((_AGES - 10) / 15) ** 2) / 0.35)
    # Young women with HIV are more often sexually active than others of their age.
    with_hiv = fertility * (1 + 0.6 * expit(19 - _AGES))
    on_art, others, negative = (
        _in_band(births, _CHILDBEARING)
        for births in (0.9 * with_hiv * treated, 0.7 * with_hiv * (infected - treated), fertility * (people - infected))
    )
    clients, noise = rng.poisson(on_art + others + negative), rng.normal(0, 0.05, (2, len(sites)))
    positive = rng.binomial(clients, expit(np.log((on_art + others) / negative) + bias + noise[0]))
    already = rng.binomial(positive, expit(logit(on_art / (on_art + others)) + art_bias + noise[1]))
    known = already + rng.binomial(positive - already, 0.1)
    counts = {"clients": clients, "known_positive": known, "already_on_art": already}
    keys = {"site": sites, "year": year, "age_group": "15-49"}
    return pd.DataFrame(keys | counts | {"tested": clients - known, "positive": positive - known})


def _truth(sites: np.ndarray, year: int, state: _State, going: np.ndarray) -> pd.DataFrame:
    uninfected, tables = state.people - state.infected, []
    ratios = {
        "incidence": (state.incidence * uninfected, uninfected),
        "prevalence": (state.infected, state.people),
        "treated_share": (state.treated, state.infected),
    }
    for sex, sexes, band in (("both", [0, 1], _ADULTS), ("female", [0], _YOUNG)):
        keys = {"sex": sex, "year_start": year, "age_start": band[0], "age_end": band[1]}
        for indicator, parts in ratios.items():
            top, bottom = (_in_band(part[:, sexes], band).sum(axis=1) for part in parts)
            values = np.append(top / bottom, top.sum() / bottom.sum())
            tables.append(pd.DataFrame({"indicator": indicator, "site": [*sites, "all"], **keys, "truth": values}))
    residents = _in_band(state.treated, _ADULTS).sum(axis=1)
    keys = {"site": sites, "sex": "both", "year_start": year, "age_start": _ADULTS[0], "age_end": _ADULTS[1]}
    for indicator, values in (("people_on_art", residents), ("people_attending", residents @ going)):
        tables.append(pd.DataFrame({"indicator": indicator, **keys, "truth": values}))
    return pd.concat(tables)
