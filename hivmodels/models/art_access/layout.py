"""The shape of an `ArtAccess` analysis: its programme as arrays, and its priors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.components.priors import Priors, PriorSlot
from hivmodels.data.log import DataLog
from hivmodels.data.population import summary
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.models.art_access import conflicts, parameters, tables
from hivmodels.models.art_access.options import ArtAccessOptions
from hivmodels.models.art_access.programme import Programme
from hivmodels.models.base import Analysis, Inputs, Layout

# A first year with more than this share of the peak's infections is not the start of an epidemic.
_UNDER_WAY = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class ArtAccessLayout(Layout):
    inputs: Inputs
    programme: Programme
    # The names of the priors that are the same for every site.
    shared_parameters: list[str]

    def population_summary(self) -> dict[str, str]:
        sizes = dict(zip(self.programme.sites, self.programme.inflow.sum(axis=(1, 2)), strict=True))
        return {
            **(summary.surveys(self.inputs["coverage"]) if "coverage" in self.inputs else {}),
            **summary.shares(sizes, "the numbers becoming eligible or infected"),
        }


def lay_out(analysis: Analysis[ArtAccessOptions]) -> ArtAccessLayout:
    inputs, log = analysis.inputs, analysis.log
    programme, hierarchy = Programme(inputs, analysis.options, log), analysis.pool(inputs["art"].site)
    _check_against_form(analysis, programme)
    rates = parameters.CD4_FACTORS if programme.history else [parameters.MORTALITY]
    inflow = [parameters.INFLOW_FACTOR] if programme.from_table.any() else []
    site_parameters = [*rates, parameters.EARLY_RETENTION, parameters.RETENTION, *inflow]
    _warn_of_late_start(programme, log)
    slots = _shared_slots(programme, inputs)
    priors = analysis.priors(hierarchy, programme.sexes, site_parameters, slots)
    _check_priors(programme, priors, log)
    return ArtAccessLayout(
        hierarchy=hierarchy,
        sexes=programme.sexes,
        site_parameters=site_parameters,
        priors=priors,
        coords=_coords(programme),
        inputs=inputs,
        programme=programme,
        shared_parameters=list(slots),
    )


def _check_against_form(analysis: Analysis[ArtAccessOptions], programme: Programme) -> None:
    faults, simple = Faults(), programme.history is None
    for name in ("eligibility", "need") if simple else ():
        if getattr(analysis.options, name) is not None:
            faults.add("needs the CD4 form, which new_infections drive. Remove it.", f"options.{name}")
    if not simple and programme.exact:
        faults.add("belongs to the simple form. Remove it.", "options.recursion")
    for row in analysis.inputs.get("coverage", pd.DataFrame()).itertuples():
        with faults.collect():
            programme.members(row.site, row.sex, "coverage")
        if simple and row.indicator == "treated_share":
            message = (
                "counts everyone with HIV, but the simple form knows only the eligible. Use the CD4 form; or, if "
                "everyone is eligible, name the column `eligible` or `art_coverage`."
            )
            faults.add(message, "coverage")
    faults.raise_any()


def _warn_of_late_start(programme: Programme, log: DataLog) -> None:
    inflow = programme.inflow
    late = (inflow[..., 0] > _UNDER_WAY * inflow.max(axis=-1)) & ~programme.opening[..., :-1].any(axis=-1)
    if programme.history and late.any():
        log.warn(
            f"New infections begin in {programme.years[0]} at a high level, and nobody infected earlier is counted, so "
            "need is too low and coverage too high. Give infections from the start of the epidemic, or an initial "
            "table."
        )


def _shared_slots(programme: Programme, inputs: Inputs) -> dict[str, PriorSlot]:
    opens = programme.opening.any()
    needed = {
        "inflow_rse": programme.from_table.any(),
        "starting_art_rse": "starting_art" in inputs,
        "on_art_rse": tables.ON_ART in inputs or opens,
        "initial_rse": opens,
        "starting_art_change_sd": programme.treating.any(),
    }
    return {name: slot for name, slot in parameters.SPREADS.items() if needed[name]}


def _check_priors(programme: Programme, priors: Priors, log: DataLog) -> None:
    if programme.exact and priors["untreated_mortality"].quantile(0.999) >= 2:
        raise InputError(Fault('must stay below 2 a year for recursion = "exact".', "priors.untreated_mortality"))
    # Drop the warnings of conflicts found under an earlier set of priors.
    log.warnings[:] = [text for text in log.warnings if not text.startswith(conflicts.CONFLICT)]
    for text in conflicts.check_conflicts(programme, priors):
        log.warn(text)


def _coords(programme: Programme) -> dict[str, Sequence[int | str]]:
    cells = zip(*np.nonzero(programme.treating), strict=True)
    return {
        "year": programme.years.tolist(),
        "treating_year": [f"{programme.sites[i]}, {programme.sexes[j]}, {programme.years[k]}" for i, j, k in cells],
        "stock": ["untreated", tables.ON_ART],
        "infection_factor": range(0 if programme.loadings is None else programme.loadings.shape[-1]),
    }
