"""ART coverage among people with HIV, as counts or as a published proportion."""

import pandas as pd

from hivmodels._lazy import Tensor
from hivmodels.data.log import DataLog
from hivmodels.data.survey.cascade import read_cascade
from hivmodels.data.survey.coverage import COVERAGE
from hivmodels.data.tables.schemas import Schema
from hivmodels.data.tables.table import TableLike
from hivmodels.latent.epidemic import Epidemic
from hivmodels.sources.source import Source


class Coverage(Source):
    name, description = "coverage", "ART coverage"
    counts = ("on_art", "positive")
    fields = ("treated_share", "prevalence")
    needs_ages, places_data = False, False

    @classmethod
    def schema(cls) -> Schema:
        return COVERAGE

    def read(self, table: TableLike, log: DataLog) -> pd.DataFrame:
        return read_cascade(table, log)

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        return super().select(table).drop(columns=table.filter(regex="^(diagnosed|suppressed)").columns)

    def expected(self, epidemic: Epidemic) -> Tensor:
        return epidemic.mean(epidemic["treated_share"], among=epidemic["prevalence"])

    def methods(self) -> str:
        return "ART coverage is binomial among people with HIV."
