"""Which of its two methods a `TwoSurveys` fit advises."""

from hivmodels.models.two_surveys.estimators import MORTALITY
from hivmodels.report import finding
from hivmodels.report.finding import Advice
from hivmodels.results.fit import Fit


class TwoSurveysFit(Fit):
    """The result of `TwoSurveys`. Where it has both methods, it advises quoting the mortality method."""

    def advice(self) -> Advice | None:
        if finding.candidates(self).method.nunique() < 2:
            return None
        return Advice(
            MORTALITY,
            "Quote the mortality method, since it uses the deaths or mortality that were supplied for this population. "
            "The survival method takes them from published survival after infection. If the two differ much, one of "
            "those inputs does not suit the population.",
        )
