"""Deaths from any cause among people with HIV who were followed up."""

from hivmodels._lazy import Tensor
from hivmodels.components.priors import background_mortality
from hivmodels.latent.epidemic import Epidemic
from hivmodels.sources.source import Source


class Deaths(Source):
    name, description = "deaths", "deaths"
    counts = ("deaths", "person_years")
    fields = ("excess_mortality", "prevalence")
    priors = {"background_mortality": background_mortality("yearly mortality from other causes")}

    def expected(self, epidemic: Epidemic) -> Tensor:
        excess = epidemic.mean(epidemic["excess_mortality"], among=epidemic["prevalence"])
        return excess + epidemic.parameter("background_mortality")

    def methods(self) -> str:
        return "Deaths among people with HIV are Poisson, at the excess plus a background mortality."
