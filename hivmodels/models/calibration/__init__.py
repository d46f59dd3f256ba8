"""The MDRI and FRR of a recency rule (Grebe et al. 2018, Appendix 1), and survey planning in closed form."""

from hivmodels.models.calibration.closed_form import (
    incidence_difference,
    incidence_from_counts,
    incidence_from_proportions,
)
from hivmodels.models.calibration.model import Calibration
from hivmodels.models.calibration.planning import SurveyPlan
from hivmodels.models.calibration.ranking import rank_rules

__all__ = [
    "Calibration",
    "SurveyPlan",
    "incidence_difference",
    "incidence_from_counts",
    "incidence_from_proportions",
    "rank_rules",
]
