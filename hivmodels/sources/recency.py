"""The proportion recent among a survey's people with HIV: the identity behind Kassanjee's estimator, read forwards."""

from collections.abc import Mapping

from hivmodels._lazy import Tensor, pt
from hivmodels.components.priors import Priors, PriorSlot
from hivmodels.epi.estimators import DAYS_PER_YEAR
from hivmodels.inference.estimates import PROPORTION, Draws
from hivmodels.latent.epidemic import Epidemic
from hivmodels.sources.survey import SurveyPrevalence

# Those who test recent were infected, on average, between half an MDRI ago (if recency ends at a fixed time)
# and a whole one (if it ends at a constant rate).
_MEAN_TIME_RECENT = 2 / 3


class RecencyResults(SurveyPrevalence):
    name, description = "recent", "recency"
    outcome, looks_back, counts_cases = "recent", 1, False
    fields = ("incidence", "prevalence")
    reported = {"mdri": "days", "frr": PROPORTION}

    def prior_slots(self) -> Mapping[str, PriorSlot]:
        return self.options.assay.prior_slots()

    def expected(self, epidemic: Epidemic) -> Tensor:
        assay, prevalence = self.options.assay, epidemic["prevalence"]
        mdri, frr = assay.variables(epidemic.priors)
        years_ago = _MEAN_TIME_RECENT * assay.mdri_days / DAYS_PER_YEAR
        infections = epidemic.mean(epidemic["incidence"] * (1 - prevalence), years_before=years_ago)
        recent = frr + infections * (mdri - frr * assay.cutoff_days) / DAYS_PER_YEAR / epidemic.mean(prevalence)
        # The identity can pass 1 where almost nobody is infected. This cap changes it by under 0.1% below a half.
        return recent / pt.sqrt(pt.sqrt(pt.sqrt(1 + recent**8)))

    def observe(self, epidemic: Epidemic) -> None:
        """False HIV positives have no virus, so an algorithm with viral load calls none of them recent."""
        recent = self.expected(epidemic)
        if self.ascertainment.test:
            recent = self.ascertainment.among_positives(epidemic.priors, epidemic.mean(epidemic["prevalence"]), recent)
        self.likelihood(self.rows, recent)

    def methods(self) -> str:
        return "The proportion recent follows from incidence, prevalence and the assay's MDRI and FRR."

    def warnings(self, priors: Priors, draws: Draws) -> list[str]:
        return self.options.assay.warnings(priors)
