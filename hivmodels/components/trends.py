"""How a site's parameters change from one calendar period to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, Literal, TypeAlias

import numpy as np

from hivmodels.components.graph import data
from hivmodels.components.pooling import SCALE_NAMES, SiteParameter, from_pooled_scale, to_pooled_scale
from hivmodels.components.priors import Prior, PriorSlot, zero_or_more

Smoothing: TypeAlias = Literal["none", "random_walk"]

YEARS_PER_DECADE = 10
# All the parameters' steps are one variable, since each pooled variable takes many seconds to compile.
_STEPS = SiteParameter(
    "period_steps",
    "each step from one period to the next, in units of its parameter's change_sd",
    Prior("Normal", mu=0, sigma=1),
    # The sd between sites is fixed. If estimated, it can grow until change_sd no longer limits a site's steps.
    Prior.of(0.5),
    ("sex", "later_period", "changing"),
)


def random_walk(dates: Sequence[float] | np.ndarray) -> np.ndarray:
    """As (date, step): turns steps, each scaled to a decade, into a random walk that has mean zero over the dates."""
    reached = np.tri(len(dates), len(dates) - 1, -1) * np.sqrt(np.diff(dates) / YEARS_PER_DECADE)
    return reached - reached.mean(axis=0)


@dataclass(frozen=True)
class Changing:
    """A parameter whose dims are sex and perhaps one more, of length `terms`; and its usual change in a decade."""

    parameter: SiteParameter
    change_sd: float
    terms: int = 1


class PeriodTrend:
    """Gives parameters a value in each period: apart, or along a random walk.

    In the walk, NAME is the mean over periods, on the scale on which sites are pooled. A step has the standard
    deviation NAME_change_sd times the root of the decades between the periods' `middles`.
    """

    def __init__(
        self, smoothing: Smoothing, labels: Sequence[str], middles: Sequence[float], changing: Sequence[Changing]
    ) -> None:
        self._labels, self._changing = list(labels), changing
        self.is_walk = smoothing == "random_walk" and len(labels) > 1
        self._walk = random_walk(middles)

    def describe(self) -> str:
        if len(self._labels) == 1:
            return ""
        how = "are smoothed by a random walk" if self.is_walk else "each have their own parameters"
        return f"The {len(self._labels)} periods {how}."

    def coords(self) -> dict[str, list[str]]:
        if not self.is_walk:
            return {"period": self._labels}
        columns = [c.parameter.name + f" {term + 1}" * (c.terms > 1) for c in self._changing for term in range(c.terms)]
        return {"later_period": self._labels[1:], "changing": columns}

    def site_parameters(self) -> list[SiteParameter]:
        parameters = [changing.parameter for changing in self._changing]
        if not self.is_walk:
            return [replace(p, dims=("sex", "period", *p.dims[1:])) for p in parameters]
        return [*(replace(p, description=f"{p.description}, averaged over periods") for p in parameters), _STEPS]

    def prior_slots(self) -> dict[str, PriorSlot]:
        slots = {}
        for changing in self._changing if self.is_walk else []:
            name, scale = changing.parameter.name, SCALE_NAMES[changing.parameter.domain]
            text = f"standard deviation of the change in {scale}{name} over a decade"
            slots[f"{name}_change_sd"] = zero_or_more(text, changing.change_sd)
        return slots

    def by_period(self, values: Any, xp: ModuleType = np) -> dict[str, Any]:
        """Each parameter as (..., site, sex, period, term).

        `values` gives those named by `site_parameters` and `prior_slots`: tensors, or arrays with draws first.
        """
        found = {}
        for changing in self._changing:
            value = values[changing.parameter.name]
            found[changing.parameter.name] = value if len(changing.parameter.dims) > 1 else value[..., None]
        if not self.is_walk:
            return found
        steps = values[_STEPS.name]
        walks = self._walk @ steps if xp is np else (steps[..., None, :, :] * data(self._walk[..., None])).sum(axis=-2)
        start = 0
        for changing in self._changing:
            name, domain = changing.parameter.name, changing.parameter.domain
            offsets = (
                values[f"{name}_change_sd"][..., None, None, None, None] * walks[..., start : start + changing.terms]
            )
            mean = to_pooled_scale(found[name], domain, xp)[..., None, :]
            found[name] = from_pooled_scale(mean + offsets, domain, xp)
            start += changing.terms
        return found


def spread_of(prior: Prior, parameter: SiteParameter) -> float:
    """The prior's standard deviation on the scale on which `parameter` is pooled and smoothed."""
    if prior.is_fixed:
        return 0.0
    return float(to_pooled_scale(prior.quantile((np.arange(10_000) + 0.5) / 10_000), parameter.domain, np).std())
