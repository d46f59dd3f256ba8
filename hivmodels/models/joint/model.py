"""`Joint`: reads any mix of sources, and explains them all by one incidence surface."""

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from hivmodels._lazy import pm
from hivmodels.components.assay import Assay, assay_in_use
from hivmodels.components.pooling import DRAWS_FOR_MANY_SITES
from hivmodels.components.priors import PriorLike, PriorSlot, mark_stated
from hivmodels.data import limits, schemas
from hivmodels.data.keys import BOTH_SEXES, KEYS
from hivmodels.data.reader import read_tables
from hivmodels.data.schedules import has_sites
from hivmodels.data.survey import read_survey
from hivmodels.data.table import Table, TableLike
from hivmodels.data.weighting import Weighting, per_survey
from hivmodels.epi.ages import YOUNGEST_ADULT, age_span, reported_bands
from hivmodels.errors import Fault, Faults, InputError, unknown
from hivmodels.inference.estimates import PROPORTION, Draws, Quantity
from hivmodels.models.base import Model
from hivmodels.models.joint import mortality
from hivmodels.models.joint.dynamics import Dynamics
from hivmodels.models.joint.example import example
from hivmodels.models.joint.fit import JointFit
from hivmodels.models.joint.grid import Grid, short_spans
from hivmodels.models.joint.options import SLOTS, SURVIVAL_FACTOR, JointOptions, site_parameters
from hivmodels.models.joint.outputs import Outputs, SiteFields
from hivmodels.models.joint.sources import Sources
from hivmodels.models.joint.terms import Terms
from hivmodels.simulate.example import Example

_SCHEMAS = (schemas.COHORT, schemas.DEATHS, schemas.COVERAGE, schemas.EXCESS_MORTALITY, schemas.POPULATION)
_SOURCE_WORDS = {
    "hiv": "survey prevalence",
    "recent": "recency results",
    "anc": "antenatal prevalence",
    "cohort": "cohort seroconversions",
    "deaths": "deaths",
    "coverage": "ART coverage",
}
# The first of these that is given names the sites, and weights the averages unless there is a population.
_MEASURES_INCIDENCE = ("hiv", "cohort", "anc")
_FEWEST_AGES, _LONGEST_FORECAST, _STEEPEST_SURVIVAL = 4, 10, 10
# Stands in for the date of data that have none; it is never reported.
_NOMINAL_YEAR = 2000.5


class Joint(Model):
    """Incidence by site, sex, age and year, from any of its sources at once. docs/joint.md gives the model."""

    name = "joint"
    title = "HIV incidence by age and year, from all sources"
    citation = "The cohort equation of Mahiane GS, Ouifki R, Brand H, Delva W, Welte A (2012). PLoS ONE 7(9): e44377."
    options_class = JointOptions
    reading_options = ("ages",)
    fit_class = JointFit
    # Trees deeper than this occur only early in warm-up, where they would take most of the time.
    sampler_defaults = {"mass_matrix": "low_rank", "max_treedepth": 8}  # noqa: RUF012
    options: JointOptions

    def __init__(
        self,
        survey: TableLike | None = None,
        *,
        assay: Assay | Mapping[str, Any] | None = None,
        anc: TableLike | None = None,
        cohort: TableLike | None = None,
        deaths: TableLike | None = None,
        coverage: TableLike | None = None,
        excess_mortality: TableLike | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        observed = {"survey": survey, "anc": anc, "cohort": cohort, "deaths": deaths, "coverage": coverage}
        others = {"excess_mortality": excess_mortality, "population": population, "sites": sites}
        super().__init__(observed | others, {"assay": assay, **options}, priors, sampler)

    def _read(self, sources: Mapping[str, list[Table]]) -> dict[str, pd.DataFrame]:
        faults, inputs = Faults(), {}
        for name in ("survey", "anc"):
            if name in sources:
                with faults.collect():
                    survey = read_survey(sources[name], self.log, name, dates_by_site=True)
                    inputs[name] = survey.subset(self._within_ages(survey.sums, name)).cells()
        for name, table in read_tables(sources, _SCHEMAS, self.log, faults).items():
            with faults.collect():
                inputs[name] = table[self._within_ages(table, name)] if name in _SOURCE_WORDS else table
        faults.raise_any()
        return inputs

    def _within_ages(self, rows: pd.DataFrame, name: str) -> pd.Series:
        if rows.age_start.isna().any():
            message = 'needs ages. If it covers one band, say which: constants = { age_group = "15-49" }.'
            raise InputError(Fault(message, name))
        youngest, oldest = self.options.ages or (YOUNGEST_ADULT, 200)
        overlaps = (rows.age_end > youngest) & (rows.age_start < oldest) | (rows.age_start == rows.age_end)
        inside = overlaps & (rows.age_start >= youngest - 0.5) & (rows.age_end <= oldest + 0.5)
        if not inside.any():
            raise InputError(Fault("has no age group within the ages fitted. Change the option ages.", name))
        if "people" in rows:
            if people := rows.people[~inside & (rows.outcome == "hiv")].sum():
                self.log.note(f"{name}: {people:,.0f} people left out: outside the ages fitted, or in an open band.")
        else:
            self.log.left_out(name, int((~inside).sum()), "outside the ages fitted, or in an open band")
        return inside

    def _set_up(self, priors: Mapping[str, PriorLike], inherited: Mapping[str, PriorLike] | None = None) -> None:
        super()._set_up(priors, inherited)
        self.dynamics = self._dynamics()

    def _prepare(self) -> None:
        rows = self._observed_rows()
        placed = pd.concat((table[KEYS].assign(source=name) for name, table in rows.items()), ignore_index=True)
        self._measured = pd.concat(
            (_with_size(rows[name]).assign(source=name) for name in _MEASURES_INCIDENCE if name in rows),
            ignore_index=True,
        )
        self.sexes = sorted(set(placed.sex) - {BOTH_SEXES}) or [BOTH_SEXES]
        if BOTH_SEXES in set(placed.sex) and self.sexes != [BOTH_SEXES]:
            self.sexes = ["female", "male"]
        self.hierarchy = self._pool(placed.site)
        steady_start = self.options.start == "steady" if self.options.start else bool(short_spans(placed).any())
        self.site_parameters = site_parameters(steady_start)
        span = self._span(placed)
        self.grid = Grid.around(placed, self.sexes, span, self.options.lead_in, self._forecast_until(placed))
        limits.check_grid(sites=len(self.grid.sites), ages=len(self.grid.ages), years=len(self.grid.years))
        self.assay = assay_in_use(self.options.assay, "recent" in rows, self.log)
        weighting = self._weighting(span)
        self._observed = Sources(self.grid, weighting, rows)
        self._terms = Terms(self.grid, steady_start, "coverage" in rows, self.options.migration)
        self._outputs = Outputs(
            self.grid, reported_bands(self.options.bands, span), weighting, self._counts_people(), self._dated
        )
        faults = Faults()
        for site, years in zip(self.grid.sites, self.grid.reported, strict=True):
            for sex in self.sexes:
                with faults.collect():
                    self._outputs.people(site, sex, years[0])
        faults.raise_any()

    def _observed_rows(self) -> dict[str, pd.DataFrame]:
        rows: dict[str, pd.DataFrame] = {
            name: self.inputs[name] for name in ("cohort", "deaths", "coverage") if name in self.inputs
        }
        if "anc" in self.inputs:
            if (self.inputs["anc"].sex == "male").any():
                raise InputError(Fault("has rows for men. Remove them with `where`.", "anc", None, "sex"))
            rows["anc"] = self.inputs["anc"].query("outcome == 'hiv'").assign(sex="female")
        if "survey" in self.inputs:
            rows = dict(iter(self.inputs["survey"].groupby("outcome"))) | rows
        sizes = {
            name: next(c for c in ("trials", "person_years", "positive") if c in table) for name, table in rows.items()
        }
        rows = {name: kept for name, table in rows.items() if len(kept := table[table[sizes[name]] > 0])}
        if not set(_MEASURES_INCIDENCE) & set(rows):
            raise InputError("Nothing here measures incidence. Give a survey, anc or cohort table.")
        undated = [name for name, table in rows.items() if table.year.isna().any()]
        self._dated = not undated
        if undated and any(table.year.notna().any() for table in rows.values()):
            raise InputError(Fault("has no year, but other tables do. Add one with `constants`.", undated[0]))
        sites = set(next(rows[name] for name in _MEASURES_INCIDENCE if name in rows).site)
        for name, table in rows.items():
            if strangers := sorted(set(table.site) - sites):
                raise InputError(Fault(unknown("site", strangers[0], sites), name, None, "site"))
        return {name: table.fillna({"year": _NOMINAL_YEAR}).reset_index(drop=True) for name, table in rows.items()}

    def _span(self, placed: pd.DataFrame) -> tuple[int, int]:
        youngest, oldest = age_span(placed.age_start.to_numpy(), placed.age_end.to_numpy())
        if oldest - youngest < _FEWEST_AGES or (placed.age_start + placed.age_end).nunique() < 2:
            raise InputError(
                f"Joint needs two or more age groups that span {_FEWEST_AGES} years. For one band, use Recency."
            )
        return int(youngest), int(oldest)

    def _forecast_until(self, placed: pd.DataFrame) -> int | None:
        until, last = self.options.forecast.until, int(placed.year.max())
        if until is not None and not (self._dated and last <= until <= last + _LONGEST_FORECAST):
            message = f"needs dated data, and a year up to {_LONGEST_FORECAST} years after the last of them."
            raise InputError(Fault(message, "options.forecast.until"))
        return until

    def _weighting(self, span: tuple[int, int]) -> Weighting:
        """One sample for all years, so that a change in who was surveyed cannot pass for a trend."""
        measured = self._measured[self._measured.source == self._measured.source.iloc[0]]
        sample = per_survey(measured).assign(year=np.nan, outcome="hiv")
        parts = [sample[sample.sex != BOTH_SEXES]] if self.sexes != [BOTH_SEXES] else []
        for sex in self.sexes:
            # Where only the other sex was sampled, it lends its numbers: "both" must never mean one sex alone.
            own = sample[sample.sex == sex].groupby("site").agg(first=("age_start", "min"), last=("age_end", "max"))
            reach = own.reindex(sample.site).set_axis(sample.index)
            covered = (sample.age_end > reach["first"]) & (sample.age_start < reach["last"])
            lent = ~covered & (sample.sex != sex)
            parts.append(sample[lent | (sample.sex == BOTH_SEXES)].assign(sex=sex))
            if len(ages := sample[lent & (sample.sex != BOTH_SEXES)]):
                self.log.warn(
                    f"The {_SOURCE_WORDS[sample.source.iloc[0]]} data have no {sex} rows at some ages from "
                    f"{ages.age_start.min():g} to {ages.age_end.max():g}. Estimates there are borrowed from the other "
                    "sex and neighbouring ages."
                )
        weighting = Weighting(pd.concat(parts), self.inputs.get("population"), span)
        weighting.warn_of_site_sizes(self.log)
        return weighting

    def _counts_people(self) -> bool:
        """Whether the population table gives each site's and sex's own numbers, and not just their shape."""
        if (population := self.inputs.get("population")) is None:
            return False
        own_site = has_sites(population) or (len(self.grid.sites) == 1 and not self.options.only_site)
        own_sex = self.sexes == [BOTH_SEXES] or set(self.sexes) <= set(population.sex)
        if not (counts := own_site and own_sex and bool(population.age_start.notna().all())):
            self.log.note("population: new infections are not reported, since it is not by each site, sex and age.")
        return counts

    def _dynamics(self) -> Dynamics:
        rows, table = self._observed.rows, self.inputs.get("excess_mortality")
        if table is None:
            lowest, highest = self.priors["survival_shape"].support
            if not 0 < lowest == highest <= _STEEPEST_SURVIVAL:
                message = f"must be a number above 0 and up to {_STEEPEST_SURVIVAL}. mortality_factor holds the doubt."
                raise InputError(Fault(message, "priors.survival_shape"))
            rates = mortality.untreated_mortality(self.options.median_survival_by_age, highest, self.grid)
        elif self._dated or table.year.nunique() <= 1:
            rates = mortality.tabled_mortality(table if self._dated else table.assign(year=np.nan), self.grid)
        else:
            raise InputError(
                Fault("has several years, but the other data have none. Give them one.", "excess_mortality")
            )
        if table is None and not {"coverage", "deaths"} & set(rows):
            self.log.warn(
                "Excess mortality is that of untreated infection. Where people are on ART this overstates incidence: "
                "give a coverage, deaths or excess_mortality table."
            )
        ramp = mortality.art_ramp(rows["coverage"], self.grid) if "coverage" in rows else None
        return Dynamics(self.grid, self._terms, rates, ramp, table is None)

    def _sampler_for_data(self) -> dict[str, Any]:
        """Incidence trades off against mortality along a curved ridge; over a long lead-in, against its trend too."""
        for_sites = {"draws": DRAWS_FOR_MANY_SITES} if self.hierarchy.has_many_sites else {}
        if self._terms.steady_start:
            return for_sites | {"target_accept": 0.99}
        if "excess_mortality" in self.inputs:
            return for_sites | {"target_accept": 0.95}
        return {"draws": 2000}

    def _prior_slots(self) -> dict[str, PriorSlot]:
        rows, from_survival = self._observed.rows, "excess_mortality" not in self.inputs
        needed = {name: name in self._terms.loadings() for name in SLOTS} | {
            "mortality_factor": True,
            "survival_shape": from_survival,
            "art_mortality_ratio": from_survival and "coverage" in rows,
            "anc_odds_ratio": "anc" in rows,
            "background_mortality": "deaths" in rows,
        }
        slots = SLOTS | ({"mortality_factor": SURVIVAL_FACTOR} if from_survival else {})
        return {name: slot for name, slot in slots.items() if needed[name]} | (
            self.assay.prior_slots() if self.assay else {}
        )

    def _check_priors(self) -> None:
        if self.assay:
            self.assay.check(self.priors)

    def _coords(self) -> dict[str, Any]:
        return {"part": ["shared", "sex contrast"][: len(self.sexes)], "term": self._terms.labels}

    def _shared_parameters(self) -> list[str]:
        names = [*self._terms.loadings(), "mortality_factor", "art_mortality_ratio"]
        return [name for name in names if name in self.priors]

    def _build(self) -> None:
        rows = self._observed.rows
        cases = sum(
            rows[name][column].sum()
            for name, column in (("hiv", "events"), ("cohort", "seroconversions"))
            if name in rows
        )
        sites, terms = len(self.grid.sites), self._terms
        error = 3 / np.sqrt(1 + cases / sites / len(self.sexes))
        errors = {
            "incidence_level": error,
            "starting_prevalence": error,
            "incidence_trend": error / 3,
            "entry_prevalence": 6 * error,
        }
        found = {name: self.priors.variable(name) for name in self._shared_parameters()}
        stretch = terms.stretch(found, cases / (sites if self.hierarchy.kind == "none" else 1), len(self.sexes))
        for p in self.site_parameters:
            guide = {"stretch": stretch} if p.name == "terms" else {"standard_error": errors[p.name]}
            found[p.name] = self.hierarchy.variable(p, self.priors, **guide)
        if not self.priors["terms"].is_fixed:
            average = pm.modelcontext(None).named_vars.get("terms_average", found["terms"])
            mark_stated(average, self.priors["terms"], terms.without_roughness())
        fields = self.dynamics.fields(found)
        self._observed.observe(fields, self.priors)
        if self.assay:
            mdri, frr = self.assay.variables(self.priors)
            self._observed.observe_recency(fields, mdri, frr, self.assay.mdri_days, self.assay.cutoff_days)

    def _site_fields(self, draws: Draws, position: int, like: int, site: str) -> SiteFields:
        found = {p.name: draws[p.name][:, position] for p in self.site_parameters}
        fields = self.dynamics.fields(found | {name: draws[name] for name in self._shared_parameters()}, like)
        return SiteFields(site, self.grid.reported[like], self.grid.fitted[like], fields)

    def derive(self, draws: Draws) -> Iterator[Quantity]:
        sites = self.grid.sites
        shared_years = reduce(np.intersect1d, self.grid.reported) if len(sites) > 1 else np.empty(0)
        yield from self._outputs.report(
            (self._site_fields(draws, i, i, site) for i, site in enumerate(sites)), shared_years
        )
        for name, unit in (
            ("mortality_factor", "ratio"),
            ("anc_odds_ratio", "ratio"),
            ("mdri", "days"),
            ("frr", PROPORTION),
        ):
            if name in draws:
                yield Quantity.of(name, draws[name], unit, self.name)

    def _derive_site(self, draws: Draws, site: str) -> Iterator[Quantity]:
        if "excess_mortality" in self.inputs and has_sites(self.inputs["excess_mortality"]):
            raise InputError("An unseen site has no row in excess_mortality. Fit with one table for all sites.")
        longest = int(np.argmax([len(years) for years in self.grid.reported]))
        quantities = self._outputs.report([self._site_fields(draws, 0, longest, site)], np.empty(0))
        return (quantity for quantity in quantities if quantity.keys.indicator.iloc[0] != "new_infections")

    def _methods(self) -> str:
        sources = ", ".join(_SOURCE_WORDS[name] for name in self._observed.rows)
        forecast = "Years after each site's last data are forecasts. " * (self.options.forecast.until is not None)
        start = (
            "an uncertain departure from a steady state"
            if self._terms.steady_start
            else "an estimated starting profile"
        )
        basis = "a table" if "excess_mortality" in self.inputs else "survival after infection"
        return (
            f"Log incidence at ages {self.grid.ages[0]:g}-{self.grid.ages[-1]:g} is a smooth surface in age and "
            "time for each sex, whose roughness is estimated. Prevalence follows from it along birth cohorts, from "
            f"{start}, with uncertain excess mortality from {basis}"
            f"{' and ART coverage' * ('art_mortality_ratio' in self.priors)}, and "
            f"{'an uncertain' if self.options.migration else 'no'} net migration. One likelihood joins: {sources}. "
            f"Averages are weighted by {self._observed.weighting.description}. {forecast}{self.hierarchy.describe()}"
        ).strip()

    def _cautions(self, estimates: pd.DataFrame, draws: Draws) -> list[str]:
        rows, found = self._observed.rows, self.assay.cautions(self.priors) if self.assay else []
        once = self._measured.groupby("site").year.agg(np.ptp) < 1
        if once.all() and not {"recent", "cohort"} & set(rows):
            found.append(
                "One survey of prevalence cannot show how incidence is changing, so the trend is its prior, "
                f"incidence_trend: {self.priors['incidence_trend']}."
            )
        if not {"hiv", "anc"} & set(rows):
            found.append("No data measure prevalence, so its estimates rest on the priors for its starting value.")
        return found

    @classmethod
    def example(cls) -> Example:
        return example()


def _with_size(rows: pd.DataFrame) -> pd.DataFrame:
    sized = rows if "mass" in rows else rows.assign(mass=rows.person_years, people=rows.person_years)
    return sized[[*KEYS, "mass", "people"]]
