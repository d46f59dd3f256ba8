"""`Calibration`: reads a panel, fits the probability of testing recent, and reports the MDRI and FRR."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hivmodels._lazy import Tensor, pt
from hivmodels.components import likelihoods
from hivmodels.components.graph import data
from hivmodels.components.pooling import SiteParameter, site_spread
from hivmodels.components.priors import Prior, PriorLike, PriorSlot
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.table import Table, TableLike
from hivmodels.errors import Fault, InputError, unknown
from hivmodels.fit import Fit
from hivmodels.inference.estimates import PROPORTION, Draws, Quantity
from hivmodels.inference.maximum_likelihood import MaximumLikelihood
from hivmodels.models.base import Model
from hivmodels.models.calibration import prose
from hivmodels.models.calibration.counts import effective_counts
from hivmodels.models.calibration.curves import RecencyCurve
from hivmodels.models.calibration.example import example
from hivmodels.models.calibration.options import CalibrationOptions
from hivmodels.models.calibration.panel import read_visits
from hivmodels.models.calibration.result import CalibrationFit, assay_records
from hivmodels.simulate.example import Example

_WIDE = Prior("Normal", mu=0, sigma=5)
_JEFFREYS = Prior("Beta", alpha=0.5, beta=0.5)
_REPORTED_DAYS_APART = 10


class Calibration(Model):
    """The MDRI and FRR of a recency rule, from a panel. docs/calibration.md lists the options and priors.

    Subtypes take the place of sites. The fit can be given as the `assay` of another model.
    """

    name = "calibration"
    title = "Calibration of a test for recent HIV infection"
    citation = "Grebe E, Welte A, Johnson LF, et al. (2018). PLoS ONE 13(9): e0203638, Appendix 1."
    headline = "mdri"
    age_axis = "Days since infection"
    options_class = CalibrationOptions
    reading_options = ("rule", "cutoff_days", "max_days")
    fit_class = CalibrationFit
    # Late visits that are never recent bound the cubic sharply on one side, which takes small steps.
    # The terms of every curve are strongly correlated in the posterior.
    sampler_defaults = {"target_accept": 0.998, "mass_matrix": "low_rank"}  # noqa: RUF012
    options: CalibrationOptions

    def __init__(
        self,
        panel: TableLike,
        *,
        sites: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        super().__init__({"panel": panel, "sites": sites}, options, priors, sampler)

    def _read(self, sources: Mapping[str, list[Table]]) -> dict[str, pd.DataFrame]:
        visits = read_visits(sources["panel"], self.options.rule, self.log)
        return effective_counts(visits, self.options.cutoff_days, self.options.fitted_days, self.log)

    def _prepare(self) -> None:
        context = self.options.context
        if context and "all_visits" not in self.inputs:
            message = "an adapted FRR needs untreated visits beyond the cutoff, and the panel has none. Remove this."
            raise InputError(Fault(message, "options.context"))
        names = ["early_visits", "long_untreated", *(["all_visits"] if context else [])]
        self._untreated = {name: self.inputs[name] for name in names if name in self.inputs}
        self.hierarchy = self._pool(pd.concat(table.site for table in self._untreated.values()))
        self.sexes = [BOTH_SEXES]
        self.curve = RecencyCurve(self.options.curve, self.options.cutoff_days)
        self.subtype_shares = self._subtype_shares()
        on_link = "of the probability of testing recent, on the link scale"
        self.site_parameters = [
            SiteParameter("recent_level", f"average before the cutoff {on_link}", _WIDE, site_spread(0.4)),
            SiteParameter("recent_shape", f"each time term {on_link}", _WIDE, site_spread(0.2), ("term",)),
        ]
        if "long_untreated" in self.inputs:
            text = "share of untreated people infected for longer than the cutoff who test recent"
            self.site_parameters.append(
                SiteParameter("frr_untreated", text, _JEFFREYS, site_spread(0.6), domain="unit")
            )
        if context:
            text = "level of the curve fitted to all visits, for the adapted FRR"
            self.site_parameters.append(SiteParameter("late_level", text, _WIDE, site_spread(0.4)))

    def _subtype_shares(self) -> pd.Series:
        """The weight of each subtype in the total."""
        given = self.options.subtype_shares if self.options.only_site is None else None
        for subtype in given or ():
            if subtype not in self.hierarchy.sites:
                raise InputError(Fault(unknown("subtype", subtype, self.hierarchy.sites), "options.subtype_shares"))
        shares = pd.Series(given) if given else self.inputs["summary"].set_index("site").subjects
        shares = shares.reindex(self.hierarchy.sites, fill_value=0)
        return shares / shares.sum()

    def _prior_slots(self) -> dict[str, PriorSlot]:
        context, slots = self.options.context, {}
        if context:
            slots["late_shape"] = PriorSlot("each time term of the curve fitted to all visits", _WIDE)
        if context or "long_treated" in self.inputs:
            text = "share of treated people infected for longer than the cutoff who test recent"
            slots["frr_treated"] = PriorSlot(text, _JEFFREYS, "unit")
        return slots

    def _check_priors(self) -> None:
        context = self.options.context
        known = "long_treated" in self.inputs or "frr_treated" in self.priors.overrides
        if context and context.treated_share > 0 and not known:
            raise InputError(
                "An adapted FRR needs that of treated people. Add treated visits beyond the cutoff to the panel, "
                "with a column `treated`, or give a number or a distribution as the prior frr_treated."
            )

    def _coords(self) -> dict[str, Any]:
        return {"term": self.curve.terms}

    def _build(self) -> None:
        values = {
            parameter.name: self.hierarchy.variable(parameter, self.priors, self._standard_error(parameter))
            for parameter in self.site_parameters
        }
        self._observe_curve("early_visits", values["recent_level"], values["recent_shape"])
        if self.options.context:
            # Late false-recent results are too few to give each subtype a shape of its own.
            dims = ("site", "term") if self.hierarchy.kind == "none" else ("term",)
            self._observe_curve("all_visits", values["late_level"], self.priors.variable("late_shape", dims))
        if "frr_untreated" in values:
            cells = self.inputs["long_untreated"]
            likelihoods.binomial("long_untreated", cells, values["frr_untreated"][self._positions(cells)])
        if "frr_treated" in self.priors:
            treated = self.priors.variable("frr_treated")
            if "long_treated" in self.inputs:
                likelihoods.binomial("long_treated", self.inputs["long_treated"], treated)

    def _positions(self, cells: pd.DataFrame) -> Tensor:
        return data(pd.Index(self.hierarchy.sites).get_indexer(cells.site))

    def _observe_curve(self, name: str, level: Tensor, shape: Tensor) -> None:
        cells = self.inputs[name]
        positions, terms = self._positions(cells), data(self.curve.basis(cells.age_start.to_numpy())[:, 1:])
        predictor = level[positions] + ((shape[positions] if shape.ndim == 2 else shape) * terms).sum(axis=1)
        if self.curve.form == "cloglog_linear":
            likelihoods.binomial(name, cells, self.curve.probability(predictor, pt))
        else:
            likelihoods.binomial_on_logit(name, cells, predictor)

    def _standard_error(self, parameter: SiteParameter) -> float:
        """Roughly how well a typical subtype fixes the parameter alone."""
        cells = self.inputs["long_untreated" if parameter.name == "frr_untreated" else "early_visits"]
        return float(2 / np.sqrt(cells.groupby("site").events.sum().median() + 0.5))

    def maximum_likelihood(self) -> MaximumLikelihood:
        # With no false-recent result the maximum is at zero, which an optimiser on the logit scale never reaches.
        at_zero = {
            f"frr_{status}": 0.0
            for status in ("untreated", "treated")
            if f"long_{status}" in self.inputs
            and not self.inputs[f"long_{status}"].events.any()
            and not self.priors[f"frr_{status}"].is_fixed
        }
        return Model.maximum_likelihood(self.with_changes(at_zero))

    def _as_fit(self, *arguments: Any, **keywords: Any) -> Fit:
        fit = super()._as_fit(*arguments, **keywords)
        # Kept beside the draws, so that another model can take its assay from the saved folder.
        fit.about["assays"] = assay_records(fit)
        return fit

    def derive(self, draws: Draws) -> Iterator[Quantity]:
        for site, properties in self.properties(draws).items():
            yield from self._quantities(properties, site)
        if "frr_treated" in draws and ("long_treated" in self.inputs or "frr_treated" in self.priors.overrides):
            yield Quantity.of("frr_treated", draws["frr_treated"], PROPORTION, self.name)

    def _derive_site(self, draws: Draws, site: str) -> Iterator[Quantity]:
        return self._quantities(self._properties_of(draws, 0), site)

    def properties(self, draws: Draws) -> dict[str, dict[str, np.ndarray]]:
        """The draws of each indicator, by subtype; with several subtypes, also of their mixture."""
        found = {site: self._properties_of(draws, position) for position, site in enumerate(self.hierarchy.sites)}
        if len(found) > 1:
            found[ALL_SITES] = self._mixture(found)
        return found

    def _mixture(self, by_subtype: Mapping[str, dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        mixture = {}
        for name in dict.fromkeys(name for own in by_subtype.values() for name in own):
            having = [subtype for subtype, own in by_subtype.items() if name in own]
            if (shares := self.subtype_shares[having]).any():
                mixture[name] = np.average([by_subtype[subtype][name] for subtype in having], axis=0, weights=shares)
        return mixture

    def _without_frr(self) -> list[str]:
        """Subtypes that are fitted apart and have no late visit: their FRR would be the vague prior's, about 50%."""
        if "long_untreated" not in self.inputs or "frr_untreated" in self.priors.overrides:
            return []
        seen = set(self.inputs["long_untreated"].site)
        return [] if seen and self.hierarchy.kind != "none" else sorted(set(self.hierarchy.sites) - seen)

    def _properties_of(self, draws: Draws, position: int) -> dict[str, np.ndarray]:
        coefficients = np.column_stack([draws["recent_level"][:, position], draws["recent_shape"][:, position]])
        found = {"mdri": self.curve.days_recent(coefficients) - self.options.screening_delay_days}
        has_frr = self.hierarchy.sites[position] not in self._without_frr()
        if has_frr and "frr_untreated" in draws:
            found["frr"] = found["frr_untreated"] = draws["frr_untreated"][:, position]
        if has_frr and (context := self.options.context):
            shape = draws["late_shape"]
            late = np.column_stack([draws["late_level"][:, position], shape[:, position] if shape.ndim == 3 else shape])
            days, people = context.long_infections(self.options.cutoff_days)
            untreated = self.curve.at(late, np.minimum(days, self._last_day(position))) @ people
            found["frr_untreated_adapted"] = untreated
            found["frr"] = context.treated_share * draws["frr_treated"] + (1 - context.treated_share) * untreated
        return found | {"probability_recent": self.curve.at(coefficients, self._reported_days)}

    def _last_day(self, position: int) -> float:
        """Nothing holds a polynomial down beyond the last visit, so the late curve is level from there."""
        cells = self.inputs["all_visits"]
        own = cells[cells.site == self.hierarchy.sites[position]]
        last = (own if self.hierarchy.kind == "none" and len(own) else cells).age_start.max()
        return max(float(last), self.options.cutoff_days)

    @property
    def _reported_days(self) -> np.ndarray:
        last = min(self.options.fitted_days, self.curve.horizon_days)
        return np.arange(_REPORTED_DAYS_APART, last + 1, _REPORTED_DAYS_APART, dtype=float)

    def _quantities(self, properties: Mapping[str, np.ndarray], site: str) -> Iterator[Quantity]:
        for indicator, draws in properties.items():
            days = np.column_stack([self._reported_days] * 2) if draws.ndim == 2 else (np.nan, np.nan)
            unit = "days" if indicator == "mdri" else PROPORTION
            yield Quantity.of(indicator, draws, unit, self.name, site=site, ages=days)

    def _methods(self) -> str:
        return prose.methods(self.options, self.hierarchy, self.subtype_shares)

    def _cautions(self, estimates: pd.DataFrame, draws: Draws) -> list[str]:
        found = prose.cautions(self.options, self.hierarchy, self.inputs, self.priors, estimates)
        if lacking := ", ".join(self._without_frr()):
            found.append(
                f"No untreated visit is beyond the cutoff for {lacking}: no FRR is given, or enters the total."
            )
        return found

    @classmethod
    def example(cls) -> Example:
        return example()
