"""Prevalence from incidence and mortality, for a model of a user's own."""

from hivmodels._lazy import Tensor, pt


def prevalence_along_cohorts(incidence: Tensor, excess_mortality: Tensor, starting_prevalence: Tensor) -> Tensor:
    """Prevalence by year and age, by following each birth cohort (Mahiane et al. 2012), as `Joint` does.

    Ages and years are one year apart. Prevalence at the youngest age stays as it is in the first year.

    Parameters
    ----------
    incidence
        Per person-year, with year and age as its last two axes.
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
    starting = pt.as_tensor(starting_prevalence / (1 - starting_prevalence))[..., None, :]
    *rates, given = (
        (values + 0 * incidence).reshape(zeros.shape) for values in (incidence, excess_mortality, starting)
    )
    odds = prevalence_odds(*rates, given[:, 0], given[:, :, 0], pt.zeros(zeros.shape[:1], "int64"))
    return (odds / (1 + odds)).reshape(incidence.shape)
