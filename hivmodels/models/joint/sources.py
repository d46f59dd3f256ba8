"""What each kind of data sees of the fields."""

from dataclasses import dataclass

import pandas as pd

from hivmodels._lazy import Tensor, pt
from hivmodels.components import likelihoods
from hivmodels.components.priors import Priors
from hivmodels.data.weighting import Weighting
from hivmodels.epi.estimators import DAYS_PER_YEAR
from hivmodels.models.joint.dynamics import Fields
from hivmodels.models.joint.grid import Grid

# Those who test recent were infected, on average, between half an MDRI ago (if recency ends at a fixed time)
# and a whole one (if it ends at a constant rate).
_MEAN_TIME_RECENT = 2 / 3


@dataclass(frozen=True)
class Sources:
    grid: Grid
    weighting: Weighting
    rows: dict[str, pd.DataFrame]

    def observe(self, fields: Fields, priors: Priors) -> None:
        rows, infected = self.rows, fields.prevalence
        if "hiv" in rows:
            likelihoods.binomial("hiv", rows["hiv"], self._mean("hiv", infected))
        if "anc" in rows:
            prevalence = self._mean("anc", infected)
            raised = prevalence * priors.variable("anc_odds_ratio")
            likelihoods.binomial("anc", rows["anc"], raised / (raised + 1 - prevalence))
        if "cohort" in rows:
            likelihoods.poisson(
                "cohort", rows["cohort"], "seroconversions", self._among("cohort", fields.incidence, 1 - infected)
            )
        if "deaths" in rows:
            rate = self._among("deaths", fields.excess_mortality, infected) + priors.variable("background_mortality")
            likelihoods.poisson("deaths", rows["deaths"], "deaths", rate)
        if "coverage" in rows:
            cells = rows["coverage"].assign(events=rows["coverage"].on_art, trials=rows["coverage"].positive)
            likelihoods.binomial("coverage", cells, self._among("coverage", fields.treated_share, infected))

    def observe_recency(self, fields: Fields, mdri: Tensor, frr: Tensor, typical_mdri: float, cutoff: float) -> None:
        """The identity behind the Kassanjee estimator, read forwards. Times are in days."""
        lag = _MEAN_TIME_RECENT * typical_mdri / DAYS_PER_YEAR
        infections = self._mean("recent", fields.incidence * (1 - fields.prevalence), lag)
        share = frr + infections * (mdri - frr * cutoff) / DAYS_PER_YEAR / self._mean("recent", fields.prevalence)
        # The identity can pass 1 where almost nobody is infected. This bends it by under 0.1% below a half.
        likelihoods.binomial("recent", self.rows["recent"], share / pt.sqrt(pt.sqrt(pt.sqrt(1 + share**8))))

    def _mean(self, source: str, field: Tensor, lag: float = 0.0) -> Tensor:
        from hivmodels.components.sparse import weighted_sums

        return weighted_sums(self.grid.averaging(self.rows[source], self.weighting, lag), field)

    def _among(self, source: str, field: Tensor, share: Tensor) -> Tensor:
        return self._mean(source, field * share) / self._mean(source, share)
