"""From true prevalence to the proportion who test positive: who has a result, and how often it is wrong."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from hivmodels._lazy import Tensor, pm
from hivmodels.components.priors import Prior, Priors, PriorSlot
from hivmodels.settings import Settings

_MEANINGS = {
    "sensitivity": "chance that a person with HIV tests positive",
    "specificity": "chance that a person without HIV tests negative",
}
_RESPONSE = "response_ratio"


def _better_than_chance(value: float) -> float:
    if value > 1:
        raise ValueError(f"is a proportion. Write {value:g}% as {value / 100:g}.")
    if value <= 0.5:
        raise ValueError(f"is the proportion of results that are right, so it must be above 0.5; got {value:g}.")
    return value


_Accuracy = Annotated[float, AfterValidator(_better_than_chance)]


class HIVTest(Settings):
    """The accuracy of the whole algorithm that gave the HIV results."""

    sensitivity: _Accuracy = 1.0
    """The proportion of people with HIV who test positive."""
    sensitivity_se: float = Field(default=0.0, ge=0)
    """Its standard error. By default, zero, with a warning."""
    specificity: _Accuracy = 1.0
    """The proportion of people without HIV who test negative."""
    specificity_se: float = Field(default=0.0, ge=0)
    """Its standard error. By default, zero, with a warning."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        for key in _MEANINGS:
            mean, error = getattr(self, key), getattr(self, f"{key}_se")
            if error and error**2 >= mean * (1 - mean):
                raise ValueError(
                    f"a {key} of {mean:g} cannot have a standard error of {error:g}. Give both as proportions, and a "
                    f"{key} below 1."
                )
        return self

    def prior(self, key: str) -> Prior:
        mean, error = getattr(self, key), getattr(self, f"{key}_se")
        return Prior("Beta", mu=mean, sigma=error) if error else Prior.of(mean)


@dataclass(frozen=True)
class Ascertainment:
    """How one table's HIV results came about. With no `test` and no `response_ratio`, it changes nothing."""

    # That of the option which holds the test. It starts the names of the priors.
    name: str
    test: HIVTest | None = None
    response_ratio: float | None = None

    def prior_slots(self) -> dict[str, PriorSlot]:
        slots = {}
        if self.test:
            slots = {
                f"{self.name}_{key}": PriorSlot(text, self.test.prior(key), "unit") for key, text in _MEANINGS.items()
            }
        if self.response_ratio:
            text = "chance that a person with HIV has a result, over that for a person without HIV"
            slots[_RESPONSE] = PriorSlot(text, Prior.of(self.response_ratio), "positive")
        return slots

    def positive(self, priors: Priors, prevalence: Tensor) -> Tensor:
        """The proportion positive among the people with a result."""
        true, false = self._positives(priors, prevalence)
        return true + false if self.test else true

    def among_positives(self, priors: Priors, prevalence: Tensor, proportion: Tensor) -> Tensor:
        """A `proportion` of the people with HIV, diluted by the false positives, none of whom it includes."""
        true, false = self._positives(priors, prevalence)
        return proportion * true / (true + false)

    def _positives(self, priors: Priors, prevalence: Tensor) -> tuple[Tensor, Tensor]:
        if self.response_ratio:
            prevalence = with_odds_ratio(prevalence, _variable(priors, _RESPONSE))
        if not self.test:
            return prevalence, 0 * prevalence
        sensitivity, specificity = (_variable(priors, f"{self.name}_{key}") for key in _MEANINGS)
        return sensitivity * prevalence, (1 - specificity) * (1 - prevalence)

    def methods(self) -> str:
        """A sentence with a space before it, or nothing."""
        allowed = ["the HIV test's sensitivity and specificity"] * bool(self.test)
        allowed += ["non-response that differs by HIV status"] * bool(self.response_ratio)
        return f" The proportion testing positive allows for {', and for '.join(allowed)}." if allowed else ""

    def warnings(self, priors: Priors) -> list[str]:
        if not self.test:
            return []
        omitted = [
            f"{key}_se"
            for key in _MEANINGS
            if (prior := priors[f"{self.name}_{key}"]).is_fixed
            and prior.support[0] < 1
            and f"{key}_se" not in self.test.model_fields_set
        ]
        text = f"{self.name} has no {' or '.join(omitted)}, so zero is assumed and the intervals may be too narrow."
        return [text] if omitted else []


def with_odds_ratio(proportion: Any, odds_ratio: Any) -> Any:
    """For tensors or arrays."""
    raised = proportion * odds_ratio
    return raised / (raised + 1 - proportion)


def _variable(priors: Priors, name: str) -> Tensor:
    """A survey's HIV results and its recency results use the same one."""
    made = pm.modelcontext(None).named_vars
    return made[name] if name in made else priors.variable(name)
