"""HIV prevalence in a household survey, as effective counts that allow for its design."""

import pandas as pd

from hivmodels._lazy import Tensor
from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from hivmodels.data.survey.design import Survey
from hivmodels.data.tables.table import TableLike
from hivmodels.latent.epidemic import Epidemic
from hivmodels.sources.source import Source


class SurveyPrevalence(Source):
    name, description = "hiv", "HIV prevalence"
    counts = ("events", "trials")
    table_name = "survey"
    counts_cases = True
    # Its rows in the table that the survey's reader returns.
    outcome = "hiv"

    def read(self, table: TableLike, log: DataLog) -> Survey:
        return read_survey(table, log, self.table_name, dates_by_site=True, keeps_total=True)

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        return super().select(table[table.outcome == self.outcome])

    def expected(self, epidemic: Epidemic) -> Tensor:
        return epidemic.mean(epidemic["prevalence"])

    def methods(self) -> str:
        return "Survey prevalence is binomial, at the effective sample size."
