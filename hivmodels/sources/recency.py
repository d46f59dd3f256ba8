"""The proportion recent among a survey's people with HIV: the identity behind Kassanjee's estimator, read forwards."""

from collections.abc import Iterator, Mapping

import numpy as np

from hivmodels._lazy import Tensor, pt
from hivmodels.components.priors import Priors, PriorSlot
from hivmodels.components.windows import Windows
from hivmodels.epi.estimators import DAYS_PER_YEAR
from hivmodels.inference.estimates import PROPORTION, Draws, Quantity
from hivmodels.latent.epidemic import Epidemic
from hivmodels.sources.survey import SurveyPrevalence

# Those who test recent were infected, on average, between half an MDRI ago (if recency ends at a fixed time)
# and a whole one (if it ends at a constant rate).
_MEAN_TIME_RECENT = 2 / 3


class RecencyResults(SurveyPrevalence):
    name, description = "recent", "recency"
    outcome, looks_back, counts_cases = "recent", 1, False
    fields = ("incidence", "prevalence")

    @property
    def windows(self) -> Windows:
        return Windows(self.options.assay, self.options.screening)

    @property
    def reported(self) -> Mapping[str, str]:  # type: ignore[override]
        return {name: "days" if name.startswith("mdri") else PROPORTION for name in self.prior_slots()}

    def prior_slots(self) -> Mapping[str, PriorSlot]:
        return self.windows.prior_slots()

    def expected(self, epidemic: Epidemic) -> Tensor:
        windows, prevalence = self.windows, epidemic["prevalence"]
        false, days = windows.of_rows(self.rows).in_graph(*windows.variables(epidemic.priors))
        mdri = float(np.mean([assay.mdri_days for assay in windows.each.values()]))
        infections = epidemic.mean(
            epidemic["incidence"] * (1 - prevalence), years_before=_MEAN_TIME_RECENT * mdri / DAYS_PER_YEAR
        )
        return self.proportion(infections, epidemic.mean(prevalence), false, days)

    @staticmethod
    def proportion(infections: Tensor, prevalence: Tensor, false: Tensor, window_days: Tensor) -> Tensor:
        """`infections` are a year's, per person with or without HIV. `Windows` gives the last two."""
        recent = false + infections * window_days / DAYS_PER_YEAR / prevalence
        # The identity can pass 1 where almost nobody is infected. This cap changes it by under 0.1% below a half.
        return recent / pt.sqrt(pt.sqrt(pt.sqrt(1 + recent**8)))

    @staticmethod
    def properties(windows: Windows, draws: Draws, method: str) -> Iterator[Quantity]:
        """The MDRI and FRR as estimates. Where there are several assays, each is a `term`."""
        term = list(windows.each) if windows.by else None
        for name, values, unit in zip(("mdri", "frr"), windows.sampled(draws), ("days", PROPORTION), strict=True):
            yield Quantity.of(name, values, unit, method, term=term)

    def observe(self, epidemic: Epidemic) -> None:
        """False HIV positives have no virus, so an algorithm with viral load calls none of them recent."""
        recent = self.expected(epidemic)
        if self.ascertainment.test:
            recent = self.ascertainment.among_positives(epidemic.priors, epidemic.mean(epidemic["prevalence"]), recent)
        self.likelihood(self.rows, recent)

    def methods(self) -> str:
        windows = self.windows
        of_each = f" of each {windows.by}" * bool(windows.by)
        text = f"The proportion recent follows from incidence, prevalence and the assay's MDRI and FRR{of_each}."
        return text + windows.histories_in_words(windows.of_rows(self.rows))

    def warnings(self, priors: Priors, draws: Draws) -> list[str]:
        return self.windows.warnings(priors)
