"""The tables of a population projection: UN-style demography, follow-up studies and scenarios."""

from dataclasses import replace

from hivmodels.data.cells.values import Parser, non_negative, number, rate
from hivmodels.data.tables import schemas
from hivmodels.data.tables.schemas import Schema
from hivmodels.sources import Source


class Births(Source):
    """Children who are infected, among those born to mothers with HIV."""

    name, description = "births", "mother-to-child transmission"
    counts = ("infected", "births")


def _years(cell: object) -> float:
    if not 0 < (value := number(cell)) <= 30:
        raise ValueError("is not a length of time in years, above 0 and up to 30")
    return value


def _births_per_woman(cell: object) -> float:
    if (value := rate(cell)) > 0.6:
        raise ValueError("is too high for births per woman per year; for a rate per 1,000, add per = 1000")
    return value


def _death_rate(cell: object) -> float:
    if (value := rate(cell)) > 5:
        raise ValueError("is too high for deaths per person-year; for a rate per 1,000, add per = 1000")
    return value


def _sex_ratio(cell: object) -> float:
    if not 0.5 <= (value := number(cell)) <= 2:
        raise ValueError("is not a ratio of boys to girls such as 1.03; divide a ratio per 100 by 100")
    return value


# With `period_years`, a row's year is the first of a period of that length, as in the UN's five-year tables.
_PERIOD: dict[str, Parser] = {"period_years": _years}

BASE_POPULATION = replace(
    schemas.POPULATION, values=dict.fromkeys(("population", "population_thousands"), non_negative), required=()
)
FERTILITY = Schema("fertility", {"asfr": _births_per_woman, **_PERIOD}, ("asfr",), totals_allowed=True)
LIFE_TABLE = Schema("life_table", {"nLx": non_negative, "mx": _death_rate, **_PERIOD}, totals_allowed=True)
SEX_RATIO = Schema("sex_ratio", {"males_per_female": _sex_ratio, **_PERIOD}, ("males_per_female",), totals_allowed=True)
SCENARIO = Schema(
    "scenario", {"relative_incidence": non_negative}, ("relative_incidence",), mid_year=False, totals_allowed=True
)


def with_follow_up(schema: Schema) -> Schema:
    return replace(schema, values={**schema.values, "follow_up": _years})
