"""HIV prevalence in a household survey, as effective counts that allow for its design."""

from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from hivmodels._lazy import Tensor, pt
from hivmodels.components.assay import Assay
from hivmodels.components.assays import Assays
from hivmodels.components.graph import data
from hivmodels.components.hiv_test import Ascertainment
from hivmodels.components.hiv_test import with_odds_ratio as with_odds_ratio
from hivmodels.components.priors import Prior, Priors, PriorSlot, lognormal_around, zero_or_more
from hivmodels.components.windows import survey_form
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from hivmodels.data.survey.design import Survey
from hivmodels.data.tables.table import TableLike
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.latent.epidemic import Epidemic
from hivmodels.sources.source import Source

# Our choice: about the sampling error of a large national survey, with room for two or three times that.
_SURVEY_ERROR = {
    "survey_error_sd": zero_or_more(
        "standard deviation of a survey's log odds of HIV, beyond sampling", lognormal_around(0.04, 0.5)
    ),
    "survey_error": PriorSlot("each survey's error, in units of survey_error_sd", Prior("Normal", mu=0, sigma=1)),
}
# In log odds. Unbounded, an error can hide a whole epidemic: with many sites it is cheaper to start them all from no
# prevalence, and to put their first survey down to a sevenfold error, than to fit each one's starting profile.
_LARGEST_ERROR = 0.5
_INCREDIBLE_ERROR = 0.3


def _bounded(errors: Any, xp: ModuleType = np) -> Any:
    """An error of up to 0.1 is changed by under 2%."""
    return errors / xp.sqrt(1 + (errors / _LARGEST_ERROR) ** 2)


class SurveyPrevalence(Source):
    name, description = "hiv", "HIV prevalence"
    counts = ("events", "trials")
    table_name = "survey"
    counts_cases = True
    # Its rows in the table that the survey's reader returns.
    outcome = "hiv"

    def read(self, table: TableLike, log: DataLog) -> Survey:
        form = survey_form(log.assay, log.screening, log) if isinstance(log.assay, Assay | Assays) else None
        return read_survey(table, log, self.table_name, dates_by_site=True, keeps_total=True, form=form)

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        return super().select(table[table.outcome == self.outcome])

    def prior_slots(self) -> Mapping[str, PriorSlot]:
        return {**self.priors, **(_SURVEY_ERROR if self._has_errors else {}), **self.ascertainment.prior_slots()}

    def expected(self, epidemic: Epidemic) -> Tensor:
        prevalence = epidemic.mean(epidemic["prevalence"])
        if self._has_errors:
            surveys, sd = self._surveys, epidemic.parameter("survey_error_sd")
            errors = _bounded(sd * epidemic.parameter("survey_error", survey=surveys.categories), pt)
            prevalence = with_odds_ratio(prevalence, pt.exp(errors)[data(surveys.codes)])
        return self.as_tested(epidemic, prevalence)

    def as_tested(self, epidemic: Epidemic, prevalence: Tensor) -> Tensor:
        """The proportion who test positive, given the true `prevalence` of each row."""
        return self.ascertainment.positive(epidemic.priors, prevalence)

    @property
    def ascertainment(self) -> Ascertainment:
        """A table other than the survey has its test in an option such as `anc_test`."""
        if self.table_name == SurveyPrevalence.table_name:
            return self.options.ascertainment
        option = f"{self.table_name}_test"
        return Ascertainment(option, getattr(self.options, option, None))

    def estimates(self, draws: Draws, method: str) -> Iterator[Quantity]:
        yield from super().estimates(draws, method)
        if self._has_errors and "survey_error" in draws:
            surveys = self.rows.groupby(self._surveys, observed=True)
            sites = surveys.site.first().where(surveys.site.nunique() == 1, ALL_SITES).to_numpy()
            years = surveys.year.agg(["min", "max"]) + (0 if self.is_dated else np.nan)
            ratios = np.exp(_bounded(draws["survey_error_sd"][:, None] * draws["survey_error"]))
            yield Quantity.of("survey_odds_ratio", ratios, "ratio", method, site=sites, years=years)

    def warnings(self, priors: Priors, draws: Draws) -> list[str]:
        found = self.ascertainment.warnings(priors)
        if not self._has_errors or draws.is_point:
            return found
        errors = _bounded(draws["survey_error_sd"][:, None] * draws["survey_error"])
        lower, middle, upper = np.quantile(errors, [0.025, 0.5, 0.975], axis=0)
        if np.abs(middle).max() > _INCREDIBLE_ERROR:
            found.append(
                "The fit gives a survey an error too large to believe, so the model and the data conflict, and the "
                "estimates should not be quoted. Check the tables, and fit again without that survey."
            )
        return found + [
            f"Prevalence in the survey {name} is {'higher' if error > 0 else 'lower'} than the other data allow, "
            f"beyond its sampling error (odds ratio {np.exp(error):.2f}). The estimates do not follow it in full, and "
            "are less certain. Check its coverage, response and HIV testing."
            for name, error, is_clear in zip(self._surveys.categories, middle, lower * upper > 0, strict=True)
            if is_clear
        ]

    def methods(self) -> str:
        error = ", and each survey's log odds have an error beyond that of sampling" * self._has_errors
        return f"Survey prevalence is binomial at the effective sample size{error}.{self.ascertainment.methods()}"

    @property
    def _has_errors(self) -> bool:
        return self.name == SurveyPrevalence.name and self.options.assumptions.survey_error

    @property
    def _surveys(self) -> pd.Categorical:
        """A survey has one error at all its sites, unless they are fitted apart."""
        labels = self.rows.survey_id.astype(str)
        return pd.Categorical(self.rows.site + ", " + labels if self.options.pooling.kind == "none" else labels)
