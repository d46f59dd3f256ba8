"""The options of `Calibration`."""

import math
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from hivmodels.data.tables.rule import Rule
from hivmodels.models.base import Keywords, Options
from hivmodels.models.calibration.context import Context
from hivmodels.models.calibration.curves import Form

# The paper fits visits up to day 800 for a cutoff of 730.5.
_DAYS_BEYOND_CUTOFF = 69.5


class CalibrationOptions(Options):
    rule: Rule | None = None
    curve: Form = "spline"
    cutoff_days: float = Field(default=730.5, ge=30, le=3653)
    max_days: float | None = None
    screening_delay_days: float = 0.0
    context: Context | None = None
    subtype_shares: dict[str, Annotated[float, Field(ge=0, le=1)]] | None = None

    @property
    def fitted_days(self) -> float:
        """The last day of the visits to which the MDRI's curve is fitted."""
        return self.cutoff_days + _DAYS_BEYOND_CUTOFF if self.max_days is None else self.max_days

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.fitted_days < self.cutoff_days:
            raise ValueError("max_days cannot be below cutoff_days, up to which the curve is integrated.")
        if abs(self.screening_delay_days) >= self.cutoff_days / 4:
            raise ValueError("screening_delay_days must be small beside cutoff_days: it is days or weeks.")
        if self.subtype_shares is not None and not math.isclose(sum(self.subtype_shares.values()), 1, abs_tol=0.011):
            raise ValueError("subtype_shares must add up to 1.")
        return self


class CalibrationKeywords(Keywords, total=False):
    rule: Rule | str | Mapping[str, str] | None
    curve: Form
    cutoff_days: float
    max_days: float | None
    screening_delay_days: float
    context: Context | Mapping[str, float] | None
    subtype_shares: Mapping[str, float] | None
