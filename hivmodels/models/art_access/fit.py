"""The result of `ArtAccess`: the paper's figure, and its sensitivity analysis over sets of CD4 rates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from hivmodels.data.log import DataLog
from hivmodels.data.tables.table import TableLike
from hivmodels.errors import Faults, InputError, unknown
from hivmodels.inference.estimates import stacked
from hivmodels.models.art_access.rates import RATE_SETS, named_rates, read_rates
from hivmodels.results.fit import Fit, fit_all

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ArtAccessFit(Fit):
    """The result of `ArtAccess`."""

    plotted = ("enrolment_ratio", "unmet_need", "deaths_waiting", "people_with_hiv")

    def _figures(self) -> dict[str, Callable[..., Figure]]:
        from hivmodels.report.plots import plot_together

        pair = ("art_coverage", "enrolment_ratio")
        if not set(pair) <= set(self.estimates.indicator):
            return super()._figures()
        return {"access": partial(plot_together, self, pair, reference=1)} | super()._figures()

    def sensitivity_to_rates(
        self,
        sets: Iterable[str] | Mapping[str, TableLike] | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> pd.DataFrame:
        """Refits under each set of CD4 rates.

        Parameters
        ----------
        sets
            Names of sets (by default, all), or labels mapped to names or to tables of rates.
        workers, scheduler
            Where the work runs, as for `batch`. By default, a local process for each core.

        Returns
        -------
        pandas.DataFrame
            The estimates, with a first column `rates`, and a last that says whether that fit `passed`.

        Examples
        --------
        >>> fit.sensitivity_to_rates({"ECDC": "ecdc", "ours": "rates.csv"})
        """
        if "rates" not in self.inputs:
            raise InputError("This fit does not depend on CD4 rates; that needs new_infections and the CD4 form.")
        self.require_no_extensions("Refitting")
        chosen = RATE_SETS.keys() if sets is None else [sets] if isinstance(sets, str) else sets
        faults, models = Faults(), {}
        for label in chosen:
            with faults.collect(str(label)):
                source = chosen[label] if isinstance(chosen, Mapping) else label
                if isinstance(source, str) and source in RATE_SETS:
                    rates = named_rates(source)
                elif isinstance(chosen, Mapping):
                    rates = read_rates(source, DataLog())
                else:
                    raise InputError(unknown("rate set", label, RATE_SETS))
                models[label] = self.model.with_changes(inputs={"rates": rates})
        faults.raise_any()
        if not models:
            raise InputError("Give at least one set of rates.")
        fits = fit_all(models, workers, scheduler, **self.spec["sampler"])
        return stacked(
            "rates", {name: fit.estimates.assign(passed=fit.diagnostics.passed) for name, fit in fits.items()}
        )
