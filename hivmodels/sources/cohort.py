"""Seroconversions in a cohort of people without HIV."""

from hivmodels._lazy import Tensor
from hivmodels.latent.epidemic import Epidemic
from hivmodels.sources.source import Source


class Cohort(Source):
    name, description = "cohort", "cohort"
    counts = ("seroconversions", "person_years")
    fields = ("incidence", "prevalence")
    counts_cases = True

    def expected(self, epidemic: Epidemic) -> Tensor:
        return epidemic.mean(epidemic["incidence"], among=1 - epidemic["prevalence"])

    def methods(self) -> str:
        return "Seroconversions in the cohort are Poisson."
