"""The options of `ArtAccess`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import field_validator

from hivmodels.data.cells import values
from hivmodels.errors import unknown
from hivmodels.models.art_access.rates import RATE_SETS
from hivmodels.models.base import Keywords, Options
from hivmodels.settings import AgeRange

# The paper's: South Africa's guideline to the end of 2009.
DEFAULT_THRESHOLD = 200.0
# Spectrum's code for no threshold.
_EVERYONE = 999


def threshold(cell: Any) -> float:
    """The CD4 count below which people are eligible; infinite for everyone."""
    if values.label(cell).lower() in ("everyone", "all"):
        return math.inf
    try:
        count = values.non_negative(cell)
    except ValueError:
        raise ValueError('is not a CD4 count, such as 350, or "everyone"') from None
    return math.inf if count >= _EVERYONE else count


class ArtAccessOptions(Options):
    form: Literal["simple", "cd4"] | None = None
    """`"simple"`, which takes the numbers becoming eligible, or `"cd4"`, which takes new infections. By default, it
    follows from the tables.
    """
    on_art_at: Literal["start", "end"] = "start"
    """Whether the column `on_art` counts people at the `"start"` or the `"end"` of its year."""
    first_art_year: int | None = None
    """The year in which ART began. By default, it follows from the reports."""
    recursion: Literal["approximate", "exact"] = "approximate"
    """In the simple form, `"approximate"` is the paper's equation for unmet need, and `"exact"` is its exact mid-year
    form.
    """
    rate_set: str | None = None
    """The published [CD4 rates](art-access.md#rates) to use in place of a `rates` table: `"thembisa"`, `"ecdc"` or
    `"athena"`. By default, `"thembisa"`.
    """
    eligibility: float | str | dict[int, float | str] | None = None
    """The CD4 count below which people are eligible, or one from each year on, as in `{ 2012 = 350, 2016 = "everyone"
    }`. By default, the column `cd4_threshold`, or else 200.
    """
    need: float | str | dict[int, float | str] | None = None
    """A higher CD4 threshold, for counting need alone. By default, the same as `eligibility`."""
    incidence_method: str | None = None
    """Which method's estimates to take from the fit given as `incidence`. By default, `"combined"`, if it has several.
    """
    incidence_ages: AgeRange | None = None
    """Which band of age to take from that fit, as in `[15, 50]`. By default, the widest."""

    @field_validator("eligibility", "need", mode="before")
    @classmethod
    def _thresholds(cls, given: Any) -> Any:
        by_year = given if isinstance(given, Mapping) else {} if given is None else {2000: given}
        for year, count in by_year.items():
            if not str(year).isdecimal() or len(str(year)) != 4:
                raise ValueError(f"{year!r} is not a year. Write it as {{ 2004 = 200, 2012 = 350 }}.")
            try:
                threshold(count)
            except ValueError as error:
                raise ValueError(f"{count!r} {error}.") from None
        return given

    @field_validator("rate_set")
    @classmethod
    def _known_set(cls, name: str | None) -> str | None:
        if name is not None and name not in RATE_SETS:
            raise ValueError(unknown("rate set", name, RATE_SETS))
        return name


class ArtAccessKeywords(Keywords, total=False):
    form: Literal["simple", "cd4"] | None
    on_art_at: Literal["start", "end"]
    first_art_year: int | None
    recursion: Literal["approximate", "exact"]
    rate_set: str | None
    eligibility: float | str | Mapping[int, float | str] | None
    need: float | str | Mapping[int, float | str] | None
    incidence_method: str | None
    incidence_ages: Sequence[float] | None
