"""Precision, power and sample size of a survey that has yet to be done, by the delta method."""

import math
import warnings
from dataclasses import replace
from numbers import Real
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from hivmodels.components.assay import Assay
from hivmodels.epi.estimators import DAYS_PER_YEAR
from hivmodels.errors import FitWarning, InputError
from hivmodels.models.calibration.closed_form import Errors, Shared, Shares, check_shared, normal_quantile
from hivmodels.settings import Settings


class SurveyPlan(Settings):
    """The precision and power of a survey of recent infection, before it is done.

    A size is the number of people tested for HIV. The results are normal approximations, and are optimistic where
    fewer than about 20 recent results are expected.

    Examples
    --------
    >>> assay = hm.Assay(mdri_days=130, mdri_rse=0.05, frr=0.002, frr_rse=0.25)
    >>> plan = hm.SurveyPlan(incidence=0.015, prevalence=0.2, assay=assay)
    """

    incidence: float = Field(gt=0, lt=1)
    """The incidence expected, per person-year."""
    prevalence: float = Field(gt=0, lt=1)
    """The prevalence expected, as a proportion."""
    assay: Assay
    """The test for recent infection."""
    recency_coverage: float = Field(default=1.0, gt=0, le=1)
    """The proportion of positives who get a recency result."""
    design_effect: float = Field(default=1.0, gt=0)
    """The design effect of prevalence."""
    recent_design_effect: float = Field(default=1.0, gt=0)
    """The design effect of the proportion recent."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.recent_share >= 1:
            raise ValueError(
                "this incidence would make more people recent than are positive. Give it per person-year, not per 100."
            )
        for text in self.assay.warnings():
            warnings.warn(text, FitWarning, stacklevel=4)
        return self

    @property
    def recent_share(self) -> float:
        """The share of positives expected to test recent."""
        window = (self.assay.mdri_days - self.assay.frr * self.assay.cutoff_days) / DAYS_PER_YEAR
        return self.assay.frr + self.incidence * window * (1 - self.prevalence) / self.prevalence

    def precision(self, size: float) -> float:
        """The relative standard error of incidence.

        Parameters
        ----------
        size
            The number tested for HIV. With `math.inf`, the error is what the calibration alone leaves.

        Examples
        --------
        >>> plan.precision(10_000)
        """
        return self._errors(size).total / self.incidence

    def size_for_precision(self, rse: float) -> int:
        """The smallest number tested for HIV that gives this precision.

        Parameters
        ----------
        rse
            The relative standard error of incidence, such as 0.25. One that no size can give is refused.

        Examples
        --------
        >>> plan.size_for_precision(0.25)
        """
        _check_between("rse", rse, 0, math.inf)
        if size := _smallest_size(self._errors(1), rse * self.incidence):
            return size
        raise InputError(
            f"No size gives a relative standard error of {rse:g}: the errors of the MDRI and FRR alone give "
            f"{self.precision(math.inf):.3g}. Aim for less precision, or calibrate the assay better."
        )

    def power(
        self, other: "SurveyPlan", size: float | tuple[float, float], shared: Shared = "assay", alpha: float = 0.05
    ) -> float:
        """The probability that a two-sided test finds which of two incidences is higher.

        Parameters
        ----------
        other
            The other survey.
        size
            The number tested for HIV in each survey, or a pair of numbers.
        shared
            What the two calibrations have in common: the whole "assay" (the default), its "mdri", or "nothing".
        alpha
            The significance level; by default 0.05.

        Examples
        --------
        >>> plan.power(plan.replace(incidence=0.03), size=5000)
        """
        _check_between("alpha", alpha, 0, 1)
        error = self._errors_of_difference(other, size, shared).total
        gap, critical = abs(self.incidence - other.incidence), normal_quantile(1 - alpha)
        if not error:
            return 1.0 if gap else alpha / 2
        return float(ndtr(gap / error - critical))

    def size_for_power(
        self, other: "SurveyPlan", power: float = 0.8, shared: Shared = "assay", alpha: float = 0.05
    ) -> int:
        """The number to test for HIV in each of two surveys, to tell their incidences apart.

        Parameters
        ----------
        other
            The other survey.
        power
            The power wanted; by default 0.8.
        shared, alpha
            As for the method `power`.

        Examples
        --------
        >>> plan.size_for_power(plan.replace(incidence=0.03), power=0.8)
        """
        _check_between("alpha", alpha, 0, 1)
        _check_between("power", power, alpha, 1)
        errors = self._errors_of_difference(other, 1, shared)
        allowed = abs(self.incidence - other.incidence) / (normal_quantile(1 - alpha) + float(ndtri(power)))
        if size := _smallest_size(errors, allowed):
            return size
        raise InputError(
            f"No size gives a power of {power:g}: with these incidences and the errors of the MDRI and FRR, "
            f"it cannot exceed {self.power(other, math.inf, shared, alpha):.3g}."
        )

    def number_to_screen(
        self,
        efficacy: float,
        follow_up_years: float,
        *,
        threshold: float = 0.2,
        enrolled_share: float = 1.0,
        power: float = 0.8,
        alpha: float = 0.05,
    ) -> int:
        """The number to screen for a trial against this background incidence (Gao et al. 2021).

        Parameters
        ----------
        efficacy
            The efficacy expected, as a proportion.
        follow_up_years
            The mean follow-up of those enrolled.
        threshold
            The efficacy that the trial must rule out; by default 0.2.
        enrolled_share
            The proportion of those without HIV who join the arm; by default, all.
        power
            The power wanted; by default 0.8.
        alpha
            The two-sided significance level; by default 0.05.

        Examples
        --------
        >>> plan.number_to_screen(efficacy=0.85, follow_up_years=1.5, threshold=0.5, enrolled_share=0.85)
        """
        _check_between("threshold", threshold, -1, 1)
        _check_between("efficacy", efficacy, threshold, 1)
        _check_between("follow_up_years", follow_up_years, 0, 50)
        _check_between("enrolled_share", enrolled_share, 0, 1 + 1e-12)
        _check_between("alpha", alpha, 0, 1)
        _check_between("power", power, alpha, 1)
        risk, gap = self.incidence * (1 - efficacy) * follow_up_years, math.log((1 - threshold) / (1 - efficacy))
        spread = self._spread_of_test(gap, enrolled_share, risk)
        allowed = gap / (normal_quantile(1 - alpha) + float(ndtri(power)) * spread)
        errors = self._errors(1)
        of_arm = self.incidence / math.sqrt(risk * enrolled_share * (1 - self.prevalence))
        if size := _smallest_size(replace(errors, survey=math.hypot(errors.survey, of_arm)), allowed * self.incidence):
            return size
        raise InputError(
            f"No trial has a power of {power:g}: the errors of the MDRI and FRR alone give the background incidence a "
            f"relative standard error of {self.precision(math.inf):.3g}, and it must be under {allowed:.3g}."
        )

    def _spread_of_test(self, gap: float, enrolled_share: float, risk: float) -> float:
        """The Wald statistic's standard deviation when the log ratio is `gap` below the null's, by the delta method.

        It is not 1, because the statistic's own standard error rises and falls with the counts.
        """
        prevalence, share, frr = self.prevalence, self.recent_share, self.assay.frr

        def of_counts(prevalence: float, share: float, infections: float) -> tuple[float, float]:
            """The log ratio, up to a constant, and its variance for one person screened."""
            estimate = math.log(infections / (prevalence * (share - frr)))
            of_share = self.recent_design_effect * share * (1 - share) / (prevalence * self.recency_coverage)
            of_prevalence = self.design_effect / (prevalence * (1 - prevalence))
            return estimate, of_share / (share - frr) ** 2 + of_prevalence + 1 / infections

        def statistic(prevalence: float, share: float, rate: float) -> float:
            estimate, variance = of_counts(prevalence, share, rate * (1 - prevalence))
            return (estimate - expected - gap) / math.sqrt(variance)

        centre = np.array([prevalence, share, risk * enrolled_share])
        expected = of_counts(prevalence, share, centre[2] * (1 - prevalence))[0]
        variances = [
            self.design_effect * prevalence * (1 - prevalence),
            self.recent_design_effect * share * (1 - share) / (prevalence * self.recency_coverage),
            centre[2] / (1 - prevalence),
        ]
        steps = np.diag(1e-6 * centre)
        slopes = [(statistic(*(centre + step)) - statistic(*(centre - step))) / (2 * step.sum()) for step in steps]
        return math.sqrt(np.square(slopes) @ variances)

    def _errors(self, size: float) -> Errors:
        if size != math.inf:
            _check_between("size", size, 0, math.inf)
        prevalence, share = self.prevalence, self.recent_share
        # For one person, so that the survey's part falls as the root of the size.
        shares = Shares.model_construct(
            prevalence=prevalence,
            prevalence_se=math.sqrt(self.design_effect * prevalence * (1 - prevalence)),
            assay=self.assay,
        )
        variance = self.recent_design_effect * share * (1 - share) / (prevalence * self.recency_coverage)
        errors = shares.errors(share, math.sqrt(variance))
        return Errors(errors.survey / math.sqrt(size), errors.mdri, errors.frr)

    def _errors_of_difference(self, other: "SurveyPlan", size: float | tuple[float, float], shared: Shared) -> Errors:
        if not isinstance(other, SurveyPlan):
            raise InputError("Give the other survey as a SurveyPlan, as in plan.replace(incidence=0.01).")
        check_shared(self.assay, other.assay, shared)
        first, second = size if isinstance(size, tuple | list) and len(size) == 2 else (size, size)
        return self._errors(first).minus(other._errors(second), shared)


def _smallest_size(of_one_person: Errors, std_error: float) -> int | None:
    room = std_error**2 - of_one_person.calibration**2
    return math.ceil(of_one_person.survey**2 / room) if room > 0 else None


def _check_between(name: str, value: float, lowest: float, highest: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not lowest < value < highest:
        limit = f" and below {highest:g}" if highest < math.inf else ""
        raise InputError(f"{name} must be a number above {lowest:g}{limit}; got {value!r}.")
