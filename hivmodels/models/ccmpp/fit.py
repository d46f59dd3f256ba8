"""Forecasts from a fitted `CCMPP`. None of them refits, and all work on a loaded fit."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import pandas as pd

from hivmodels.data.log import DataLog
from hivmodels.data.tables.reader import read_table
from hivmodels.data.tables.table import TableLike
from hivmodels.errors import FitWarning, InputError
from hivmodels.inference.estimates import summarise
from hivmodels.models.base import Model
from hivmodels.models.ccmpp import estimates, text
from hivmodels.models.ccmpp.observations import read_observations
from hivmodels.models.ccmpp.parameters import FIXED_TRENDS
from hivmodels.models.ccmpp.schemas import SCENARIO
from hivmodels.results.fit import Fit
from hivmodels.results.progress import DrawsOf

Scenario = TableLike | Mapping[float, float] | None


class CCMPPFit(Fit):
    """The result of `CCMPP`. Its forecasts need no new fit."""

    plotted = ("prevalence", "incidence_ratio", "forecast_error")

    def forecast(self, until: float, *, scenario: Scenario = None, **settings: float | None) -> pd.DataFrame:
        """Incidence, prevalence and population, in the form of `estimates`.

        Parameters
        ----------
        until
            The last year projected.
        scenario
            A table of `relative_incidence`, or the same by year, as in `{2005: 0.5}`. By default, the model's own.
        **settings
            Keys of the option `forecast`, such as `incidence_sd`. They replace the fit's own.

        Examples
        --------
        >>> fit.forecast(2020, scenario={2005: 0.5})
        """
        model = self._changed(scenario, None, settings | {"until": until})
        warnings.warn(text.FORECAST_WARNING, FitWarning, stacklevel=2)
        table = summarise(model.derive(self._draws), self.interval)
        wanted = table.indicator.isin(["incidence", "prevalence", "population"]) & (table.year_start <= until)
        return self.marked(table[wanted].reset_index(drop=True))

    def forecast_coverage(
        self, later_survey: TableLike | None = None, *, scenario: Scenario = None, **settings: float | None
    ) -> pd.DataFrame:
        """The paper's Table 1: how many of a later survey's figures fall below, inside and above each interval.

        Parameters
        ----------
        later_survey
            The survey to compare with; by default, the model's `later_survey`.
        scenario, **settings
            As for `forecast`.

        Examples
        --------
        >>> fit.forecast_coverage("survey_2008.csv")
        """
        return estimates.coverage(self._comparisons(later_survey, scenario, settings))

    def forecast_errors(
        self, later_survey: TableLike | None = None, *, scenario: Scenario = None, **settings: float | None
    ) -> pd.DataFrame:
        """The paper's Figure 3: observed less forecast prevalence, in the form of `estimates`.

        Parameters
        ----------
        later_survey
            The survey to compare with; by default, the model's `later_survey`.
        scenario, **settings
            As for `forecast`.

        Examples
        --------
        >>> fit.forecast_errors("survey_2008.csv")
        """
        comparisons = self._comparisons(later_survey, scenario, settings)
        return summarise((comparison.errors() for comparison in comparisons), self.interval)

    def _last_data(self) -> dict[str, float]:
        return self.about.get("last_years", {})

    def _trend(self, row: pd.Series, draws_of: DrawsOf) -> str:
        if self.spec["options"]["trend"] in FIXED_TRENDS:
            return "Its trend is an assumption of this model, and not a finding."
        return super()._trend(row, draws_of)

    def _comparisons(
        self, later_survey: TableLike | None, scenario: Scenario, settings: dict[str, Any]
    ) -> list[estimates.Comparison]:
        if later_survey is None and "later_survey" not in self.inputs:
            raise InputError("Give a later survey to compare with, here or as the model's later_survey table.")
        return estimates.later_comparisons(self._changed(scenario, later_survey, settings).layout, self._draws)

    def _changed(self, scenario: Scenario, later_survey: TableLike | None, settings: dict[str, Any]) -> Model:
        inputs, log = {}, DataLog()
        if isinstance(scenario, Mapping) and all(isinstance(year, Real) for year in scenario):
            scenario = pd.DataFrame({"year": scenario.keys(), "relative_incidence": scenario.values()})
        if scenario is not None:
            inputs["scenario"] = read_table(scenario, SCENARIO, log)
        if later_survey is not None:
            inputs["later_survey"] = read_observations("later_survey", later_survey, log)
        model = self.model.with_changes(inputs=inputs, forecast=self.model.options.forecast.replace(**settings))
        for warning in [*log.warnings, *model.log.warnings]:
            if warning not in self.model.log.warnings:
                warnings.warn(warning, FitWarning, stacklevel=3)
        return model
