"""UN-style tables, brought to the projection's 17 age groups and to each site's dates."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.population.lookup import rows_of_sex, site_serving
from hivmodels.data.population.spreading import in_five_year_groups
from hivmodels.data.publishers.spectrum import tables as spectrum
from hivmodels.data.tables.reader import read_table
from hivmodels.data.tables.table import TableLike
from hivmodels.epi.projection import AGE_START, SEXES, STEP, VitalRates, years_lived
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.models.ccmpp import schemas

_SCHEMAS = (schemas.BASE_POPULATION, schemas.FERTILITY, schemas.LIFE_TABLE, schemas.SEX_RATIO)
_EITHER = {"population": ("population", "population_thousands"), "life_table": ("nLx", "mx")}
_USUAL_SEX_RATIO = 1.05
# How far beyond a table's years its nearest rates serve without a warning.
_YEARS_BEYOND = 10.0
# Signs of AIDS in the death rate at 25-44: its rise over an earlier level, and its ratio to the rate at 60-74.
# Both were set from the UN's tables for eastern and southern Africa, with and without AIDS.
_SUSPECT_RISE = 2.0
_SUSPECT_HUMP = 0.26


@dataclass(frozen=True)
class Place:
    """Whose demography a site has, and when its epidemic began."""

    site: str
    country: str
    start: float

    def position(self, year: np.ndarray | float) -> np.ndarray:
        """In steps since the start."""
        return np.round((np.asarray(year, float) - self.start) / STEP, 9)

    def steps_to(self, year: float) -> int:
        return max(math.ceil(self.position(year)), 1)

    def dates(self, steps: int) -> np.ndarray:
        return self.start + STEP * np.arange(steps + 1)


def read_demography(sources: Mapping[str, TableLike | None], log: DataLog) -> dict[str, pd.DataFrame]:
    faults, tables = Faults(), {}
    for schema in _SCHEMAS:
        with faults.collect():
            if (source := sources.get(schema.name)) is not None:
                tables[schema.name] = _tidied(schema.name, read_table(source, schema, log))
            elif schema.name != "sex_ratio":
                faults.add("this table is required.", schema.name)
    faults.raise_any()
    if "sex_ratio" not in tables:
        log.note(f"With no sex_ratio table, {_USUAL_SEX_RATIO} boys are born for each girl.")
    log.note("life_table: taken to be that of people without HIV. The projection adds AIDS deaths to it.")
    return tables


def _tidied(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    if name != "sex_ratio" and rows.age_start.isna().any():
        raise InputError(Fault("needs ages. Name its column, as in columns = { age_min = ... }.", name))
    if rows.year.isna().any() and rows.year.notna().any():
        raise InputError(Fault("some of its parts have no year. Add it with `constants` or `columns`.", name))
    if name in _EITHER:
        first, second = _EITHER[name]
        rows = rows.reindex(columns=rows.columns.union([first, second], sort=False))
        if rows[[first, second]].isna().all(axis=None):
            message = f'needs a column {first} or {second}. Name yours, as in columns = {{ {first} = "its name" }}.'
            raise InputError(Fault(message, name))
    if name == "population":
        return rows[KEYS].assign(population=rows.population.fillna(1000 * rows.population_thousands))
    if "period_years" in rows:
        rows = rows.assign(year=(rows.year // 1 + rows.period_years / 2).fillna(rows.year)).drop(columns="period_years")
    return rows


class Demography:
    """Each site's base population and vital rates, from the rows that `data.population` says serve it."""

    def __init__(self, tables: Mapping[str, pd.DataFrame], is_format_1: bool = False) -> None:
        self._is_format_1 = is_format_1
        self._tables = {schema.name: tables[schema.name] for schema in _SCHEMAS if schema.name in tables}
        self._labels = {name: set(table.site) for name, table in self._tables.items()}
        self._series: dict[tuple[str, str, str], tuple[np.ndarray, np.ndarray]] = {}

    def label(self, name: str, place: Place) -> str:
        return site_serving(name, place.site, place.country, self._labels[name])

    def borrows_people(self, places: Iterable[Place]) -> bool:
        """Whether any of them lacks population rows of its own."""
        return any(self.label("population", place) != place.site for place in places)

    def base(self, place: Place) -> np.ndarray:
        """People by (sex, age) when the epidemic began."""
        if self._years_beyond("population", place, np.array([place.start])) > STEP:
            message = f"has no year within five of {place.start:g}, when the epidemic starts in {place.site!r}."
            raise InputError(Fault(f"{message} Add that year, or change start_year.", "population", None, "year"))
        return np.stack([self._at("population", place, sex, np.array([place.start]))[0] for sex in SEXES])

    def rates(self, place: Place, steps: int) -> VitalRates:
        """Each table is interpolated to the middle of each step."""
        middles = place.dates(steps)[1:] - STEP / 2
        lived = np.stack([self._at("life_table", place, sex, middles) for sex in SEXES], axis=1)
        sex_ratio = np.full(steps, _USUAL_SEX_RATIO)
        if "sex_ratio" in self._tables:
            sex_ratio = self._at("sex_ratio", place, BOTH_SEXES, middles)[:, 0]
        return VitalRates.from_life_table(lived, self._at("fertility", place, "female", middles), sex_ratio)

    def check(self, horizons: Mapping[Place, int], log: DataLog) -> None:
        """Raises if a table cannot serve a place for its number of steps, and warns if it serves poorly."""
        faults, suspect = Faults(), set()
        held: dict[str, set[str]] = {"fertility": set(), "life_table": set()}
        for place, steps in horizons.items():
            with faults.collect():
                self.base(place)
            with faults.collect():
                # Look for AIDS deaths up to the table's last year, since they are plainer in later years.
                last = self._by_year("life_table", self.label("life_table", place), "female")[0][-1]
                if _shows_aids(self.rates(place, place.steps_to(np.fmax(last, place.start)))):
                    suspect.add(self.label("life_table", place))
                for name, labels in held.items():
                    if self._years_beyond(name, place, place.dates(steps)[1:] - STEP / 2) > _YEARS_BEYOND:
                        labels.add(self.label(name, place))
        faults.raise_any()
        # Spectrum's survival ratios leave AIDS out by construction.
        if suspect and not spectrum.was_read("life_table", log):
            log.warn(
                f"life_table: mortality{_of(suspect)} seems to include AIDS deaths: at ages 25-44 it doubles over time "
                "or is high against that at 60-74. The projection adds AIDS deaths itself, and would count them twice. "
                "Give a life table without AIDS, or keep only years before the epidemic with `where`."
            )
        if len(horizons) > 1 and self.borrows_people(horizons):
            log.note("population: not every site has its own rows, so no total over the sites is reported.")
        for name, labels in held.items():
            if labels:
                log.warn(
                    f"{name}: the projection{_of(labels)} runs more than {_YEARS_BEYOND:g} years beyond this "
                    "table's years. The nearest year's rates are used there."
                )

    def _years_beyond(self, name: str, place: Place, wanted: np.ndarray) -> float:
        years = self._by_year(name, self.label(name, place), "female")[0]
        return 0.0 if np.isnan(years[0]) else max(years[0] - wanted.min(), wanted.max() - years[-1])

    def _at(self, name: str, place: Place, sex: str, wanted: np.ndarray) -> np.ndarray:
        years, values = self._by_year(name, self.label(name, place), sex)
        return np.column_stack([np.interp(wanted, np.nan_to_num(years), column) for column in values.T])

    def _by_year(self, name: str, label: str, sex: str) -> tuple[np.ndarray, np.ndarray]:
        if (name, label, sex) not in self._series:
            rows = rows_of_sex(self._tables[name].loc[lambda table: table.site == label], sex, not self._is_format_1)
            if rows.empty:
                raise InputError(Fault(f"has no rows{_of({label})} with sex {sex!r}.", name, None, "sex"))
            years, values = [], []
            for year, bands in rows.groupby("year", dropna=False):
                try:
                    values.append(_REGROUP[name](bands.sort_values("age_start")))
                except ValueError as error:
                    when = "" if np.isnan(year) else f" in {year // 1:g}"
                    message = f"the rows{_of({label})} for sex {bands.sex.iloc[0]!r}{when} {error}"
                    raise InputError(Fault(message, name)) from None
                years.append(year)
            self._series[name, label, sex] = np.array(years), np.array(values)
        return self._series[name, label, sex]


def _of(labels: set[str]) -> str:
    return "" if labels == {ALL_SITES} else f" of {', '.join(sorted(labels))}"


def _shows_aids(rates: VitalRates) -> bool:
    hazard = -np.log(rates.survival)
    young, old = hazard[..., 5:8].mean(axis=-1), hazard[..., 12:14].mean(axis=-1)
    return bool((young > _SUSPECT_RISE * np.minimum.accumulate(young)).any() or (young > _SUSPECT_HUMP * old).any())


def _whole_life(bands: pd.DataFrame, amounts: np.ndarray) -> np.ndarray:
    start, end = bands.age_start.to_numpy(), bands.age_end.to_numpy()
    if start[0] > 0 or start[-1] < AGE_START[-1]:
        raise ValueError("must run from age 0 to a last group of 80+ or older. Add the missing ages.")
    return in_five_year_groups(start, end, amounts, len(AGE_START))


def _population(bands: pd.DataFrame) -> np.ndarray:
    people = _whole_life(bands, bands.population.to_numpy())
    if not (people[AGE_START < 60] > 0).all():
        raise ValueError("have an age group under 60 with nobody in it. Check the column.")
    return people


def _life_table(bands: pd.DataFrame) -> np.ndarray:
    if bands.nLx.notna().any():
        lived = _whole_life(bands, bands.nLx.to_numpy())
    else:
        widths = np.append((bands.age_end - bands.age_start).to_numpy()[:-1], np.inf)
        if bands.mx.iloc[-1] == 0:
            raise ValueError("have no deaths in the last age group. Give its death rate.")
        lived = _whole_life(bands, years_lived(bands.mx.to_numpy(), widths))
    if not (lived > 0).all() or (np.diff(lived[:-1]) > 1e-9 * lived[0]).any():
        raise ValueError("are not a life table: years lived must stay above zero and fall with age. Check the column.")
    radix = 10 ** math.ceil(round(math.log10(lived[0] / STEP), 9)) if bands.nLx.notna().any() else 1
    if lived[0] < 0.5 * STEP * radix:
        raise ValueError("imply that most newborns die. Give mx per person-year, or nLx with a radix of 1 or 100,000.")
    return lived / radix


def _fertility(bands: pd.DataFrame) -> np.ndarray:
    start, end = bands.age_start.to_numpy(), bands.age_end.to_numpy()
    # With age_min alone the last band is read as open; it ends with its five-year group.
    end = np.where(np.isinf(end), STEP * (start // STEP + 1), end)
    rates = in_five_year_groups(start, end, bands.asfr.to_numpy() * (end - start) / STEP, len(AGE_START))
    if rates[(AGE_START < 10) | (AGE_START >= 60)].any():
        raise ValueError("have births to mothers under 10 or over 59. Check the ages.")
    return rates


def _sex_ratio(bands: pd.DataFrame) -> np.ndarray:
    if len(bands) > 1:
        raise ValueError("differ by age. Give one ratio for all births.")
    return bands.males_per_female.to_numpy()


_REGROUP: dict[str, Callable[[pd.DataFrame], np.ndarray]] = {
    "population": _population,
    "life_table": _life_table,
    "fertility": _fertility,
    "sex_ratio": _sex_ratio,
}
