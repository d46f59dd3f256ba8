"""HIV, and ART at the first visit, among pregnant women: in antenatal surveys, sentinel clinics and routine reports."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components import likelihoods
from hivmodels.components.graph import data
from hivmodels.components.hiv_test import with_odds_ratio
from hivmodels.components.priors import PriorSlot, lognormal, lognormal_around, zero_or_more
from hivmodels.data.log import DataLog
from hivmodels.data.routine.antenatal import ROUTINE, SURVEY, read_antenatal
from hivmodels.data.survey.design import Survey
from hivmodels.data.tables.table import TableLike
from hivmodels.errors import Fault, InputError
from hivmodels.latent.epidemic import Epidemic
from hivmodels.latent.pregnancy import TYPICAL_FERTILITY, Pregnant, fertility_slots
from hivmodels.sources.bias import Bias
from hivmodels.sources.source import Source
from hivmodels.sources.survey import SurveyPrevalence

# The spreads here are our choices. EPP takes a bias to be constant, and Naomi lets its national level move freely.
_BIAS = Bias(
    "anc",
    "anc_odds_ratio",
    PriorSlot("odds of HIV in pregnant women over all women of their age", lognormal(0, 0.4), "positive"),
    "the antenatal log odds of HIV",
    site_sd=0.15,
    drift=0.1,
)
_ART_BIAS = Bias(
    "anc_art",
    "anc_art_odds_ratio",
    PriorSlot("odds of being on ART at the first visit over those expected", lognormal(0, 0.4), "positive"),
    "the antenatal log odds of ART",
    site_sd=0.2,
    drift=0.25,
)
_BEFORE_ART = PriorSlot(
    "odds of HIV in pregnant women over all women of their age, before ART and on average over ages",
    lognormal_around(round(TYPICAL_FERTILITY, 2), 0.4),
    "positive",
)
_CLINIC_SD = zero_or_more("standard deviation of the log odds of HIV between clinics", lognormal_around(0.3, 0.5))
_ROUTINE = PriorSlot("odds of HIV in routine data over those in antenatal surveys", lognormal(0, 0.3), "positive")
_ERROR_SD = PriorSlot("standard deviation of a row's log odds, beyond sampling", lognormal_around(0.1, 0.7), "positive")


class Antenatal(SurveyPrevalence):
    name, description = "anc", "antenatal prevalence"
    table_name, sex, counts_cases, is_routine = "anc", "female", False, True
    reported = {"anc_odds_ratio": "ratio"}

    def read(self, table: TableLike, log: DataLog) -> Survey:
        return read_antenatal(table, log)

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        if (table.sex == "male").any():
            raise InputError(Fault("has rows for men. Remove them with `where`.", self.name, None, "sex"))
        # Older results were saved without these columns.
        usual = {name: value for name, value in {"clinic": "", "series": SURVEY}.items() if name not in table}
        return super().select(table).assign(sex=self.sex, **usual)

    def prior_slots(self) -> Mapping[str, PriorSlot]:
        setting, rows = self.setting, self.rows
        slots = {**super().prior_slots(), _BIAS.level: _BIAS.level_slot}
        if setting.assumed.antenatal_errors:
            slots |= _BIAS.prior_slots(rows, setting) | {"anc_error_sd": _ERROR_SD}
            slots |= {"anc_clinic_sd": _CLINIC_SD} if len(_clinics(rows).categories) > 1 else {}
            slots |= {"anc_routine_odds_ratio": _ROUTINE} if rows.series.nunique() > 1 else {}
        if setting.assumed.fertility:
            slots |= fertility_slots(setting.has_art) | {_BIAS.level: _BEFORE_ART}
        return slots

    def expected(self, epidemic: Epidemic) -> Tensor:
        if self.setting.assumed.fertility:
            prevalence = Pregnant.of(epidemic, self.rows, self.setting).with_hiv
        else:
            prevalence = epidemic.mean(epidemic["prevalence"])
        if not self.setting.assumed.antenatal_errors:
            return self.as_tested(epidemic, with_odds_ratio(prevalence, epidemic.parameter(_BIAS.level)))
        if "anc_clinic_sd" in epidemic.priors:
            prevalence = with_odds_ratio(prevalence, pt.exp(_clinic_effects(epidemic, _clinics(self.rows))))
        if "anc_routine_odds_ratio" in epidemic.priors:
            is_routine = data(1.0 * (self.rows.series == ROUTINE))
            ratio = 1 + (epidemic.parameter("anc_routine_odds_ratio") - 1) * is_routine
            prevalence = with_odds_ratio(prevalence, ratio)
        return self.as_tested(epidemic, _with_bias(self, _BIAS, epidemic, prevalence))

    def observe(self, epidemic: Epidemic) -> None:
        if self.setting.assumed.antenatal_errors:
            _observe_with_error(self, epidemic)
        else:
            super().observe(epidemic)

    def methods(self) -> str:
        assumed = self.setting.assumed
        women = "women weighted by births, with an uncertain relative fertility by age and ART"
        bias = (
            "a bias that is estimated by area and clinic and may drift, and an error beyond that of sampling"
            if assumed.antenatal_errors
            else "an estimated odds ratio"
        )
        text = f"Antenatal prevalence is that of {women if assumed.fertility else 'all women'}, with {bias}."
        return text + self.ascertainment.methods()


class AntenatalArt(Source):
    """Those who were on ART before their first visit, among the pregnant women with HIV."""

    name, description = "anc_art", "antenatal ART"
    table_name, sex, is_routine, places_data = "anc", "female", True, False
    counts = ("events", "trials")
    fields = ("treated_share", "prevalence")
    reported = {"anc_art_odds_ratio": "ratio"}

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        if "already_on_art" not in table:
            return table[:0]
        known = table.dropna(subset="already_on_art")
        return super().select(known.assign(events=known.already_on_art, trials=known.events, sex=self.sex))

    def prior_slots(self) -> Mapping[str, PriorSlot]:
        fertility = fertility_slots(has_art=True) if self.setting.assumed.fertility else {}
        return fertility | _ART_BIAS.prior_slots(self.rows, self.setting) | {"anc_art_error_sd": _ERROR_SD}

    def expected(self, epidemic: Epidemic) -> Tensor:
        if self.setting.assumed.fertility:
            pregnant = Pregnant.of(epidemic, self.rows, self.setting)
            coverage = pregnant.on_art / pregnant.with_hiv
        else:
            coverage = epidemic.mean(epidemic["treated_share"], among=epidemic["prevalence"])
        return _with_bias(self, _ART_BIAS, epidemic, coverage)

    def observe(self, epidemic: Epidemic) -> None:
        _observe_with_error(self, epidemic)

    def as_coverage(self, prevalence: float) -> pd.DataFrame:
        return self.rows.assign(on_art=self.rows.events, positive=self.rows.trials)

    def methods(self) -> str:
        return "The proportion already on ART among pregnant women with HIV informs coverage, with a bias of its own."


def _clinics(rows: pd.DataFrame) -> pd.Categorical:
    """Two sites may each have a clinic of one name. A row with no clinic has none of the categories."""
    return pd.Categorical((rows.site + ", " + rows.clinic).where(rows.clinic != ""))


def _clinic_effects(epidemic: Epidemic, clinics: pd.Categorical) -> Tensor:
    """By row, on the log odds. They sum to zero."""
    from hivmodels.components.random_effects import random_effects

    pm.modelcontext(None).add_coords({"anc_clinic": list(clinics.categories)})
    sd = epidemic.parameter("anc_clinic_sd")
    effects = random_effects("anc_clinic_raw", ("anc_clinic",), sd, None, standard_error=0.1)
    return effects[data(clinics.codes.clip(0))] * data(1.0 * (clinics.codes >= 0))


def _with_bias(source: Source, bias: Bias, epidemic: Epidemic, proportion: Tensor) -> Tensor:
    rows, typical_sd = source.rows, epidemic.priors[f"{source.name}_error_sd"].quantile(0.5)
    events, others = rows.events.to_numpy() + 0.5, (rows.trials - rows.events).to_numpy() + 0.5
    half = data(0.5 / rows.trials)
    residuals = data(np.log(events / others)) - pt.log((proportion + half) / (1 - proportion + half))
    variances = 1 / events + 1 / others + typical_sd**2
    return with_odds_ratio(proportion, bias.factor(epidemic, rows, source.setting, residuals, variances))


def _observe_with_error(source: Source, epidemic: Epidemic) -> None:
    """Beta-binomial, such that the log odds vary by the error's standard deviation however many are tested."""
    series, expected = pd.Categorical(source.rows.series), source.expected(epidemic)
    sd = epidemic.parameter(f"{source.name}_error_sd", **{f"{source.name}_series": series.categories})
    # The small number keeps the concentration finite before ART begins.
    concentration = 1 / (sd[data(series.codes)] ** 2 * (expected * (1 - expected) + 1e-4))
    source.described(likelihoods.binomial(source.name, source.rows, expected, concentration))
