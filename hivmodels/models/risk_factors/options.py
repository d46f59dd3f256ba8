"""The options of `RiskFactors`."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, field_validator

from hivmodels.components.formula import formula_variables
from hivmodels.data.cells.spelling import tidy
from hivmodels.models.base import Keywords, Options
from hivmodels.regression import RegressionKeywords, RegressionSettings


class RiskFactorsOptions(Options, RegressionSettings):
    formula: str
    """The terms of log incidence, as a [formula](specs.md#formulas) such as `"mobile + C(education)"`. It is
    required.
    """
    reference: dict[str, str] = Field(default_factory=dict)
    """The category of each variable that the others are compared with, as in `{"sex": "male"}`. By default, the first
    in sorted order.
    """
    value_groups: int = Field(default=10, ge=2, le=1000)
    """A covariate with more different numbers than this is replaced by its means in so many groups."""

    @field_validator("formula")
    @classmethod
    def _has_terms(cls, formula: str) -> str:
        outcome, _, terms = formula.rpartition("~")
        if outcome.strip() not in ("", "incidence"):
            raise ValueError("the outcome is always incidence. Give only the terms, without the part up to ~.")
        if not formula_variables(terms):
            raise ValueError("name at least one of the survey's columns.")
        return terms.strip()

    @field_validator("reference", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        return {name: tidy(value) for name, value in given.items()} if isinstance(given, dict) else given


class RiskFactorsKeywords(Keywords, RegressionKeywords, total=False):
    formula: str
    reference: Mapping[str, str | float]
    value_groups: int
