"""Priors as checked values that describe themselves and round-trip to a spec."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import special

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components.graph import data
from hivmodels.epi.survival import BACKGROUND_MORTALITY
from hivmodels.errors import Fault, Faults, InputError, unknown

Domain: TypeAlias = Literal["real", "positive", "unit"]
PriorLike: TypeAlias = "Prior | Mapping[str, Any] | float"

_DOMAINS = {"real": (-math.inf, math.inf), "positive": (0, math.inf), "unit": (0, 1)}
_POSITIVE_PARAMETERS = {"sigma", "alpha", "beta", "lam", "nu"}


def _truncated_normal(q: np.ndarray, mu: float, sigma: float, lower: float, upper: float) -> np.ndarray:
    from scipy.stats import truncnorm

    return truncnorm.ppf(q, (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)


# PyMC's names for each family and its parameters, with its quantile function.
_FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., np.ndarray]]] = {
    "Normal": (("mu", "sigma"), lambda q, mu, sigma: mu + sigma * special.ndtri(q)),
    "StudentT": (("nu", "mu", "sigma"), lambda q, nu, mu, sigma: mu + sigma * special.stdtrit(nu, q)),
    "HalfNormal": (("sigma",), lambda q, sigma: sigma * special.ndtri((1 + q) / 2)),
    "LogNormal": (("mu", "sigma"), lambda q, mu, sigma: np.exp(mu + sigma * special.ndtri(q))),
    "LogitNormal": (("mu", "sigma"), lambda q, mu, sigma: special.expit(mu + sigma * special.ndtri(q))),
    "TruncatedNormal": (("mu", "sigma", "lower", "upper"), _truncated_normal),
    "Gamma": (("alpha", "beta"), lambda q, alpha, beta: special.gammaincinv(alpha, q) / beta),
    "Exponential": (("lam",), lambda q, lam: -np.log1p(-q) / lam),
    "Beta": (("alpha", "beta"), lambda q, alpha, beta: special.betaincinv(alpha, beta, q)),
    "Uniform": (("lower", "upper"), lambda q, lower, upper: lower + q * (upper - lower)),
    "Fixed": (("value",), lambda q, value: np.full(np.shape(q), value)),
}
_SUPPORTS = {
    **dict.fromkeys(("HalfNormal", "LogNormal", "Gamma", "Exponential"), _DOMAINS["positive"]),
    **dict.fromkeys(("Beta", "LogitNormal"), _DOMAINS["unit"]),
}


class Prior:
    """A prior distribution, under PyMC's names. Give it to a model in `priors`.

    Parameters
    ----------
    distribution
        "Normal", "LogNormal", "LogitNormal", "StudentT", "HalfNormal", "TruncatedNormal", "Beta", "Gamma",
        "Exponential" or "Uniform". `Prior("Fixed", value=x)`, or the plain number, holds a parameter at x.
    **parameters
        The distribution's, as in PyMC. Beta and Gamma also take the mean `mu` and standard deviation `sigma`.

    Examples
    --------
    >>> prior = hm.Prior("LogNormal", mu=2.5, sigma=0.3)
    """

    def __init__(self, distribution: str, **parameters: float) -> None:
        if not isinstance(distribution, str) or distribution not in _FAMILIES:
            raise InputError(unknown("distribution", distribution, _FAMILIES))
        self.distribution = distribution
        for name, value in parameters.items():
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"{distribution}'s {name} must be a finite number; got {value!r}.")
            if name in _POSITIVE_PARAMETERS and value <= 0:
                raise InputError(f"{distribution}'s {name} must be above zero; got {value:g}.")
        self._given = {name: float(value) for name, value in parameters.items()}
        self._parameters = _complete(distribution, self._given)

    @classmethod
    def of(cls, prior: PriorLike) -> "Prior":
        if isinstance(prior, Prior):
            return prior
        if isinstance(prior, Mapping) and "distribution" in prior:
            return cls(**prior)
        if isinstance(prior, int | float):
            return cls("Fixed", value=prior)
        raise InputError(
            f'a prior is a number, or has the form {{ distribution = "Normal", mu = 0, sigma = 1 }}; got {prior!r}.'
        )

    def alternative(self, prior: PriorLike) -> "Prior":
        """What a user means by `prior`, in place of this one."""
        return Prior.of(prior)

    @property
    def is_fixed(self) -> bool:
        return self.distribution == "Fixed"

    @property
    def support(self) -> tuple[float, float]:
        if self.is_fixed:
            return self._parameters["value"], self._parameters["value"]
        if "lower" in self._parameters:
            return self._parameters["lower"], self._parameters["upper"]
        return _SUPPORTS.get(self.distribution, _DOMAINS["real"])

    def quantile(self, probability: Any) -> np.ndarray:
        """The value below which the prior has this probability.

        Parameters
        ----------
        probability
            A number from 0 to 1, or an array of them.

        Examples
        --------
        >>> lower, median, upper = prior.quantile([0.025, 0.5, 0.975])
        """
        return _FAMILIES[self.distribution][1](np.asarray(probability, float), **self._parameters)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return self.quantile(rng.random(size))

    def variable(self, name: str, dims: tuple[str, ...] = ()) -> Tensor:
        """Adds this prior to the PyMC model in context."""
        finite = {key: data(value) for key, value in self._parameters.items() if math.isfinite(value)}
        if self.is_fixed:
            shape = [pm.modelcontext(None).dim_lengths[dim] for dim in dims]
            return pm.Deterministic(name, pt.full(shape, finite["value"]), dims=dims or None)
        if self.distribution == "LogitNormal":
            # PyMC gives this one no transform, and the sampler would diverge at 0 and 1.
            finite["default_transform"] = pm.distributions.transforms.logodds
        return mark_stated(getattr(pm, self.distribution)(name, **finite, dims=dims or None), self)

    def stretched(self, name: str, dims: tuple[str, ...], stretch: Tensor) -> Tensor:
        """The same variable, sampled as `stretch` times itself if the prior is normal. The posterior is unchanged."""
        if self.distribution != "Normal":
            return self.variable(name, dims)
        mu, sigma = (data(self._parameters[key]) * stretch for key in ("mu", "sigma"))
        return pm.Deterministic(name, pm.Normal(f"{name}_raw", mu, sigma, dims=dims) / stretch, dims=dims)

    def to_dict(self) -> dict[str, Any]:
        """The prior as it is written in a spec.

        Examples
        --------
        >>> hm.Prior(**prior.to_dict())
        """
        return {"distribution": self.distribution, **self._given}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(frozenset(self.to_dict().items()))

    def __repr__(self) -> str:
        return f"Prior({self.distribution!r}, {', '.join(f'{k}={v!r}' for k, v in self._given.items())})"

    def __str__(self) -> str:
        lower, median, upper = self.quantile([0.025, 0.5, 0.975])
        if self.is_fixed:
            return f"fixed at {median:.4g}"
        parameters = ", ".join(f"{name}={value:.4g}" for name, value in self._given.items())
        return f"{self.distribution}({parameters}): median {median:.3g}, 95% between {lower:.3g} and {upper:.3g}"


def mark_stated(variable: Tensor, prior: Prior, elements: Any = slice(None)) -> Tensor:
    """Tells the check of priors that these elements of the variable's last axis have this marginal prior."""
    variable.tag.prior, variable.tag.elements = prior, elements
    return variable


def lognormal(mu: float, sigma: float) -> Prior:
    return Prior("LogNormal", mu=mu, sigma=sigma)


def lognormal_around(median: float, sigma: float) -> Prior:
    """Rounded, so that it prints well in a spec."""
    return lognormal(round(math.log(median), 3), sigma)


def _complete(distribution: str, given: dict[str, float]) -> dict[str, float]:
    names = _FAMILIES[distribution][0]
    if distribution in ("Beta", "Gamma") and set(given) == {"mu", "sigma"}:
        mean, variance = given["mu"], given["sigma"] ** 2
        size = mean * (1 - mean) / variance - 1
        alpha, beta = (
            (mean * size, (1 - mean) * size) if distribution == "Beta" else (mean**2 / variance, mean / variance)
        )
        if min(alpha, beta) <= 0:
            raise InputError(f"no {distribution} has mean {mean:g} and standard deviation {given['sigma']:g}.")
        return {"alpha": alpha, "beta": beta}
    if distribution == "TruncatedNormal" and {"lower", "upper"} & set(given):
        given = {"lower": -math.inf, "upper": math.inf} | given
    if set(given) != set(names):
        raise InputError(f"{distribution} takes {', '.join(names)}; got {', '.join(given) or 'nothing'}.")
    if "lower" in given and given["lower"] >= given["upper"]:
        raise InputError(f"{distribution}'s lower must be below its upper.")
    return given


@dataclass(frozen=True)
class PriorSlot:
    """A prior that a model or a source needs, which users can replace by name.

    Attributes
    ----------
    description
        What the parameter means, with its unit.
    default
        The prior that is used unless the user gives another.
    domain
        "real" (the default), "positive" or "unit". A prior that can leave this range is refused.
    may_be_zero
        Whether a positive parameter, such as a spread, may be fixed at zero to switch something off. By default,
        not.
    highest_rate
        For a yearly rate, a median above this is refused as a percentage. By default, there is no limit.

    Examples
    --------
    >>> slot = PriorSlot("odds ratio of HIV in donors", hm.Prior("LogNormal", mu=0, sigma=0.5), "positive")
    """

    description: str
    default: Prior
    domain: Domain = "real"
    may_be_zero: bool = False
    highest_rate: float = math.inf


def zero_or_more(description: str, default: PriorLike) -> PriorSlot:
    return PriorSlot(description, Prior.of(default), "positive", may_be_zero=True)


def background_mortality(description: str) -> PriorSlot:
    return PriorSlot(description, Prior.of(BACKGROUND_MORTALITY), "positive", may_be_zero=True, highest_rate=0.2)


class Priors(Mapping[str, Prior]):
    """A model's priors by name: its defaults, with the user's in their place. `Analysis.priors` makes it."""

    def __init__(self, slots: Mapping[str, PriorSlot], overrides: Mapping[str, PriorLike]) -> None:
        self.slots = dict(slots)
        self._priors = {name: slot.default for name, slot in slots.items()}
        faults = Faults()
        for name, given in overrides.items():
            with faults.collect():
                self._priors[name] = self._checked(name, given)
        faults.raise_any()
        self.overrides = {name: prior for name, prior in self.items() if prior != slots[name].default}

    def _checked(self, name: str, given: PriorLike) -> Prior:
        if name not in self.slots:
            raise InputError(Fault(unknown("prior", name, self.slots), "priors"))
        try:
            prior = self.slots[name].default.alternative(given)
        except InputError as error:
            raise InputError(Fault(str(error), f"priors.{name}")) from None
        lowest, highest = _DOMAINS[self.slots[name].domain]
        if prior.support[0] < lowest or prior.support[1] > highest:
            message = (
                f"must stay between {lowest:g} and {highest:g}, which {prior!r} does not. "
                f"The default is {self.slots[name].default!r}."
            )
            raise InputError(Fault(message, f"priors.{name}"))
        if self.slots[name].domain == "positive" and prior.support[1] == 0 and not self.slots[name].may_be_zero:
            raise InputError(
                Fault(f"must be above zero. The default is {self.slots[name].default!r}.", f"priors.{name}")
            )
        if (median := float(prior.quantile(0.5))) > self.slots[name].highest_rate:
            message = f"is a rate per person-year. Write {median:g}% a year as {median / 100:g}."
            raise InputError(Fault(message, f"priors.{name}"))
        return prior

    def variable(self, name: str, dims: tuple[str, ...] = ()) -> Tensor:
        """Adds the variable that has this prior to the PyMC model in context.

        Parameters
        ----------
        name
            That of the prior, which the variable takes too.
        dims
            Those of the variable. By default, it is a scalar.

        Examples
        --------
        >>> shape = self.priors.variable("shape", ("term",))
        """
        return self[name].variable(name, dims)

    def describe(self) -> dict[str, str]:
        return {name: f"{self.slots[name].description}; {prior}" for name, prior in self.items()}

    def __getitem__(self, name: str) -> Prior:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)
