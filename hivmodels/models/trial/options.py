"""The options of `Trial`."""

from pydantic import Field, field_validator

from hivmodels.models.base import Keywords, Options
from hivmodels.regression import RegressionKeywords, RegressionSettings


class TrialOptions(Options, RegressionSettings):
    threshold: float = Field(default=0.2, gt=-1)
    """The efficacy, as a proportion, whose probability of being exceeded is reported. Set it as the protocol does."""
    control: str | None = None
    """An arm that each of the others is compared with too, such as that of daily oral PrEP. By default, none."""

    @field_validator("threshold")
    @classmethod
    def _is_a_proportion(cls, threshold: float) -> float:
        if threshold >= 1:
            raise ValueError(f"should be less than 1. Write {threshold:g}% as {threshold / 100:g}.")
        return threshold


class TrialKeywords(Keywords, RegressionKeywords, total=False):
    threshold: float
    control: str | None
