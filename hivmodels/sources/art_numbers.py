"""The numbers of people on ART that a programme reports, by place of treatment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels._lazy import Tensor, pt
from hivmodels.components import likelihoods
from hivmodels.components.graph import data
from hivmodels.components.priors import Prior, PriorSlot, lognormal_around, zero_or_more
from hivmodels.data.routine.art_numbers import ART_NUMBERS
from hivmodels.data.tables.schemas import Schema
from hivmodels.latent.epidemic import Epidemic
from hivmodels.latent.residents import OLDEST, Residents
from hivmodels.latent.travel import Travel
from hivmodels.sources.bias import Bias
from hivmodels.sources.source import Source

# Our choices. People who have died or moved stay on the registers, so counts run high.
_BIAS = Bias(
    "art_reporting",
    "art_reporting_ratio",
    PriorSlot("people reported to be on ART over those who are", lognormal_around(1.1, 0.12), "positive"),
    "the log of the numbers on ART",
    site_sd=0.07,
    drift=0.05,
)
_ERROR = {
    "art_numbers_error_sd": PriorSlot(
        "relative error of a number on ART at full coverage, beyond 2%", lognormal_around(0.03, 0.7), "positive"
    )
}
# A register carries its errors forward, so a smooth series of counts does not show that they are exact.
_LEAST_ERROR = 0.02
_OLDER = {
    "older_on_art": PriorSlot(
        "people on ART above the ages fitted, over those that their cohorts imply", lognormal_around(1, 0.2), "positive"
    )
}
_TRAVEL = {
    # Naomi's log odds are -4.
    "art_travel_odds": zero_or_more("odds of being treated in a typical bordering area and not at home", 0.018),
    "art_attraction": PriorSlot("log of each area's own factor on those odds", Prior("Normal", mu=0, sigma=1)),
}
# It keeps the likelihood finite before ART begins.
_LEAST_COVERAGE = 1e-4
# The sample size at which a rough coverage stands, in finding when ART began.
_NOMINAL_SIZE = 100


class ArtNumbers(Source):
    name, description = "art_numbers", "reported ART"
    counts = ("on_art", "people")
    fields = ("treated_share", "prevalence")
    reported = {"art_reporting_ratio": "ratio"}
    places_data, is_routine, is_total = False, True, True
    bias = _BIAS

    @classmethod
    def schema(cls) -> Schema:
        return ART_NUMBERS

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    @property
    def travel(self) -> Travel:
        """People travel only where the rows could show it."""
        setting = self.setting
        return Travel.between(setting.grid.sites, setting.areas.neighbours if setting.is_by_site(self.rows) else None)

    def prior_slots(self) -> Mapping[str, PriorSlot]:
        older = _OLDER if (self.rows.age_end > self.setting.grid.ages[-1]).any() else {}
        travel = _TRAVEL if self.travel.is_away.any() else {}
        return self.bias.prior_slots(self.rows, self.setting) | _ERROR | older | travel

    def observe(self, epidemic: Epidemic) -> None:
        """Negative binomial. The relative error is larger while few are treated, when counts change fastest."""
        on_art, with_hiv = self._attending(epidemic)
        variance = _LEAST_ERROR**2 + epidemic.parameter("art_numbers_error_sd") ** 2
        shape = (on_art / with_hiv + _LEAST_COVERAGE) / variance
        counts, typical_sd = self.rows.on_art + 0.5, epidemic.priors["art_numbers_error_sd"].quantile(0.5)
        most = counts.groupby([self.rows[key] for key in ("site", "sex", "age_start")]).transform("max")
        variances = (1 + (_LEAST_ERROR**2 + typical_sd**2) * most) / counts
        residuals = data(np.log(counts)) - pt.log(on_art + 0.5)
        reported = on_art * self.bias.factor(epidemic, self.rows, self.setting, residuals, variances.to_numpy())
        rows = self.rows.assign(events=self.rows.on_art, size=self._people)
        self.described(likelihoods.negative_binomial(self.name, rows, reported, shape))

    def as_coverage(self, prevalence: float) -> pd.DataFrame:
        share = (self.rows.on_art / self._people / prevalence).clip(upper=0.95)
        return self.rows.assign(on_art=_NOMINAL_SIZE * share, positive=_NOMINAL_SIZE)

    def methods(self) -> str:
        travel = ", who may be treated in a bordering area" * bool(self.travel.is_away.any())
        return (
            f"Reported numbers on ART are a total over people with HIV{travel}, with an error of reporting that is "
            "estimated and may drift."
        )

    @property
    def _people(self) -> np.ndarray:
        cells = self.setting.frame.cells_of(self.rows.assign(age_end=self.rows.age_end.clip(upper=OLDEST)))
        return cells.groupby("row").people.first().to_numpy()

    def _attending(self, epidemic: Epidemic) -> list[Tensor]:
        """For each row, the people on ART who attend in its area, and the people with HIV who would."""
        from hivmodels.components.sparse import weighted_sums

        travel, sites = self.travel, self.setting.grid.sites
        routes = (self.setting.members(self.rows) @ travel.arriving).tocoo()
        origins = self.rows.iloc[routes.row].assign(site=np.array(sites)[travel.origin[routes.col]])
        residents = Residents.of(epidemic, origins, self.setting)
        shares: Any = 1.0
        if travel.is_away.any():
            attraction = epidemic.parameter("art_attraction", site=sites)
            shares = travel.shares(epidemic.parameter("art_travel_odds"), attraction)[data(routes.col)]
        into_rows = sparse.csr_array((routes.data, (routes.row, np.arange(routes.nnz))))
        return [weighted_sums(into_rows, shares * people) for people in (residents.on_art, residents.with_hiv)]
