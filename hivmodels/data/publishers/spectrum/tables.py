"""A Spectrum projection as tables in our columns.

`year` is Spectrum's own. `exact_year` is the moment that a row describes, which depends on the version.
"""

from collections.abc import Callable, Collection, Iterator
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from hivmodels.data.log import DataLog
from hivmodels.data.publishers.spectrum.epp import surveillance
from hivmodels.data.publishers.spectrum.newer import differences
from hivmodels.data.publishers.spectrum.projection import AGES, OTHER_VERSION_REMEDY, SEXES, TESTED_VERSIONS, Projection
from hivmodels.data.publishers.spectrum.routine import ROUTINE_TABLES
from hivmodels.errors import Fault, InputError

_ADULT, _GROUP = 15, 5
_PEOPLE_WITH_HIV, _AIDS_DEATHS = "HIVBySingleAge MV2", "AidsDeathsByAge MV2"
# A rate among fewer people than this is rounding noise.
_FEWEST_PEOPLE = 0.01
_RECOGNISED = "recognised as a file of Spectrum"


def read_spectrum(path: str | PathLike[str]) -> dict[str, pd.DataFrame]:
    """The tables of a Spectrum file, by name. docs/publishers.md lists their columns.

    Parameters
    ----------
    path
        The .PJNZ file.

    Examples
    --------
    >>> population = hm.read_spectrum("country.PJNZ")["population"]
    """
    projection = _checked(Path(path))
    tables = {name: table(projection) for name, table in (MODEL_TABLES | _OTHER_TABLES).items()}
    about = projection.about() | {"notes": " ".join(_notes(projection, MODEL_TABLES))}
    return {"about": pd.DataFrame([about]), **tables, **surveillance(Path(path))}


def read_one(path: Path, name: str) -> tuple[pd.DataFrame, list[str]]:
    """The table that a model asks for, and notes of what was recognised and assumed."""
    projection = _checked(path)
    if name in ROUTINE_TABLES:
        table, notes = ROUTINE_TABLES[name](path, projection)
        return table, [f"{_RECOGNISED} {projection.version:g}.", *_notes(projection, [name]), *notes]
    if name not in MODEL_TABLES:
        held = ", ".join([*MODEL_TABLES, *ROUTINE_TABLES])
        message = f"is a Spectrum file, which holds no {name} table. It can give: {held}."
        raise InputError(Fault(message, str(path)))
    counted = "on 31 December" if projection.counted_at == 1 else "at mid-year"
    note = f"{_RECOGNISED} {projection.version:g}, which counts people {counted}."
    table = MODEL_TABLES[name](projection)
    if name == "art":
        # A projection that ends at mid-year has only half of its last calendar year.
        table = table.dropna(subset="new_infections")
    return table, [f"{note} Its figures are a model's output.", *_notes(projection, [name])]


def was_read(name: str, log: DataLog) -> bool:
    """Whether the table came from a Spectrum file."""
    return any(note.startswith(f"{name}: {_RECOGNISED}") for note in log.notes)


def _checked(path: Path) -> Projection:
    projection = Projection(path)
    if projection.is_newer and (difference := next(differences(projection), None)):
        message = (
            f"is from Spectrum version {projection.version:g}, and {difference}. The layout of only versions "
            f"{TESTED_VERSIONS} is known. {OTHER_VERSION_REMEDY}"
        )
        raise InputError(Fault(message, str(path)))
    return projection


def _notes(projection: Projection, tables: Collection[str]) -> Iterator[str]:
    if projection.is_newer:
        yield (
            f"version {projection.version:g} is newer than those tested, {TESTED_VERSIONS}. It is read because its "
            "blocks are the known ones and its totals add up. Compare a few figures with Spectrum's own."
        )
    if "excess_mortality" in tables and projection.non_aids_excess_deaths().any():
        yield "excess mortality includes the excess deaths that Spectrum does not put down to AIDS."
    if "art" in tables and len(years := projection.years[_past_percentages(projection).any(axis=0)]):
        span = f"{years[0]}" if len(years) == 1 else f"{len(years)} years from {years[0]} to {years[-1]}"
        yield (
            f"ART was entered as a percentage for {span}, so the numbers on ART there are those that Spectrum "
            "modelled, and not the programme's counts."
        )


def _long(projection: Projection, offset: float, ages: dict[str, np.ndarray], **columns: np.ndarray) -> pd.DataFrame:
    """From arrays by (sex, age, year). `offset` is from the time at which stocks are counted."""
    shape = next(iter(columns.values())).shape
    year, sex, age = (axis.ravel() for axis in np.indices((shape[2], shape[0], shape[1])))
    years = projection.years[-shape[2] :][year]
    keys = {"year": years, "exact_year": years + projection.counted_at + offset, "sex": np.array(SEXES)[sex]}
    keys |= {name: values[age] for name, values in ages.items()}
    return pd.DataFrame(keys | {name: values[sex, age, year] for name, values in columns.items()})


def _bands(width: int, youngest: int = 0) -> dict[str, np.ndarray]:
    first = np.arange(youngest, AGES, width)
    return {"age_min": first, "age_max": np.append(first[1:] - 1, np.nan)}


def _adult_groups(values: np.ndarray, width: int = 1) -> np.ndarray:
    return np.add.reduceat(values, np.arange(_ADULT, AGES, _GROUP) // width, axis=1)


def _mean_along_cohorts(stock: np.ndarray) -> np.ndarray:
    """The people of each age during each year but the first: Spectrum ages them a year, then counts their events."""
    before = np.concatenate([np.zeros_like(stock[:, :1]), stock[:, :-2], stock[:, -2:].sum(1, keepdims=True)], axis=1)
    return (before[..., :-1] + stock[..., 1:]) / 2


def _infections(projection: Projection) -> tuple[np.ndarray, int]:
    return projection.by_finest_age("NewInfectionsBySingleAge MV", "NewInfections MV")


def _treated(projection: Projection) -> tuple[np.ndarray, int]:
    treated, width = projection.by_finest_age("OnARTBySingleAge MV", "OnART MV")
    # Spectrum can leave a few counts just below zero.
    return np.maximum(treated, 0), width


def _excess_deaths(projection: Projection) -> np.ndarray:
    return projection.by_age(_AIDS_DEATHS) + projection.non_aids_excess_deaths()


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > _FEWEST_PEOPLE, whole, np.nan)


def population(projection: Projection) -> pd.DataFrame:
    return _long(projection, 0, {"age": np.arange(AGES)}, population=projection.population())


def hiv_population(projection: Projection) -> pd.DataFrame:
    return _long(projection, 0, {"age": np.arange(AGES)}, hiv_population=projection.by_age(_PEOPLE_WITH_HIV))


def _hiv_deaths(projection: Projection) -> pd.DataFrame:
    columns = {"hiv_deaths": _excess_deaths(projection), "aids_deaths": projection.by_age(_AIDS_DEATHS)}
    return _long(projection, -0.5, {"age": np.arange(AGES)}, **columns)


def _new_infections(projection: Projection) -> pd.DataFrame:
    infections, width = _infections(projection)
    return _long(projection, -0.5, _bands(width), new_infections=infections)


def on_art(projection: Projection) -> pd.DataFrame:
    treated, width = _treated(projection)
    return _long(projection, 0, _bands(width), on_art=treated)


def _excess_mortality(projection: Projection) -> pd.DataFrame:
    rates = _share(_excess_deaths(projection)[..., 1:], _mean_along_cohorts(projection.by_age(_PEOPLE_WITH_HIV)))
    return _long(projection, -0.5, {"age": np.arange(AGES)}, excess_mortality=rates).dropna().reset_index(drop=True)


def _coverage(projection: Projection) -> pd.DataFrame:
    shares = _share(_adult_groups(*_treated(projection)), _adult_groups(projection.by_age(_PEOPLE_WITH_HIV)))
    table = _long(projection, 0, _bands(_GROUP, _ADULT), treated_share=np.minimum(shares, 1))
    return table.dropna(subset="treated_share").reset_index(drop=True)


def modelled_incidence(projection: Projection) -> pd.DataFrame:
    infections = _adult_groups(*_infections(projection))[..., 1:]
    at_risk = _adult_groups(_mean_along_cohorts(projection.population() - projection.by_age(_PEOPLE_WITH_HIV)))
    columns = {"new_infections": infections, "person_years": at_risk, "incidence": _share(infections, at_risk)}
    return _long(projection, -0.5, _bands(_GROUP, _ADULT), **columns)


def _adults_to_december(projection: Projection, values: np.ndarray, width: int) -> np.ndarray:
    """Adults' stocks on 31 December, or their flows in the calendar year, by sex and year."""
    adults = _adult_groups(values, width).sum(axis=1)
    if projection.counted_at == 1:
        return adults
    # Its years run from July to June, so December is halfway between two of them.
    return np.column_stack([(adults[:, :-1] + adults[:, 1:]) / 2, np.full(len(SEXES), np.nan)])


def _past_percentages(projection: Projection) -> np.ndarray:
    """By sex and year, where ART was entered as a percentage that is a record, and not a target for the future."""
    given, is_percent = projection.adults_on_art()
    last_counted = np.where(~is_percent & (given > 0), projection.years, 0).max(axis=1, keepdims=True)
    if (computed := projection.year_computed()) is not None:
        is_past = projection.years < np.maximum(last_counted, computed)
    else:
        # With no date, percentages that follow the programme's last count are taken as targets.
        is_past = (projection.years < last_counted) | (last_counted == 0)
    return is_percent & (given > 0) & is_past


def _art(projection: Projection) -> pd.DataFrame:
    """Adults, by calendar year. Future years that have a percentage on ART have no number."""
    given, is_percent = projection.adults_on_art()
    counted = np.where(is_percent & (given > 0), np.nan, given)
    modelled = _adults_to_december(projection, *_treated(projection))
    columns = {
        "new_infections": _adults_to_december(projection, *_infections(projection)),
        "on_art_end": np.where(_past_percentages(projection), modelled, counted),
        "percent_on_art": np.where(is_percent, given, np.nan),
        "cd4_threshold": np.tile(projection.by_year("CD4ThreshHoldAdults MV", 2), (len(SEXES), 1)),
    }
    table = _long(projection, 0, {}, **{name: values[:, None] for name, values in columns.items()})
    return table.drop(columns="exact_year")


def _fertility(projection: Projection) -> pd.DataFrame:
    percent = projection.by_year("ASFR MV", *range(3, 10))[None]
    total = np.broadcast_to(projection.by_year("TFR MV", 2), percent.shape)
    first = np.arange(_ADULT, 50, _GROUP)
    columns = {"asfr": total * percent / 100 / _GROUP, "total_fertility": total, "percent_of_total": percent}
    return _long(projection, -0.5, {"age_min": first, "age_max": first + _GROUP - 1}, **columns).assign(sex="female")


def _life_table(projection: Projection) -> pd.DataFrame:
    """Each ratio takes one age's survivors to the next, from birth on. One more is for those already 80 and over."""
    ratios = projection.by_age("SurvRate MV2", AGES + 1)
    lived = np.cumprod(ratios[:, :-1], axis=1)
    lived[:, -1] /= np.where(ratios[:, -1] < 1, 1 - ratios[:, -1], np.nan)
    return _long(projection, -0.5, _bands(1), nLx=lived, survival_ratio=np.delete(ratios, AGES - 1, axis=1))


def _sex_ratio(projection: Projection) -> pd.DataFrame:
    ratios = projection.by_year("SexBirthRatio MV", 2)[None] / 100
    return _long(projection, -0.5, {}, males_per_female=ratios).drop(columns="sex")


MODEL_TABLES: dict[str, Callable[[Projection], pd.DataFrame]] = {
    "population": population,
    "excess_mortality": _excess_mortality,
    "coverage": _coverage,
    "art": _art,
    "fertility": _fertility,
    "life_table": _life_table,
    "sex_ratio": _sex_ratio,
}
_OTHER_TABLES: dict[str, Callable[[Projection], pd.DataFrame]] = {
    "hiv_population": hiv_population,
    "new_infections": _new_infections,
    "hiv_deaths": _hiv_deaths,
    "on_art": on_art,
    "modelled_incidence": modelled_incidence,
}
