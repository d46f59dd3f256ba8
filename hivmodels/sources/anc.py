"""HIV prevalence among pregnant women at antenatal clinics."""

import pandas as pd

from hivmodels._lazy import Tensor
from hivmodels.components.priors import PriorSlot, lognormal
from hivmodels.errors import Fault, InputError
from hivmodels.latent.epidemic import Epidemic
from hivmodels.sources.survey import SurveyPrevalence, with_odds_ratio


class Antenatal(SurveyPrevalence):
    name, description = "anc", "antenatal prevalence"
    table_name, sex, counts_cases = "anc", "female", False
    priors = {
        "anc_odds_ratio": PriorSlot(
            "odds of HIV in pregnant women over all women of their age", lognormal(0, 0.4), "positive"
        )
    }
    reported = {"anc_odds_ratio": "ratio"}

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        if (table.sex == "male").any():
            raise InputError(Fault("has rows for men. Remove them with `where`.", self.name, None, "sex"))
        return super().select(table).assign(sex=self.sex)

    def expected(self, epidemic: Epidemic) -> Tensor:
        return with_odds_ratio(epidemic.mean(epidemic["prevalence"]), epidemic.parameter("anc_odds_ratio"))

    def methods(self) -> str:
        return "Antenatal prevalence is that of all women, with an estimated odds ratio."
