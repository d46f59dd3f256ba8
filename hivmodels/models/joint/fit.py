"""What a joint fit can answer beyond its estimates."""

from collections.abc import Iterable
from functools import partial
from numbers import Real
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.components.likelihoods import observations
from hivmodels.errors import InputError
from hivmodels.inference.checks import cross_validation
from hivmodels.inference.checks.predictive import replicate
from hivmodels.inference.checks.predictive_checks import SURPRISING, SourceChecks
from hivmodels.inference.estimates import Draws, Quantity, select, stacked, summarise
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.inference.workers import run_all
from hivmodels.models.base import Model
from hivmodels.report.tables import describe_group, headline_rows, with_interval
from hivmodels.results.assessment import Check
from hivmodels.results.fit import Fit

_A_DAY = 1 / 365
# A source's p-value is four times the least of its tests'. With the usual number, one stray replicate would decide it.
_REPLICATES = 4000


class JointFit(Fit):
    """The result of `Joint`."""

    plotted = ("prevalence", "treated_share")

    def _last_data(self) -> dict[str, float]:
        """The end of each site's last year of surveys or routine data. Rows of coverage do not count.

        A total is a projection once half its sites are, so that one site's early report does not move the headline.
        """
        grid, wholes = self.model.layout.grid, self.model.hierarchy.areas.wholes
        ends = {
            site: float(grid.years[fitted][-1]) - _A_DAY for site, fitted in zip(grid.sites, grid.fitted, strict=True)
        }
        return ends | {whole: median_low(ends[site] for site in sites) for whole, sites in wholes.items()}

    def change(self, first_year: int, last_year: int, fall: float = 0.0, indicator: str = "incidence") -> pd.DataFrame:
        """The ratio of a later year's estimate to an earlier year's, with the probability of a fall.

        Parameters
        ----------
        first_year, last_year
            The earlier and the later calendar year.
        fall
            `probability_fall` is that of a fall of more than this proportion: 0.25 is 25%. By default, any fall.
        indicator
            By default, "incidence".

        Examples
        --------
        >>> fit.change(2010, 2020, fall=0.25)
        """
        if not 0 <= fall < 1:
            raise InputError(f"fall is a proportion from 0 up to 1, such as 0.25 for 25%; got {fall:g}.")
        both = self.draws(indicator, year_start=[first_year, last_year])
        rows = both.keys.reset_index()
        by = ["site", "sex", "age_start", "age_end"]
        pairs = rows[rows.year_start == first_year].merge(rows[rows.year_start == last_year][[*by, "index"]], on=by)
        if pairs.empty or first_year >= last_year:
            years = self.estimates.year_start[self.estimates.indicator == indicator]
            raise InputError(
                f"Give an earlier and a later year that a site has, within {years.min():g}-{years.max():g}."
            )
        ratio = both.draws[:, pairs.index_y] / both.draws[:, pairs.index_x]
        keys = pairs[both.keys.columns].assign(
            indicator=f"{indicator}_ratio_over_time", year_end=last_year + 1.0, unit="ratio"
        )
        return summarise([Quantity(keys, ratio)], self.interval).assign(
            fall=fall,
            probability_fall=(ratio < 1 - fall).mean(axis=0),
            is_projection=self.marked(rows.loc[pairs.index_y]).is_projection.to_numpy(),
        )

    def sensitivity_to_anc_drift(
        self,
        values: Iterable[float] | float = (0, 0.1, 0.3),
        *,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> pd.DataFrame:
        """Incidence if the bias of antenatal prevalence may drift less, or more. Each value is fitted anew.

        Parameters
        ----------
        values
            Standard deviations of the change in a decade of the bias, in log odds. By default, 0, 0.1 and 0.3.
        workers, scheduler
            Where the work runs, as for `batch`. By default, a local process for each core.

        Returns
        -------
        pandas.DataFrame
            The incidence rows of `estimates`, with a first column `anc_drift`.

        Examples
        --------
        >>> fit.sensitivity_to_anc_drift([0, 0.2])
        """
        self.require_no_extensions("Varying the drift")
        if "anc_drift" not in self.model.priors:
            raise InputError(
                "This fit has no antenatal drift to vary. That needs `anc` in two years or more, with the assumption "
                "antenatal_errors."
            )
        drifts = list(values) if isinstance(values, Iterable) else [values]
        if not drifts or not all(isinstance(drift, Real) and 0 <= float(drift) <= 2 for drift in drifts):
            raise InputError(f"Give drifts from 0 to 2, such as [0, 0.2]; got {values!r}.")
        models = {drift: self.model.with_changes({"anc_drift": float(drift)}) for drift in drifts}
        return stacked("anc_drift", self._refitted(models, workers, scheduler))

    def check_sources(self, *, workers: int | None = None, scheduler: str | None = None) -> Check:
        """Refits without each source in turn: what does it contribute, and do the others predict it?

        Parameters
        ----------
        workers, scheduler
            Where the work runs, as for `batch`. By default, a local process for each core.

        Examples
        --------
        >>> print(fit.check_sources())
        """
        self.require_no_extensions("Refitting")
        sources = observations(self._built)
        if len(sources) < 2:
            raise InputError("This fit has one source of data, so nothing can conflict.")
        full = headline_rows(self.without_forecasts(self.marked_estimates.query("indicator == 'incidence'")))
        keys = full.iloc[0][["indicator", "site", "sex", "year_start", "age_start", "age_end"]].to_dict()
        tables, verdicts = [full.assign(without="nothing", p_value=np.nan, passed=self.diagnostics.passed)], []
        tasks = {name: partial(_without, name, self.model, Sampler(**self.spec["sampler"]), keys) for name in sources}
        for left_out, (row, p_value, passed) in run_all(tasks, workers, scheduler).items():
            tables.append(
                row.assign(without=left_out, p_value=p_value, passed=passed, description=sources[left_out].words)
            )
            verdicts.append(
                f"Without the {sources[left_out].words} data it is {with_interval(row.iloc[0])}, and the other sources "
                f"{'predict those data' if p_value >= SURPRISING else 'DISAGREE with those data'} (p = {p_value:.3f})"
                f"{'' if passed else '; that refit failed its diagnostics'}."
            )
        table = pd.concat(tables, ignore_index=True)
        group, value = describe_group(full.iloc[0]), with_interval(full.iloc[0])
        opening = f"With every source, incidence in {group} is {value} per 100 person-years."
        return Check("conflicts", "all", not (table.p_value < SURPRISING).any(), " ".join([opening, *verdicts]), table)


def _without(left_out: str, model: Model, sampler: Sampler, keys: dict[str, Any]) -> tuple[pd.DataFrame, float, bool]:
    """The estimate at `keys`, the p-value of the source left out, and whether the refit passed its diagnostics."""
    assert sampler.seed is not None
    built, seed = model.build(), sampler.seed
    sources = observations(built)
    kept = np.concatenate([np.full(len(seen.rows), name != left_out) for name, seen in sources.items()])
    posterior, passed = cross_validation.refit(built, sampler, kept)
    draws = Draws.from_chains(posterior, seed)
    p_value = SourceChecks(
        left_out, sources[left_out], replicate(built, draws, seed, _REPLICATES)[left_out], seed
    ).overall()
    return summarise([select(model.derive(draws), **keys)], model.options.interval), p_value, passed
