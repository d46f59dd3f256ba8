"""The parameters that sites share, their priors, and the epidemic that they imply.

Each function serves the PyMC graph and the draws alike: `xp` is PyTensor's tensor module or NumPy.
"""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import gammainc

from hivmodels.components.pooling import SiteParameter
from hivmodels.components.priors import Domain, Prior, PriorSlot, lognormal_around
from hivmodels.epi.projection import AGE_START, SEXES, STEP, Epidemic, relative_fertility
from hivmodels.models.ccmpp.options import CCMPPOptions

FIXED_TRENDS = ("fixed_gamma", "exponential", "constant")
IMPAIRMENTS = {"impairment_0_4": "0-4", "impairment_5_9": "5-9", "impairment_10_plus": "10 or more"}
AT_RISK = (AGE_START >= 15) & (AGE_START < 60)
REFERENCE_AGE = 5

_GAMMA_SHAPE, _GAMMA_SCALE = 5.0, 3.0
_EXPONENTIAL_RATE = 0.005
_CONSTANT = 0.2
# Of a parameter's uniform prior, if it has one.
_Limits = tuple[float, float] | None

_REFERENCE = np.zeros((len(SEXES), len(AGE_START)))
_REFERENCE[0, REFERENCE_AGE] = 1
_FREE = np.argwhere(AT_RISK & (_REFERENCE == 0))
RATIO_GROUPS = [f"{SEXES[sex]} {AGE_START[age]:g}-{AGE_START[age] + 4:g}" for sex, age in _FREE]
# (sex, age, group): where each free ratio goes.
_PLACES = np.zeros((*_REFERENCE.shape, len(_FREE)))
_PLACES[*_FREE.T, range(len(_FREE))] = 1


def fixed_trend(trend: str, periods: int = 4) -> np.ndarray:
    """Table A-1: a value for each period, then the level that continues, which is five times the next year's."""
    years = np.append(STEP * np.arange(periods + 1), STEP * periods + 1)
    cumulative = {
        "fixed_gamma": gammainc(_GAMMA_SHAPE, years / _GAMMA_SCALE),
        "exponential": np.exp(_EXPONENTIAL_RATE * years) / _EXPONENTIAL_RATE - years,
        "constant": _CONSTANT * years / STEP,
    }[trend]
    return STEP * np.diff(cumulative) / np.diff(years)


class SharedParameters:
    def __init__(self, options: CCMPPOptions) -> None:
        self._options = options
        self._by_sex = options.trend.endswith("_by_sex")
        self.slots: dict[str, PriorSlot] = {}
        self.dims: dict[str, tuple[str, ...]] = {}
        self._add_trend()
        self._add_others()
        self.scale = SiteParameter(
            "epidemic_scale",
            "size of the epidemic, H, which multiplies the trend",
            self._default(lognormal_around(0.3, 1), (0, 3)),
            lognormal_around(0.6, 0.5),
            domain="positive",
        )

    def _add_trend(self) -> None:
        sex = ("sex",) if self._by_sex else ()
        if self._options.trend.startswith("gamma"):
            self._add("trend_shape", "shape of the gamma trend", lognormal_around(_GAMMA_SHAPE, 0.4), (1, 12), dims=sex)
            self._add("trend_scale", "its scale, in years", lognormal_around(_GAMMA_SCALE, 0.5), (0.5, 12), dims=sex)
        elif self._options.trend not in FIXED_TRENDS:
            text = "incidence in each period over that in the one before"
            self._add("trend_ratio", text, lognormal_around(1, 1.25), (0, 20), dims=(*sex, "period"))

    def _add_others(self) -> None:
        if self._options.ratio_smoothing == "none":
            text = "incidence in each sex and age group over that in women aged 25-29"
            self._add("incidence_ratio", text, lognormal_around(0.6, 1), (0, 4), dims=("group",))
        else:
            text = "independent terms of the smooth log incidence ratios; a smaller sigma flattens them"
            self._add("ratio_term", text, Prior("Normal", mu=0, sigma=1), None, "real", ("term",))
        text = "share of the children of mothers with HIV who are infected"
        self._add("vertical_transmission", text, Prior("Beta", alpha=2, beta=4), (0, 1), "unit")
        text = "further factor on the fertility of newly infected women aged 15-19"
        self._add("fertility_selection", text, lognormal_around(1.5, 0.5), (0, 5))
        for name, years in IMPAIRMENTS.items():
            text = f"relative fertility of women infected for {years} years"
            self._add(name, text, Prior("Beta", alpha=3, beta=2), (0, 1), "unit")
        if self._options.likelihood == "beta_binomial":
            text = "M of the beta-binomial; the smaller it is, the more the data scatter around the model"
            self._add("concentration", text, lognormal_around(300, 1.5), (1, 5000))

    def _add(
        self, name: str, text: str, weak: Prior, limits: _Limits, domain: Domain = "positive", dims: Sequence[str] = ()
    ) -> None:
        self.slots[name] = PriorSlot(text, self._default(weak, limits), domain)
        self.dims[name] = tuple(dims)

    def _default(self, weak: Prior, limits: _Limits) -> Prior:
        if self._options.prior_family == "uniform" and limits:
            return Prior("Uniform", lower=limits[0], upper=limits[1])
        return weak

    def coords(self) -> dict[str, list[str] | list[int]]:
        periods = [f"{5 * period}-{5 * period + 4}" for period in range(1, self._options.trend_periods)]
        return {"group": RATIO_GROUPS, "term": list(range(1, len(RATIO_GROUPS) + 1)), "period": periods}

    def trend(self, values: Any, steps: int, xp: ModuleType = np) -> Any:
        """By (step, sex), where the last axis has length 1 if the sexes share the trend."""
        kind, periods = self._options.trend, self._options.trend_periods
        period_of_step = np.eye(periods + 1)[np.minimum(np.arange(steps), periods)]
        if kind in FIXED_TRENDS:
            return period_of_step @ fixed_trend(kind, periods)[:, None]
        if kind.startswith("gamma"):
            years, weights = _quadrature(periods)
            shape, scale = (values[name][..., None, None] for name in ("trend_shape", "trend_scale"))
            curve = (weights * xp.exp((shape - 1) * np.log(years) - years / scale)).sum(axis=-1)
        else:
            earlier = np.tri(periods + 1, periods - 1, -1)
            curve = xp.exp((earlier * xp.log(values["trend_ratio"])[..., None, :]).sum(axis=-1))
        curve = curve if self._by_sex else curve[..., None, :]
        # The scale already sets the level, so every estimated trend is given the fixed gamma's total.
        counted = np.append(np.ones(periods), 0) / fixed_trend("fixed_gamma", periods)[:-1].sum()
        curve = curve / (curve * counted).sum(axis=-1, keepdims=True)
        return (curve[..., None, :, :] * period_of_step[:, None, :]).sum(axis=-1)

    def ratios(self, values: Any, xp: ModuleType = np) -> Any:
        """By (sex, age); 1 for women aged 25-29, and 0 outside 15-59."""
        if self._options.ratio_smoothing == "none":
            free = values["incidence_ratio"]
        else:
            free = xp.exp((values["ratio_term"][..., None, :] * _smoother()).sum(axis=-1))
        return _REFERENCE + (free[..., None, None, :] * _PLACES).sum(axis=-1)

    def epidemic(self, values: Any, scale: Any, trend: Any, xp: ModuleType = np) -> Epidemic:
        """`scale` has the leading axis of the hazard: sites in the graph, and samples in the draws."""
        hazard = scale[:, None, None, None] * trend[..., None] * self.ratios(values, xp)[..., None, :, :]
        fertility = relative_fertility(values["fertility_selection"], [values[name] for name in IMPAIRMENTS])
        return Epidemic(hazard, fertility, values["vertical_transmission"])


def _quadrature(periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Years and weights, each (period, node), for the integrals of A-18 to A-22.

    Quadrature has a cheap gradient in the shape, which the incomplete gamma function lacks.
    """
    nodes, weights = np.polynomial.legendre.leggauss(16)
    unit = (nodes + 1) / 2
    years = STEP * np.arange(periods + 1)[:, None] + np.append(np.full(periods, STEP), 1)[:, None] * unit
    weights = np.tile(STEP * weights / 2, (periods + 1, 1))
    # Nodes crowd towards zero, where the density is not smooth.
    years[0], weights[0] = STEP * unit**3, weights[0] * 3 * unit**2
    return years, weights


def _smoother() -> np.ndarray:
    """Turns independent terms into log ratios: a Matern 3/2 process for each sex, less its reference value.

    Distance is measured in log(age - 10), since incidence changes fastest among the young.
    """
    sex, age = np.vstack([_FREE, [0, REFERENCE_AGE]]).T
    position = np.log(AGE_START[age] - 10)
    distance = math.sqrt(3) * np.abs(position[:, None] - position)
    covariance = (sex[:, None] == sex) * (1 + distance) * np.exp(-distance)
    less_reference = np.column_stack([np.eye(len(_FREE)), -np.ones(len(_FREE))])
    # Rounded, so that the last bits of a linear algebra library do not make a new structure to compile.
    return np.linalg.cholesky(less_reference @ covariance @ less_reference.T).round(10)
