"""`IncidenceRegression`: its priors, its graph and its averages. docs/risk-factors.md gives the model."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels._lazy import Tensor, pt
from hivmodels.components.assay import assay_in_use
from hivmodels.components.fields import field
from hivmodels.components.graph import data
from hivmodels.components.pooling import SiteHierarchy, SiteParameter, site_spread
from hivmodels.components.priors import Prior, Priors, PriorSlot, lognormal, lognormal_around
from hivmodels.components.windows import Windows
from hivmodels.data.keys import KEYS, numbered_groups
from hivmodels.data.log import CURRENT_LOG, DataLog
from hivmodels.data.population import AnyFrame
from hivmodels.epi.estimators import DAYS_PER_YEAR
from hivmodels.errors import InputError
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.regression.reading import VISIT
from hivmodels.regression.settings import RegressionSettings
from hivmodels.regression.terms import Terms
from hivmodels.sources import Cohort, RecencyResults, SurveyPrevalence

_VALUES_AT_ONCE = 200_000
_FEW_INFECTIONS = 10


class IncidenceRegression:
    """Log incidence, and the log odds of long-standing infection, as sums of a site's level, age and a formula.

    The odds of HIV are those of long-standing infection plus those of recent infection. So recent infections are
    compared with people who do not have HIV, and a wrong model of prevalence hardly moves incidence.

    Parameters
    ----------
    inputs
        The tables that `read_people` returned.
    settings
        Those that it was given.
    hierarchy
        The sites, and how they are pooled.
    formula
        The one that it was given.
    reference
        The category of each variable that the others are compared with. By default, it is the first in sorted order.

    Attributes
    ----------
    members
        The people of each site, sex, age group and pattern of covariates.
    sexes
        Those of the members.
    site_parameters
        The levels of incidence and of long-standing infection.

    Examples
    --------
    >>> regression = IncidenceRegression(inputs, options, analysis.pool(inputs["members"].site))
    """

    def __init__(
        self,
        inputs: Mapping[str, pd.DataFrame],
        settings: RegressionSettings,
        hierarchy: SiteHierarchy,
        formula: str = "1",
        reference: Mapping[str, str] | None = None,
    ) -> None:
        self.members, self._hierarchy = inputs["members"], hierarchy
        self.terms = Terms(self.members, formula, reference or {}, settings.age_curve)
        self.sexes = sorted(set(self.members.sex))
        site = pd.Index(hierarchy.sites).get_indexer(self.members.site)
        self._cell = site * len(self.terms.incidence_by_age) + self.terms.group
        self.terms.require_distinct(site if hierarchy.kind == "none" else None)
        survey = inputs.get("survey", pd.DataFrame(columns=["outcome"]))
        found = {outcome: survey[survey.outcome == outcome] for outcome in ("hiv", "recent")}
        self._pools = {name: rows for name, rows in (found | {"cohort": inputs.get("cohort", [])}).items() if len(rows)}
        assay = assay_in_use(settings.assay, "recent" in self._pools, CURRENT_LOG.get() or DataLog())
        self.windows = Windows(assay, settings.screening) if assay else None
        if self.windows is None and "cohort" not in self._pools:
            raise InputError("Nothing here measures incidence. Give recency results (a column `recent`) with an assay.")
        # In years. It only divides the odds of HIV into two parts, so the assay's error need not move it.
        self._usual_window = 0.0
        if self.windows:
            typical = self.windows.typical(Priors(self.windows.prior_slots(), {}))
            days = self.windows.of_rows(found["recent"]).at(*typical)[1][0]
            self._usual_window = np.average(days, weights=found["recent"].trials) / DAYS_PER_YEAR
        levels = [("incidence", "incidence", 0.015), ("long_standing", "odds of long-standing infection", 0.1)]
        self.site_parameters = [
            SiteParameter(
                f"{name}_level",
                f"{words} of a typical person",
                lognormal_around(level, 2),
                site_spread(0.4),
                (),
                "positive",
            )
            for name, words, level in levels[: 1 + self.has_survey]
        ]

    @property
    def has_survey(self) -> bool:
        """Whether there are HIV results, and so a prevalence."""
        return "hiv" in self._pools

    @cached_property
    def _designs(self) -> dict[str, np.ndarray]:
        """By the name of their coefficients."""
        terms = self.terms
        designs = {"incidence_effect": terms.columns, "incidence_by_age": terms.incidence_by_age}
        if self.has_survey:
            designs["long_standing_effect"] = terms.columns[:, terms.in_prevalence]
            designs["long_standing_by_age"] = terms.prevalence_by_age
        return designs

    def coords(self) -> dict[str, list[Any]]:
        """The dims of the coefficients, for the model's layout.

        Examples
        --------
        >>> Layout(coords=regression.coords(), site_parameters=regression.site_parameters, **others)
        """
        names = self.terms.names
        labels = {"incidence_effect": names, "long_standing_effect": [names[i] for i in self.terms.in_prevalence]}
        return {
            f"{name}_term": labels.get(name, list(range(1, design.shape[1] + 1)))
            for name, design in self._designs.items()
            if design.shape[1]
        }

    def prior_slots(self) -> dict[str, PriorSlot]:
        """Its priors, apart from those of the `site_parameters`.

        Examples
        --------
        >>> priors = analysis.priors(hierarchy, regression.sexes, regression.site_parameters, regression.prior_slots())
        """
        contrast = "between two categories, or values two standard deviations apart"
        texts = {
            "incidence_effect": (f"log rate ratio {contrast}", 1.5),
            "incidence_by_age": ("each age term of log incidence", 0.5),
            "long_standing_effect": (f"log odds ratio of long-standing infection {contrast}", 1.5),
            "long_standing_by_age": ("each term in age and sex of the log odds of long-standing infection", 1.0),
        }
        slots = {
            name: PriorSlot(text, Prior("Normal", mu=0, sigma=sigma))
            for name, (text, sigma) in texts.items()
            if f"{name}_term" in self.coords()
        }
        if self.windows and "cohort" in self._pools:
            text = "incidence in the cohort over that of like people in the survey"
            slots["cohort_ratio"] = PriorSlot(text, lognormal(0, 0.5), "positive")
        return slots | (self.windows.prior_slots() if self.windows else {})

    def build(self, priors: Priors) -> None:
        """Adds the parameters, the fields and the likelihoods to the PyMC model in context.

        Parameters
        ----------
        priors
            The model's.

        Examples
        --------
        >>> regression.build(self.priors)
        """
        from hivmodels.regression.kernels import pool_means

        counts = zip(self.site_parameters, self._events_by_site(), strict=False)
        values = {p.name: self._hierarchy.variable(p, priors, (events + 0.5) ** -0.5) for p, events in counts}
        values |= {
            dim.removesuffix("_term"): priors.variable(dim.removesuffix("_term"), (dim,)) for dim in self.coords()
        }
        cells, patterns = self._factors(values, pt)
        self._add_fields(cells, patterns)
        pool, numbers = pd.factorize(self.members.pool)
        shares = self.members.mass / self.members.groupby("pool").mass.transform("sum")
        places = np.column_stack([self._cell, self.terms.pattern, pool])
        factors = pt.stack(cells, axis=1), pt.stack(patterns, axis=1)
        means = pool_means(*factors, data(places), data(shares), data(self._usual_window))
        negative, infections = (
            {name: means[part][data(numbers.get_indexer(pools.pool))] for name, pools in self._pools.items()}
            for part in (0, 1)
        )
        if self.has_survey:
            SurveyPrevalence.likelihood(self._pools["hiv"], 1 - negative["hiv"])
        if self.windows:
            pools = self._pools["recent"]
            false, days = self.windows.of_rows(pools).in_graph(*self.windows.variables(priors))
            expected = RecencyResults.proportion(infections["recent"], 1 - negative["recent"], false, days)
            RecencyResults.likelihood(pools, expected)
        if "cohort" in self._pools:
            from hivmodels.components.sparse import weighted_sums

            # A cohort's members are all without HIV.
            row = pd.Index(self._pools["cohort"].pool).get_indexer(self.members.pool)
            own = np.flatnonzero(row >= 0)
            incidence = cells[0][data(self._cell[own])] * patterns[0][data(self.terms.pattern[own])]
            rates = weighted_sums(sparse.csr_array((shares.to_numpy()[own], (row[own], range(len(own))))), incidence)
            ratio = priors.variable("cohort_ratio") if "cohort_ratio" in priors else 1.0
            Cohort.likelihood(self._pools["cohort"], ratio * rates)

    def _events_by_site(self) -> tuple[float, float]:
        """A typical site's infections and people with HIV, which guide the sampler."""
        events = {name: rows.get("events", rows.get("seroconversions")).sum() for name, rows in self._pools.items()}
        sites = len(self._hierarchy.sites)
        return (events.get("recent", 0) + events.get("cohort", 0)) / sites, events.get("hiv", 0) / sites

    def _factors(self, values: Mapping[str, Any], xp: Any) -> tuple[list[Any], list[Any]]:
        """The factors of incidence and of the odds of long-standing infection: by site and group, and by pattern.

        In NumPy the draws are on a last axis.
        """

        def factor(name: str, count: int) -> Any:
            if name not in values:
                return np.ones((count, 1)) if xp is np else data(np.ones(count))
            design = self._designs[name]
            return np.exp(design @ values[name].T) if xp is np else pt.exp(pt.dot(data(design), values[name]))

        names, groups, cells = ("incidence", "long_standing"), len(self.terms.incidence_by_age), []
        for name in names:
            level = values.get(f"{name}_level", 0 * values["incidence_level"])
            found = level.T[:, None] * factor(f"{name}_by_age", groups)[None]
            cells.append(found.reshape(-1, len(level)) if xp is np else found.ravel())
        return cells, [factor(f"{name}_effect", len(self.terms.patterns)) for name in names]

    def _at(self, cells: list[Any], patterns: list[Any], cell: np.ndarray, pattern: np.ndarray) -> tuple[Any, Any]:
        """Incidence, and the share without HIV, of the people with each `cell` and `pattern`."""
        incidence, odds = (
            by_cell[cell] * by_pattern[pattern] for by_cell, by_pattern in zip(cells, patterns, strict=True)
        )
        return incidence, 1 / (1 + odds + self._usual_window * incidence)

    def _add_fields(self, cells: list[Tensor], patterns: list[Tensor]) -> None:
        """By site, sex and age, for the covariates that people of that sex and age have in all sites together."""
        terms, sites = self.terms, len(self._hierarchy.sites)
        ages = self.members.age.fillna(np.mean(terms.span))
        age, labels = pd.factorize(ages, sort=True)
        cell = pd.Index(self.sexes).get_indexer(self.members.sex) * len(labels) + age
        keys = pd.DataFrame(
            {"group": terms.group, "pattern": terms.pattern, "cell": cell, "people": self.members.people}
        )
        profiles = keys.groupby(["group", "pattern", "cell"], as_index=False).people.sum()
        mix = np.zeros((len(profiles), len(self.sexes) * len(labels)))
        mix[np.arange(len(profiles)), profiles.cell] = profiles.people
        in_sites = np.arange(sites)[:, None] * len(terms.incidence_by_age) + profiles.group.to_numpy()
        incidence, negative = self._at(cells, patterns, in_sites, profiles.pattern.to_numpy())
        at_risk, shape = pt.dot(negative, data(mix)), (sites, len(self.sexes), len(labels))
        fields = {"incidence": pt.dot(incidence * negative, data(mix)) / at_risk}
        fields |= {"prevalence": 1 - at_risk / data(mix.sum(axis=0))} if self.has_survey else {}
        for name, found in fields.items():
            field(name, found.reshape(shape), ("site", "sex", "age"), age=labels.to_numpy())

    @cached_property
    def sample(self) -> pd.DataFrame:
        """The survey's members, or else the cohort's: what the population frame is made from."""
        own = self.members[self.members.source == ("survey" if self.has_survey else "cohort")]
        return own[[*KEYS, *VISIT[-2:], "people", "mass"]]

    def people(self, frame: AnyFrame) -> np.ndarray:
        """How many people each of the `members` stands for.

        Parameters
        ----------
        frame
            It gives the size of each site, sex and age group.

        Examples
        --------
        >>> people = regression.people(analysis.frame(regression.sample, regression.terms.span, regression.sexes))
        """
        rows, span = self.sample, self.terms.span
        visits = rows.groupby(VISIT[1:], dropna=False)
        size = rows.mass * visits.people.transform("sum") / visits.mass.transform("sum")
        rows = rows.assign(year=rows.groupby("site").year.transform("mean"))
        cell = numbered_groups(rows, KEYS)
        cells = rows.iloc[np.unique(cell, return_index=True)[1]].reset_index(drop=True)
        frame.require_people(cells)
        start, end = cells.age_start.fillna(span[0]), cells.age_end.fillna(span[1]).clip(upper=span[1])
        people = frame.people_in(cells, start.to_numpy()[:, None], end.to_numpy()[:, None])[:, 0]
        return (size * (people / np.bincount(cell, size))[cell]).reindex(self.members.index, fill_value=0.0).to_numpy()

    def averages(self, draws: Draws, people: Any) -> tuple[np.ndarray, np.ndarray]:
        """Incidence among those without HIV, and prevalence, in some sets of people.

        Parameters
        ----------
        draws
            The posterior.
        people
            An array or sparse matrix, as (set, member), of how many people of each member are in each set.

        Returns
        -------
        incidence, prevalence
            Each as (draw, set).

        Examples
        --------
        >>> incidence, prevalence = regression.averages(draws, [people])
        """
        people = people if sparse.issparse(people) else sparse.csr_array(np.asarray(people, float))
        infections, at_risk = self._summed(
            draws, lambda incidence, negative: (people @ (incidence * negative), people @ negative)
        )
        return infections / at_risk, 1 - at_risk / people.sum(axis=1)

    def standardised(self, draws: Draws, people: np.ndarray, changes: list[tuple[str, Any]]) -> np.ndarray:
        """Incidence if everyone without HIV had one value of a variable, and kept their others.

        Parameters
        ----------
        draws
            The posterior.
        people
            How many people each member stands for.
        changes
            Pairs of a variable and its value.

        Returns
        -------
        numpy.ndarray
            As (draw, change).

        Examples
        --------
        >>> regression.standardised(draws, people, [("mobile", "no"), ("mobile", "yes")])
        """
        terms, effects = self.terms, draws["incidence_effect"]
        by_pattern = sparse.csr_array((people, (terms.pattern, np.arange(len(people)))))
        infections, at_risk = self._summed(
            draws, lambda incidence, negative: (by_pattern @ (incidence * negative), people[None] @ negative)
        )
        found = []
        for variable, value in changes:
            column = pd.Series(value, terms.patterns.index, terms.patterns[variable].dtype)
            moves = terms.columns_of(terms.patterns.assign(**{variable: column})) - terms.columns
            # Without interactions there are only as many different moves as categories.
            distinct, which = np.unique(moves.round(12), axis=0, return_inverse=True)
            joined = sparse.csr_array((np.ones(len(moves)), (np.arange(len(moves)), which.ravel())))
            found.append(((infections @ joined) * np.exp(effects @ distinct.T)).sum(axis=1))
        return np.column_stack(found) / at_risk

    def _summed(self, draws: Draws, sums: Callable[[np.ndarray, np.ndarray], tuple[Any, ...]]) -> list[np.ndarray]:
        """Applies `sums` to the members' incidence and share without HIV, a few draws at a time."""
        names = [*(p.name for p in self.site_parameters), *(name for name in self._designs if name in draws)]
        values, step = {name: draws[name] for name in names}, max(_VALUES_AT_ONCE // len(self.members), 8)
        found = []
        for start in range(0, len(draws), step):
            factors = self._factors({name: own[start : start + step] for name, own in values.items()}, np)
            found.append(sums(*self._at(*factors, self._cell, self.terms.pattern)))
        return [np.hstack(parts).T for parts in zip(*found, strict=True)]

    def biases(self, draws: Draws, method: str) -> Iterator[Quantity]:
        """The `draws` of the assay's properties and of the cohort's ratio, as estimates by this `method`."""
        yield from RecencyResults.properties(self.windows, draws, method) if self.windows else ()
        if "cohort_ratio" in draws:
            yield Quantity.of("cohort_ratio", draws["cohort_ratio"], "ratio", method)

    def methods(self, priors: Priors) -> str:
        """Its sentences in the methods.

        Parameters
        ----------
        priors
            The model's.

        Examples
        --------
        >>> regression.methods(self.priors)
        """
        sentences = []
        if self.terms.curve.terms:
            sentences.append(f"Log incidence follows {self.terms.curve.formula} over groups of age.")
        if self.has_survey:
            sentences.append(
                "The log odds of long-standing infection are modelled beside it, with their own coefficients"
                f"{' and a spline in age' * self.terms.has_ages}."
            )
            people, effective = self._pools["hiv"][["people", "trials"]].sum()
            if round(effective) < round(people):
                sentences.append(
                    "Weights and clusters enter through effective counts, at the largest design effect of any term: "
                    f"{people:,.0f} people count as {effective:,.0f}."
                )
        if self.windows:
            assay = self.windows.methods(priors, self.windows.of_rows(self._pools["recent"]))
            sentences.append(
                "The proportion recent among people with HIV follows from incidence and prevalence, as in the "
                f"estimator of Kassanjee et al. (2012). {assay}"
            )
        if "cohort" in self._pools:
            sentences.append(
                Cohort().methods() + " Its incidence may differ from the survey's by a factor." * bool(self.windows)
            )
        return " ".join([*sentences, self._hierarchy.describe()]).strip()

    def warnings(self, priors: Priors) -> list[str]:
        """What a reader of the estimates must be told about the assay and the data.

        Parameters
        ----------
        priors
            The model's.

        Examples
        --------
        >>> regression.warnings(self.priors)
        """
        found, infections = [], self._events_by_site()[0] * len(self._hierarchy.sites)
        if self.windows:
            pools, found = self._pools["recent"], self.windows.warnings(priors)
            infections -= self.windows.of_rows(pools).at(*self.windows.typical(priors))[0][0] @ pools.trials
        if infections < _FEW_INFECTIONS:
            found.append(
                f"The data hold only about {max(infections, 0):.0f} new infections, beyond any false-recent results. "
                "So incidence, and every ratio, rests partly on the priors."
            )
        if self.sample.groupby("site").year.nunique().max() > 1 and "year" not in self.terms.variables:
            found.append(
                "A site was surveyed more than once, and its incidence and prevalence are taken not to change."
            )
        return found
