"""What a programme asks of the report. None of it bears on the fit, so all of it can change on a saved result."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hivmodels.inference.result import Result
from hivmodels.settings import AgeRange, Settings

_Year = Annotated[int, Field(ge=1900, le=2200, strict=True)]


class ReportOptions(Settings):
    baseline_year: _Year = 2010
    """The year from which progress is measured."""
    target_year: _Year = 2030
    """The year by which the target is to be met."""
    target_fall: float = Field(default=0.9, gt=0, lt=1)
    """The target: the proportion by which incidence and new infections are to fall."""
    year: _Year | None = None
    """The year of the numbers of people, the rankings and the maps. By default, the last year with data."""
    indicator: str | None = None
    """What the areas are ranked by, for the priority group. By default, the model's main indicator."""
    sex: Literal["female", "male", "both"] | None = None
    """The sex of the priority group. By default, women, if the fit has them."""
    ages: AgeRange | None = None
    """The ages of the priority group, which must be a band that the fit reports. By default, `[15, 25]`, which is ages
    15-24, if the fit has it.
    """
    threshold: float | None = Field(default=None, strict=True)
    """The value that an area may exceed, in the units of `estimates.csv`: 0.005 is an incidence of 0.5 per 100
    person-years. By default, the priority group's estimate for all areas together.
    """

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.target_year <= self.baseline_year:
            raise ValueError(f"target_year, {self.target_year}, must be after baseline_year, {self.baseline_year}.")
        return self


def report_options(result: Result) -> ReportOptions:
    return ReportOptions(**result.spec["options"].get("report", {}))
