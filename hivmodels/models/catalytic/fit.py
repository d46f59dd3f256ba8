"""What a fit of `Catalytic` can answer beyond its estimates."""

import pandas as pd

from hivmodels.models.catalytic.contrasts import contrast_table
from hivmodels.models.catalytic.estimates import profile
from hivmodels.results.fit import Fit


class CatalyticFit(Fit):
    """The result of `Catalytic`."""

    plotted = ("prevalence", "cumulative_incidence", "median_survival")

    def contrasts(self) -> pd.DataFrame:
        """Later minus earlier (`_change`) and women minus men (`_sex_difference`), with `probability_negative`.

        Examples
        --------
        >>> fit.contrasts()
        """
        return contrast_table(self.estimates)

    def survival_profile(self) -> pd.DataFrame:
        """Each group's profile log-likelihood of median survival, from its own prevalence data and no prior.

        Examples
        --------
        >>> fit.survival_profile()
        """
        return profile(self.model.layout, self._draws)
