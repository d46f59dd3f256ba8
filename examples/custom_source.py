"""A source of your own for `Joint`: HIV tests of first-time blood donors. The data are simulated."""

import hivmodels as hm
from hivmodels.toolkit import PriorSlot


class BloodDonors(hm.Source):
    name, description = "donors", "blood donor"
    counts = ("positive", "tested")
    fields = ("prevalence",)
    # Donors are screened by a questionnaire, so fewer of them have HIV. This prior is only an illustration.
    priors = {
        "donor_odds_ratio": PriorSlot(
            "odds of HIV in donors over all people of their age", hm.Prior("LogNormal", mu=-1, sigma=0.5), "positive"
        )
    }
    reported = {"donor_odds_ratio": "ratio"}

    def expected(self, epidemic):
        prevalence = epidemic.mean(epidemic["prevalence"])
        odds = epidemic.parameter("donor_odds_ratio") * prevalence / (1 - prevalence)
        return odds / (1 + odds)

    def methods(self):
        return "The odds of HIV in blood donors are those of the population, times a constant that is estimated."
