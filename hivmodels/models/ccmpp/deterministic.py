"""The projection alone, for given parameters."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.tables.table import TableLike
from hivmodels.epi import projection
from hivmodels.epi.projection import AGE_END, AGE_START, SEXES, STATES, Epidemic
from hivmodels.errors import Fault, FitWarning, InputError, unknown
from hivmodels.models.ccmpp.demography import Demography, Place, read_demography
from hivmodels.models.ccmpp.options import Year
from hivmodels.models.ccmpp.parameters import AT_RISK, FIXED_TRENDS, fixed_trend
from hivmodels.settings import Settings

_Amount = Annotated[float, Field(ge=0)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Ratios = Annotated[tuple[_Amount, ...], Field(min_length=AT_RISK.sum(), max_length=AT_RISK.sum())]


class _Given(Settings):
    start_year: Year
    until: Year
    country: str = ALL_SITES
    epidemic_scale: _Amount = 0
    trend: tuple[_Amount, ...] = Field(min_length=1)
    female_ratios: _Ratios = (1.0,) * AT_RISK.sum()
    male_ratios: _Ratios = (1.0,) * AT_RISK.sum()
    vertical_transmission: _Share = 0
    fertility_selection: _Amount = 1
    impairments: tuple[_Share, _Share, _Share] = (1, 1, 1)


class Projection:
    """The projection of `CCMPP` at given values, in five-year steps. Nothing is fitted.

    Parameters
    ----------
    population, fertility, life_table, sex_ratio
        The demography, as for `CCMPP`.
    start_year
        When the projection and the epidemic start.
    until
        It ends with the first step that reaches this year.
    trend
        That of incidence: "fixed_gamma" (the default), "exponential" or "constant"; or a value for each step, of
        which the last continues.
    **parameters
        `country`, `epidemic_scale`, `female_ratios` and `male_ratios` (each for 15-19 to 55-59),
        `vertical_transmission`, `fertility_selection` and three `impairments`. Their defaults give no HIV and no
        effect of it.

    Examples
    --------
    >>> demography = "base.csv", "asfr.csv", "life_table.csv"
    >>> projection = hm.Projection(*demography, start_year=1980, until=2020, epidemic_scale=0.3)
    """

    def __init__(
        self,
        population: TableLike,
        fertility: TableLike,
        life_table: TableLike,
        sex_ratio: TableLike | None = None,
        *,
        start_year: float,
        until: float,
        trend: str | Sequence[float] = "fixed_gamma",
        **parameters: Any,
    ) -> None:
        if isinstance(trend, str) and trend not in FIXED_TRENDS:
            raise InputError(Fault(unknown("fixed trend", trend, FIXED_TRENDS), "trend"))
        values: Any = fixed_trend(trend) if isinstance(trend, str) else trend
        given = _Given(start_year=start_year, until=until, trend=values, **parameters)
        if given.until <= given.start_year:
            raise InputError(Fault("must be after start_year.", "until"))
        place, log = Place(given.country, given.country, given.start_year), DataLog()
        steps = place.steps_to(given.until)
        tables = {"population": population, "fertility": fertility, "life_table": life_table, "sex_ratio": sex_ratio}
        demography = Demography(read_demography(tables, log))
        demography.check({place: steps}, log)
        for text in log.warnings:
            warnings.warn(text, FitWarning, stacklevel=2)
        ratios = np.zeros((len(SEXES), len(AGE_START)))
        ratios[:, AT_RISK] = given.female_ratios, given.male_ratios
        by_step = np.take(given.trend, range(steps), mode="clip")
        self._rates = demography.rates(place, steps)
        self._epidemic = Epidemic(
            given.epidemic_scale * by_step[:, None, None] * ratios,
            projection.relative_fertility(np.array(given.fertility_selection), list(map(np.array, given.impairments))),
            given.vertical_transmission,
        )
        self.years = place.dates(steps)
        # By (year, sex, state, age); `people[i].ravel()` is the vector that the Leslie matrix multiplies.
        self.people = projection.project(demography.base(place), self._rates, self._epidemic)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each year, sex and age group: `population`, `prevalence`, and the people in each state."""
        date, sex, age = np.indices((len(self.years), len(SEXES), len(AGE_START))).reshape(3, -1)
        states = self.people[date, sex, :, age]
        names = [STATES[0], *(f"infected {years}" for years in STATES[1:])]
        keys = {"year": self.years[date], "sex": np.array(SEXES)[sex], "age_start": AGE_START[age]}
        table = pd.DataFrame(keys).assign(age_end=AGE_END[age], population=states.sum(axis=1))
        table["prevalence"] = states[:, 1:].sum(axis=1) / table.population
        return table.join(pd.DataFrame(states, columns=names))

    def leslie_matrix(self, year: float) -> np.ndarray:
        """The 170 x 170 matrix of one step. The first 85 rows and columns are the women's.

        Parameters
        ----------
        year
            That in which the step starts.

        Examples
        --------
        >>> matrix = projection.leslie_matrix(1985)
        """
        if year not in self.years[:-1]:
            raise InputError(unknown("start of a step", year, (f"{start:g}" for start in self.years[:-1])))
        return projection.leslie_matrix(self._rates, self._epidemic, list(self.years).index(year))
