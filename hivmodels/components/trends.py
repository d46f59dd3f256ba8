"""How a site's parameters change from one calendar period to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from hivmodels.components.graph import data
from hivmodels.components.pooling import SiteParameter, _from_pooled_scale, _to_pooled_scale
from hivmodels.components.priors import Prior

Smoothing: TypeAlias = Literal["none", "random_walk"]

_YEARS_PER_DECADE = 10
_SCALE_NAMES = {"real": "", "positive": "log ", "unit": "logit "}


class PeriodTrend:
    """Gives a `SiteParameter` a value in each period: apart, or along a random walk.

    In the walk, NAME is the mean over periods on the scale on which sites are pooled. Each step is
    NAME_change times the root of the decades between the periods' `middles`, and is itself pooled over sites.
    """

    def __init__(self, smoothing: Smoothing, labels: Sequence[str], middles: Sequence[float]) -> None:
        self.labels = list(labels)
        self.is_walk = smoothing == "random_walk" and len(labels) > 1
        reached = np.tri(len(labels), len(labels) - 1, -1) * np.sqrt(np.diff(middles) / _YEARS_PER_DECADE)
        self._walk = reached - reached.mean(axis=0)

    def describe(self) -> str:
        if len(self.labels) == 1:
            return ""
        how = "are smoothed by a random walk" if self.is_walk else "each have their own parameters"
        return f"The {len(self.labels)} periods {how}."

    def coords(self) -> dict[str, list[str]]:
        return {"period": self.labels} | ({"later_period": self.labels[1:]} if self.is_walk else {})

    def parameters(self, parameter: SiteParameter, change: Prior, change_site_sd: Prior) -> list[SiteParameter]:
        """What stands for `parameter`, whose dims start with sex."""
        sex, *others = parameter.dims
        if not self.is_walk:
            return [replace(parameter, dims=(sex, "period", *others))]
        text = f"change in {_SCALE_NAMES[parameter.domain]}{parameter.name} between periods a decade apart"
        return [
            replace(parameter, description=f"{parameter.description}, averaged over the periods"),
            SiteParameter(f"{parameter.name}_change", text, change, change_site_sd, (sex, "later_period", *others)),
        ]

    def by_period(self, parameter: SiteParameter, values: Mapping[str, Any], xp: Any = np) -> Any:
        """From the `values` of `parameters`, as arrays or tensors, to (..., sex, period, *other dims)."""
        if not self.is_walk:
            return values[parameter.name]
        others = len(parameter.dims) - 1
        walk = self._walk.reshape(self._walk.shape + (1,) * others)
        steps = xp.expand_dims(values[f"{parameter.name}_change"], -others - 2)
        offsets = (steps * (walk if xp is np else data(walk))).sum(axis=-others - 1)
        mean = xp.expand_dims(_to_pooled_scale(values[parameter.name], parameter.domain, xp), -others - 1)
        return _from_pooled_scale(mean + offsets, parameter.domain, xp)
