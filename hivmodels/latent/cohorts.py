"""Prevalence from incidence and mortality, for a model of a user's own."""

from hivmodels._lazy import Tensor, pt


def prevalence_along_cohorts(incidence: Tensor, excess_mortality: Tensor, starting_prevalence: Tensor) -> Tensor:
    """Prevalence by age and year, by following each birth cohort (Mahiane et al. 2012), as `Joint` does.

    Ages and years are one year apart. Prevalence at the youngest age stays as it is in the first year.

    Parameters
    ----------
    incidence
        Per person-year, with age and year as its last two axes.
    excess_mortality
        Of people with HIV, per person-year. It is broadcast against `incidence`.
    starting_prevalence
        In the first year, above 0 and below 1, with age as its last axis.

    Examples
    --------
    >>> prevalence = prevalence_along_cohorts(incidence, 0.05, starting_prevalence)
    """
    from hivmodels.latent.lexis_kernels import prevalence_odds

    incidence = pt.as_tensor(incidence)
    zeros = pt.zeros_like(incidence).reshape((-1, incidence.shape[-2], incidence.shape[-1]))
    starting = pt.log(starting_prevalence / (1 - starting_prevalence))[..., None]
    by_group = [(values + 0 * incidence).reshape(zeros.shape) for values in (incidence, excess_mortality, starting)]
    first_year = pt.zeros(zeros.shape[:1], "int64")
    odds = prevalence_odds(*by_group[:2], by_group[2][..., :1], zeros[:, :1], first_year)
    return (odds / (1 + odds)).reshape(incidence.shape)
