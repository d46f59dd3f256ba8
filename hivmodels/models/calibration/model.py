"""`Calibration`: the MDRI and FRR of a test for recent infection (Grebe et al. 2018, Appendix 1).

A panel's visits become effective counts, which allow for repeated visits of one subject (`inputs.py`). The probability
of testing recent is a binomial regression on time since infection (`curves.py`, `graph.py`). The MDRI is its integral
up to the cutoff. The FRR is the proportion recent beyond the cutoff, and may be adapted to a population
(`estimates.py`).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

from hivmodels.components.priors import PriorLike
from hivmodels.data.comparison import Uses
from hivmodels.data.tables.table import TableLike
from hivmodels.inference.samplers.maximum_likelihood import MaximumLikelihood
from hivmodels.models.base import Model, StagedModel, Stages
from hivmodels.models.calibration import estimates, graph, text
from hivmodels.models.calibration.example import example
from hivmodels.models.calibration.fit import CalibrationFit, assay_records
from hivmodels.models.calibration.inputs import read_inputs
from hivmodels.models.calibration.layout import CalibrationLayout, lay_out
from hivmodels.models.calibration.options import CalibrationKeywords, CalibrationOptions
from hivmodels.results.assembly import Run
from hivmodels.results.fit import Fit


class Calibration(StagedModel[CalibrationOptions, CalibrationLayout]):
    """The MDRI and FRR of a test for recent infection, from a panel (Grebe et al. 2018, Appendix 1).

    Subtypes take the place of sites. The fit can be given as the `assay` of another model. Each table is a path, a
    DataFrame, a `Table` or a list of them. docs/calibration.md gives the model.

    Parameters
    ----------
    panel
        A row for each visit: `subject`, `days` since infection, and `recent` or the biomarkers that the `rule`
        names. `subtype` and `treated` are optional.

    Examples
    --------
    >>> fit = hm.Calibration("panel.csv", rule="lag <= 1.5 and viral_load > 1000").fit(seed=1)
    >>> assay = fit.assay()
    """

    name = "calibration"
    title = "Calibration of a test for recent HIV infection"
    citation = "Grebe E, Welte A, Johnson LF, et al. (2018). PLoS ONE 13(9): e0203638, Appendix 1."
    headline = "mdri"
    age_axis = "Days since infection"
    site_word = "subtype"
    _uses = Uses(observed=("summary",))
    options_class = CalibrationOptions
    reading_options = ("rule", "cutoff_days", "max_days")
    fit_class = CalibrationFit
    # Late visits that are never recent bound the cubic sharply on one side, which takes small steps.
    sampler_defaults = {"target_accept": 0.99, "max_target_accept": 0.999}
    _stages = Stages(read=read_inputs, lay_out=lay_out, graph=graph, estimates=estimates, text=text, example=example)

    def __init__(
        self,
        panel: TableLike,
        *,
        sites: TableLike | None = None,
        boundaries: TableLike | None = None,
        neighbours: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Unpack[CalibrationKeywords],
    ) -> None:
        super().__init__(locals())

    def maximum_likelihood(self) -> MaximumLikelihood:
        """As `Model.maximum_likelihood`. An FRR with no false-recent result is held at zero.

        Examples
        --------
        >>> best = model.maximum_likelihood()
        """
        # With no false-recent result the maximum is at zero, which an optimiser on the logit scale never reaches.
        at_zero = {
            f"frr_{status}": 0.0
            for status in ("untreated", "treated")
            if f"long_{status}" in self.inputs
            and not self.inputs[f"long_{status}"].events.any()
            and not self.priors[f"frr_{status}"].is_fixed
        }
        return Model.maximum_likelihood(self.with_changes(at_zero))

    def _as_fit(self, run: Run) -> Fit:
        fit = super()._as_fit(run)
        # Kept beside the draws, so that another model can take its assay from the saved folder.
        fit.about["assays"] = assay_records(fit)
        return fit
