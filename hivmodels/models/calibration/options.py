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
    """The [recent infection testing algorithm](recency-rules.md): a `Rule`, or its text. By default, the panel's column
    `recent` is used.
    """
    curve: Form = "spline"
    """The form of the probability of testing recent, over time since infection: `"spline"`, the paper's
    `"logit_cubic"`, or `"cloglog_linear"`.
    """
    cutoff_days: float = Field(default=730.5, ge=30, le=3653)
    """The cutoff T, in days. The MDRI is measured up to it, and the FRR beyond it."""
    max_days: float | None = None
    """The last day of the visits to which the MDRI's curve is fitted. By default, 69.5 days beyond the cutoff."""
    screening_delay_days: float = 0.0
    """How many days later the survey's test detects HIV than the panel's."""
    context: Context | None = None
    """The population to which the FRR is adapted. By default, it is not adapted."""
    subtype_shares: dict[str, Annotated[float, Field(ge=0, le=1)]] | None = None
    """The mixture of subtypes that is reported as `all`, as in `{ A1 = 0.3, C = 0.7 }`. By default, the panel's."""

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
