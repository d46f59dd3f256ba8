"""`ArtAccess`: reads a programme's numbers, and reports coverage and the enrolment ratio."""

from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.components.priors import PriorLike, PriorSlot
from hivmodels.data import schemas
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.reader import read_table
from hivmodels.data.table import Table, TableLike
from hivmodels.epi.art import Projection
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.fit import Fit
from hivmodels.inference.estimates import Draws, Quantity, point_estimates
from hivmodels.models import load
from hivmodels.models.art_access import conflicts, indicators, prose, tables
from hivmodels.models.art_access import options as defaults
from hivmodels.models.art_access.example import example
from hivmodels.models.art_access.graph import add_programme
from hivmodels.models.art_access.infections import infections_from
from hivmodels.models.art_access.options import ArtAccessOptions
from hivmodels.models.art_access.programme import Programme
from hivmodels.models.art_access.rates import DEFAULT_SET, named_rates, read_rates
from hivmodels.models.art_access.result import ArtAccessFit
from hivmodels.models.base import Model
from hivmodels.simulate.example import Example

# Roughly how well one site's reports of both starts and stocks fix the logit of its retention.
_RETENTION_ERROR = 0.2


class ArtAccess(Model):
    """ART coverage and the enrolment ratio. docs/art-access.md lists the tables, options and priors.

    `becoming_eligible` in the `art` table gives the paper's simple model. `new_infections`, or another model's
    fit as `incidence`, gives its CD4 model.
    """

    name = indicators.METHOD
    title = "Access to antiretroviral treatment"
    citation = (
        "Johnson LF, Boulle A (2011). How should access to antiretroviral treatment be measured? "
        "Bulletin of the World Health Organization, technical appendix."
    )
    headline = "art_coverage"
    options_class = ArtAccessOptions
    reading_options = ("form", "on_art_at", "first_art_year", "rate_set", "incidence_method", "incidence_ages")
    fit_class = ArtAccessFit
    # Where starts come near the number eligible the posterior bends sharply, and longer steps diverge.
    sampler_defaults = {"target_accept": 0.99}  # noqa: RUF012
    options: ArtAccessOptions

    def __init__(
        self,
        art: TableLike,
        *,
        coverage: TableLike | None = None,
        rates: TableLike | None = None,
        initial: TableLike | None = None,
        incidence: Fit | str | PathLike[str] | Mapping[str, Any] | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        sources = {
            "art": art,
            "coverage": coverage,
            "rates": rates,
            "initial": initial,
            "incidence": None if isinstance(incidence, Fit) else incidence,
            "population": population,
            "sites": sites,
        }
        self._fit_to_read = incidence if isinstance(incidence, Fit) else None
        super().__init__(sources, options, priors, sampler)
        del self._fit_to_read

    def _read(self, sources: Mapping[str, list[Table]]) -> dict[str, pd.DataFrame]:
        faults, inputs, art, population, initial = Faults(), {}, pd.DataFrame({"sex": []}), None, None
        with faults.collect():
            art = tables.read_art(sources["art"], self.log).assign(from_fit=0)
        with faults.collect():
            if "coverage" in sources:
                inputs["coverage"] = tables.read_coverage(sources["coverage"], BOTH_SEXES not in set(art.sex), self.log)
        with faults.collect():
            if "rates" in sources:
                inputs["rates"] = read_rates(sources["rates"], self.log)
        with faults.collect():
            if "initial" in sources:
                initial = read_table(sources["initial"], tables.INITIAL, self.log)
        with faults.collect():
            if "population" in sources:
                population = read_table(sources["population"], schemas.POPULATION, self.log)
        with faults.collect():
            fit = self._source_fit(sources.get("incidence"))
        faults.raise_any()
        if fit is not None:
            opens = -np.inf if initial is None or initial.year.isna().all() else initial.year.min() // 1
            art, inputs["infection_factors"] = infections_from(fit, art, population, self.options, self.log, opens)
        elif population is not None:
            self.log.warn("The population table is not used: it serves only to count infections from `incidence`.")
        inflow = self._inflow_column(art, needs_cd4=fit is not None or bool({"rates", "initial"} & set(sources)))
        if inflow == "new_infections" and "rates" not in inputs:
            inputs["rates"] = named_rates(self.options.rate_set or DEFAULT_SET)
            if self.options.rate_set is None:
                self.log.note(f'rates: none given, so rate_set = "{DEFAULT_SET}" is used.')
        elif "rates" in inputs and self.options.rate_set:
            raise InputError(Fault("cannot be set beside a rates table. Keep one.", "options.rate_set"))
        inputs |= tables.split_art(art, inputs.get("coverage"), inflow, self.options, self.log)
        if initial is not None:
            opening = tables.opening_stocks(initial, int(inputs["art"].year.min()), self.log)
            inputs["initial"] = pd.concat([inputs.get("initial"), opening], ignore_index=True)
        return inputs

    def _source_fit(self, source: list[Table] | None) -> Fit | None:
        if source is None:
            return self._fit_to_read
        if len(source) > 1 or source[0].path is None:
            raise InputError(Fault("must be one Fit, or the folder that one was saved to.", "incidence"))
        return load(source[0].path)

    def _inflow_column(self, art: pd.DataFrame, needs_cd4: bool) -> str:
        options = self.options
        needs_cd4 |= options.rate_set is not None
        if options.form == "simple" and needs_cd4:
            message = '"simple" takes no rates, rate_set, initial or incidence. Remove them, or this option.'
            raise InputError(Fault(message, "options.form"))
        simple = options.form == "simple" or (not (options.form or needs_cd4) and art.becoming_eligible.notna().any())
        column, other = ("becoming_eligible", "new_infections")[:: 1 if simple else -1]
        if art[column].isna().all():
            wanted = f"`{column}`" if options.form or needs_cd4 else "`becoming_eligible` or `new_infections`"
            message = f'needs a column {wanted}. Name yours, as in columns = {{ {column} = "its name" }}.'
            raise InputError(Fault(message, "art"))
        if art[other].notna().any():
            self.log.note(f"art: {column} drives the model and {other} is not used; the option form chooses.")
        if not simple and art.unmet_need.notna().any():
            message = "serves the simple form only. Give opening stocks by CD4 state in an initial table."
            raise InputError(Fault(message, "art", None, tables.UNMET_NEED))
        return column

    def _keep_only(self, site: str) -> None:
        """A survey of all the sites together does not describe one of them."""
        surveys = self.inputs.get("coverage")
        if surveys is not None and self.inputs["art"].site.nunique() > 1 and (surveys.site == ALL_SITES).any():
            self.log.warn(f"coverage: surveys of all the sites together are left out, since {site} is fitted alone.")
            self.inputs["coverage"] = surveys[surveys.site == site]
            if self.inputs["coverage"].empty:
                del self.inputs["coverage"]
        super()._keep_only(site)

    def _prepare(self) -> None:
        self.programme = programme = Programme(self.inputs, self.options, self.log)
        self.hierarchy = self._pool(self.inputs["art"].site)
        self.sexes = programme.sexes
        self._check_against_form()
        rates = [defaults.PROGRESSION_FACTOR, defaults.MORTALITY_FACTOR] if programme.history else [defaults.MORTALITY]
        inflow = [defaults.INFLOW_FACTOR] if programme.from_table.any() else []
        self.site_parameters = [*rates, defaults.EARLY_RETENTION, defaults.RETENTION, *inflow]
        for text in prose.late_start(programme):
            self.log.warn(text)

    def _check_against_form(self) -> None:
        faults, simple = Faults(), self.programme.history is None
        for name in ("eligibility", "need") if simple else ():
            if getattr(self.options, name) is not None:
                faults.add("needs the CD4 form, which new_infections drive. Remove it.", f"options.{name}")
        if not simple and self.programme.exact:
            faults.add("belongs to the simple form. Remove it.", "options.recursion")
        for row in self.inputs.get("coverage", pd.DataFrame()).itertuples():
            with faults.collect():
                self.programme.members(row.site, row.sex, "coverage")
            if simple and row.indicator == "treated_share":
                message = (
                    "counts everyone with HIV, but the simple form knows only the eligible. Use the CD4 form; or, if "
                    "everyone is eligible, name the column `eligible` or `art_coverage`."
                )
                faults.add(message, "coverage")
        faults.raise_any()

    def _prior_slots(self) -> dict[str, PriorSlot]:
        opens = self.programme.opening.any()
        needed = {
            "inflow_rse": self.programme.from_table.any(),
            "starting_art_rse": "starting_art" in self.inputs,
            "on_art_rse": tables.ON_ART in self.inputs or opens,
            "initial_rse": opens,
            "starting_art_change_sd": self.programme.treating.any(),
        }
        return {name: slot for name, slot in defaults.SPREADS.items() if needed[name]}

    def _check_priors(self) -> None:
        if self.programme.exact and self.priors["untreated_mortality"].quantile(0.999) >= 2:
            raise InputError(Fault('must stay below 2 a year for recursion = "exact".', "priors.untreated_mortality"))
        # Those of an earlier set of priors no longer hold.
        self.log.warnings[:] = [text for text in self.log.warnings if not text.startswith(conflicts.CONFLICT)]
        for text in conflicts.check_conflicts(self.programme, self.priors):
            self.log.warn(text)

    def _coords(self) -> dict[str, Any]:
        programme = self.programme
        cells = zip(*np.nonzero(programme.treating), strict=True)
        return {
            "year": programme.years.tolist(),
            "treating_year": [f"{programme.sites[i]}, {self.sexes[j]}, {programme.years[k]}" for i, j, k in cells],
            "stock": ["untreated", tables.ON_ART],
            "infection_factor": range(0 if programme.loadings is None else programme.loadings.shape[-1]),
        }

    def _build(self) -> None:
        informed = {"starting_art", tables.ON_ART} <= self.inputs.keys()
        values = {
            parameter.name: self.hierarchy.variable(
                parameter, self.priors, _RETENTION_ERROR if informed and parameter is defaults.RETENTION else 1e3
            )
            for parameter in self.site_parameters
        }
        values |= {name: self.priors.variable(name) for name in self._prior_slots()}
        add_programme(self.programme, values, self.inputs, self._rough_starts())

    def _literal_runs(self) -> tuple[dict[str, np.ndarray], list[conflicts.LiteralRun]]:
        medians = conflicts.at_quantiles(self.priors, len(self.programme.sites))
        return medians, list(conflicts.literal_runs(self.programme, medians))

    def _rough_starts(self) -> np.ndarray:
        starts = np.reshape([run.wanted for run in self._literal_runs()[1]], self.programme.shape)
        some = 0.01 * (self.programme.inflow.mean(axis=-1) + self.programme.opening.sum(axis=-1))
        return np.where(starts > 0, starts, some[..., None])[self.programme.treating]

    def project(self) -> pd.DataFrame:
        """The paper's calculation, with no sampling: each prior at its median, and the reports taken as exact.

        Reported starts are used where there are any, and otherwise recovered from the numbers on ART.
        """
        programme, (medians, runs) = self.programme, self._literal_runs()
        if found := [Fault(f"{run.describe(programme)}.", "art") for run in runs if run.excess.any()]:
            raise InputError(found)
        if any(programme.treating[run.site, run.sex].any() and not run.wanted.any() for run in runs):
            raise InputError("project() needs starting_art or on_art wherever ART is given. Surveys alone need fit().")
        quantities = indicators.report(programme, medians, lambda site: [r.projection for r in runs if r.site == site])
        return point_estimates(quantities)

    def derive(self, draws: Draws) -> Iterator[Quantity]:
        programme, values = self.programme, {str(name): draws[str(name)] for name in draws.posterior}

        def projections(site: int) -> list[Projection]:
            return [
                programme.run(values, site, sex, years, programme.sampled_starts(values, site, sex))
                for sex, years in enumerate(programme.year_maps(values, site))
            ]

        return indicators.report(programme, values, projections)

    def _derive_site(self, draws: Draws, site: str) -> Iterator[Quantity]:
        # A site with no data has no inflow or starts to project.
        return indicators.parameters({p.name: draws[p.name] for p in self.site_parameters}, 0, site)

    def _methods(self) -> str:
        return f"{prose.methods(self.programme, self.inputs)} {self.hierarchy.describe()}".strip()

    def _cautions(self, estimates: pd.DataFrame, draws: Draws) -> list[str]:
        return [
            *prose.cautions(estimates, self.inputs, draws),
            *prose.strained(self.site_parameters, self.priors, draws),
        ]

    @classmethod
    def example(cls) -> Example:
        return example()
