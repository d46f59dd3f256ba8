"""Incidence from one survey, and the difference between two, by the delta method. Nothing is sampled."""

import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, TypeAlias

from pydantic import Field, model_validator
from scipy.special import betaincinv, ndtr, ndtri

from hivmodels.components.assay import Assay
from hivmodels.epi.estimators import DAYS_PER_YEAR, kassanjee
from hivmodels.errors import FitWarning, InputError, unknown
from hivmodels.settings import Settings

Shared: TypeAlias = Literal["assay", "mdri", "nothing"]

# With fewer recent results than this, the recent share is too skewed for a symmetric interval.
_FEW_RECENT = 20


class Shares(Settings):
    """What a survey found, with its assay. `covariance` is between the two shares."""

    prevalence: float = Field(gt=0, lt=1)
    prevalence_se: float = Field(ge=0, lt=1)
    recent_share: float = Field(ge=0, le=1)
    recent_share_se: float = Field(ge=0, lt=1)
    covariance: float = 0.0
    assay: Assay
    interval: float = Field(default=0.95, gt=0, lt=1)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if abs(self.covariance) > self.prevalence_se * self.recent_share_se:
            raise ValueError("covariance cannot exceed the product of the two standard errors.")
        return self

    @property
    def incidence(self) -> float:
        mdri, cutoff = self.assay.mdri_days / DAYS_PER_YEAR, self.assay.cutoff_days / DAYS_PER_YEAR
        return float(kassanjee(self.prevalence, self.recent_share, mdri, self.assay.frr, cutoff))

    def errors(self, recent_share: float, recent_share_se: float) -> "Errors":
        """The delta method's terms, taken at this recent share."""
        assay, prevalence = self.assay, self.prevalence
        window = assay.mdri_days - assay.frr * assay.cutoff_days
        by_share = DAYS_PER_YEAR * prevalence / ((1 - prevalence) * window)
        incidence = by_share * (recent_share - assay.frr)
        hiv = incidence / (prevalence * (1 - prevalence)) * self.prevalence_se
        recent = by_share * recent_share_se
        together = self.covariance and self.covariance / (self.prevalence_se * self.recent_share_se)
        mdri = -incidence / window * assay.mdri_days * assay.mdri_rse
        frr = (incidence * assay.cutoff_days / window - by_share) * assay.frr * assay.frr_rse
        return Errors(
            math.sqrt(max(hiv**2 + recent**2 + 2 * together * hiv * recent, 0)),
            mdri + assay.correlation * frr,
            math.sqrt(1 - assay.correlation**2) * frr,
        )


@dataclass(frozen=True)
class Errors:
    """Independent parts of the standard error of incidence. `frr` is what the MDRI's error leaves unexplained."""

    survey: float
    mdri: float
    frr: float

    @property
    def total(self) -> float:
        return math.hypot(self.survey, self.mdri, self.frr)

    @property
    def calibration(self) -> float:
        return math.hypot(self.mdri, self.frr)

    def minus(self, other: "Errors", shared: Shared) -> "Errors":
        """Of a difference, in which an error that both estimates share partly cancels."""
        mdri = math.hypot(self.mdri, other.mdri) if shared == "nothing" else self.mdri - other.mdri
        frr = self.frr - other.frr if shared == "assay" else math.hypot(self.frr, other.frr)
        return Errors(math.hypot(self.survey, other.survey), mdri, frr)


@dataclass(frozen=True)
class Incidence:
    """Incidence from one survey, by Kassanjee's estimator. Rates are per person-year.

    Attributes
    ----------
    estimate, lower, upper
        The estimate and its confidence interval, never below zero.
    std_error
        By the delta method.
    calibration_se
        The part of `std_error` that no size of survey removes.
    unbounded, delta_interval
        The plain estimator and its symmetric interval, which may be below zero.
    interval_method
        "delta"; or "exact_share", with under 20 effective recent results or a proportion recent no higher than the
        FRR.
    """

    estimate: float
    lower: float
    upper: float
    std_error: float
    calibration_se: float
    unbounded: float
    delta_interval: tuple[float, float]
    interval_method: Literal["delta", "exact_share"]
    shares: Shares = field(repr=False)
    # The errors that set the lower and the upper limit.
    sides: tuple[Errors, Errors] = field(repr=False)

    @property
    def rse(self) -> float:
        """The standard error divided by the estimate."""
        return self.std_error / self.estimate if self.estimate else math.inf

    @property
    def annual_risk(self) -> tuple[float, float, float]:
        """The probability of infection within a year, with its lower and upper limits."""
        return -math.expm1(-self.estimate), -math.expm1(-self.lower), -math.expm1(-self.upper)


@dataclass(frozen=True)
class Difference:
    """The first incidence less the second, per person-year.

    Attributes
    ----------
    estimate, lower, upper
        The difference and its confidence interval.
    std_error
        That of the difference.
    calibration_se
        The part of `std_error` that no size of survey removes.
    p_value
        Two-sided, against no difference.
    """

    estimate: float
    lower: float
    upper: float
    std_error: float
    calibration_se: float
    p_value: float


class _Counts(Settings):
    tested: float = Field(gt=0)
    positive: float = Field(gt=0)
    recency_tested: float = Field(gt=0)
    recent: float = Field(ge=0)
    design_effect: float = Field(gt=0)
    recent_design_effect: float = Field(gt=0)

    @model_validator(mode="after")
    def _nested(self) -> Self:
        if self.positive >= self.tested:
            raise ValueError("positive must be below tested: incidence is a rate among those who are negative.")
        for part, whole in (("recency_tested", "positive"), ("recent", "recency_tested")):
            if getattr(self, part) > getattr(self, whole):
                raise ValueError(f"{part} is greater than {whole}.")
        return self


def incidence_from_counts(
    *,
    tested: float,
    positive: float,
    recent: float,
    assay: Any,
    recency_tested: float | None = None,
    design_effect: float = 1.0,
    recent_design_effect: float = 1.0,
    covariance: float = 0.0,
    interval: float = 0.95,
) -> Incidence:
    """Incidence per person-year from one survey's counts, by Kassanjee's estimator. Nothing is sampled.

    Parameters
    ----------
    tested
        The number tested for HIV.
    positive
        The number of them with HIV.
    recent
        The number of those who tested recent.
    assay
        An `Assay`, its keys, or a calibration.
    recency_tested
        The number of positives with a recency result; by default, all.
    design_effect, recent_design_effect
        Those of prevalence and of the proportion recent; by default 1.
    covariance
        Between the estimates of those two proportions; by default 0.
    interval
        The level of the confidence interval; by default 0.95.

    Examples
    --------
    >>> assay = hm.Assay(mdri_days=130, mdri_rse=0.05, frr=0.002, frr_rse=0.25)
    >>> hm.incidence_from_counts(tested=5000, positive=1000, recent=30, assay=assay)
    """
    counts = _Counts(
        tested=tested,
        positive=positive,
        recency_tested=positive if recency_tested is None else recency_tested,
        recent=recent,
        design_effect=design_effect,
        recent_design_effect=recent_design_effect,
    )
    prevalence, share = counts.positive / counts.tested, counts.recent / counts.recency_tested
    assayed = counts.recency_tested / counts.recent_design_effect
    shares = Shares(
        prevalence=prevalence,
        prevalence_se=math.sqrt(prevalence * (1 - prevalence) * counts.design_effect / counts.tested),
        recent_share=share,
        recent_share_se=math.sqrt(share * (1 - share) / assayed),
        covariance=covariance,
        assay=assay,
        interval=interval,
    )
    return _with_warnings(estimate_incidence(shares, assayed))


def incidence_from_proportions(
    *,
    prevalence: float,
    prevalence_se: float,
    recent_share: float,
    recent_share_se: float,
    assay: Any,
    covariance: float = 0.0,
    interval: float = 0.95,
) -> Incidence:
    """Incidence per person-year from the proportions and errors that survey software prints.

    Parameters
    ----------
    prevalence, prevalence_se
        HIV prevalence, as a proportion, and its standard error.
    recent_share, recent_share_se
        The proportion recent among people with HIV, and its standard error.
    assay
        An `Assay`, its keys, or a calibration.
    covariance
        Between the estimates of the two proportions; by default 0.
    interval
        The level of the confidence interval; by default 0.95.

    Examples
    --------
    >>> assay = hm.Assay(mdri_days=130, mdri_rse=0.05, frr=0.002, frr_rse=0.25)
    >>> hm.incidence_from_proportions(
    ...     prevalence=0.2, prevalence_se=0.007, recent_share=0.03, recent_share_se=0.006, assay=assay
    ... )
    """
    shares = Shares(
        prevalence=prevalence,
        prevalence_se=prevalence_se,
        recent_share=recent_share,
        recent_share_se=recent_share_se,
        covariance=covariance,
        assay=assay,
        interval=interval,
    )
    if shares.recent_share in (0, 1):
        raise InputError(
            f"A proportion recent of {shares.recent_share:g} has no standard error that tells how many were tested. "
            "Use incidence_from_counts, which gives a limit."
        )
    variance = shares.recent_share_se**2
    assayed = shares.recent_share * (1 - shares.recent_share) / variance if variance else math.inf
    return _with_warnings(estimate_incidence(shares, assayed))


def estimate_incidence(shares: Shares, assayed: float) -> Incidence:
    """`assayed` is the effective number of recency results."""
    z, unbounded = normal_quantile(shares.interval), shares.incidence
    errors = shares.errors(shares.recent_share, shares.recent_share_se)
    symmetric = (unbounded - z * errors.total, unbounded + z * errors.total)
    ample = assayed * min(shares.recent_share, 1 - shares.recent_share) >= _FEW_RECENT - 1e-9 and unbounded > 0
    sides = (errors, errors) if ample else _exact_sides(shares, assayed)
    if shares.recent_share in (0, 1):
        errors = max(sides, key=lambda side: side.total)
    estimate = max(unbounded, 0.0)
    return Incidence(
        estimate=estimate,
        lower=max(estimate - z * sides[0].total, 0.0),
        upper=estimate + z * sides[1].total,
        std_error=errors.total,
        calibration_se=errors.calibration,
        unbounded=unbounded,
        delta_interval=symmetric,
        interval_method="delta" if ample else "exact_share",
        shares=shares,
        sides=sides,
    )


def _exact_sides(shares: Shares, assayed: float) -> tuple[Errors, Errors]:
    """Takes the recent share's error on each side from its Clopper-Pearson limit there.

    A share below the FRR is raised to it, so that results which conflict with the FRR do not shrink the interval.
    """
    share, tail = max(shares.recent_share, shares.assay.frr), (1 - shares.interval) / 2
    lowest = highest = share
    if math.isfinite(assayed):
        recent, others = share * assayed, (1 - share) * assayed
        lowest = float(betaincinv(recent, others + 1, tail)) if recent else 0.0
        highest = float(betaincinv(recent + 1, others, 1 - tail)) if others else 1.0
    z = normal_quantile(shares.interval)
    return shares.errors(share, (share - lowest) / z), shares.errors(highest, (highest - share) / z)


def _with_warnings(result: Incidence) -> Incidence:
    shares = result.shares
    for text in shares.assay.warnings():
        warnings.warn(text, FitWarning, stacklevel=3)
    if result.unbounded < 0:
        text = (
            f"The proportion recent, {shares.recent_share:.2%}, is below the FRR, {shares.assay.frr:.2%}, so incidence "
            "is put at zero and only its upper limit is informative."
        )
        if result.unbounded + normal_quantile(shares.interval) * result.sides[1].total < 0:
            text += " The gap is more than chance: this FRR is too high for this population."
        warnings.warn(text, FitWarning, stacklevel=3)
    return result


def incidence_difference(first: Incidence, second: Incidence, shared: Shared = "assay") -> Difference:
    """The first incidence less the second, from independent surveys, with a two-sided test.

    Parameters
    ----------
    first, second
        Results of `incidence_from_counts` or `incidence_from_proportions`.
    shared
        What the two calibrations have in common: the whole "assay" (the default), its "mdri", or "nothing". A shared
        error partly cancels.

    Examples
    --------
    >>> assay = hm.Assay(mdri_days=130, mdri_rse=0.05, frr=0.002, frr_rse=0.25)
    >>> before = hm.incidence_from_counts(tested=5000, positive=1000, recent=50, assay=assay)
    >>> after = hm.incidence_from_counts(tested=5000, positive=1000, recent=30, assay=assay)
    >>> hm.incidence_difference(before, after).p_value
    """
    if not (isinstance(first, Incidence) and isinstance(second, Incidence)):
        raise InputError("Give two results of incidence_from_counts or incidence_from_proportions.")
    if first.shares.interval != second.shares.interval:
        raise InputError("The two estimates have different intervals. Give both the same.")
    check_shared(first.shares.assay, second.shares.assay, shared)
    z, estimate = normal_quantile(first.shares.interval), first.unbounded - second.unbounded
    own = [result.shares.errors(result.shares.recent_share, 0) for result in (first, second)]
    below, above = (
        replace(own[0], survey=first.sides[side].survey).minus(
            replace(own[1], survey=second.sides[1 - side].survey), shared
        )
        for side in (0, 1)
    )
    towards_zero = (below if estimate > 0 else above).total
    return Difference(
        estimate=estimate,
        lower=estimate - z * below.total,
        upper=estimate + z * above.total,
        std_error=(below.total + above.total) / 2,
        calibration_se=below.calibration,
        p_value=float(2 * ndtr(-abs(estimate) / towards_zero)) if towards_zero else float(estimate == 0),
    )


def check_shared(first: Assay, second: Assay, shared: Shared) -> None:
    mdri = ("mdri_days", "mdri_rse", "cutoff_days")
    alike = {"assay": (*mdri, "frr", "frr_rse", "correlation"), "mdri": mdri, "nothing": ()}
    if shared not in alike:
        raise InputError(unknown("value of shared", shared, alike))
    if differing := [key for key in alike[shared] if getattr(first, key) != getattr(second, key)]:
        raise InputError(
            f"The two assays differ in {', '.join(differing)}, so they do not share the {shared}. "
            'Say what they do share, with shared="mdri" or shared="nothing".'
        )


def normal_quantile(interval: float) -> float:
    return float(ndtri((1 + interval) / 2))
